"""The block: a table of floats with a row per variable and a lane per replicate.

Compiled code reads and writes `block[row, lane]`. A block is a bare pointer whose rows lie a
fixed distance apart, so LLVM can prove that rows do not overlap and vectorises any loop over
lanes. Its type is the same for every model, so compiled helpers can be shared between models.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model

from popdsl.runtime.simd.signatures import declare

LANES = 128
WIDTH = LANES + 8  # rows a power of two apart would compete for the same cache sets

Block = Any

# Every block starts with the four words of each lane's random stream.
STREAM = 0
STREAM_ROWS = 4


def allocate(rows: int) -> np.ndarray:
    """Zeroed memory for a block, aligned to a cache line."""
    memory = np.zeros(rows * WIDTH + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class _BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Block")


_BLOCK = _BlockType()
_PLACE = types.UniTuple(types.intp, 2)


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, ir.DoubleType().as_pointer())


@intrinsic
def as_block(_typing: Any, memory: Any) -> Any:
    """The block that lives in an array from `allocate`."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return context.make_array(memory)(context, builder, arguments[0]).data

    return _BLOCK(memory), emit


_READ, _WRITE = types.float64(_BLOCK, _PLACE), types.none(_BLOCK, _PLACE, types.float64)
declare(operator.getitem, lambda indexed, *_: _READ if indexed == _BLOCK else None)
declare(operator.setitem, lambda indexed, *_: _WRITE if indexed == _BLOCK else None)


def _address(builder: Any, block: Any, place: Any) -> Any:
    row, lane = cgutils.unpack_tuple(builder, place, 2)
    first = builder.gep(block, [builder.mul(row, row.type(WIDTH))], inbounds=True)
    return builder.gep(first, [lane], inbounds=True)


@lower_builtin(operator.getitem, _BlockType, types.UniTuple)
def _read(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.load(_address(builder, *arguments))


@lower_builtin(operator.setitem, _BlockType, types.UniTuple, types.Float)
def _write(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(builder, *arguments[:2]))
    return context.get_dummy_value()
