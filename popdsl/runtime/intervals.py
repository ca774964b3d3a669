"""Interval arithmetic: bounds on an expression while time runs through a window.

A span is (lowest, highest). A condition's span is (1, 1) if it surely holds, (0, 0) if it surely
does not, and (0, 1) if it may change.
"""

import math
from collections.abc import Callable

from popdsl.runtime.guards import total_rate, where
from popdsl.runtime.maths import cos, floor, larger, log, power, sin, smaller
from popdsl.runtime.simd.jit import inlined

Span = tuple[float, float]


@inlined
def point(value: float) -> Span:
    return value, value


@inlined
def span_add(a: Span, b: Span) -> Span:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _hull(a: float, b: float, c: float, d: float) -> Span:
    """A NaN is zero times infinity, which adds nothing to the other corners."""
    a, b = where(a == a, a, 0.0), where(b == b, b, 0.0)
    c, d = where(c == c, c, 0.0), where(d == d, d, 0.0)
    return smaller(smaller(a, b), smaller(c, d)), larger(larger(a, b), larger(c, d))


@inlined
def span_multiply(a: Span, b: Span) -> Span:
    return _hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


@inlined
def span_divide(a: Span, b: Span) -> Span:
    least = b[0] + 0.0  # a span that starts at -0.0 lies above zero, not below
    low, high = _hull(a[0] / least, a[0] / b[1], a[1] / least, a[1] / b[1])
    pole = (b[0] < 0) & (b[1] >= 0)
    return where(pole, -math.inf, low), where(pole, math.inf, high)


@inlined
def span_power(a: Span, b: Span) -> Span:
    """Monotone in each argument on either side of a zero base, so the corners bound it.

    A negative base with a changing exponent, as in (-1)^floor(t), may take either sign.
    """
    alternates = (a[0] < 0) & varies(b)
    left, right = where(alternates, -a[0], a[0] + 0.0), where(alternates, abs(a[1]), a[1])
    low, high = _hull(power(left, b[0]), power(left, b[1]), power(right, b[0]), power(right, b[1]))
    low = where(alternates, -high, low)
    crosses = (a[0] < 0) & (a[1] >= 0)
    pole = crosses & (b[0] < 0)
    low = where(crosses, smaller(low, 0.0), low)
    return where(pole, -math.inf, low), where(pole, math.inf, high)


@inlined
def span_increasing(function: Callable[[float], float], a: Span) -> Span:
    return function(a[0]), function(a[1])


@inlined
def span_log(a: Span) -> Span:
    return log(larger(a[0], 0.0)), log(larger(a[1], 0.0))


@inlined
def span_neg(a: Span) -> Span:
    return -a[1], -a[0]


@inlined
def span_total_rate(size: Span, rate: Span) -> Span:
    return total_rate(size[0], rate[0]), total_rate(size[1], rate[1])


@inlined
def span_abs(a: Span) -> Span:
    return larger(0.0, larger(a[0], -a[1])), larger(-a[0], a[1])


@inlined
def span_wave(a: Span, first: float, last: float, crest: float) -> Span:
    """A wave of period 2π with these values at the ends, and a crest at `crest` turns."""
    start, end = a[0] / math.tau - crest, a[1] / math.tau - crest
    low = where(floor(start + 0.5) != floor(end + 0.5), -1.0, smaller(first, last))
    return low, where(floor(start) != floor(end), 1.0, larger(first, last))


@inlined
def span_sin(a: Span) -> Span:
    return span_wave(a, sin(a[0]), sin(a[1]), 0.25)


@inlined
def span_cos(a: Span) -> Span:
    return span_wave(a, cos(a[0]), cos(a[1]), 0.0)


@inlined
def span_min(a: Span, b: Span) -> Span:
    return smaller(a[0], b[0]), smaller(a[1], b[1])


@inlined
def span_max(a: Span, b: Span) -> Span:
    return larger(a[0], b[0]), larger(a[1], b[1])


@inlined
def span_less(a: Span, b: Span) -> Span:
    return where(a[1] < b[0], 1.0, 0.0), where(a[0] < b[1], 1.0, 0.0)


@inlined
def span_not(a: Span) -> Span:
    return 1.0 - a[1], 1.0 - a[0]


@inlined
def span_where(condition: Span, a: Span, b: Span) -> Span:
    low = where(condition[0] == 1, a[0], where(condition[1] == 0, b[0], smaller(a[0], b[0])))
    high = where(condition[0] == 1, a[1], where(condition[1] == 0, b[1], larger(a[1], b[1])))
    return low, high


@inlined
def varies(a: Span) -> bool:
    return a[0] < a[1]


@inlined
def span_unless(is_unknown: bool, a: Span) -> Span:
    """Of an element whose subscript may change."""
    return where(is_unknown, -math.inf, a[0]), where(is_unknown, math.inf, a[1])
