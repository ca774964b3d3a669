"""How noisy a particle filter's log-likelihood is, and the best estimate from several filters."""

import math
from collections.abc import Sequence

import numpy as np

from popdsl.runtime.filtering.memory import LINEAGE_VISITS, LINEAGES

_ENOUGH_FILTERS = 8  # for their scatter alone to be trusted


def lineage_variance(spread: np.ndarray, particles: int) -> float:
    """Of one filter's log-likelihood, from the `spread` of its lineages: [visit, lineage].

    The visits are cut into blocks. The older lineage has seen the noise of two blocks, and the
    younger that of the second, so they differ by the first block's variance and its covariances.
    """
    if particles < 2 or not len(spread):
        return 0.0
    variance = -np.log1p(-np.minimum(spread, 1 - 1 / particles))  # as if the noise were lognormal
    ends = np.arange(2 * LINEAGE_VISITS - 1, len(spread) - 1, LINEAGE_VISITS)
    younger = ends // LINEAGE_VISITS % LINEAGES
    blocks = variance[ends, 1 - younger] - variance[ends, younger]
    last = variance[-1, 1 - (len(spread) - 1) // LINEAGE_VISITS % LINEAGES]
    return float(max(blocks.sum() + last, 0.0))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    return np.logaddexp.reduce(values, axis=0) - math.log(len(values))


def pooled(
    log_likelihoods: Sequence[float], own_errors: Sequence[float] = ()
) -> tuple[float, float]:
    """The log of the mean likelihood, which is unbiased on that scale, and its standard error.

    That is the jackknife's. A few filters may agree by chance, so then it is no less than their
    `own_errors` imply. It is NaN where nothing tells it.
    """
    values, count = np.array(log_likelihoods, float), len(log_likelihoods)
    estimate = float(log_mean_exp(values))
    if estimate == -math.inf:
        return estimate, math.nan
    errors = []
    if count > 1:
        before = np.append(-np.inf, np.logaddexp.accumulate(values)[:-1])
        after = np.append(np.logaddexp.accumulate(values[::-1])[-2::-1], -np.inf)
        others = np.logaddexp(before, after)
        errors += [math.sqrt(count - 1) * others.std() if np.isfinite(others).all() else math.inf]
    if count < _ENOUGH_FILTERS and (known := [x for x in own_errors if math.isfinite(x)]):
        errors += [math.sqrt(np.mean(np.square(known)) / count)]
    return estimate, float(max(errors, default=math.nan))
