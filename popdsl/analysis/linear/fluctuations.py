"""Small fluctuations about a stable state: autocorrelation, spectrum and passage time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from popdsl.analysis.linear.stability import Modes
from popdsl.core.diagnostics import refusal

_GRID = 48
_HALVINGS = 40
_MOST_ENTRIES_AT_ONCE = 1_000_000
_LEAST_RISE = 1e-9  # of a peak over frequency zero, so that rounding makes none


def log10_passage_time(size: float, variance: float) -> float | None:
    """Leslie and Gower's Θ = sqrt(2π variance) exp(size² / 2 variance)."""
    if not (size > 0 and variance > 0):
        return None
    return (math.log(2 * math.pi * variance) + size / variance * size) / (2 * math.log(10))


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The linear process of the species present. `drift` is J, or J - I in discrete time."""

    drift: np.ndarray
    noise: np.ndarray
    covariance: np.ndarray
    modes: Modes

    def autocorrelation(self, lags: np.ndarray) -> np.ndarray:
        lags = abs(lags.astype(float))
        if not np.isfinite(lags).all() or (self.modes.discrete and (lags % 1).any()):
            hint = "give finite lags, and whole numbers of steps in discrete time"
            raise refusal("E503", "there is no autocorrelation at some of these lags", hint)
        rows = [np.einsum("ij,ji->i", self._carried(lag), self.covariance) for lag in lags]
        with np.errstate(all="ignore"):
            return np.reshape(rows, (len(lags), len(self.drift))) / np.diag(self.covariance)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        batches = 1 + len(frequencies) * self.drift.size // _MOST_ENTRIES_AT_ONCE
        densities = []
        for batch in np.array_split(frequencies.astype(float), batches):
            response = np.linalg.inv(self._resolvent(batch))
            densities.append(((response @ self.noise) * response.conj()).real.sum(axis=2))
        return np.concatenate(densities)

    def peak_periods(self) -> list[float | None]:
        """Each highest point on a grid that resolves every mode, then the derivative's zero."""
        if not self.modes.eigenvalues.size:
            return [None] * len(self.drift)
        grid = self._grid()
        densities = self.spectrum(grid)
        best = densities.argmax(axis=0)
        peaked = np.flatnonzero(densities.max(axis=0) > densities[0] * (1 + _LEAST_RISE))
        low, high = (grid[np.clip(best[peaked] + side, 0, len(grid) - 1)] for side in (-1, 1))
        halvings = 4 if len(self.drift) <= 4 else 1  # at once, while calls cost more than sums
        shares = np.arange(1, 2**halvings) / 2**halvings
        for _ in range(_HALVINGS // halvings if len(peaked) else 0):
            inner = low[:, None] + (high - low)[:, None] * shares
            derivatives = self._derivatives(inner.ravel(), peaked.repeat(len(shares)))
            rising = derivatives.reshape(inner.shape) > 0
            low = np.maximum(low, (inner * np.minimum.accumulate(rising, axis=1)).max(axis=1))
            high = np.minimum(high, np.where(rising, np.inf, inner).min(axis=1))
        periods = dict(zip(peaked.tolist(), (1 / high).tolist(), strict=True))
        return [periods.get(place) for place in range(len(self.drift))]

    def _carried(self, lag: float) -> np.ndarray:
        """What is left of a disturbance after `lag`."""
        if self.modes.discrete:
            return np.linalg.matrix_power(self.drift + np.eye(len(self.drift)), int(lag))
        return linalg.expm(self.drift * lag)

    def _resolvent(self, frequencies: np.ndarray) -> np.ndarray:
        """The matrices whose inverses are the responses."""
        turn = 2j * np.pi * frequencies
        shift = np.expm1(turn) if self.modes.discrete else turn
        return shift[:, None, None] * np.eye(len(self.drift)) - self.drift

    def _moved(self, frequencies: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row, as a column, times the resolvent's slope by the angular frequency."""
        return 1j * np.exp(2j * np.pi * frequencies * self.modes.discrete)[:, None, None] * rows

    def _derivatives(self, frequencies: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Up to a positive factor, the derivative of each place's spectrum at its own frequency."""
        matrices = self._resolvent(frequencies)
        rows = np.linalg.solve(matrices.mT, np.eye(len(self.drift))[places, :, None])
        changes = -np.linalg.solve(matrices.mT, self._moved(frequencies, rows))[..., 0]
        return ((changes @ self.noise) * rows[..., 0].conj()).real.sum(axis=1)

    def _grid(self) -> np.ndarray:
        values = self.modes.eigenvalues
        rates = np.log(values + (values == 0) * 1e-300) if self.modes.discrete else values
        rates = rates / (2 * np.pi)
        top = 0.5 if self.modes.discrete else 3 * abs(rates).max()
        bottom = np.clip(abs(rates).min() / 1000, 1e-300, top / 1000)
        grid = [np.zeros(1), np.geomspace(bottom, top, _GRID), np.linspace(0, top, _GRID // 2)]
        for rate in rates[rates.imag > abs(rates.real) / 4]:
            grid.append(rate.imag + rate.real * np.linspace(-2, 2, 17))
        points = np.unique(np.clip(np.concatenate(grid), 0, top))
        # Twins would spoil a bracket.
        return points[np.diff(points, append=np.inf) > 1e-12 * points]
