"""What was seen along a path: peaks, troughs, and which species fade or have vanished."""

from collections.abc import Mapping, Sequence

import numpy as np

from popdsl.analysis.attractors.attractor import Evidence, Trough

_FADED = 1e-20  # of its peak. That alone never makes a species lost
_CLEAR = 3  # standard errors
_NEVER_LEFT = 1000
_LEAST_RATE = 1e-11
_MOST_KEPT = 300  # states, at each trough


class History:
    def __init__(self, names: Sequence[str], is_size: np.ndarray, is_smooth: bool) -> None:
        self.names, self.is_size, self._is_smooth = names, is_size, is_smooth
        self.peaks, self.first = np.zeros(len(names)), np.zeros(0)
        self._lows, self._times = np.full(len(names), np.inf), np.zeros(len(names))
        self.repels = False  # the path keeps exactly to an unstable orbit
        self.doubted: set[str] = set()  # gone from some orbit, on which they may recover
        self.absorbed = np.zeros(len(names), bool)  # truly at zero, and not just too small to hold
        self.emptied: dict[str, float] = {}
        self._states: dict[int, tuple[float, ...]] = {}

    def add(self, times: np.ndarray, states: np.ndarray) -> None:
        if not len(states):
            return
        if not self.first.size:
            self.first = states[0]
        self.peaks = np.maximum(self.peaks, abs(states).max(axis=0))
        # A trough lies below an earlier size, so a first rise from zero is none.
        earlier = np.maximum(np.maximum.accumulate(states, axis=0), self.first)
        sizes = np.where((states > 0) & (states < earlier), states, np.inf)
        for place in np.flatnonzero(self.is_size & (sizes.min(axis=0) < self._lows)):
            at = int(sizes[:, place].argmin())
            self._lows[place], self._times[place] = self._lowest(times, states[:, place], at)
            if len(self.names) <= _MOST_KEPT:
                self._states[int(place)] = tuple(states[at].tolist())

    def _lowest(self, times: np.ndarray, sizes: np.ndarray, at: int) -> tuple[float, float]:
        """Between the points, by a parabola through three logarithms."""
        if self._is_smooth and 0 < at < len(times) - 1 and (three := sizes[at - 1 : at + 2]).all():
            before, after = np.diff(times[at - 1 : at + 2])
            falling, rising = np.diff(np.log(three)) / (before, after)
            if falling < 0 < rising:
                bend = (rising - falling) / (before + after)
                slope = falling + bend * before
                size = sizes[at] * np.exp(-(slope**2) / (4 * bend))
                return size, times[at] - slope / (2 * bend)
        return sizes[at], times[at]

    def fading(self, states: np.ndarray) -> np.ndarray:
        """[state]: at zero through the last quarter of these states, or tiny and still falling."""
        before, last = (part.max(axis=0) for part in np.array_split(states, 4)[2:])
        return self.is_size & ((last == 0) | ((last < _FADED * self.peaks) & (last < 0.9 * before)))

    def fades(self, members: Sequence[int] | np.ndarray) -> bool:
        """Whether an absent class's growth when rare is an exponent of the path.

        It is not if the class was never present, or was cut to zero, as nearby paths are too.
        """
        places = list(members)
        return bool(((self.peaks[places] > 0) & ~self.absorbed[places]).any())

    def lost(
        self, rates: Mapping[str, float], errors: Mapping[str, float]
    ) -> dict[str, Evidence] | None:
        """Of the absent species, those that were once present. None if one may yet recover."""
        found: dict[str, Evidence] = {}
        doubted = set()
        for place, name in enumerate(self.names):
            if name in rates and self.peaks[place] > 0:
                if self.absorbed[place] or rates[name] == -np.inf:
                    found[name] = "absorbed"
                elif rates[name] + _CLEAR * errors.get(name, 0) < -_LEAST_RATE:
                    found[name] = "invasion"
                else:
                    doubted.add(name)
        self.doubted = doubted
        return None if doubted else found

    def note_instability(self, e_folds: float) -> None:
        """By which any displacement would have grown, while the path stayed on its orbit."""
        self.repels |= e_folds > _NEVER_LEFT

    def troughs(self, lows: Mapping[str, float]) -> dict[str, Trough]:
        found = {}
        for place, name in enumerate(self.names):
            level = min(lows.get(name, 0), self.first[place] or np.inf)
            if self._lows[place] < 0.99 * level:
                size, time = float(self._lows[place]), float(self._times[place])
                found[name] = Trough(size, time, self._states.get(place, ()))
        return found
