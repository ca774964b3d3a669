"""The block: a table of floats with a row per variable and a lane per replicate.

Compiled code reads and writes `block[row, lane]`. A block is a bare pointer whose rows lie a
fixed distance apart, so LLVM can prove that rows do not overlap and vectorises any loop over
lanes. That distance, its width, is part of its type: a model of very many rows gets narrow ones.
What all lanes share lies in the cells before the first row, at `block[0, -1]` and so on.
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


def allocate(rows: int, width: int = WIDTH, head: int = 0) -> np.ndarray:
    """Zeroed memory for a block, aligned to a cache line, after `head` more cells."""
    memory = np.zeros(head + rows * width + 8)
    skip = head + -(memory.ctypes.data + 8 * head) % 64 // 8
    return memory[skip : skip + rows * width].reshape(rows, width)


def head_of(block: np.ndarray) -> np.ndarray:
    """The cells before a block from `allocate`, to be indexed from the end."""
    memory: Any = block.base
    return memory[: (block.ctypes.data - memory.ctypes.data) // 8]


def as_argument(block: np.ndarray) -> np.ndarray:
    """A view whose type tells Numba the width."""
    return block if block.shape[1] == WIDTH else block.view([("lanes", float, block.shape[1:])])


class _BlockType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Block{width}")


_PLACE = types.UniTuple(types.intp, 2)


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Any) -> None:
        super().__init__(manager, block, ir.ArrayType(ir.DoubleType(), block.width).as_pointer())


@intrinsic
def as_block(_typing: Any, memory: Any) -> Any:
    """The block that lives in an array from `as_argument`."""
    block = _BlockType(memory.dtype.size // 8 if isinstance(memory.dtype, types.Record) else WIDTH)

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(memory)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(block))

    return block(memory), emit


def _reading(block: Any, *_: Any) -> Any:
    return types.float64(block, _PLACE) if isinstance(block, _BlockType) else None


def _writing(block: Any, *_: Any) -> Any:
    return types.none(block, _PLACE, types.float64) if isinstance(block, _BlockType) else None


declare(operator.getitem, _reading)
declare(operator.setitem, _writing)


def cell_address(builder: Any, block: Any, row: Any, lane: Any) -> Any:
    start = builder.gep(block, [row, row.type(0)], inbounds=True)
    return builder.gep(start, [lane], inbounds=True)


def _address(builder: Any, block: Any, place: Any) -> Any:
    return cell_address(builder, block, *cgutils.unpack_tuple(builder, place, 2))


@lower_builtin(operator.getitem, _BlockType, types.UniTuple)
def _read(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.load(_address(builder, *arguments))


@lower_builtin(operator.setitem, _BlockType, types.UniTuple, types.Float)
def _write(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(builder, *arguments[:2]))
    return context.get_dummy_value()
