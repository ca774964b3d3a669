"""Moments of the sizes after the burn-in, with standard errors by the jackknife over batches.

The samples are split twice: by replicate, which makes batches independent, and by time, which
serves when replicates are few. The split that gives more usable batches is the one used.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

BATCHES = 32
_FEWEST_BATCHES = 4
_CORRELATION_TIMES_PER_BATCH = 8


class Shape(NamedTuple):
    """Of a distribution. NaN for what is undefined."""

    mean: np.ndarray
    covariance: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # excess


@dataclass
class PowerSums:
    """Of the sizes less `shift`, in the batches by replicate and then in those by time."""

    shift: np.ndarray
    powers: np.ndarray  # [batch, power from 0 to 4, species]
    products: np.ndarray  # [batch, species, species]

    @classmethod
    def of(cls, offsets: np.ndarray, shift: np.ndarray, replicates: np.ndarray) -> "PowerSums":
        """`offsets` is [species, time, replicate], and `replicates` has their numbers."""
        count = len(shift)
        sums = cls(shift, np.zeros((2 * BATCHES, 5, count)), np.zeros((2 * BATCHES, count, count)))
        by_replicate = (offsets[:, :, replicates % BATCHES == batch] for batch in range(BATCHES))
        for batch, part in enumerate([*by_replicate, *np.array_split(offsets, BATCHES, axis=1)]):
            if part.size:
                first = part.reshape(count, -1)
                second = first * first
                sums.powers[batch, 0], sums.powers[batch, 1] = first.shape[1], first.sum(axis=1)
                pairs = ((first, first), (second, first), (second, second))
                sums.powers[batch, 2:] = [np.einsum("ij,ij->i", *pair) for pair in pairs]
                sums.products[batch] = np.einsum("ik,jk->ij", first, first)
        return sums

    def __add__(self, other: "PowerSums") -> "PowerSums":
        powers, products = _moved(other.powers, other.products, other.shift - self.shift)
        return PowerSums(self.shift, self.powers + powers, self.products + products)

    def estimates(self, length: int, correlation_time: float) -> tuple[Shape, Shape]:
        """The estimates and their standard errors, for paths of this length."""
        powers, products = self.powers[:BATCHES], self.products[:BATCHES]
        filled = powers[:, 0, 0] > 0
        stretches = min(BATCHES, int(length / (_CORRELATION_TIMES_PER_BATCH * correlation_time)))
        if stretches > filled.sum():
            starts = np.arange(stretches) * BATCHES // stretches
            powers = np.add.reduceat(self.powers[BATCHES:], starts)
            products = np.add.reduceat(self.products[BATCHES:], starts)
        else:
            powers, products = powers[filled], products[filled]
        all_powers, all_products = powers.sum(axis=0), products.sum(axis=0)
        estimates = self._shape(all_powers, all_products)
        if len(powers) < _FEWEST_BATCHES:
            return estimates, Shape(*(np.full_like(each, np.nan) for each in estimates))
        without_each = self._shape(all_powers - powers, all_products - products)
        return estimates, Shape(*(x.std(axis=0) * math.sqrt(len(x) - 1) for x in without_each))

    def _shape(self, powers: np.ndarray, products: np.ndarray) -> Shape:
        offset = powers[..., 1, :] / powers[..., 0, :]
        powers, products = _moved(powers, products, -offset)
        count, _, second, third, fourth = np.moveaxis(powers, -2, 0)
        variance = np.where(second > 0, second / count, np.nan)
        skewness, kurtosis = third / count / variance**1.5, fourth / count / variance**2 - 3
        return Shape(self.shift + offset, products / count[..., None], skewness, kurtosis)


def _moved(
    powers: np.ndarray, products: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums with `step` added to every sample."""
    moved = [
        sum(math.comb(k, j) * powers[..., j, :] * step ** (k - j) for j in range(k + 1))
        for k in range(5)
    ]
    cross = step[..., :, None] * (powers[..., 1, :] + powers[..., 0, :] * step / 2)[..., None, :]
    return np.stack(moved, axis=-2), products + cross + cross.swapaxes(-1, -2)
