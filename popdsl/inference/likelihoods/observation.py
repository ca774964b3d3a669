"""How a count scatters about the noise-free path. A count that a path cannot give is infinite."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popdsl.model.distributions import DISTRIBUTIONS


class ObservationError(NamedTuple):
    """The sum of the squared `residuals` is least at the maximum of the likelihood."""

    residuals: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of counts and the path
    steady: Callable[[np.ndarray], np.ndarray]  # the path, on a scale of constant variance
    log_likelihood: Callable[[np.ndarray, np.ndarray], float]
    has_sd: bool
    faint: Callable[[np.ndarray], float]  # of a column's counts: below this size they are noise


def _normal_likelihood(counts: np.ndarray, path: np.ndarray) -> float:
    variance = max(float(np.mean((counts - path) ** 2)), np.finfo(float).tiny)
    return -len(counts) / 2 * (np.log(2 * np.pi * variance) + 1)


def _lognormal_likelihood(counts: np.ndarray, path: np.ndarray) -> float:
    """The density of the counts, not of their logarithms, so that AIC compares across errors."""
    return _normal_likelihood(np.log(counts), np.log(path)) - np.log(counts).sum()


def _deviance_residuals(counts: np.ndarray, path: np.ndarray) -> np.ndarray:
    ratio = path / counts  # as a ratio, the deviance keeps its digits at counts of billions
    half = np.where(counts > 0, counts * (ratio - 1 - np.log(ratio)), path)
    return np.sign(counts - path) * np.sqrt(2 * half)


OBSERVATION_ERRORS = {
    "normal": ObservationError(
        np.subtract, np.asarray, _normal_likelihood, True, lambda counts: 0.03 * abs(counts).max()
    ),
    "lognormal": ObservationError(
        lambda counts, path: np.log(counts) - np.log(path),
        np.log,
        _lognormal_likelihood,
        True,
        np.min,
    ),
    "poisson": ObservationError(
        _deviance_residuals,
        lambda path: 2 * np.sqrt(path),
        lambda counts, path: DISTRIBUTIONS["poisson"].log_density(counts, path).sum(),
        False,
        lambda counts: 2.0,
    ),
}
