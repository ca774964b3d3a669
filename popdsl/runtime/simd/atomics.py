"""What threads need to take turns within compiled code. These are for formulas."""

import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from popdsl.runtime.simd.arrays import Array
from popdsl.runtime.simd.formulas import WORD, Flag, Value, Word, spread

_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


def read(words: Array, place: Any) -> Word:
    """What its writer had written before it is visible from here on."""
    builder = words.shape[0].builder
    return Value(builder, builder.load_atomic(words.address(place), "acquire", 8))


def publish(words: Array, place: Any, value: Word) -> None:
    value.builder.store_atomic(value.code, words.address(place), "release", 8)


def add(words: Array, place: Any, amount: Word) -> Word:
    """Returns the new sum."""
    builder = amount.builder
    earlier = builder.atomic_rmw("add", words.address(place), amount.code, "acq_rel")
    return Value(builder, earlier) + amount


def exchange_if(words: Array, place: Any, expected: Word, value: Word) -> Flag:
    """Returns whether the word was as expected, and so has been replaced."""
    builder = expected.builder
    codes = (spread(each, WORD, 1) for each in (expected, value))
    outcome = builder.cmpxchg(words.address(place), *codes, "acq_rel", "acquire")
    return Value(builder, builder.extract_value(outcome, 1))


def give_way(any_value: Value) -> None:
    """Lets another thread have this core, if one is waiting for it."""
    builder, signature = any_value.builder, ir.FunctionType(ir.IntType(32), [])
    builder.call(cgutils.get_or_insert_function(builder.module, signature, _YIELD), [])
