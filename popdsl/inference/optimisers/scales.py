"""How unknowns are moved: by factors, except where the fit cannot tell one from zero.

An unknown with a `linear` range of 0 is searched on the log scale, so 1e-200 is as good a value as
2. Otherwise it moves by differences within that range of zero, which it may reach and cross.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from popdsl.inference.unknowns import Unknowns

_SMALLEST, _LARGEST = 1e-290, 1e290
_SPREADS = (0.15, 0.5, 1.0, 1.0, 1.5, 1.5, 3.0)  # in powers of ten
_SCAN = np.log(10) * np.array([0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 24])


def unit(points: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The change that a small step makes, for each unit of its length."""
    return np.hypot(points, linear)


def moved(points: np.ndarray, steps: np.ndarray | float, linear: np.ndarray) -> np.ndarray:
    by_factors = np.clip(abs(points) * np.exp(np.sign(points) * steps), _SMALLEST, _LARGEST)
    near_zero = np.clip(linear * np.sinh(np.arcsinh(points / linear) + steps), -_LARGEST, _LARGEST)
    return np.where(
        steps == 0, points, np.where(linear > 0, near_zero, np.sign(points) * by_factors)
    )


def halfway(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    by_factors = np.sign(one) * np.sqrt(abs(one)) * np.sqrt(abs(other))
    return np.where(np.sign(one) == np.sign(other), by_factors, (one + other) / 2)


def linear_ranges(
    unknowns: Unknowns, point: np.ndarray, is_felt: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """For an unknown that the fit cannot tell from its double, the least change that it can.

    `is_felt` takes new values, and says for each whether it alone would change the fit.
    """
    outward = np.where((point >= 0) & (unknowns.upper > 0), 1, -1)

    def felt(changes: np.ndarray) -> np.ndarray:
        return is_felt(point + outward * changes)

    is_faint = (point == 0) | ~felt(abs(point))
    low = np.log10(np.maximum(abs(point), _SMALLEST))
    top = high = np.log10(np.maximum(np.maximum(abs(point), abs(unknowns.guess)), 1)) + 12
    while (unsettled := is_faint & (high - low > 1)).any():
        middle = (low + high) / 2
        passed = felt(np.where(unsettled, 10**middle, 0))
        low = np.where(unsettled & ~passed, middle, low)
        high = np.where(unsettled & passed, middle, high)
    return np.where(is_faint & (high < top), 10**high, point == 0)


def is_alike(point: np.ndarray, used: np.ndarray, needed: np.ndarray) -> bool:
    """Whether the ranges that a descent used still suit the point at which it ended."""
    ratios = unit(point, used) / unit(point, needed)
    return bool(((ratios > 0.1) & (ratios < 10) & ((used > 0) | (needed == 0))).all())


def scattered(
    unknowns: Unknowns,
    centre: np.ndarray,
    linear: np.ndarray,
    count: int,
    rng: np.random.Generator,
    spreads: tuple[float, ...] = _SPREADS,
) -> np.ndarray:
    """[point, unknown] about the centre and with its signs, or anywhere between two bounds."""
    shape = (count, len(unknowns.quantities))
    powers = (rng.standard_normal(shape) * rng.choice(spreads, (count, 1)))[:, unknowns.quantity]
    signs, chosen, shares = rng.random((3, *shape))[..., unknowns.quantity]
    signs = np.where((unknowns.lower >= 0) | ((signs < 0.5) & (unknowns.upper > 0)), 1, -1)
    points = np.where(centre != 0, centre, 10 * signs * linear) * 10**powers
    width = unknowns.upper - unknowns.lower
    between = np.isfinite(width) & (chosen < 0.5)
    return unknowns.within(np.where(between, unknowns.lower + width * shares, points))


def scanned(unknowns: Unknowns, point: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """[step, quantity, unknown]: one quantity at a time, moved by up to 24 powers of ten."""
    steps = np.concatenate([-_SCAN, _SCAN])[:, None]
    return unknowns.singly(point, unknowns.within(moved(point, steps, linear)))


def preferred(
    unknowns: Unknowns, point: np.ndarray, is_no_worse: Callable[[np.ndarray], Any]
) -> np.ndarray:
    """Puts each unknown back at its guess, or else on a bound, if the fit is as good there."""
    nearest = np.where(
        point - unknowns.lower < unknowns.upper - point, unknowns.lower, unknowns.upper
    )
    for index in range(len(unknowns.quantities)):
        for values in (unknowns.guess, np.where(np.isfinite(nearest), nearest, point)):
            trial = np.where(unknowns.quantity == index, values, point)
            if (trial == point).all() or is_no_worse(trial):
                point = trial
                break
    return point
