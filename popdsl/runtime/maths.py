"""Elementary functions without branches or library calls, so that lane loops vectorise.

They follow IEEE 754 in the special cases and err by an ulp or two.
"""

import math

from popdsl.runtime import series
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    Flag,
    Real,
    Word,
    formula,
    from_bits,
    instruction,
    multiply_add,
    polynomial,
    to_bits,
    where,
)
from popdsl.runtime.simd.routines import Variable, each_lane, if_any, in_any_lane, routine

# Constants cut into parts of 32 and 23 bits, whose products with whole numbers are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI_PARTS = (
    1.570796251296997,
    7.549789415861596e-08,
    5.390302529957765e-15,
    3.2820035428735005e-22,
)
_LN2 = _LN2_HIGH + _LN2_LOW

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_BIAS = 1023
_FRACTION = 2**52 - 1
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
_LARGEST_ANGLE = 2.0**45


@formula
def sqrt(x: Real) -> Real:
    return instruction("sqrt", x)


@formula
def floor(x: Real) -> Real:
    return instruction("floor", x)


@formula
def larger(a: Real, b: Real) -> Real:
    """NaN if either is."""
    return where((a > b) | (a != a), a, b)


@formula
def smaller(a: Real, b: Real) -> Real:
    """NaN if either is."""
    return where((a < b) | (a != a), a, b)


@formula
def lesser(a: Real, b: Real) -> Real:
    """`smaller` in one instruction, for values that have been checked: b if either is NaN."""
    return where(a < b, a, b)


@formula
def greater(a: Real, b: Real) -> Real:
    return where(a > b, a, b)


def _clipped(x: Real, limit: float) -> Real:
    x = where(x > limit, limit, x)
    return where(x < -limit, -limit, x)


def _exp_parts(x: Real, tail: Real) -> tuple[Word, Real]:
    """exp(x + tail) = 2^k (1 + q). Returns a word that ends in k + 2 _BIAS, and q."""
    rounded = multiply_add(x, 1 / _LN2, _ROUNDER + 2 * _BIAS)
    k = rounded - (_ROUNDER + 2 * _BIAS)
    high, low = multiply_add(k, -_LN2_HIGH, x), multiply_add(k, -_LN2_LOW, tail)
    r = high + low
    return to_bits(rounded), high + multiply_add(r * r, polynomial(r, series.EXP), low)


def _exp_of_sum(x: Real, tail: Real) -> Real:
    exponent, q = _exp_parts(_clipped(x, 750.0), tail)
    half = exponent >> 1  # scaling in two steps overflows and underflows as it should
    return (1.0 + q) * from_bits(half << 52) * from_bits((exponent - half) << 52)


@formula
def exp(x: Real) -> Real:
    return _exp_of_sum(x, -0.0)


@formula
def exprel(r: Real, m: Real) -> Real:
    """(exp(r) - 1)/r, given m = exp(r)."""
    near_zero = multiply_add(r, polynomial(r, series.EXP), 1.0)
    return where(abs(r) < series.EXP_RANGE, near_zero, (m - 1.0) / where(r == math.inf, 1.0, r))


@formula
def tanh(x: Real) -> Real:
    exponent, q = _exp_parts(_clipped(2.0 * abs(x), 40.0), -0.0)
    scale = from_bits((exponent - _BIAS) << 52)
    expm1 = multiply_add(scale, q, scale - 1.0)
    return instruction("copysign", expm1 / (expm1 + 2.0), x)


def _log_parts(x: Real) -> tuple[Real, Real]:
    """k and f such that x = 2^k (1 + f), with 1 + f between √½ and √2. x must be normal."""
    shifted = to_bits(x) + ((_BIAS << 52) - _SQRT_HALF_BITS)
    k = from_bits((shifted >> 52) | ((_BIAS + 52) << 52)) - (2.0**52 + _BIAS)
    return k, from_bits((shifted & _FRACTION) + _SQRT_HALF_BITS) - 1.0


def _any_log_parts(x: Real) -> tuple[Real, Real]:
    """As `_log_parts` for any x: k takes the infinite or undefined value of the logarithm."""
    subnormal = x < _SMALLEST_NORMAL
    k, f = _log_parts(x * where(subnormal, 2.0**54, 1.0))
    k = k - where(subnormal, 54.0, 0.0)
    return where((x > 0.0) & (x < math.inf), k, _special_log(x)), f


def _special_log(x: Real) -> Real:
    return where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))


@formula
def log(x: Real) -> Real:
    k, f = _any_log_parts(x)
    s = f / (2.0 + f)
    z = s * s
    # 2s = f - s f, which keeps the rounding of s out of the leading term.
    fraction = multiply_add(s, multiply_add(z, polynomial(z, series.LOG), -f), f)
    return multiply_add(k, _LN2_HIGH, multiply_add(k, _LN2_LOW, fraction))


def half_log(x: Real) -> tuple[Real, Real]:
    """The first half of `minus_log`, up to its division."""
    k, f = _log_parts(x)
    return k, f / (-2.0 - f)


def finish_minus_log(k: Real, s: Real) -> Real:
    return multiply_add(k, -_LN2, s * polynomial(s * s, [2.0, *series.LOG]))


