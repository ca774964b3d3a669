"""Elementary functions that give the same bits on every processor, for a number or in an array.

NumPy and libm choose their code by the processor, and differ in the last bit, which a chaotic
model magnifies. These use only the operations that IEEE 754 fixes. exp, log and power carry about
68 bits in pairs of floats, so they nearly always round correctly, and exact results stay exact.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from functools import cache, wraps
from typing import Any

import numpy as np
import sympy

Pair = tuple[Any, Any]  # a float, and what it leaves out

_PIECE = 8192  # elements at a time, which stay in the processor's cache
_KNOTS = 128  # in the tables, for each doubling or each unit
_DIGITS = Context(prec=40)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 32 bits
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)  # 33, 33, the rest
_LARGEST_REDUCED_ANGLE = 1e6
_EXP = [1 / math.factorial(n) for n in range(2, 8)]
_LOG = [(-1) ** (n + 1) / n for n in range(3, 11)]
_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 10)]
_COS = [(-1) ** n / math.factorial(2 * n) for n in range(2, 11)]


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def in_pieces(*given: Any) -> Any:
        arrays = [np.asarray(each, dtype=float)[()] for each in given]
        with np.errstate(all="ignore"):
            if all(array.size <= _PIECE for array in arrays):
                return function(*arrays)[()]
            arrays = list(np.broadcast_arrays(*arrays))
            pieces = (np.split(a.ravel(), range(_PIECE, a.size, _PIECE)) for a in arrays)
            return np.concatenate(list(map(function, *pieces))).reshape(arrays[0].shape)

    return in_pieces


def by_sympy(function: type[sympy.Function]) -> Callable[[Any], Any]:
    """Any function, slowly: SymPy computes in whole numbers. NaN where it has no real value."""

    def at(x: float) -> float:
        value = function(sympy.Float(x, 30)).evalf(30)
        return float(value) if value.is_Number else math.nan

    return _elementwise(np.vectorize(at, otypes=[float]))


def _sum(a: Any, b: Any) -> Pair:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(x: Any) -> Pair:
    scaled = x * 134217729.0
    high = scaled - (scaled - x)
    return high, x - high


def _product(a: Any, b: Any) -> Pair:
    (a1, a2), (b1, b2), whole = _halves(a), _halves(b), a * b
    return whole, ((a1 * b1 - whole) + a1 * b2 + a2 * b1) + a2 * b2


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _as_pairs(values: Sequence[Decimal]) -> Pair:
    highs = [float(value) for value in values]
    lows = [
        float(_DIGITS.subtract(v, Decimal(high))) for v, high in zip(values, highs, strict=True)
    ]
    return np.array(highs), np.array(lows)


@cache
def _powers_of_two() -> Pair:
    log_two = _DIGITS.ln(2)
    return _as_pairs(
        [_DIGITS.exp(_DIGITS.multiply(log_two, Decimal(j / _KNOTS))) for j in range(_KNOTS)]
    )


@cache
def _logs() -> Pair:
    """From 1/2 to 3/2."""
    return _as_pairs([_DIGITS.ln(Decimal(0.5 + j / _KNOTS)) for j in range(_KNOTS + 1)])


def _scaled_exp(x: Any, tail: Any) -> tuple[Any, Any, Any]:
    """exp(x + tail) as a pair near 1, and the power of two that scales it. |x| is at most 800."""
    steps = np.rint(x * (_KNOTS / (_LN2_HIGH + _LN2_LOW)))
    r, rest = _sum(x - steps * (_LN2_HIGH / _KNOTS), tail - steps * (_LN2_LOW / _KNOTS))
    doublings, knot = np.divmod(steps.astype(np.int32), _KNOTS)
    base, base_low = (column[knot] for column in _powers_of_two())
    gain, gain_low = _product(base, r)
    high, low = _sum(base, gain)
    curve = rest * (1 + r) + r * r * _polynomial(r, _EXP)
    return high, low + (gain_low + base_low * (1 + r) + base * curve), doublings


def _exp(x: Any, tail: Any) -> Any:
    bounded = np.fmin(np.fmax(x, -800.0), 800.0)
    high, low, doublings = _scaled_exp(bounded, np.where(bounded == x, tail, 0.0)[()])
    return np.where(np.isnan(x), x, np.ldexp(high + low, doublings))


def _log(x: Any) -> Pair:
    """Of a positive and finite x."""
    fraction, doublings = np.frexp(x)
    is_low = fraction < 0.7
    fraction, doublings = fraction * (1.0 + is_low), doublings - 1.0 * is_low
    knot = np.rint(fraction * _KNOTS) / _KNOTS
    z = (fraction - knot) / knot
    back, back_low = _product(z, knot)
    z_low = (((fraction - knot) - back) - back_low) / knot
    square, square_low = _product(z, z)
    table, table_low = (column[((knot - 0.5) * _KNOTS).astype(np.intp)] for column in _logs())
    low = doublings * _LN2_LOW + table_low + z_low * (1 - z + square) - square_low / 2
    high = doublings * _LN2_HIGH
    for term in (table, z, -square / 2):
        high, error = _sum(high, term)
        low = low + error
    return _sum(high, low + square * z * _polynomial(z, _LOG))


@_elementwise
def exp(x: Any) -> Any:
    return _exp(x, 0.0)


@_elementwise
def log(x: Any) -> Any:
    is_ordinary = (x > 0) & (x < np.inf)  # IEEE 754 fixes the results of the others
    return np.where(is_ordinary, _log(np.where(is_ordinary, x, 1.0)[()])[0], np.log(x))


@_elementwise
def power(x: Any, y: Any) -> Any:
    is_ordinary = (x != 0) & np.isfinite(x) & (abs(y) < 1e290)
    high, low = _log(np.where(is_ordinary, abs(x), 1.0)[()])
    whole, rest = _product(high, y)
    sign = np.where(x > 0, 1.0, np.where(y == np.floor(y), 1 - 2 * (y % 2), np.nan))
    return np.where(is_ordinary, sign * _exp(whole, rest + low * y), np.power(x, y))


@_elementwise
def tanh(x: Any) -> Any:
    high, low, doublings = _scaled_exp(np.fmin(2 * abs(x), 50.0), 0.0)
    excess = (np.ldexp(high, doublings) - 1) + np.ldexp(low, doublings)
    return np.where(np.isnan(x), x, np.copysign(excess / (excess + 2), x))


def _wave(x: Any, quarter_turns: int) -> Any:
    """sin(x + quarter_turns π/2)."""
    turns = np.rint(x * (2 / math.pi))
    r, rest = _sum(x - turns * _HALF_PI[0], -turns * _HALF_PI[1])
    r, rest = _sum(r, rest - turns * _HALF_PI[2])
    z, z_low = _product(r, r)
    sine = r + (rest * (1 - z / 2) + r * z * _polynomial(z, _SIN))
    cosine, low = _sum(1.0, -z / 2)
    cosine = cosine + (low - z_low / 2 - r * rest + z * z * _polynomial(z, _COS))
    quadrant = (turns + quarter_turns) % 4
    heights = np.array(np.where(quadrant % 2 == 0, sine, cosine) * np.where(quadrant < 2, 1, -1))
    is_vast = np.isfinite(x) & (abs(x) > _LARGEST_REDUCED_ANGLE)
    if is_vast.any():
        heights[is_vast] = by_sympy((sympy.sin, sympy.cos)[quarter_turns])(np.asarray(x)[is_vast])
    return heights


@_elementwise
def sin(x: Any) -> Any:
    return _wave(x, 0)


@_elementwise
def cos(x: Any) -> Any:
    return _wave(x, 1)


def geometric_grid(first: float, last: float, count: int) -> np.ndarray:
    """Values of one sign at equal ratios, as `numpy.geomspace` gives."""
    shares = np.arange(count) / max(count - 1, 1)
    sizes = power(abs(first), shares[::-1] if count > 1 else 1.0) * power(abs(last), shares)
    return np.copysign(sizes, first)
