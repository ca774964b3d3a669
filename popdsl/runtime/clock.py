"""When events fall due."""

import math

from popdsl.runtime.maths import floor
from popdsl.runtime.rows import EARLIER, ENDLESS_EVENTS, FAULT, STALLS, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where

# Times this close count as equal, so that three times 0.1 meets an output at 0.3.
_SLACK = 1e-14
_MOST_STALLS = 10_000

_FALSE, _DUE, _FIRED = 0.0, 1.0, 2.0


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


@formula
def note_condition(block: Block, lane: Word, row: Word, holds: Flag) -> None:
    held = block[row, lane]
    block[row, lane] = where(holds, where(held == _FALSE, _DUE, held), _FALSE)


@formula
def takes_its_turn(block: Block, lane: Word, row: Word) -> Flag:
    """Whether the condition has turned true since its event last fired."""
    due = block[row, lane] == _DUE
    block[row, lane] = where(due, _FIRED, block[row, lane])
    return due


@formula
def endless(block: Block, lane: Word, again: Flag, duration: Real) -> Flag:
    """Counts a firing of `when` events. Too many in a row with no time between is a fault."""
    stalled = again | (block[TIME, lane] - block[EARLIER, lane] <= 1e-12 * duration)
    block[STALLS, lane] = where(stalled, block[STALLS, lane] + 1.0, 0.0)
    too_many = block[STALLS, lane] > _MOST_STALLS
    block[FAULT, lane] = where(too_many, ENDLESS_EVENTS, block[FAULT, lane])
    return too_many
