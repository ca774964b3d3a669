"""The distribution of a species' next size in discrete time: Kendall's, or a rounded normal.

`vital.step_distribution` gives their arguments. A `log_` function gives the log chance of one size
after each state, for a likelihood. A `_table` gives [state, size from 0 to the largest], for a
Markov chain, at a fixed cost for each entry. Both keep their digits far into the tails.
"""

from typing import Any

import numpy as np
from scipy import special

_TINY = 1e-200


@np.errstate(all="ignore")
def log_kendall(size: Any, survival: Any, brood: Any, after: Any) -> np.ndarray:
    """Summed over the numbers of surviving lineages about the likeliest."""
    size, survival, brood, after = (
        x[..., None] for x in np.broadcast_arrays(size, np.minimum(survival, 1), brood, after)
    )
    odds = (1 - survival) * brood / np.maximum(survival, 1e-300)
    root = np.sqrt((size - after) ** 2 + 4 * odds * size * after)
    likeliest = np.floor(2 * size * after / np.maximum(size + after + root, 1))
    reach = int(3 * np.sqrt(np.max(np.minimum(size, after)))) + 6
    lineages = likeliest + np.arange(-reach, reach + 1)
    terms = (
        _log_choose(size, lineages)
        + _log_choose(after - 1, lineages - 1)
        + special.xlogy(lineages, survival)
        + special.xlogy(size - lineages, 1 - survival)
        + special.xlogy(after - lineages, brood)
        - after * np.log1p(brood)
    )
    possible = (lineages >= 1) & (lineages <= np.minimum(size, after))
    some = np.logaddexp.reduce(np.where(possible, terms, -np.inf), axis=-1)
    return np.where(after[..., 0] > 0, some, special.xlogy(size, 1 - survival)[..., 0])


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


@np.errstate(all="ignore")
def kendall_table(
    size: np.ndarray, survival: np.ndarray, brood: np.ndarray, largest: int
) -> np.ndarray:
    """The coefficients of ((a + βz)/(1 - cz))^N, from their three-term recurrence.

    It runs upwards while that is stable, and downwards from far above for the rest.
    """
    a, c = np.maximum(1 - survival, _TINY), brood / (1 + brood)
    slope = survival * (1 - c)  # β + ac
    beta = slope - a * c
    tilt = beta - a * c

    def middle(k: int) -> np.ndarray:
        return size * slope - k * tilt

    ratios = np.empty((largest, len(size)))  # of the chance of k + 1 to that of k
    ratio = np.ones(len(size))
    for k in range(largest):
        ratios[k] = ratio = (middle(k) + beta * c * max(k - 1, 0) / ratio) / (a * (k + 1))
    turning = np.where((beta > 0) & (tilt > 0), size * slope / tilt, np.inf)
    ratio = c
    for k in range(2 * largest + 200, int(min(turning.min(), 2 * largest + 200)), -1):
        ratio = beta * c * (k - 1) / (a * (k + 1) * ratio - middle(k))
        if k <= largest:
            ratios[k - 1] = np.where(k - 1 >= turning - 1e-9, ratio, ratios[k - 1])
    logs = np.log(np.where(ratios > 0, ratios, 0.0)).cumsum(axis=0)
    chances = np.exp(size * np.log(a) + np.vstack([np.zeros(len(size)), logs])).T
    return np.where((survival == 1)[:, None] & (np.arange(largest + 1) < size[:, None]), 0, chances)


@np.errstate(all="ignore")
def log_rounded_normal(mean: Any, variance: Any, after: np.ndarray) -> np.ndarray:
    low, high = ((after + half - mean) / np.sqrt(variance) for half in (-0.5, 0.5))
    low = np.where(after < 0.5, -np.inf, low)
    near, far = (
        special.log_ndtr(np.where(low > 0, -low, high)),
        special.log_ndtr(np.where(low > 0, -high, low)),
    )
    return near + np.log1p(-np.exp(far - near))


@np.errstate(all="ignore")
def rounded_normal_table(mean: np.ndarray, variance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    scores = (sizes + 0.5 - mean[:, None] - 1e-300) / np.sqrt(variance + 1e-300)[:, None]
    tails = special.ndtr(-abs(scores))  # the nearer tail, in which differences keep their digits
    below = scores <= 0
    chances = np.diff(np.where(below, tails, -tails), prepend=0.0)
    return chances + np.diff(~below, prepend=False)
