"""Routines: formulas with loops of their own, written in vectors from the start.

LLVM then has no loop to vectorise and no overlap of rows to check, which makes the samplers four
times as quick to compile as the same loops in Numba.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils

from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    DOUBLE,
    WORD,
    Flag,
    Group,
    Value,
    Word,
    as_values,
    formula,
    spread,
)
from popdsl.runtime.simd.jit import Function, unique_suffix


def routine(function: Function) -> Function:
    """Compiled once however often it is called. It returns nothing, or a flag."""
    name = f"{function.__module__}.{function.__name__}{unique_suffix(function)}"
    answers = function.__annotations__["return"] is not None

    @functools.wraps(function)
    def call(*arguments: Value) -> Flag:
        builder, codes = arguments[0].builder, [argument.code for argument in arguments]
        width = codes[0].type.pointee.count  # of the block
        returned = ir.IntType(1) if answers else ir.VoidType()
        signature = ir.FunctionType(returned, [code.type for code in codes])
        callee = cgutils.get_or_insert_function(builder.module, signature, f"{name}.{width}")
        if callee.is_declaration:
            callee.linkage = "linkonce_odr"
            callee.attributes.add("noinline")
            body = ir.IRBuilder(callee.append_basic_block())
            answer = function(*as_values(body, callee.args))
            body.ret(answer.code) if answers else body.ret_void()
        result = builder.call(callee, codes)
        return Value(builder, result) if answers else None

    return formula(cast(Function, call))


def counting(
    start: Word, stop: Word, step: Word, wrap: Callable[..., Any] = Value
) -> Iterator[Word]:
    """A run-time `range`, which LLVM is told to compile as it stands."""
    builder, module = start.builder, start.builder.module
    limits = start.code, stop.code, spread(step, WORD, 1)
    with cgutils.for_range_slice(builder, *limits) as (index, _):
        yield wrap(builder, index)
        last_block = builder.block
    options = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]]
    label = ir.MDValue(module, [], name=str(len(module.metadata)))
    label.operands = (label, *map(module.add_metadata, options))
    last_block.terminator.set_metadata("llvm.loop", label)


def each_lane(first: Word, last: Word, *groups: type[Group]) -> Iterator[Word]:
    """Runs a loop's body on whole groups of lanes, of each kind given, and then one by one."""
    for group in groups or [Group]:
        rest = last - ((last - first) & (group.lanes - 1))
        yield from counting(first, rest, group.lanes, group)
        first = rest
    yield from counting(first, last, 1)


def up_to(count: Word) -> Iterator[Word]:
    return counting(count * 0, count, 1)


def all_lanes(lanes: Word) -> Iterator[Word]:
    return each_lane(lanes * 0, lanes)


def in_any_lane(flag: Flag) -> Flag:
    return flag.as_mask() != 0


@contextmanager
def if_any(flag: Flag) -> Iterator[None]:
    """Skips work that no lane of the group needs."""
    with flag.builder.if_then(in_any_lane(flag).code):
        yield


class Variable:
    """A value that a run-time loop or branch may change."""

    def __init__(self, first: Value) -> None:
        self._builder = first.builder
        self._address = cgutils.alloca_once(first.builder, first.code.type)
        self.value = first

    @property
    def value(self) -> Any:
        return Value(self._builder, self._builder.load(self._address))

    @value.setter
    def value(self, value: Any) -> None:
        self._builder.store(value.code, self._address)


class Rounds:
    """`with Rounds(block) as rounds:` repeats its body for as long as some lane asks it to."""

    def __init__(self, block: Block) -> None:
        self._builder = block.builder

    def __enter__(self) -> "Rounds":
        builder = self._builder
        self._again = cgutils.alloca_once(builder, cgutils.bool_t)
        self._count = cgutils.alloca_once_value(builder, DOUBLE(0.0))
        self._start = builder.append_basic_block()
        builder.branch(self._start)
        builder.position_at_end(self._start)
        builder.store(cgutils.false_bit, self._again)
        self.finished = Value(builder, builder.load(self._count))
        return self

    def again_if(self, flag: Flag) -> None:
        with if_any(flag):
            self._builder.store(cgutils.true_bit, self._again)

    def __exit__(self, *_error: object) -> None:
        builder = self._builder
        builder.store((self.finished + 1.0).code, self._count)
        after = builder.append_basic_block()
        builder.cbranch(builder.load(self._again), self._start, after)
        builder.position_at_end(after)
