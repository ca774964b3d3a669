"""The job and its arrays, as formulas see them."""

from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from popdsl.runtime.rows import Job
from popdsl.runtime.simd.formulas import DOUBLE, WORD, Real, Value, Word, spread

JobValue = Any  # a formula's annotation for a Job, which it must `unpack`

_BYTE = ir.IntType(8)
_DATA, _SHAPE, _STRIDES = 4, 5, 6  # among the fields of Numba's arrays


class Array:
    """Of floats or of flags. It takes an index for every axis, and checks none."""

    def __init__(self, builder: Any, code: Any) -> None:
        self._builder = builder
        self._data = builder.extract_value(code, _DATA)
        self._strides = cgutils.unpack_tuple(builder, builder.extract_value(code, _STRIDES))
        lengths = cgutils.unpack_tuple(builder, builder.extract_value(code, _SHAPE))
        self.shape = [Value(builder, length) for length in lengths]
        if self._data.type.pointee not in (DOUBLE, _BYTE):
            raise TypeError("A job's arrays must hold float64 or bool.")

    def _address(self, place: Any) -> Any:
        builder, address = self._builder, self._builder.bitcast(self._data, _BYTE.as_pointer())
        indices = place if isinstance(place, tuple) else (place,)
        for index, stride in zip(indices, self._strides, strict=True):
            address = builder.gep(address, [builder.mul(spread(index, WORD, 1), stride)])
        return builder.bitcast(address, self._data.type)

    def __getitem__(self, place: Any) -> Value:
        value = Value(self._builder, self._builder.load(self._address(place)))
        return value if value.kind == DOUBLE else value != 0

    def __setitem__(self, place: Any, value: Any) -> None:
        self._builder.store(spread(value, self._data.type.pointee, 1), self._address(place))


def unpack(job: JobValue) -> Any:
    """The fields of a `Job` by name, as values and arrays."""
    builder = job.builder
    fields = zip(
        Job._fields, cgutils.unpack_tuple(builder, job.code, len(Job._fields)), strict=True
    )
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
