"""The posterior density, on scales that have no bounds."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from popdsl.inference.posterior.priors import Prior

# A state is a point followed by these two. A particle likelihood stays as it was first estimated.
LIKELIHOOD, DENSITY = -2, -1


class LogLikelihood(Protocol):
    """It pickles, and threads may share it."""

    @property
    def particles(self) -> int | None:
        """None unless the likelihood is an unbiased estimate, and so noisy."""

    @property
    def is_batched(self) -> bool:
        """Whether several points cost little more than one."""

    def with_particles(self, particles: int) -> "LogLikelihood": ...

    def at(self, points: np.ndarray, seed: int = 0) -> np.ndarray:
        """For each row of [point, unknown], on the natural scale."""


@dataclass(frozen=True)
class Target:
    prior: Prior
    likelihood: LogLikelihood

    @property
    def size(self) -> int:
        return len(self.prior.unknowns.names)

    def with_particles(self, particles: int) -> "Target":
        return replace(self, likelihood=self.likelihood.with_particles(particles))

    def states(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[point, unknown + 2]. Whatever cannot be computed has a density of zero."""
        values, seed = self.prior.values(points), int(random.integers(2**62))
        likelihood, density = np.full((2, len(points)), -np.inf)
        with np.errstate(all="ignore"):
            jacobian = self.prior.transform.log_slopes(points).sum(axis=1)
            prior = self.prior.log_density(values) + jacobian
            if (possible := np.isfinite(prior)).any():
                likelihood[possible] = self.likelihood.at(values[possible], seed)
            np.copyto(density, prior + likelihood, where=np.isfinite(likelihood))
        return np.column_stack([points, likelihood, density])
