"""Formulas: branch-free arithmetic on floats and their bits, written straight into the caller.

Numba needs 50-100 ms for each function, and again for each level of nesting. A `formula` skips
that: while its caller compiles, it runs once on `Value`s, whose operators emit LLVM instructions.
Inside one, Python's `if` and `for` act at compile time, `where` chooses at run time, and any plain
function of values can be called. A value holds one number, or one for each lane of a `Group`.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin

from popdsl.runtime.simd.block import WIDTH, Block, cell_address
from popdsl.runtime.simd.jit import Function
from popdsl.runtime.simd.signatures import declare

# A formula's annotations are its signature; Numba converts the arguments to them.
Real = Annotated[Any, types.float64]
Word = Annotated[Any, types.int64]
Flag = Annotated[Any, types.boolean]

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)

GROUP = 4  # lanes that a routine takes at once; LLVM cuts them to the processor's own vectors


def _operator(on_reals: str, on_words: str, *sign: str, swap: bool = False) -> Callable[..., Any]:
    def apply(self: "Value", other: Any) -> "Value":
        emit = getattr(self.builder, on_reals if self.kind == DOUBLE else on_words)
        operands = (other, self) if swap else (self, other)
        return Value(self.builder, emit(*sign, *_matched(operands, self.kind)))

    return apply


class Value:
    """Words wrap round, compare as signed numbers, and shift in zeros."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code
        is_vector = isinstance(code.type, ir.VectorType)
        self.kind = code.type.element if is_vector else code.type
        self.width = code.type.count if is_vector else 1

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", swap=True)
    __and__, __or__, __xor__ = (_operator("", name) for name in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__, __eq__ = (
        _operator("fcmp_ordered", "icmp_signed", sign) for sign in ("<", "<=", ">", ">=", "==")
    )
    __ne__ = _operator("fcmp_unordered", "icmp_signed", "!=")

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.code))

    def __invert__(self) -> "Value":
        return Value(self.builder, self.builder.not_(self.code))

    def __abs__(self) -> "Value":
        return instruction("fabs", self)

    def as_word(self) -> "Value":
        """A flag as 0 or 1."""
        return Value(self.builder, self.builder.zext(self.code, shaped(WORD, self.width)))

    def as_mask(self) -> "Value":
        """A word with a bit for the flag of each lane."""
        bits = self.builder.bitcast(self.code, ir.IntType(self.width))
        return Value(self.builder, self.builder.zext(bits, WORD))

    def __bool__(self) -> bool:
        raise TypeError("A value is not known until run time: choose with `where`.")


class Group(Value):
    """The index of the first of several lanes."""

    lanes = GROUP

    @classmethod
    def at(cls, first: Value) -> "Group":
        return cls(first.builder, first.code)


class Pair(Group):
    """Two groups. Their instructions alternate, which hides the waits in a long formula."""

    lanes = 2 * GROUP


class Strip(Group):
    """So many lanes that what they share costs little for each."""

    lanes = 4 * GROUP


class _BlockValue(Value):
    @property
    def row_width(self) -> int:
        return int(self.code.type.pointee.count)

    def wide_from(self, row: Any) -> "_BlockValue":
        """A block of the usual width, in the cells from that row on."""
        address, _ = self._address(row, 0)
        kind = ir.ArrayType(DOUBLE, WIDTH).as_pointer()
        return _BlockValue(self.builder, self.builder.bitcast(address, kind))

    def _address(self, row: Any, lane: Any) -> tuple[Any, int]:
        width = lane.lanes if isinstance(lane, Group) else 1
        address = cell_address(self.builder, self.code, spread(row, WORD, 1), spread(lane, WORD, 1))
        return self.builder.bitcast(address, shaped(DOUBLE, width).as_pointer()), width

    def __getitem__(self, place: Any) -> Value:
        address, _ = self._address(*place)
        return Value(self.builder, self.builder.load(address, align=8))

    def __setitem__(self, place: Any, value: Any) -> None:
        address, width = self._address(*place)
        if width > 1 and isinstance(getattr(value, "code", None), ir.SelectInstr):
            # Or LLVM may make it a masked store, which is very slow on AMD's processors.
            value = instruction("arithmetic.fence", value)
        self.builder.store(spread(value, DOUBLE, width), address, align=8)


def as_values(builder: Any, codes: Any) -> list[Value]:
    return [(_BlockValue if code.type.is_pointer else Value)(builder, code) for code in codes]


