"""`fit --posterior` under `--error`: either the counts or the steps are noisy, but not both."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.inference.census.census import Census
from popdsl.inference.checks import require_enough
from popdsl.inference.filters.checkpoints import seed_and_journal
from popdsl.inference.likelihoods.comparison import Comparison
from popdsl.inference.likelihoods.paths import Accuracy
from popdsl.inference.optimum import Agreement
from popdsl.inference.posterior.priors import Prior
from popdsl.inference.posterior.sampler import Sampler, no_start
from popdsl.inference.posterior.summary import Summary
from popdsl.inference.posterior.target import Target
from popdsl.inference.process import Steps, step_agreement, steps_of
from popdsl.inference.residual_checks import misfits, unequal_spreads
from popdsl.inference.trajectory import compare, path_agreement
from popdsl.inference.unknowns import Unknowns
from popdsl.model.model import Model
from popdsl.simulation.execution.tasks import workers

_ACCURACY = Accuracy(tolerance=1e-9, most_steps=2e5)
_UNSTATED_SD = (
    "The residual standard deviation is integrated out, with a flat prior on its logarithm. To "
    "give it a prior and draws of its own, use `observe` and no --error."
)


@dataclass(frozen=True, eq=False)
class ErrorLikelihood:
    """A `LogLikelihood`.

    An error's sd is at its best for each point. That is, but for a constant, its integral under the
    prior 1/sd.
    """

    model: Model
    census: Census
    unknowns: Unknowns
    error: str
    method: str

    particles = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if not name.startswith("_")}

    @property
    def is_batched(self) -> bool:
        return self.error != "process"

    def with_particles(self, particles: int) -> "ErrorLikelihood":
        return self

    def at(self, points: np.ndarray, seed: int = 0) -> np.ndarray:
        if self.error == "process":
            return np.array([self._steps.log_chances(point).sum() for point in points])
        comparison = self._comparison
        expected = comparison.expected(points, _ACCURACY)
        return np.array([comparison.error.log_likelihood(comparison.counts, x) for x in expected])

    def agreement(self, point: np.ndarray) -> Agreement:
        with np.errstate(all="ignore"):
            if self.error == "process":
                return step_agreement(self._steps, self.census, point, self.at(point[None]).item())
            comparison = self._comparison
            (states,) = comparison.states(point[None], _ACCURACY)
            expected = states[comparison.row, comparison.counted]
            cost = float(np.sum(comparison.residuals(expected) ** 2))
            found = path_agreement(comparison, point, cost, states)
            found.warnings += [
                *misfits(comparison, expected),
                *unequal_spreads(comparison, expected),
            ]
        found.notes += [_UNSTATED_SD] * comparison.error.has_sd
        return found

    @cached_property
    def _steps(self) -> Steps:
        return steps_of(self.model, self.census, self.unknowns, self.method)

    @cached_property
    def _comparison(self) -> Comparison:
        comparison = compare(self.model, self.census, self.unknowns, self.error)
        if comparison.error.has_sd:  # an exact fit would have no finite integral
            require_enough(len(comparison.counts), len(self.unknowns.names) + 1)
        return comparison


def sample_with_error(
    likelihood: ErrorLikelihood,
    tries: int,
    progress: Callable[[float], None],
    posterior: int,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Summary:
    unknowns, draws = likelihood.unknowns, int(posterior)
    target = Target(Prior(likelihood.model, unknowns), likelihood)
    with np.errstate(all="ignore"):
        likelihood.at(unknowns.guess[None])  # a census is refused before a checkpoint is begun
    options = {"posterior": draws, "error": likelihood.error, "method": likelihood.method}
    options |= {"tries": tries, "column": [*likelihood.census.counts], "free": unknowns.names}
    options |= {"bounds": [*map(str, unknowns.lower), *map(str, unknowns.upper)]}
    seed, journal = seed_and_journal(
        seed, checkpoint, "fit", (likelihood.model, likelihood.census), options
    )
    with workers(threads, scheduler, journal) as team:
        if not (chains := Sampler(target, team, seed, progress=progress).run(draws, tries)):
            raise no_start()
    return Summary(chains, draws, seed)
