"""How a section of the tape moves the mean and the covariance: in one step, or as an ODE.

Moments are one array, with the covariance in its first rows and the mean in its last.
"""

import math

import numpy as np

from popdsl.runtime.clock import just_before
from popdsl.runtime.kalman.tape import NOISE, SLOPES, VALUES, Tape, entries_of, entry, evaluate
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.solvers import tableau

CONSTANTS, MOVE, TRIGGERS, SWITCHES, REPORT, FIRST_EVENT = range(6)  # sections
SIZE, LOG, SIGNED, COUNTER = range(4)  # the scale of a state
NOT_FINITE, TOO_MANY_STEPS = -1, -2  # faults; those above zero are the numbers of guards

_STAGES = 12
_TRIAL, _PRODUCT = _STAGES, _STAGES + 1
SCRATCH = _STAGES + 2  # arrays in the shape of the moments
_WEIGHTS = np.array([[*row, *[0.0] * _STAGES][:_STAGES] for row in tableau.WEIGHTS[: _STAGES + 1]])
_NODES = np.array(tableau.NODES)
_ERRORS = np.array([tableau.FIFTH_ORDER_ERROR, tableau.THIRD_ORDER_ERROR])
_TOLERANCE = 1e-9  # a search takes differences of the likelihood
_MOST_STEPS = 5000  # between two rows
_NEAR_ZERO = 1e-6  # standard deviations


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@compiled
def _linearised(
    tape: Tape, section: int, time: float, moments: np.ndarray, found: np.ndarray
) -> int:
    """Fills `found` with J P, and below it the section's values."""
    n = moments.shape[1]
    fault = evaluate(tape, section, time, moments[n])
    for i in range(n):
        for j in range(n):
            found[i, j] = 0.0
    for at in entries_of(tape, section, VALUES):
        i, _, value = entry(tape, at)
        found[n, i] = value
    for at in entries_of(tape, section, SLOPES):
        i, k, slope = entry(tape, at)
        for j in range(n if moments[k, k] != 0 else 0):  # a known state's slope may be infinite
            found[i, j] += slope * moments[k, j]
    return fault


@inlined
def _add_noise(tape: Tape, section: int, moments: np.ndarray) -> None:
    """Reads the lower triangle, and leaves the covariance symmetric."""
    for at in entries_of(tape, section, NOISE):
        i, j, covariance = entry(tape, at)
        moments[i, j] += covariance
    for i in range(moments.shape[1]):
        for j in range(i):
            moments[j, i] = moments[i, j]


@compiled
def step(tape: Tape, section: int, time: float, moments: np.ndarray, scratch: np.ndarray) -> int:
    """m' = f(m) and P' = J P J' + Q."""
    n, product = moments.shape[1], scratch[_PRODUCT]
    fault = _linearised(tape, section, time, moments, product)
    for i in range(n):
        moments[n, i] = product[n, i]
        for j in range(n):
            moments[i, j] = 0.0
    for at in entries_of(tape, section, SLOPES):
        j, k, slope = entry(tape, at)
        for i in range(j, n):
            moments[i, j] += product[i, k] * slope if product[i, k] != 0 else 0.0
    _add_noise(tape, section, moments)
    return fault


@compiled
def hold_in_range(scales: np.ndarray, moments: np.ndarray) -> int:
    """An uncertain size stays just above zero, where its slopes still mean something."""
    n = len(scales)
    for i in range(n):
        if not (math.isfinite(moments[n, i]) and math.isfinite(moments[i, i])):
            return NOT_FINITE
        if moments[i, i] <= 0:
            forget(moments, i)
        if scales[i] == SIZE or scales[i] == COUNTER:
            moments[n, i] = max(moments[n, i], _NEAR_ZERO * math.sqrt(moments[i, i]))
    return 0


@inlined
def forget(moments: np.ndarray, state: int) -> None:
    for other in range(moments.shape[1]):
        moments[state, other] = moments[other, state] = 0.0


@compiled
def _rates(tape: Tape, time: float, moments: np.ndarray, rates: np.ndarray) -> int:
    """dm/dt = f(m) and dP/dt = J P + P J' + D."""
    fault = _linearised(tape, MOVE, time, moments, rates)
    for i in range(moments.shape[1]):
        for j in range(i + 1):
            rates[i, j] += rates[j, i]
    _add_noise(tape, MOVE, rates)
    return fault


