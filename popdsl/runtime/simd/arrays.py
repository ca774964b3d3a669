"""The job and its arrays, as formulas see them."""

from copy import copy
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from popdsl.runtime.rows import Job
from popdsl.runtime.simd.formulas import DOUBLE, WORD, Group, Real, Value, Word, shaped, spread

JobValue = Any  # a formula's annotation for a Job, which it must `unpack`

_BYTE = ir.IntType(8)
_DATA, _SHAPE, _STRIDES = 4, 5, 6  # among the fields of Numba's arrays


class Array:
    """Of floats, words or flags. It takes an index for every axis, and checks none.

    The last index may be a `Group`, if that axis is contiguous.
    """

    def __init__(self, builder: Any, code: Any) -> None:
        self._builder = builder
        self._data = builder.extract_value(code, _DATA)
        self._strides = cgutils.unpack_tuple(builder, builder.extract_value(code, _STRIDES))
        lengths = cgutils.unpack_tuple(builder, builder.extract_value(code, _SHAPE))
        self.shape = [Value(builder, length) for length in lengths]
        self._kind = self._data.type.pointee
        if self._kind not in (DOUBLE, WORD, _BYTE):
            raise TypeError("A job's arrays must hold float64, int64 or bool.")

    def transposed(self) -> "Array":
        turned = copy(self)
        turned.shape, turned._strides = self.shape[::-1], self._strides[::-1]
        return turned

    def address(self, place: Any) -> Any:
        builder, address = self._builder, self._builder.bitcast(self._data, _BYTE.as_pointer())
        indices = place if isinstance(place, tuple) else (place,)
        for index, stride in zip(indices, self._strides, strict=True):
            address = builder.gep(address, [builder.mul(spread(index, WORD, 1), stride)])
        return builder.bitcast(address, shaped(self._kind, _width(place)).as_pointer())

    def __getitem__(self, place: Any) -> Value:
        code = self._builder.load(self.address(place), align=1 if self._kind == _BYTE else 8)
        value = Value(self._builder, code)
        return value != 0 if self._kind == _BYTE else value

    def __setitem__(self, place: Any, value: Any) -> None:
        code = spread(value, self._kind, _width(place))
        self._builder.store(code, self.address(place), align=1 if self._kind == _BYTE else 8)


def _width(place: Any) -> int:
    lane = place[-1] if isinstance(place, tuple) else place
    return lane.lanes if isinstance(lane, Group) else 1


def unpack(job: JobValue, kind: Any = Job) -> Any:
    """The fields of a `Job`, or of another named tuple, as values and arrays."""
    builder, names = job.builder, kind._fields
    fields = zip(names, cgutils.unpack_tuple(builder, job.code, len(names)), strict=True)
    return SimpleNamespace(
        **{
            name: (Value if isinstance(code.type, ir.IntType) else Array)(builder, code)
            for name, code in fields
        }
    )


def as_index(x: Real) -> Word:
    return Value(x.builder, x.builder.fptosi(x.code, WORD))


def as_real(word: Word) -> Real:
    return Value(word.builder, word.builder.sitofp(word.code, DOUBLE))