def formula(function: Function) -> Function:
    """Always merged into the caller, so that its lane loops vectorise."""
    declared = inspect.signature(function)
    hints = [parameter.annotation for parameter in declared.parameters.values()]
    returned = declared.return_annotation
    result_type = types.none if returned is None else returned.__metadata__[0]

    def typer(*arguments: Any) -> Any:
        pairs = zip(hints, arguments, strict=True)
        return result_type(*(t if hint is Block else hint.__metadata__[0] for hint, t in pairs))

    declare(function, typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        result = function(*as_values(builder, arguments))
        return context.get_dummy_value() if returned is None else result.code

    return function


def shaped(kind: Any, width: int) -> Any:
    return kind if width == 1 else ir.VectorType(kind, width)


def spread(operand: Any, kind: Any, width: int) -> Any:
    """The code of a value or a Python number, repeated to the given width."""
    if not isinstance(operand, Value):
        return ir.Constant(shaped(kind, width), operand)
    if operand.width == width:
        return operand.code
    builder, zeros = operand.builder, ir.Constant(shaped(ir.IntType(32), width), None)
    empty = ir.Constant(shaped(operand.kind, width), None)
    return builder.shuffle_vector(
        builder.insert_element(empty, operand.code, WORD(0)), empty, zeros
    )


def zero_for(lane: Value) -> Real:
    """As wide as the lane or the group."""
    return Value(lane.builder, spread(0.0, DOUBLE, getattr(lane, "lanes", 1)))


def lane_numbers(lane: Value) -> Real:
    """The index of the lane, or of each lane of the group."""
    builder, width = lane.builder, getattr(lane, "lanes", 1)
    offsets = shaped(DOUBLE, width)(list(range(width)) if width > 1 else 0)
    return Value(builder, builder.sitofp(lane.code, DOUBLE)) + Value(builder, offsets)


def _matched(operands: Sequence[Any], kind: Any) -> list[Any]:
    width = max(operand.width for operand in operands if isinstance(operand, Value))
    return [spread(operand, kind, width) for operand in operands]


def instruction(name: str, *operands: Any) -> Value:
    """One of LLVM's own operations on reals or on words, such as `sqrt`."""
    known = next(operand for operand in operands if isinstance(operand, Value))
    builder, codes = known.builder, _matched(operands, known.kind)
    shape = codes[0].type
    vector = f"v{shape.count}" if isinstance(shape, ir.VectorType) else ""
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(shape, [shape] * len(codes)),
        f"llvm.{name}.{vector}{known.kind.intrinsic_name}",
    )
    return Value(builder, builder.call(function, codes))


def where(condition: Flag, then: Real, otherwise: Real) -> Real:
    """Chooses without a branch."""
    builder = condition.builder
    return Value(builder, builder.select(*_matched((condition, then, otherwise), DOUBLE)))


def multiply_add(a: Real, b: Real, c: Real) -> Real:
    """a b + c, rounded once on processors that can and twice on the others."""
    return instruction("fmuladd", a, b, c)


def polynomial(x: Real, coefficients: Sequence[Real]) -> Real:
    """Estrin's scheme: pairs of terms are summed side by side, and then pairs of those."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [
        multiply_add(b, x, a) for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    return polynomial(x * x, [*pairs, *coefficients[2 * len(pairs) :]])


def to_bits(x: Real) -> Word:
    return Value(x.builder, x.builder.bitcast(x.code, shaped(WORD, x.width)))


def from_bits(word: Word) -> Real:
    return Value(word.builder, word.builder.bitcast(word.code, shaped(DOUBLE, word.width)))


def rotate(word: Word, places: int) -> Word:
    return instruction("fshl", word, word, places)


def highest_bit(word: Word) -> Word:
    """The position of the highest bit that is set, or -1 if none is."""
    return 63 - Value(word.builder, word.builder.ctlz(word.code, cgutils.false_bit))


def split_lanes(group: Real) -> list[Real]:
    builder = group.builder
    codes = (builder.extract_element(group.code, WORD(lane)) for lane in range(group.width))
    return [Value(builder, code) for code in codes]


def shift_lanes(group: Real, places: int) -> Real:
    """Each number moves up by so many lanes, and zeros fill the first."""
    builder, width = group.builder, group.width
    sources = shaped(ir.IntType(32), width)([*range(width - places, 2 * width - places)])
    return Value(builder, builder.shuffle_vector(spread(0.0, DOUBLE, width), group.code, sources))
