"""The least, greatest and mean value of each state on a cycle."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from popdsl.analysis.attractors.attractor import Orbit
from popdsl.analysis.attractors.flow import Flow
from popdsl.analysis.attractors.shooting import Cycle

MOST_NUMBERS = 2**21  # in one sample of a path
MOST_IN_ORBIT = 4096  # points that are kept for plots
_SAMPLES = 2**14
_ZOOMS, _PIECES, _MOST_ZOOMED = 3, 24, 256


class Extent(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    orbit: Orbit


def extent(flow: Flow, cycle: Cycle) -> Extent:
    sample = partial(flow.path, cycle.points[0], cycle.start)
    return extent_of(flow, sample, cycle.start, cycle.period)


def extent_of(
    flow: Flow, sample: Callable[[np.ndarray], np.ndarray], start: float, period: float
) -> Extent:
    """`sample` gives the states at times after the start. It looks closer at extremes and jumps."""
    count = round(period) if flow.discrete else min(_SAMPLES, MOST_NUMBERS // len(flow.names))
    offsets = np.linspace(0, period, count + 1)
    states = sample(offsets)
    mean = states[:-1].mean(axis=0)
    kept = slice(None, None, 1 if flow.discrete else max(count // MOST_IN_ORBIT, 1))
    orbit = Orbit(start + offsets[kept], states[kept, : len(flow.given.states)])
    if flow.discrete:
        return Extent(states.min(axis=0), states.max(axis=0), mean, orbit)
    changes = abs(np.diff(states, axis=0))
    beside = np.maximum(np.roll(changes, 1, axis=0), np.roll(changes, -1, axis=0))
    jumps = np.flatnonzero((changes > 4 * beside + 1e-6 * abs(states).max(axis=0)).any(axis=1))
    extremes = np.concatenate([states.argmin(axis=0), states.argmax(axis=0)])
    chosen = np.unique([*jumps[:_MOST_ZOOMED], *extremes % count, *(extremes - 1) % count])
    for _ in range(_ZOOMS if len(chosen) <= 2 * _MOST_ZOOMED else 0):
        finer = np.linspace(offsets[chosen], offsets[chosen + 1], _PIECES + 1)
        offsets = np.union1d(offsets, finer)
        states = sample(offsets)
        # Next time, the piece of each in which the slopes change the most, and the extremes.
        pieces = np.searchsorted(offsets, finer[:-1]).clip(max=len(offsets) - 2)
        steps = abs(np.diff(states, axis=0) / flow.units(states).max(axis=0)).max(axis=1)
        steepest = np.take_along_axis(pieces, steps[pieces].argmax(axis=0)[None], axis=0)[0]
        extremes = np.concatenate([states.argmin(axis=0), states.argmax(axis=0)])
        chosen = np.unique(np.clip([*steepest, *extremes, *extremes - 1], 0, len(offsets) - 2))
    mean = np.diff(offsets) @ (states[1:] + states[:-1]) / (2 * period)
    return Extent(states.min(axis=0), states.max(axis=0), mean, orbit)