@formula
def minus_log(x: Real) -> Real:
    """-log(x) in fewer steps, for formulas that know x to be positive, normal and finite."""
    return finish_minus_log(*half_log(x))


def log1p_ratio(x: Real) -> Real:
    """log(1 + x)/x for formulas that know x to be above -1. The rounding of 1 + x cancels."""
    total = 1.0 + x
    return where(total == 1.0, 1.0, minus_log(total) / (1.0 - total))


@routine
def fill_logmean(block: Block, out: Word, multipliers: Word, first: Word, last: Word) -> None:
    """(m - 1)/log(m) for m of zero or more: `exprel` where the growth is not otherwise needed."""
    any_far = Variable(first < 0)
    for lane in each_lane(first, last):  # log(m) = 2 atanh(s), so no logarithm is needed near 1
        m = block[multipliers, lane]
        block[out, lane] = (m - 1.0) / (m + 1.0)
        any_far.value |= in_any_lane(_is_far(m))
    for lane in each_lane(first, last):
        s, middle = block[out, lane], multiply_add(block[multipliers, lane], 0.5, 0.5)
        block[out, lane] = multiply_add(middle * (s * s), polynomial(s * s, series.LOGMEAN), middle)
    with if_any(any_far.value):
        for lane in each_lane(first, last):
            m = block[multipliers, lane]
            with if_any(_is_far(m)):
                plain = (1.0 - m) / minus_log(greater(m, _SMALLEST_NORMAL))
                block[out, lane] = where(_is_far(m), plain, block[out, lane])


def _is_far(m: Real) -> Flag:
    return (m < 0.5) | (m > 2.0)


def _halves(x: Real) -> tuple[Real, Real]:
    """The top 26 bits and the rest: products of such halves are exact on any processor."""
    high = from_bits(to_bits(x) & -(2**27))
    return high, x - high


def _long_log(x: Real) -> tuple[Real, Real]:
    """log(x) to about 60 bits, as a head of 26 bits and a tail. Special values are in neither."""
    k, f = _any_log_parts(x)
    inverse = 1.0 / (2.0 + f)
    s, _ = _halves(f * inverse)
    f_high, f_low = _halves(f)
    s_low = multiply_add(-s, f_low, multiply_add(-s, f_high, f - 2.0 * s)) * inverse
    whole_s = s + s_low
    z = multiply_add(s, s, s_low * (s + whole_s))
    small = multiply_add(k, _LN2_LOW, 2.0 * s_low)
    rest = multiply_add(whole_s * z, polynomial(z, series.LONG_LOG), small)
    head, _ = _halves(multiply_add(k, _LN2_HIGH, 2.0 * s) + rest)
    return head, (multiply_add(k, _LN2_HIGH, -head) + 2.0 * s) + rest


@formula
def power(x: Real, y: Real) -> Real:
    size = abs(x)
    head, tail = _long_log(size)
    bounded = _clipped(y, 2.0**64)  # beyond this, every base but 1 overflows or underflows
    y_high, y_low = _halves(bounded)
    high, low = y_high * head, multiply_add(y_low, head, bounded * tail)
    total = high + low
    ordinary = (size > 0.0) & (size < math.inf)
    total = where(ordinary, total, y * _special_log(size))
    result = _exp_of_sum(total, where(abs(total) < 750.0, (high - total) + low, 0.0))

    whole = floor(y) == y
    odd = whole & (floor(0.5 * y) != 0.5 * y)
    result = where(odd, instruction("copysign", result, x), result)
    result = where((x < 0.0) & ordinary & ~whole, math.nan, result)
    return where((y == 0.0) | (x == 1.0), 1.0, result)


@formula
def raised(log_x: Real, y: Real) -> Real:
    """x^y from log(x), in half the time of `power`. It errs by about |y log x| ulps."""
    return where(y == 0.0, 1.0, exp(y * log_x))


def small_sin_cos(r: Real) -> tuple[Real, Real]:
    """For formulas that know |r| to be at most π/4."""
    z = r * r
    sine = r * multiply_add(z, polynomial(z, series.SIN), 1.0)
    return sine, multiply_add(z, polynomial(z, series.COS), 1.0)


def _turned_sin(x: Real, quarter_turns: int) -> Real:
    """sin(x + quarter_turns π/2). NaN for angles so large that their rounding spoils the phase."""
    rounded = multiply_add(x, 2 / math.pi, _ROUNDER)
    k, r = rounded - _ROUNDER, x
    for part in _HALF_PI_PARTS:
        r = multiply_add(k, -part, r)
    sine, cosine = small_sin_cos(r)
    quadrant = to_bits(rounded) + quarter_turns
    value = where((quadrant << 63) < 0, cosine, sine)
    value = from_bits(to_bits(value) ^ ((quadrant >> 1) << 63))
    return where(abs(x) < _LARGEST_ANGLE, value, math.nan)


@formula
def sin(x: Real) -> Real:
    return _turned_sin(x, 0)


@formula
def cos(x: Real) -> Real:
    return _turned_sin(x, 1)
