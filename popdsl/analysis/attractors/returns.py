"""How closely a stretch of a path comes back to where it ends, and after how long."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from popdsl.analysis.attractors.flow import Flow
from popdsl.analysis.attractors.path import Path

_NEAR = 0.03
_MOST_CANDIDATES = 4
_LONGEST = 1024  # returns in one period
_FLAT = 1e-7  # the range of a state that does not move, as a share of it
_MOMENTS = (0, 0.382, 1)
_BINS, _FEWEST_FILLED = 200, 25


class Return(NamedTuple):
    time: float
    distance: float


class Window:
    """States at equal times, `stride` of them in a period of the forcing, with some left out.

    Distances are in logs of sizes. Without forcing they are shares of each state's own range.
    """

    def __init__(
        self, flow: Flow, times: np.ndarray, states: np.ndarray, stride: int, fading: np.ndarray
    ) -> None:
        self.flow, self.times, self.stride, self.fading = flow, times, stride, fading
        self.states = np.where(fading, 0, states)
        self._is_logged = flow.is_size & ((self.states > 0).all(axis=0) | (not flow.is_autonomous))
        peaks = abs(self.states).max(axis=0)
        self.usual = np.where(peaks > 1e-9 * ~flow.is_size, peaks, 1)
        self._ranges = np.ones(len(peaks))
        self.swings = np.ptp(self.scaled(self.states[len(times) // 2 :]), axis=0)
        if flow.is_autonomous:
            self._ranges = np.maximum(self.swings, max(1e-3 * self.swings.max(), _FLAT))
        self.points = self.scaled(self.states)
        # With a delay a state is a whole stretch of the past, for which three moments stand.
        self._shifts = flow.longest_lag * np.array(_MOMENTS if flow.model.has_delays else [0])

    def scaled(self, states: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(states, 1e-300))
        plain = np.where(self._is_logged, logs, states / self.usual)
        return np.where(self.fading, 0, plain) / self._ranges

    @property
    def is_flat(self) -> bool:
        return bool(self.swings.max() < _FLAT)

    @cached_property
    def turns(self) -> int:
        """The most peaks that any state has, of those that move."""
        steps = np.diff(self.points[:, self.swings > 10 * _FLAT], axis=0)
        return int(((steps[:-1] > 0) & (steps[1:] < 0)).sum(axis=0).max(initial=0))

    @cached_property
    def returns(self) -> list[Return]:
        """The latest first. Without forcing, to the plane across the path at its end."""
        backs = np.ceil(self._shifts / (self.times[1] - self.times[0])).astype(int)
        if (longest := backs.max()) > len(self.times) // 2:
            return []
        times = self.times[longest:]
        points = np.hstack([self.points[longest - back :][: len(times)] for back in backs])
        if not self.flow.is_autonomous:
            distances = abs(points[:: -self.stride][1:] - points[-1]).max(axis=1)
            period = self.flow.forcing.period or 1
            return [Return(period * lag, d) for lag, d in enumerate(distances.tolist(), 1)]
        found = _crossings(times[:-2], points[:-2], points[-1], points[-1] - points[-2])
        return [Return(times[-1] - time, distance) for time, distance in reversed(found)]

    @property
    def candidates(self) -> list[Return]:
        """Possible periods: each return that is much closer than all the more recent ones."""
        found, nearest = [], _NEAR if self.flow.is_autonomous else _NEAR / 10
        for each in self.returns[: min(_LONGEST, len(self.returns) // 3)]:
            if each.distance < nearest:
                found.append(each)
                nearest = each.distance / 3
        return found[:_MOST_CANDIDATES]

    @property
    def fills_a_curve(self) -> bool:
        """Whether its returns lie at all distances, and the oldest still come near."""
        distances = np.array([each.distance for each in self.returns])
        if len(distances) < 4 * _FEWEST_FILLED or not distances.max() > 100 * _FLAT:
            return False
        filled = len(np.unique((_BINS * distances / distances.max()).astype(int)))
        oldest = distances[len(distances) // 2 :].min()
        return bool(filled >= _FEWEST_FILLED and oldest < 0.1 * distances.max())

    def ahead(self, path: Path, offsets: np.ndarray) -> np.ndarray:
        """Points of the path at times from now, to be compared with one another."""
        moments = (offsets[:, None] + self._shifts).ravel()
        return self.scaled(path.ahead(moments)).reshape(len(offsets), -1)

    def next_return(self, path: Path, guess: float) -> Return | None:
        """From where the path is now, which is the end of this window, to full precision."""
        if not self.flow.is_autonomous:
            ends = self.ahead(path, np.array([0, guess]))
            return Return(guess, float(abs(ends[1] - ends[0]).max()))
        width, best = min(4 * (self.times[1] - self.times[0]), guess / 4), Return(guess, np.inf)
        for _ in range(3):
            offsets = best.time + np.linspace(-width, width, 129)
            points = self.ahead(path, np.array([0, 1e-6 * guess, *offsets]))
            if not (found := _crossings(offsets, points[2:], points[0], points[1] - points[0])):
                return None
            best, width = min(found, key=lambda each: each.distance), width / 32
        return best


def _crossings(
    times: np.ndarray, points: np.ndarray, origin: np.ndarray, normal: np.ndarray
) -> list[Return]:
    heights = (points - origin) @ normal
    before = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))
    shares = heights[before] / (heights[before] - heights[before + 1])
    there = points[before] + shares[:, None] * (points[before + 1] - points[before])
    when = times[before] + shares * (times[before + 1] - times[before])
    return list(map(Return, when.tolist(), abs(there - origin).max(axis=1).tolist()))
