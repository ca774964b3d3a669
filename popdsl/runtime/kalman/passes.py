"""The Kalman filter's way through a census, once for each set of values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popdsl.runtime import maths
from popdsl.runtime.clock import just_before, next_at, next_multiple, reached
from popdsl.runtime.kalman.moments import (
    CONSTANTS,
    COUNTER,
    FIRST_EVENT,
    LOG,
    MOVE,
    NOT_FINITE,
    REPORT,
    SIZE,
    TOO_MANY_STEPS,
    TRIGGERS,
    copy,
    forget,
    hold_in_range,
    integrate,
    step,
)
from popdsl.runtime.kalman.tape import (
    FIRST_STATE,
    NOISE,
    SLOPES,
    VALUES,
    Tape,
    entries_of,
    entry,
    evaluate,
    value_of,
)
from popdsl.runtime.simd.jit import compiled, inlined

IMPOSSIBLE = -3  # a fault: a count that the model cannot give
IS_WHOLE, IS_LOGARITHM, IS_CURVED = 1, 2, 4  # of an observation
FAULT, VISIT, COUNT = range(3)  # of an ending

_MOST_ITERATIONS, _SETTLED = 100, 1e-11
_MOST_STOPS = 1_000_000  # for events, between two rows
_LEAST_VARIANCE = 0.5 / math.pi  # of a whole number: with less, its density would exceed 1


class Job(NamedTuple):
    is_discrete: bool
    begin: float
    scales: np.ndarray  # [state]
    is_periodic: np.ndarray  # [event]
    kinds: np.ndarray  # [observation]; their sections follow those of the events
    times: np.ndarray  # [visit]
    firsts: np.ndarray  # [visit + 1]: its first count
    series: np.ndarray  # [series + 1]: its first visit
    observations: np.ndarray  # [count]
    counts: np.ndarray
    values: np.ndarray  # [point]: the initial states, and then the parameters
    conditional: np.ndarray  # [point, visit]
    endings: np.ndarray  # [point, series]: a fault, and where it was met
    kept: np.ndarray  # [visit]: the moments. Empty unless they are wanted
    reports: np.ndarray  # [visit, at the medians or the means, column]: slopes, value, own variance
    moments: np.ndarray
    scratch: np.ndarray


@dataclass(frozen=True)
class Compiled:
    """As the cache of programs takes one."""

    run: Callable[..., None]


@compiled
def filter_all(job: Job, tape: Tape) -> None:
    n = len(job.scales)
    for point in range(len(job.values)):
        for at in range(job.values.shape[1]):
            tape.cells[FIRST_STATE + at] = job.values[point, at]
        evaluate(tape, CONSTANTS, job.begin, job.moments[n])
        for series in range(len(job.series) - 1):
            for i in range(n):
                forget(job.moments, i)
                start = job.values[point, i]
                job.moments[n, i] = maths.log(start) if job.scales[i] == LOG else start
            ending = _filter_series(job, tape, point, series)
            for at in range(len(ending)):
                job.endings[point, series, at] = ending[at]


@inlined
def _filter_series(job: Job, tape: Tape, point: int, series: int) -> tuple[int, int, int]:
    n, time, length = len(job.scales), job.begin, math.inf
    fault = _fire(job, tape, just_before(time), time)
    for visit in range(job.series[series], job.series[series + 1]):
        stops = 0
        while time < job.times[visit] and not fault:
            earlier = time
            if job.is_discrete:
                fault, time = step(tape, MOVE, time, job.moments, job.scratch), time + 1
            else:
                time, stops = _next_event(job, tape, time, job.times[visit]), stops + 1
                fault, length = integrate(
                    tape, job.scales, earlier, time, length, job.moments, job.scratch
                )
            fault = fault or _fire(job, tape, earlier, time)
            fault = TOO_MANY_STEPS if stops > _MOST_STOPS else fault
        if fault:
            return fault, visit, -1
        total = 0.0
        for count in range(job.firsts[visit], job.firsts[visit + 1]):
            fault, density = _update(job, tape, time, job.observations[count], job.counts[count])
            if fault:
                return fault, visit, count
            total += density
        job.conditional[point, visit] = total
        if len(job.kept):
            _report(job, tape, time, visit)
        for i in range(n):
            if job.scales[i] == COUNTER:
                forget(job.moments, i)
                job.moments[n, i] = 0.0
    return 0, -1, -1


@compiled
def _due(job: Job, tape: Tape, event: int, after: float) -> float:
    evaluate(tape, TRIGGERS, after, job.moments[len(job.scales)])
    trigger = value_of(tape, TRIGGERS, event)
    return next_multiple(after, trigger) if job.is_periodic[event] else next_at(after, trigger)


@inlined
def _next_event(job: Job, tape: Tape, time: float, limit: float) -> float:
    soonest = limit
    for event in range(len(job.is_periodic)):
        soonest = min(soonest, _due(job, tape, event, time))
    return limit if reached(soonest, limit) else soonest


@compiled
def _fire(job: Job, tape: Tape, earlier: float, time: float) -> int:
    fault = hold_in_range(job.scales, job.moments)
    for event in range(len(job.is_periodic)):
        if not fault and reached(time, _due(job, tape, event, earlier)):
            fault = step(tape, FIRST_EVENT + event, time, job.moments, job.scratch)
            fault = fault or hold_in_range(job.scales, job.moments)
    return fault


@inlined
def _update(job: Job, tape: Tape, time: float, observation: int, y: float) -> tuple[int, float]:
    """Takes in one count, and returns any fault and the count's log density.

    A curved observation is linearised again about each new estimate, until that settles: the
    iterated Kalman filter (Bell and Cathey 1993).
    """
    n, moments, kind = len(job.scales), job.moments, job.kinds[observation]
    section = FIRST_EVENT + len(job.is_periodic) + observation
    point, gain, move = job.scratch[0, 0], job.scratch[1, 0], job.scratch[2, 0]
    y = maths.log(y) if kind & IS_LOGARITHM else y
    for i in range(n):
        point[i], move[i] = moments[n, i], 0.0
    share, surprise, variance = 1.0, 0.0, 0.0
    for _ in range(_MOST_ITERATIONS):
        fault = evaluate(tape, section, time, point)
        if fault:
            return fault, 0.0
        surprise, variance = _innovation(tape, section, y, moments, point, gain)
        is_certain = surprise == 0 and kind & IS_WHOLE != 0
        if not math.isfinite(surprise) or (variance <= 0 and not is_certain):
            return IMPOSSIBLE, 0.0
        if not math.isfinite(variance):
            return NOT_FINITE, 0.0
        variance = max(variance, _LEAST_VARIANCE) if kind & IS_WHOLE else variance
        if not kind & IS_CURVED:
            break
        share = _approach(job, surprise / variance, point, gain, move, share)
        if share == 0:
            break
    for i in range(n):
        moments[n, i] += gain[i] * surprise / variance
        for j in range(n):
            moments[i, j] -= gain[i] * gain[j] / variance
    density = -0.5 * (maths.log(2 * math.pi * variance) + surprise**2 / variance)
    density -= y if kind & IS_LOGARITHM else 0.0
    return hold_in_range(job.scales, moments), density


@inlined
def _innovation(
    tape: Tape, section: int, y: float, moments: np.ndarray, point: np.ndarray, gain: np.ndarray
) -> tuple[float, float]:
    """The count less its prediction, and the variance of that. Fills `gain` with P H'."""
    n = len(point)
    surprise, variance = y - value_of(tape, section, 0), value_of(tape, section, 1)
    for i in range(n):
        gain[i] = 0.0
    for at in entries_of(tape, section, SLOPES):
        _, k, slope = entry(tape, at)
        if moments[k, k] != 0:
            surprise -= slope * (moments[n, k] - point[k])
            for i in range(n):
                gain[i] += slope * moments[k, i]
    for at in entries_of(tape, section, SLOPES):
        _, k, slope = entry(tape, at)
        variance += slope * gain[k] if moments[k, k] != 0 else 0.0
    return surprise, variance


