"""What `popdsl.extinction` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popdsl.analysis.caveats import Caveat, WithCaveats
from popdsl.core.sweeps import Sweep, Table, tidy
from popdsl.model.model import Model


@dataclass(frozen=True)
class Outcome:
    extinct: tuple[str, ...]  # the lost species at the moment of the first watched loss
    probability: float


@dataclass(frozen=True, eq=False)
class QuasiStationary:
    """The distribution that the sizes settle to while no watched species has been lost."""

    sizes: np.ndarray  # [state, species]
    probabilities: np.ndarray  # [state]
    mean: dict[str, float]
    variance: dict[str, float]
    covariance: np.ndarray
    mean_time: float  # to the first loss, from this distribution


class Survival(NamedTuple):
    """The chance that no watched species has been lost by each time."""

    times: np.ndarray
    probabilities: np.ndarray


class ByStart(NamedTuple):
    """The answer for each start among the states that were solved."""

    sizes: np.ndarray  # [state, species]
    mean_time: np.ndarray
    probabilities: dict[tuple[str, ...], np.ndarray]  # of each outcome


@dataclass(frozen=True, eq=False)
class Extinction(WithCaveats):
    model: Model
    method: str
    watched: tuple[str, ...]
    mean_time: float  # to the first loss; infinite if it is beyond 1e260
    outcomes: tuple[Outcome, ...]  # the likeliest first; none if the time is infinite
    quasi_stationary: QuasiStationary | None  # None if the sizes settle to no one distribution
    truncation_error: float  # relative for the time, and absolute for the chances
    largest_sizes: dict[str, int]  # where the states were cut off
    state_count: int
    log10_passage_time: dict[str, float] | None  # of the rough Θ, for the watched species
    caveats: tuple[Caveat, ...]
    _survival: Callable[[], Survival | None] = field(repr=False)
    _by_start: Callable[[], ByStart] = field(repr=False)

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.states

    @cached_property
    def survival(self) -> Survival | None:
        """None where losses come on several astronomical time scales, or no curve settles."""
        return self._survival()

    @cached_property
    def by_start(self) -> ByStart:
        """Starts near the cut-off are biased by it."""
        return self._by_start()

    def row(self) -> dict[str, Any]:
        """Its figures, as the columns of a sweep's table."""
        row: dict[str, Any] = {"mean_time": self.mean_time}
        chances = {frozenset(outcome.extinct): outcome.probability for outcome in self.outcomes}
        for name in self.species if chances else ():
            row[f"extinct_{name}"] = float(sum(p for lost, p in chances.items() if name in lost))
        for name in self.watched if chances and len(self.watched) > 1 else ():
            row[f"wins_{name}"] = float(sum(p for lost, p in chances.items() if name not in lost))
        if settled := self.quasi_stationary:
            row |= {f"quasi_mean_{name}": mean for name, mean in settled.mean.items()}
            row |= {f"quasi_variance_{name}": each for name, each in settled.variance.items()}
        rough = self.log10_passage_time or {}
        row |= {f"log10_passage_time_{name}": time for name, time in rough.items()}
        return row | {"truncation_error": self.truncation_error}


class ExtinctionSweep(Sweep[Extinction]):
    def table(self) -> Table:
        return tidy(self.grid, [result.row() for result in self])
