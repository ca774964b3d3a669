"""The likelihood of a census as a function of the unknowns, by whichever filter."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popdsl.core.diagnostics import InputError, PopdslError
from popdsl.inference.filters.observed import Observed
from popdsl.inference.filters.run import make_filter
from popdsl.inference.unknowns import Unknowns
from popdsl.model.methods import whole_species


@dataclass(frozen=True, eq=False)
class Likelihood:
    """It pickles, and threads may share it. Points are on the natural scale.

    Its `kind` is `particle`, `kalman`, or `path` where only the observations are random.
    """

    observed: Observed
    unknowns: Unknowns
    kind: str
    filters: tuple[Any, ...]  # one for each of the unknowns' paths: under --each, for each series

    @classmethod
    def of(
        cls,
        observed: Observed,
        unknowns: Unknowns,
        kind: str = "particle",
        method: str | None = None,
        dt: float | None = None,
    ) -> "Likelihood":
        series = range(len(observed.stretches))
        parts = [observed] if unknowns.is_shared else [_one_series(observed, s) for s in series]
        filters = [make_filter(part, kind, method, dt, unknowns.quantities, 1000) for part in parts]
        is_path = kind == "particle" and filters[0].method == "deterministic"
        return cls(observed, unknowns, "path" if is_path else kind, tuple(filters))

    def __call__(self, point: np.ndarray, seed: int = 0, replicate: int = 0) -> float:
        """Its logarithm; minus infinity where the values cannot give the counts."""
        total = 0.0
        for path, each in enumerate(self.filters):
            luck = (seed + path, replicate) if self.is_random else ()
            total += each.log_likelihood(self.unknowns.named(point, path), *luck)
            if total == -math.inf:
                break
        return total

    def at(self, points: np.ndarray, seed: int = 0) -> np.ndarray:
        """[point], each with random numbers of its own."""
        if self.kind != "kalman":
            return np.array([self(point, seed, place) for place, point in enumerate(points)])
        named = self.unknowns.named
        return np.sum([f.log_likelihoods(named(points, n)) for n, f in enumerate(self.filters)], 0)

    def with_variance(self, point: np.ndarray, seed: int, replicate: int) -> tuple[float, float]:
        """Of the particles: the log-likelihood, and its variance as their lineages tell it."""
        total, variance = 0.0, 0.0
        for path, each in enumerate(self.filters):
            try:
                values = self.unknowns.named(point, path)
                found = each.run(values, seed + path, replicate, keeps_particles=False)
            except InputError:
                return -math.inf, 0.0
            total, variance = total + found.log_likelihood, variance + found.standard_error**2
        return total, variance if math.isfinite(total + variance) else 0.0

    @property
    def whole(self) -> np.ndarray:
        """[unknown]: whether it is an initial value that particles count."""
        model, unknowns = self.observed.model, self.unknowns
        counted = whole_species(model, self.filters[0].method) if self.is_random else ()
        return np.isin(unknowns.quantities, model.shapes.elements(*counted))[unknowns.quantity]

    @property
    def is_random(self) -> bool:
        return self.kind == "particle"

    @property
    def is_batched(self) -> bool:
        return self.kind == "kalman"

    @property
    def particles(self) -> int | None:
        return self.filters[0].particles if self.is_random else None

    def with_particles(self, particles: int) -> "Likelihood":
        if not self.is_random:
            return self
        return replace(self, filters=tuple(f.with_particles(particles) for f in self.filters))

    def with_step(self, dt: float | None) -> "Likelihood":
        first = self.filters[0]
        if not self.is_random or dt == first.dt:
            return self
        changed = Likelihood.of(self.observed, self.unknowns, self.kind, first.method, dt)
        return changed.with_particles(first.particles)

    def step_for(self, point: np.ndarray) -> float | None:
        """The default `dt` at these values, if the method has one."""
        first = self.filters[0]
        with suppress(PopdslError):
            if first.dt:
                model = self.observed.model.with_values(self.unknowns.named(point))
                return make_filter(replace(self.observed, model=model), method=first.method).dt
        return first.dt

    def by_kalman(self) -> "Likelihood | None":
        """As a first guess at this one, if the Kalman filter can follow the model."""
        try:
            return Likelihood.of(self.observed, self.unknowns, "kalman")
        except InputError:
            return None


def _one_series(observed: Observed, series: int) -> Observed:
    census, stretch = observed.census, observed.stretches[series]
    rows = census.series == series
    own = replace(
        census,
        times=census.times[rows],
        series=census.series[rows],
        lines=census.lines[rows],
        counts={name: each[rows] for name, each in census.counts.items()},
        count_lines={name: each[rows] for name, each in census.count_lines.items()},
    )
    visits = observed.visits[rows] - stretch.start
    return Observed(observed.model, own, observed.times[stretch], observed.series[stretch], visits)
