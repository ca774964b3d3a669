"""How noisy a particle filter's log-likelihood is, and the best estimate from several filters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popdsl.runtime.filtering.memory import LINEAGE_VISITS, LINEAGES

_ENOUGH_FILTERS = 8  # for their scatter alone to be trusted


def lineage_variance(spread: np.ndarray, particles: int) -> float:
    """Of one filter's log-likelihood, from the `spread` of its lineages: [visit, lineage].

    The visits are cut into blocks. The older lineage has seen the noise of two blocks, and the
    younger that of the second, so they differ by the first block's variance and its covariances.
    """
    if particles < 2:
        return math.nan
    variance = -np.log1p(-np.minimum(spread, 1 - 1 / particles))  # as if the noise were lognormal
    ends = np.arange(2 * LINEAGE_VISITS - 1, len(spread) - 1, LINEAGE_VISITS)
    younger = ends // LINEAGE_VISITS % LINEAGES
    blocks = variance[ends, 1 - younger] - variance[ends, younger]
    last = variance[-1, 1 - (len(spread) - 1) // LINEAGE_VISITS % LINEAGES]
    return float(max(blocks.sum() + last, 0.0))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    return np.logaddexp.reduce(values, axis=0) - math.log(len(values))


def pooled(log_likelihoods: Any, own_errors: Sequence[float] = ()) -> tuple[float, float]:
    """The log of the mean likelihood, which is unbiased on that scale, and its standard error.

    They are [filter], or [filter, series] to pool each series by itself. The error is the
    jackknife's. A few filters may agree by chance, so then it is no less than their `own_errors`
    imply. It is NaN where nothing tells it.
    """
    count = len(log_likelihoods)
    values, errors = np.reshape(log_likelihoods, (count, -1)).astype(float), []
    if (estimate := float(log_mean_exp(values).sum())) == -math.inf:
        return estimate, math.nan
    if count > 1:
        others = np.full(values.shape, -np.inf)
        others[1:] = np.logaddexp.accumulate(values)[:-1]
        others[:-1] = np.logaddexp(others[:-1], np.logaddexp.accumulate(values[::-1])[-2::-1])
        variance = others.var(axis=0).sum() if np.isfinite(others).all() else math.inf
        errors += [math.sqrt((count - 1) * variance)]
    if count < _ENOUGH_FILTERS and (known := [x for x in own_errors if math.isfinite(x)]):
        errors += [math.sqrt(np.mean(np.square(known)) / count)]
    return estimate, float(max(errors, default=math.nan))


class Pool:
    """Filters, merged as they come. At each visit they weigh as their likelihoods so far."""

    def __init__(self, stretches: Sequence[range]) -> None:
        self._stretches = stretches
        self.totals: list[np.ndarray] = []  # [filter][series]
        self.own_errors: list[float] = []
        self._weight: Any = -np.inf  # [visit], on the log scale
        self._mean: Any = 0.0
        self._variance: Any = 0.0
        self._sizes: Any = np.zeros(2)

    def add(self, found: Mapping[str, Any]) -> None:
        """It has the numbers of a `Pass`."""
        steps = np.where(np.isnan(found["conditional"]), -np.inf, found["conditional"])
        weight = np.concatenate([steps[stretch].cumsum() for stretch in self._stretches])
        self.totals.append(weight[[stretch[-1] for stretch in self._stretches]])
        self.own_errors.append(found["standard_error"])
        self._weight, is_possible = np.logaddexp(self._weight, weight), weight > -np.inf
        with np.errstate(all="ignore"):
            share = np.where(is_possible, np.exp(weight - self._weight), 0.0)[:, None]
            gap = np.where(share > 0, found["mean"] - self._mean, 0.0)
            own = np.where(share > 0, found["variance"], 0.0)
            self._variance = (1 - share) * (self._variance + share * gap**2) + share * own
            self._mean = self._mean + share * gap
        sizes = np.where(is_possible, found["effective_size"], 0.0)
        self._sizes = self._sizes + np.column_stack([sizes, is_possible])

    @property
    def conditional(self) -> np.ndarray:
        start = math.log(len(self.totals))
        with np.errstate(invalid="ignore"):
            return np.concatenate(
                [np.diff(self._weight[s], prepend=start) for s in self._stretches]
            )

    @property
    def mean(self) -> np.ndarray:
        return np.where(self._sizes[:, 1:] > 0, self._mean, np.nan)

    @property
    def sd(self) -> np.ndarray:
        return np.where(self._sizes[:, 1:] > 0, np.sqrt(np.maximum(self._variance, 0.0)), np.nan)

    @property
    def effective_size(self) -> np.ndarray:
        """The mean of one filter's."""
        with np.errstate(invalid="ignore"):
            return self._sizes[:, 0] / self._sizes[:, 1]
