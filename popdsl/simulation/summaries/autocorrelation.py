"""Serial correlation: sums of lagged products, and the spectrum that follows from them."""

from dataclasses import dataclass

import numpy as np

_MOST_LAGS = 2000
_HIGHEST_ORDER = 500
_PENALTY = 4  # for each term of the autoregression: between Akaike's 2 and Schwarz's log n
_PROMINENCE = 1.02  # a lower bump, beside the density at frequency zero, is no peak


@dataclass
class LagSums:
    """Over pairs of sizes k outputs apart in one replicate, less `shift`: [species, k]."""

    shift: np.ndarray
    pairs: np.ndarray
    sums: np.ndarray  # of both members
    products: np.ndarray

    @classmethod
    def of(cls, offsets: np.ndarray, shift: np.ndarray) -> "LagSums":
        """`offsets` is [species, time, replicate]."""
        _, length, replicates = offsets.shape
        lags = np.arange(min(length // 2, _MOST_LAGS) + 1)
        padded = 1 << int(length + lags[-1]).bit_length()
        waves = np.fft.rfft(offsets.transpose(0, 2, 1), padded)
        products = np.fft.irfft((waves.real**2 + waves.imag**2).sum(axis=1), padded)[:, lags]
        running = np.pad(offsets.sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))
        sums = running[:, length - lags] + running[:, -1:] - running[:, lags]
        return cls(shift, replicates * (length - lags), sums, products)

    def about(self, shift: np.ndarray) -> "LagSums":
        step = (self.shift - shift)[:, None]
        products = self.products + step * self.sums + self.pairs * step**2
        return LagSums(shift, self.pairs, self.sums + 2 * self.pairs * step, products)

    def __add__(self, other: "LagSums") -> "LagSums":
        other = other.about(self.shift)
        pairs, sums = self.pairs + other.pairs, self.sums + other.sums
        return LagSums(self.shift, pairs, sums, self.products + other.products)

    def autocorrelation(self) -> np.ndarray:
        """[lag, species]; NaN for a species that does not vary."""
        centred = self.about(self.shift + self.sums[:, 0] / (2 * self.pairs[0]))
        covariance = (centred.products / self.pairs).T
        return covariance / np.where(covariance[0] > 0, covariance[0], np.nan)


def correlation_time(autocorrelation: np.ndarray) -> float:
    """Roughly how many consecutive outputs are worth one independent sample, for the slowest."""
    early = np.nan_to_num(autocorrelation[: len(autocorrelation) // 5 + 2])
    until_negative = (early * np.cumprod(early > 0, axis=0)).sum(axis=0)
    return float(max(1, 2 * until_negative.max() - 1, 2 * (early**2).sum(axis=0).max() - 1))


@dataclass(frozen=True)
class Autoregression:
    """A smooth spectrum: the Yule-Walker fit to a correlogram, of the order that the data bear."""

    weights: np.ndarray
    innovation: float  # as a share of the variance

    @classmethod
    def fit(cls, correlogram: np.ndarray, samples: float, length: int) -> "Autoregression":
        """`length` is that of one path."""
        best, is_sound = cls._by_levinson(correlogram, samples)
        if is_sound:
            return best
        # End effects can make the correlogram of a near-perfect cycle impossible; a taper cannot.
        return cls._by_levinson(correlogram * (1 - np.arange(len(correlogram)) / length), samples)[
            0
        ]

    @classmethod
    def _by_levinson(cls, correlogram: np.ndarray, samples: float) -> tuple["Autoregression", bool]:
        weights, innovation = np.zeros(0), 1.0
        best, best_score = cls(weights, innovation), 0.0
        for order in range(1, min(len(correlogram), _HIGHEST_ORDER + 1)):
            partial = (correlogram[order] - weights @ correlogram[order - 1 : 0 : -1]) / innovation
            if not abs(partial) < 1:
                return best, len(best.weights) < order - 1
            weights = np.append(weights - partial * weights[::-1], partial)
            innovation *= 1 - partial**2
            if (score := samples * np.log(innovation) + _PENALTY * order) < best_score:
                best, best_score = cls(weights, innovation), score
        return best, True

    def density(self, cycles: np.ndarray) -> np.ndarray:
        """Over the variance, at so many cycles per output."""
        turns = np.exp(-2j * np.pi * cycles)
        return self.innovation / abs(np.polyval(np.append(-self.weights[::-1], 1), turns)) ** 2

    def peak(self) -> float | None:
        """In cycles per output; None if the density is highest at zero, or flat."""
        cycles = np.append(0, np.geomspace(1e-5, 0.5, 20_000))
        density = self.density(cycles)
        return float(cycles[density.argmax()]) if density.max() > _PROMINENCE * density[0] else None
