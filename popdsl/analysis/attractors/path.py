"""One path on the compiled System, which goes on stretch by stretch, and can be probed."""

import copy

import numpy as np

from popdsl.analysis.attractors.flow import Flow
from popdsl.runtime.system import System

_LAGS_IN_A_RUN = 100
_NUDGE = 1e-6
_FIRST_TANGENT = 1e-100  # so small that it never shortens a step
_TANGENT_RANGE = (1e-250, 1e100)
_POINTS_IN_A_NORM = 8


class Path:
    """From the initial values. With a delay in continuous time it carries its past along."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self.time, self.fault = flow, flow.model.first_time, 0.0
        self._system: System | None = None

    def on(self, times: np.ndarray) -> np.ndarray:
        """[time, state], with NaN after a fault."""
        self._system = self._ready(times[-1] - self.time)
        record = self._system.run_through(times)
        self.time, self.fault = float(times[-1]), float(record.endings.faults[0])
        self.last = record.endings.sizes[: len(self.flow.model.states), 0]
        return self.flow.read(record, times)[:, 0]

    def ahead(self, offsets: np.ndarray) -> np.ndarray:
        """The same at times from now, without moving."""
        times, places = np.unique(self.time + offsets, return_inverse=True)
        return self.copy().on(times)[places]

    def copy(self) -> "Path":
        other = copy.copy(self)
        if self._system and self.flow.model.has_delays:  # otherwise a System is used only once
            other._system = self._system.copy()
        return other

    def with_states(self, state: np.ndarray) -> "Path":
        other = self.copy()
        other._system = other._ready(1)
        self.flow.put(other._system, state[None])
        return other

    def _ready(self, span: float, lanes: int = 1) -> System:
        """A System's longest step and its limit on work are set for one stretch."""
        flow, old = self.flow, self._system
        if flow.model.has_delays:
            return old or flow.system(self.time, _LAGS_IN_A_RUN * (flow.longest_lag or 1), 1)
        system = flow.system(self.time, span or 1, lanes)
        for _ in range(2 if old else 0):  # the second undoes the events that a new System fires
            for name in (*system.program.species, *system.program.own_parameters):
                system[name] = old[name]  # type: ignore[index]
            if flow.model.events and not _:
                system.run_to(self.time)
        return system

    def stretches(self, interval: float, count: int, units: np.ndarray) -> np.ndarray:
        """The log growth of a small displacement in each interval, for as long as that is known.

        `units` has the scale of each state, and 0 for those that are left alone.
        """
        direction = units * np.random.default_rng(0).normal(size=len(units))
        ends = self.time + interval * np.arange(1, count + 1)
        if not units.any():
            return np.zeros(0)
        if not self.flow.model.has_delays:
            return self._by_twin(ends, direction, units)
        lengths = []
        probe = self.displaced(direction)
        for end in ends if probe else ():
            times = end - interval * np.arange(_POINTS_IN_A_NORM)[::-1] / _POINTS_IN_A_NORM
            lengths.append(_length(probe.tangents(times), units))  # type: ignore[union-attr]
            if not _TANGENT_RANGE[0] < lengths[-1] < _TANGENT_RANGE[1]:
                break
        return np.diff(np.log(lengths[:-1]))

    def displaced(self, direction: np.ndarray) -> "Path | None":
        """With a delay: a copy whose tangents point that way, if it has them."""
        if not self.flow.has_tangents:
            return None
        other = self.copy()
        self.flow.displace(other._ready(0), _FIRST_TANGENT * direction[None])
        return other

    def tangents(self, times: np.ndarray) -> np.ndarray:
        self.time = float(times[-1])
        return self.flow.read(self._ready(0).run_through(times), times, tangents=True)[:, 0]

    def _by_twin(self, ends: np.ndarray, direction: np.ndarray, units: np.ndarray) -> np.ndarray:
        """A second lane is kept beside the first, in logs (Benettin et al. 1976)."""
        flow, found = self.flow, []
        system = self._ready(_LAGS_IN_A_RUN * (ends[0] - self.time), lanes=2)
        state, direction = self.ahead(np.zeros(1))[0], direction / np.where(units > 0, units, 1)
        for end in ends[:, None]:
            scales = np.where(flow.is_size, state, units) * (units > 0)
            if not (length := _length(direction, scales > 0)) > 0:
                break
            flow.put(system, np.array([state, state + _NUDGE * scales * direction / length]))
            state, twin = flow.read(system.run_through(end), end)[0]
            scales = np.where(flow.is_size, state, units) * (units > 0)
            direction = (twin - state) / np.where(scales > 0, scales, np.inf) / _NUDGE
            found.append(_length(direction, scales > 0))
        lengths = np.array(found)
        return np.log(lengths[lengths > 0])


def _length(vectors: np.ndarray, units: np.ndarray) -> float:
    kept = vectors[..., np.flatnonzero(units[: vectors.shape[-1]])]
    scaled = abs(kept / units[np.flatnonzero(units[: vectors.shape[-1]])])
    largest = scaled.max(initial=0)
    return float(largest * np.linalg.norm(scaled / largest)) if largest else 0.0
