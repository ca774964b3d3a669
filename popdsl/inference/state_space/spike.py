"""A likelihood with no maximum, because a count at the initial time can be matched exactly.

The initial values have no spread, so that count's density grows without limit as its noise goes to
0, while the process noise explains the later counts. The useful estimate is a peak away from that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from popdsl.core.diagnostics import PopdslError
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.starts import Ends
from popdsl.inference.state_space.surface import DROP, Surface
from popdsl.inference.state_space.uses import Noise, noise_kinds

_FLOOR = 1e-3  # of the noise's guess, or of the counts' changes if they are smaller


@dataclass(frozen=True, eq=False)
class Spike:
    place: int  # of the noise among the unknowns
    floor: float  # below which the search does not take it
    point: np.ndarray  # at which the count is matched

    def fenced(self, likelihood: Likelihood) -> Likelihood:
        unknowns = likelihood.unknowns
        (lower := unknowns.lower.copy())[self.place] = self.floor
        guess = np.maximum(unknowns.guess, lower)
        return replace(likelihood, unknowns=replace(unknowns, lower=lower, guess=guess))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return points[..., self.place] < 1.01 * self.floor

    def matters(self, likelihood: Likelihood, ends: Ends) -> bool:
        """It does not if the user's own bound keeps it well below the best fit."""
        if likelihood.unknowns.lower[self.place] < self.floor or self.holds(ends.points[0]):
            return True
        if likelihood.is_random:
            return False
        surface = Surface.about(self.point, likelihood.unknowns, likelihood.at)
        return surface.climb(surface.scaled(self.point), self.place)[1] > ends.heights[0] - DROP

    def avoided(self, likelihood: Likelihood, ends: Ends) -> tuple["Spike", Ends]:
        """The ends away from it, if there are any, and a floor in the valley between."""
        is_away = ~self.holds(ends.points) & (ends.heights > -np.inf)
        if likelihood.is_random or not is_away.any():
            return self, ends
        ends = replace(ends, points=ends.points[is_away], heights=ends.heights[is_away])
        peak = ends.points[0, self.place]
        ladder = np.repeat(ends.points[:1], 12, axis=0)
        ladder[:, self.place] = np.geomspace(max(self.floor, peak / 10), peak, len(ladder))
        return replace(self, floor=ladder[likelihood.at(ladder).argmin(), self.place]), ends


def spikes_of(likelihood: Likelihood) -> list[Spike]:
    """Each is checked by the Kalman filter, so none is found in a model that it cannot follow."""
    observed, unknowns = likelihood.observed, likelihood.unknowns
    kinds = noise_kinds(unknowns, observed.model)
    noises = [place for place, noise in enumerate(kinds) if noise == Noise("observation", 0.0)]
    if likelihood.kind == "path" or not noises or observed.times.min() > observed.model.first_time:
        return []
    if not (kalman := likelihood.by_kalman() if likelihood.is_random else likelihood):
        return []
    real = [name for name in observed.census.counts if not observed.law(name).counts]
    groups = [real, *([name] for name in real[: len(noises)] if real[1:])] if real else []
    spikes = []
    for place in noises:
        for names in groups:
            spread = min(_changes(likelihood, name) for name in names)
            floor = _FLOOR * min(unknowns.guess[place] or np.inf, spread)
            if (point := _unbounded_at(kalman, names, place, floor)) is not None:
                point[place] = floor = max(floor, unknowns.lower[place])
                spikes.append(Spike(place, floor, point))
                break
    return spikes


def _changes(likelihood: Likelihood, name: str) -> float:
    """The usual change from one count to the next, on the scale of its noise."""
    counts = likelihood.observed.census.counts[name]
    counts = np.log(counts) if likelihood.observed.distribution(name) == "lognormal" else counts
    changes = abs(np.diff(counts[np.isfinite(counts)]))
    return float(changes.mean()) if changes.any() else 1.0


def _unbounded_at(
    kalman: Likelihood, names: list[str], place: int, floor: float
) -> np.ndarray | None:
    """Values that match these observations' first counts, if less noise then keeps gaining."""
    unknowns = kalman.unknowns

    def with_noise(point: np.ndarray, noise: float) -> np.ndarray:
        return np.where(np.arange(len(point)) == place, noise, point)

    def misses(point: np.ndarray) -> np.ndarray:
        found = []
        for path, each in enumerate(kalman.filters):
            own = each.observed
            means = each.run(unknowns.named(with_noise(point, 1e-4 * floor), path)).mean
            columns = [*own.model.states, *own.model.outputs]
            rows = own.times[own.visits] == own.model.first_time
            for name in names:
                counts = own.census.counts[name][rows]
                miss = means[own.visits[rows], columns.index(name)] - counts
                found.append((miss / np.maximum(abs(counts), floor))[~np.isnan(counts)])
        return np.concatenate(found)

    try:
        point = least_squares(
            misses,
            unknowns.guess,
            bounds=(unknowns.lower, unknowns.upper),
            method="dogbox",
            gtol=1e-14,
            max_nfev=30,
        ).x
    except (PopdslError, ValueError):  # the filter fails at the guess
        return None
    heights = kalman.at(
        np.array([with_noise(point, share * floor) for share in (1e-1, 1e-2, 1e-3)])
    )
    return point if (np.diff(heights) > 1).all() else None
