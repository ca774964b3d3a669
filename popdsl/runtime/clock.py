"""When events fall due."""

import math

from popdsl.runtime.maths import floor
from popdsl.runtime.simd.formulas import Flag, Real, formula, where

# Times this close count as equal, so that three times 0.1 meets an output at 0.3.
_SLACK = 1e-14


@formula
def reached(now: Real, due: Real) -> Flag:
    return now + _SLACK * abs(now) >= due


@formula
def just_before(time: Real) -> Real:
    """The latest time that has not `reached` this one."""
    return time - 4 * _SLACK * abs(time) - 1e-300


@formula
def next_at(now: Real, time: Real) -> Real:
    return where(reached(now, time), math.inf, time)


@formula
def next_multiple(now: Real, period: Real) -> Real:
    """The first positive multiple of the period that is still to come."""
    count = floor(now / period) + 1.0
    count = where(reached(now, count * period), count + 1.0, count)
    return where(period > 0.0, where(count < 1.0, 1.0, count) * period, math.inf)
