"""Whether chains agree, and how much they hold (Vehtari and others 2021), as ArviZ finds it."""

from typing import NamedTuple

import numpy as np


class Mixing(NamedTuple):
    r_hat: np.ndarray  # [unknown]: rank-normalised and split. NaN for one that never changed
    ess: np.ndarray  # [unknown]: the bulk's effective sample size


def mixing(draws: np.ndarray) -> Mixing:
    """Of [chain, draw, unknown]."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        r_hat, ess = (f(draws, 0, 1) for f in (array_stats.rhat, array_stats.ess))
    return Mixing(r_hat, ess)


def r_hat_limit(draws: int) -> float:
    """The usual 1.01, which fewer than 1,000 draws often pass by chance alone."""
    return round(1 + max(0.01, 10 / draws), 3)
