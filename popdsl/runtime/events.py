"""A model's events as a run meets them: noticing them, firing them, and stopping for the next."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from popdsl.runtime import directory as at
from popdsl.runtime.clock import reached
from popdsl.runtime.maths import smaller
from popdsl.runtime.rows import (
    ALERT,
    BARRIER,
    DURATION,
    EARLIER,
    END,
    ENDLESS_EVENTS,
    FAULT,
    SIZE,
    STALLS,
    SWITCH,
    TIME,
)
from popdsl.runtime.simd.arrays import as_index
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import Variable, each_lane, in_any_lane, routine, up_to

Kernel = Callable[..., Any]

_MOST_STALLS = 10_000
_FALSE, _DUE, _FIRED = 0.0, 1.0, 2.0  # what is HELD of a condition


@formula
def no_values(block: Block, sizes: Word, first: Word, last: Word) -> None:
    """Stands for a kernel that the model does not have."""


@formula
def nothing_changed(block: Block, sizes: Word, first: Word, last: Word) -> Flag:
    return first < 0


@formula
def _no_time(block: Block, lane: Word, event: Word, time: Real) -> Real:
    return time


@formula
def _no_event(block: Block, lane: Word, event: Word) -> None:
    pass


@formula
def _no_switch(block: Block, lane: Word, time: Real, limit: Real) -> Real:
    return limit


@formula
def _never(block: Block, lane: Word) -> Flag:
    return lane < 0


class Events(NamedTuple):
    # (block, lane): fires the events that are due, and sets the time at which a move must stop.
    fire_events: Kernel
    # (block, sizes, first, last): alerts the lanes in which a condition changed, and says if any.
    watch: Kernel = nothing_changed
    # (block, lane): whether the condition that stops a run held, once the events had fired.
    is_met: Kernel = _never


def events(
    fire: Kernel = _no_event,
    next_time: Kernel = _no_time,
    conditions: Kernel = no_values,
    may_switch: Kernel | None = None,
    timed: int = 0,
    whens: int = 0,
    watched: int = 0,
    switches_move: bool = False,
    races: bool = False,
    stops: bool = False,
    has_leeway: bool = False,
) -> Events:
    """From a model's kernels. Its events are numbered with the `timed` ones first.

    Of the `watched` conditions, the first are those of the `whens`. `switches_move` says that an
    event may move the time of a switch, and `races` that every jump may. If the run `stops` on a
    condition, that one comes next. With `has_leeway`, the solver says when to look at it.
    """
    next_switch = _switch_finder(may_switch) if may_switch else _no_switch
    keeps_barrier = may_switch is not None and not switches_move

    @inlined
    def watch(block: Block, sizes: int, first: int, last: int) -> bool:
        conditions(block, sizes, first, last)
        return _alert_changes(block, first, last, watched, races)

    @compiled
    def fire_events(block: Block, lane: int) -> None:
        now, barrier, again = block[TIME, lane], block[END], False
        for event in range(timed):
            due_time = next_time(block, lane, event, block[EARLIER, lane])
            if reached(now, due_time) and block[FAULT, lane] == 0:
                fire(block, lane, event)
        # One event may set off or call off another, so all conditions are read after each.
        while watched > 0 and block[FAULT, lane] == 0:
            conditions(block, SIZE, lane, lane + 1)
            due = _next_due(block, lane, whens, watched)
            if due < 0 or _is_endless(block, lane, again):
                break
            fire(block, lane, timed + due)
            again = True
        if not keeps_barrier or reached(now, block[BARRIER, lane]):
            for event in range(timed):
                barrier = smaller(barrier, next_time(block, lane, event, now))
            block[BARRIER, lane] = next_switch(block, lane, now, barrier)

    @formula
    def is_met(block: Block, lane: Word) -> Flag:
        return block[as_index(block[at.HELD]) + whens, lane] != _FALSE

    is_watching = watched and not has_leeway
    return Events(
        fire_events, watch if is_watching else nothing_changed, is_met if stops else _never
    )


def _switch_finder(may_switch: Kernel) -> Kernel:
    @compiled
    def next_switch(block: Block, lane: int, time: float, limit: float) -> float:
        """The first time before the limit at which a test on t changes its answer."""
        reach = limit - time
        while time < limit:
            later = smaller(time + reach, limit)
            if not may_switch(block, lane, time, later):
                time, reach = later, 2.0 * reach
            elif time < time + 0.5 * (later - time) < later:
                reach = 0.5 * (later - time)
            else:
                _is_endless(block, lane, False)  # the bounds may never decide a test
                block[SWITCH, lane] = later if later < limit else -math.inf
                return later
        return limit

    return next_switch


@routine
def _alert_changes(block: Block, first: Word, last: Word, count: Word, always: Flag) -> Flag:
    held, holds, alerted = as_index(block[at.HELD]), as_index(block[at.HOLDS]), Variable(first < 0)
    for index in up_to(count):
        for lane in each_lane(first, last):
            changed = (block[held + index, lane] != _FALSE) ^ (block[holds + index, lane] != 0)
            changed |= always
            block[ALERT, lane] = where(changed, 1.0, block[ALERT, lane])
            alerted.value |= in_any_lane(changed)
    return alerted.value


@formula
def _next_due(block: Block, lane: Word, whens: Word, count: Word) -> Word:
    """The first `when` whose condition has turned true since it last fired, or -1."""
    held, holds, due = as_index(block[at.HELD]), as_index(block[at.HOLDS]), Variable(lane * 0 - 1)
    for index in up_to(count):
        before = block[held + index, lane]
        now = where(block[holds + index, lane] != 0, where(before == _FALSE, _DUE, before), _FALSE)
        fires = (now == _DUE) & (due.value < 0) & (index < whens)
        block[held + index, lane] = where(fires, _FIRED, now)
        due.value = where(fires, index, due.value)
    return due.value


@formula
def _is_endless(block: Block, lane: Word, again: Flag) -> Flag:
    """Counts a firing. Too many in a row with no time between is a fault."""
    stalled = again | (block[TIME, lane] - block[EARLIER, lane] <= 1e-12 * block[DURATION])
    block[STALLS, lane] = where(stalled, block[STALLS, lane] + 1.0, 0.0)
    too_many = block[STALLS, lane] > _MOST_STALLS
    block[FAULT, lane] = where(too_many, ENDLESS_EVENTS, block[FAULT, lane])
    return too_many