@compiled
def integrate(
    tape: Tape,
    scales: np.ndarray,
    time: float,
    end: float,
    length: float,
    moments: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, float]:
    """By Dormand and Prince's 8(5, 3). Returns any fault, and the length of step to try next."""
    trial, mean = scratch[_TRIAL], moments[len(scales)]
    for _ in range(_MOST_STEPS):
        stop = end if time + 1.01 * length >= end else time + length
        latest, stop = _next_switch(tape, time, stop, mean)
        latest, taken = max(time, min(latest, just_before(end))), stop - time
        fault = _rates(tape, time, moments, scratch[0])
        if fault:
            return fault, length
        for stage in range(1, _STAGES + 1):
            _combine(moments, scratch, stage, taken)
            if stage < _STAGES:
                _rates(tape, min(time + _NODES[stage] * taken, latest), trial, scratch[stage])
        error = taken * _error(scales, moments, scratch)
        growth = min(0.9 * max(error, 1e-30) ** -0.125, 6.0) if error < 1e5 else 0.2
        if error <= 1:
            copy(trial, moments)
            time, length = stop, max(taken * growth, length if taken < length else 0.0)
            if time >= end:
                return 0, length
        elif time + taken * growth > time and taken > 1e-200:
            length = taken * growth
        else:
            return NOT_FINITE, length
    return TOO_MANY_STEPS, length


@inlined
def _combine(moments: np.ndarray, scratch: np.ndarray, stage: int, length: float) -> None:
    for i in range(len(moments)):
        for j in range(min(i + 1, moments.shape[1])):
            total = 0.0
            for earlier in range(stage):
                total += _WEIGHTS[stage, earlier] * scratch[earlier, i, j]
            scratch[_TRIAL, i, j] = moments[i, j] + length * total
            if i < moments.shape[1]:
                scratch[_TRIAL, j, i] = scratch[_TRIAL, i, j]


@compiled
def _error(scales: np.ndarray, moments: np.ndarray, scratch: np.ndarray) -> float:
    """Per unit of time, against the tolerance. A covariance is measured in standard deviations."""
    n, trial, units = len(scales), scratch[_TRIAL], scratch[_PRODUCT]
    least = 1e-150
    for i in range(n):
        least = max(least, 1e-9 * abs(trial[n, i]))
    for i in range(n):
        sd = math.sqrt(max(abs(moments[i, i]), abs(trial[i, i])))
        size = 1.0 if scales[i] == LOG else max(abs(moments[n, i]), abs(trial[n, i]), least)
        units[0, i], units[n, i] = sd + 1e-6 * size, sd + size
    fifth = third = 0.0
    for i in range(n + 1):
        for j in range(min(i + 1, n)):
            unit = _TOLERANCE * (units[n, j] if i == n else units[0, i] * units[0, j])
            high = low = 0.0
            for stage in range(_STAGES):
                high += _ERRORS[0, stage] * scratch[stage, i, j]
                low += _ERRORS[1, stage] * scratch[stage, i, j]
            if high != 0:
                fifth, third = fifth + (high / unit) ** 2, third + (low / unit) ** 2
    return fifth / math.sqrt(fifth + 0.01 * third) if fifth != 0 else 0.0


@compiled
def _next_switch(tape: Tape, time: float, limit: float, mean: np.ndarray) -> tuple[float, float]:
    """The two times between which a test on t first changes its answer; or else the limit."""
    if not len(entries_of(tape, SWITCHES, VALUES)):
        return limit, limit
    now = _answers(tape, time, mean)
    if _answers(tape, limit, mean) == now:
        return limit, limit
    low, high = time, limit
    while low < 0.5 * (low + high) < high:
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _answers(tape, middle, mean) == now else (low, middle)
    return low, high


@compiled
def _answers(tape: Tape, time: float, mean: np.ndarray) -> float:
    """One number that changes when any of them does."""
    evaluate(tape, SWITCHES, time, mean)
    total = 0.0
    for at in entries_of(tape, SWITCHES, VALUES):
        row, _, answer = entry(tape, at)
        total += answer / (math.pi + row) if math.isfinite(answer) else 0.0
    return total
