"""Iterated filtering: IF2 of Ionides, Nguyen, Atchadé, Stoev and King (2015).

Each particle has parameters of its own, which take a random walk through the census and are
resampled with it. The walk shrinks from one pass to the next, and the swarm closes on the maximum.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from popdsl.core.diagnostics import InputError
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.inference.free import only_sets_start, sets_lag
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.transform import Transform
from popdsl.inference.unknowns import Unknowns
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record

_MOST_KICKS = 50  # in a series; a longer one is perturbed only at some of its visits
_QUICKEST_COOLING = 0.8


@dataclass(frozen=True)
class Cooling:
    """The walk's sd over one whole pass, on the unknowns' scales, in the first and the last."""

    passes: int
    first: float
    last: float
    adapts: bool  # whether it shrinks faster for an unknown that the census pins down


@dataclass(frozen=True, eq=False)
class IteratedFilter:
    """`Work` on a starting point and its number. A lag stays as it is there."""

    unknowns: Unknowns
    filters: tuple[ParticleFilter, ...]
    moving: np.ndarray  # the quantities that are perturbed
    initial: np.ndarray  # [moving]: whether it acts only at the beginning
    cooling: Cooling
    seed: int

    @classmethod
    def of(cls, likelihood: Likelihood, cooling: Cooling, seed: int) -> "IteratedFilter":
        model, quantities = likelihood.observed.model, likelihood.unknowns.quantities
        names = [name for name in quantities if not sets_lag(model, name)]
        filters = tuple(
            ParticleFilter(f.observed, f.method, f.dt, names, f.particles, perturbed=True)
            for f in likelihood.filters
        )
        moving = np.array([quantities.index(name) for name in names], int)
        initial = np.array([only_sets_start(model, name) for name in names], bool)
        return cls(likelihood.unknowns, filters, moving, initial, cooling, seed)

    def __call__(self, item: tuple[np.ndarray, int], threads: int, tell: Progress) -> Record:
        (start, number), cooling, transform = item, self.cooling, Transform.of(self.unknowns)
        random = np.random.default_rng([self.seed, number])
        scaled = transform.scaled(start := transform.inside(start))
        swarm = np.repeat(scaled[:, None], self.filters[0].particles, axis=1)
        walks = np.full(len(scaled), cooling.first)
        usual = (cooling.last / cooling.first) ** (1 / (cooling.passes - 1))
        for done in range(cooling.passes if len(self.moving) else 0):
            for path, each in enumerate(self.filters):
                for series in range(len(each.observed.stretches)):
                    tell(done / cooling.passes)
                    self._follow(path, series, start, swarm, walks, random)
            # In balance, the swarm's variance is about the walk times the standard error.
            wanted = 3 * swarm.var(axis=1) / walks**2 if cooling.adapts else usual
            walks = walks * np.clip(wanted, _QUICKEST_COOLING, usual)
        return {"point": transform.natural(np.median(swarm, axis=1))}

    def _follow(
        self,
        path: int,
        series: int,
        start: np.ndarray,
        swarm: np.ndarray,
        walks: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        """Takes the `swarm`, which is [unknown, particle], through one series.

        What belongs to other series is left alone, as in the marginalised panel filter of Wheeler,
        Abkemeier and Ionides (2025).
        """
        unknowns, chosen = self.unknowns, self.filters[path]
        places, stretches = unknowns.places[path, self.moving], chosen.observed.stretches
        names = [unknowns.quantities[place] for place in self.moving]
        transform, visits = Transform.of(unknowns), len(stretches[series])
        scales = [transform.of_one(place) for place in places]
        sharing = np.where(unknowns.is_own[self.moving], 1, len(self.filters)) * len(stretches)
        walk = (walks[places] / np.sqrt(sharing))[:, None]
        stride = math.ceil(visits / _MOST_KICKS)
        later = walk * ~self.initial[:, None] * math.sqrt(stride / visits)

        def values() -> dict[str, Any]:
            return {name: f(row) for name, f, row in zip(names, scales, own, strict=True)}

        own = swarm[places] + 0.5 * walk * random.standard_normal((len(places), chosen.particles))
        try:
            seed = int(random.integers(2**32))
            running = chosen.swarm(unknowns.named(start, path) | values(), seed, series=series)
        except InputError:
            return
        for visit in range(visits):
            if visit and visit % stride == 0 and later.any():
                own += later * random.standard_normal(own.shape)
                running.set(unknowns.named(start, path) | values())
            own = own.take(running.advance()[1], axis=1)
        swarm[places] = own
