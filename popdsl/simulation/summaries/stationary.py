"""The stationary state: the sizes after the burn-in, in the replicates that lost no species."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.simulation.plan import Plan
from popdsl.simulation.summaries.autocorrelation import Autoregression, LagSums, correlation_time
from popdsl.simulation.summaries.batches import PowerSums, Shape
from popdsl.simulation.summaries.histograms import Histogram

# Analysis stands above simulation, so it supplies the prediction for a model and its mean sizes.
Theory = Callable[[Model, np.ndarray], Any]

_PAIRED_SPECIES = 6  # joint histograms are kept for the pairs among the first so many
_LAGGED_SAMPLES = 2**23  # more would make the correlogram cost more than the simulation


@dataclass
class StationarySums:
    replicates: int
    powers: PowerSums
    lags: LagSums
    histograms: dict[tuple[int, ...], Histogram]

    @classmethod
    def of(
        cls, plan: Plan, states: np.ndarray, lost: np.ndarray, replicates: range
    ) -> "StationarySums | None":
        """`states` is [time, column, replicate], `lost` [species, replicate]. None if all lost."""
        kept, names = np.flatnonzero(~lost.any(axis=0)), plan.model.states
        if not kept.size:
            return None
        sizes = states[plan.stationary_outputs, : len(names)].transpose(1, 0, 2).take(kept, axis=2)
        counted = whole_species(plan.model, plan.method)
        whole, samples = (
            np.array([name in counted for name in names]),
            sizes.reshape(len(names), -1),
        )
        groups = [(index,) for index in range(len(names))]
        histograms = {
            group: Histogram.of(samples[list(group)], whole[list(group)])
            for group in (*groups, *combinations(range(min(len(names), _PAIRED_SPECIES)), 2))
        }
        shift = sizes[:, -1, 0].copy()
        sizes -= shift[:, None, None]
        share = math.ceil(_LAGGED_SAMPLES / sizes.shape[1] * len(replicates) / plan.replicates)
        with np.errstate(over="ignore", invalid="ignore"):
            powers = PowerSums.of(sizes, shift, replicates.start + kept)
            return cls(len(kept), powers, LagSums.of(sizes[:, :, :share], shift), histograms)

    def __add__(self, other: "StationarySums") -> "StationarySums":
        histograms = {key: mine + other.histograms[key] for key, mine in self.histograms.items()}
        with np.errstate(over="ignore", invalid="ignore"):
            powers, lags = self.powers + other.powers, self.lags + other.lags
        return StationarySums(self.replicates + other.replicates, powers, lags, histograms)


class Stationary:
    """Arrays follow the species. `standard_errors` has `mean`, `covariance` and so on too."""

    def __init__(
        self, model: Model, plan: Plan, sums: StationarySums, theory: Theory | None
    ) -> None:
        self._model, self._every, self._theory = model, plan.every, theory
        self._lagged_samples = float(sums.lags.pairs[0])
        self.replicates = sums.replicates if plan.is_random else plan.replicates
        self.histograms = {
            tuple(model.states[index] for index in group): histogram
            for group, histogram in sums.histograms.items()
        }
        self._length = length = len(plan.settings.times[plan.stationary_outputs])
        self.samples = length * sums.replicates
        with np.errstate(over="ignore", invalid="ignore"):
            self.autocorrelation = sums.lags.autocorrelation()  # [lag in outputs, species]
            # A replicate never forgets its sampled values, so no stretch of time is a batch.
            memory = math.inf if plan.sample else correlation_time(self.autocorrelation)
            estimates, errors = sums.powers.estimates(length, memory)
        self.mean, self.covariance, self.skewness, self.kurtosis = estimates
        reuse = math.sqrt(plan.replicates / plan.independent) if plan.paths_differ else math.nan
        self.standard_errors = Shape(*(x * reuse for x in errors))

    @property
    def lags(self) -> np.ndarray:
        """Those of `autocorrelation`, in units of time."""
        return np.arange(len(self.autocorrelation)) * self._every

    def spectrum(self, frequencies: ArrayLike) -> np.ndarray:
        """[frequency, species]: the two-sided density at so many cycles per unit time."""
        cycles = np.ravel(frequencies) * self._every
        shares = np.transpose([fit.density(cycles) for fit in self._autoregressions])
        return shares * np.diag(self.covariance) * self._every

    @cached_property
    def peak_period(self) -> dict[str, float | None]:
        """The period at which each spectrum is highest; None if that is at frequency zero."""
        peaks = zip(self._model.states, self._autoregressions, strict=True)
        return {name: (peak := fit.peak()) and self._every / peak for name, fit in peaks}

    @cached_property
    def theory(self) -> Any:
        """The equilibrium nearest to the mean, with the δ-method's predictions; or None."""
        return self._theory(self._model, self.mean) if self._theory else None

    @cached_property
    def _autoregressions(self) -> list[Autoregression]:
        sizes = self._lagged_samples, self._length
        return [Autoregression.fit(each, *sizes) for each in self.autocorrelation.T]
