"""Noisy log-likelihoods at many points, and how many particles they need."""

import math
from dataclasses import dataclass

import numpy as np

from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record

_FEWEST, MOST_PARTICLES = 500, 20_000
_BATCH = 8  # points in one task


@dataclass(frozen=True)
class _Measuring:
    likelihood: Likelihood
    seed: int

    def __call__(self, item: tuple[np.ndarray, int], threads: int, tell: Progress) -> Record:
        (points, first), found = item, []
        for place, point in enumerate(points):
            tell(place / len(points))
            found.append(self.likelihood.with_variance(point, self.seed, first + place))
        return {"found": np.array(found)}


def measured(
    problem: Problem,
    likelihood: Likelihood,
    stage: str,
    points: np.ndarray,
    span: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood at each point, by a filter of its own, and its variance from sampling."""
    size = min(_BATCH, math.ceil(len(points) / 4))
    batches = [(points[first : first + size], first) for first in range(0, len(points), size)]
    records = problem.map(stage, _Measuring(likelihood, problem.seed_for(stage)), batches, span)
    heights, variances = np.concatenate([each["found"] for each in records]).T
    return heights, variances


def with_enough_particles(
    problem: Problem, likelihood: Likelihood, variance: float, sd: float
) -> Likelihood:
    """So that a log-likelihood that has this variance gets that sd, unless the number is stated."""
    if problem.particles:
        return likelihood.with_particles(problem.particles)
    needed = np.clip((likelihood.particles or 1) * variance / sd**2, _FEWEST, MOST_PARTICLES)
    return likelihood.with_particles(int(float(f"{needed:.2g}")))
