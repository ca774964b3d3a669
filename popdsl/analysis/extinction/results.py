"""What `popdsl.extinction` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from popdsl.analysis.caveats import Caveat, WithCaveats
from popdsl.core.diagnostics import Diagnostic
from popdsl.core.reported import Displayed
from popdsl.core.sweeps import Sweep, Table, tidy
from popdsl.model.model import Model

# How the event is avoided: by growth without bound, in states with no way to it, or in states
# with no way to it that stays within the cut-off.
Escape = Literal["growth", "closed", "closed_within_cut_off"]


@dataclass(frozen=True)
class Outcome:
    extinct: tuple[str, ...]  # the lost species at the moment of the event
    probability: float


@dataclass(frozen=True, eq=False)
class QuasiStationary:
    """The distribution that the sizes settle to while the event has not happened."""

    sizes: np.ndarray  # [state, species]
    probabilities: np.ndarray  # [state]
    mean: dict[str, float]
    variance: dict[str, float]
    covariance: np.ndarray
    mean_time: float  # to the event, from this distribution
    truncation_error: float  # of the means and the sds, as a share of the mean


class Survival(NamedTuple):
    """The chance that the event has not happened by each time since the beginning."""

    times: np.ndarray
    probabilities: np.ndarray


class Risk(NamedTuple):
    """The chance that the event has happened by each time, on the model's clock."""

    times: np.ndarray
    probabilities: np.ndarray


class ByStart(NamedTuple):
    """The answer for each start among the states that were solved."""

    sizes: np.ndarray  # [state, species]
    mean_time: np.ndarray
    probabilities: dict[tuple[str, ...], np.ndarray]  # of each outcome


class Details(Protocol):
    """What takes more work than the answer itself, and so is found only when asked for."""

    def risk(self) -> Risk | None: ...

    def survival(self) -> Survival | None: ...

    def by_start(self) -> ByStart: ...

    def of_populations(self) -> "Extinction | Diagnostic | None": ...


@dataclass(frozen=True, eq=False)
class Extinction(WithCaveats, Displayed):
    model: Model
    method: str
    watched: tuple[str, ...]  # the species that the event is about
    groups: tuple[tuple[str, ...], ...]  # the event is the first loss of the whole of one of these
    condition: str | None  # or else that this holds
    probability: float  # that the event ever happens; NaN if that takes too long to tell
    mean_time: float  # given that it does; infinite if never or beyond 1e260; NaN if unsettled
    outcomes: tuple[Outcome, ...]  # the likeliest first; none if the time is infinite
    quasi_stationary: QuasiStationary | None  # None if the sizes settle to no one distribution
    escape: Escape | None  # None if the event is certain
    truncation_error: float  # relative for the time and `probability`, absolute for the outcomes
    quadrature_error: float  # likewise, from the continuous draws
    largest_sizes: dict[str, int]  # where the states were cut off
    state_count: int
    log10_passage_time: dict[str, float] | None  # of the rough Θ, for the watched species
    caveats: tuple[Caveat, ...]
    _details: Details = field(repr=False)
    has_horizon: bool = False  # the spec or the caller chose `until`

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.states

    @cached_property
    def survival(self) -> Survival | None:
        """None where losses come on several astronomical time scales, or no curve settles."""
        return self._details.survival()

    @cached_property
    def by_start(self) -> ByStart:
        """Starts near the cut-off are biased by it."""
        return self._details.by_start()

    @cached_property
    def risk(self) -> Risk | None:
        """Up to `until`. None if that would take too long, or no curve settles."""
        return self._details.risk()

    @cached_property
    def of_populations(self) -> "Extinction | Diagnostic | None":
        """The answer for the first loss of a whole population, or the reason that there is none.

        None if `of` was given, or if every species is a population of its own.
        """
        return self._details.of_populations()

    @property
    def leading(self) -> "Extinction":
        """The answer that a report leads with."""
        return self.of_populations if isinstance(self.of_populations, Extinction) else self

    def row(self) -> dict[str, Any]:
        """Its figures, as the columns of a sweep's table."""
        row: dict[str, Any] = {"mean_time": self.mean_time}
        chances = {frozenset(outcome.extinct): outcome.probability for outcome in self.outcomes}
        for name in self.species if chances else ():
            row[f"extinct_{name}"] = float(sum(p for lost, p in chances.items() if name in lost))
        for name in self.watched if chances and len(self.groups) == len(self.watched) > 1 else ():
            row[f"wins_{name}"] = float(sum(p for lost, p in chances.items() if name not in lost))
        if settled := self.quasi_stationary:
            row |= {f"quasi_mean_{name}": mean for name, mean in settled.mean.items()}
            row |= {f"quasi_variance_{name}": each for name, each in settled.variance.items()}
        rough = self.log10_passage_time or {}
        row |= {f"log10_passage_time_{name}": time for name, time in rough.items()}
        row |= {"truncation_error": self.truncation_error, "probability": self.probability}
        if (whole := self.leading) is not self:
            row["population_mean_time"] = whole.mean_time
            row["population_probability"] = whole.probability
        return row | ({"quadrature_error": self.quadrature_error} if self.quadrature_error else {})


class ExtinctionSweep(Sweep[Extinction]):
    def table(self) -> Table:
        return tidy(self.grid, [result.row() for result in self])

    @cached_property
    def leading(self) -> "ExtinctionSweep":
        """The answers for whole populations, if every point has one. A table has one meaning."""
        answers = [result.leading for result in self]
        is_alike = len({answer.groups for answer in answers}) == 1
        return ExtinctionSweep(self.model, self.grid, answers.__getitem__) if is_alike else self