@inlined
def _approach(
    job: Job, weight: float, point: np.ndarray, gain: np.ndarray, move: np.ndarray, share: float
) -> float:
    """Moves the point by a share of the way to the new estimate. Returns it, or 0 if settled.

    The share halves if the way swings back. No size changes by a large factor at once.
    """
    n, moments = len(point), job.moments
    distance = overlap = furthest = 0.0
    for i in range(n):
        if moments[i, i] != 0:
            target = moments[n, i] + gain[i] * weight
            if job.scales[i] == SIZE or job.scales[i] == COUNTER:
                target = max(target, 0.25 * point[i])
            way = target - point[i]
            overlap += way * move[i] / moments[i, i]
            distance += way**2 / moments[i, i]
            furthest = max(furthest, abs(way) if job.scales[i] == LOG else 0.0)
            move[i] = way
    if distance < _SETTLED**2:
        return 0.0
    share = 0.5 * share if overlap < 0 and distance > -0.25 * overlap else share
    for i in range(n):
        point[i] += share * move[i] / max(furthest, 1.0)
    return share


@compiled
def _report(job: Job, tape: Tape, time: float, visit: int) -> None:
    n, moments, point = len(job.scales), job.moments, job.scratch[0, 0]
    copy(moments, job.kept[visit])
    for side in range(2):
        for i in range(n):
            point[i] = moments[n, i] + (0.5 * side * moments[i, i] if job.scales[i] == LOG else 0.0)
        evaluate(tape, REPORT, time, point)
        for at in entries_of(tape, REPORT, VALUES):
            column, _, value = entry(tape, at)
            job.reports[visit, side, column, n] = value
        for at in entries_of(tape, REPORT, NOISE):
            column, other, covariance = entry(tape, at)
            job.reports[visit, side, column, n + 1] += covariance if column == other else 0.0
        for at in entries_of(tape, REPORT, SLOPES):
            column, k, slope = entry(tape, at)
            job.reports[visit, side, column, k] = slope if moments[k, k] != 0 else 0.0
