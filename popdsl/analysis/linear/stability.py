"""The linearisation about an equilibrium: its modes, their verdict, and the δ-method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

Stability = Literal["stable", "unstable", "marginal", "undefined"]
Kind = Literal["node", "spiral", "saddle", "centre", "degenerate"]

# The relative error allowed for in the Jacobian, and the most that a repeated eigenvalue adds.
_ERROR = 1e-13
_WORST_ERROR = 1e-5


@dataclass(frozen=True)
class Modes:
    """Eigenvalues, and for each whether it grows (1), decays (-1) or is too close to call (0)."""

    eigenvalues: np.ndarray
    trends: np.ndarray
    discrete: bool
    is_resident: np.ndarray | bool = True  # or else it is a mode of the absent species

    @classmethod
    def of(cls, drift: np.ndarray, discrete: bool) -> "Modes":
        """`drift` is J, or J - I in discrete time, which keeps the digits of a slow mode."""
        if not drift.size:
            return cls(np.zeros(0, complex), np.zeros(0), discrete)
        balanced = lapack.dgebal(drift, scale=1, permute=1)[0]
        rates = balanced.diagonal()  # those of a triangle, however small or repeated
        error = _ERROR * abs(rates)
        if len(drift) > 1 and np.tril(balanced, -1).any():
            rates, left, right = linalg.eig(balanced, left=True)
            alignment = abs((left.conj() * right).sum(axis=0))
            error = abs(balanced).max() * _ERROR / np.maximum(alignment, _ERROR / _WORST_ERROR)
        rates = rates.real + 1j * np.where(abs(rates.imag) > error, rates.imag, 0)
        margin = (
            (2 * rates.real + abs(rates) ** 2) / (1 + abs(1 + rates)) if discrete else rates.real
        )
        trends = np.where(abs(margin) > error, np.sign(margin), 0)
        if not discrete:
            rates = np.where(trends == 0, 0, rates.real) + 1j * rates.imag
        return cls(rates + discrete, trends, discrete)

    @classmethod
    def of_growths(cls, growths: np.ndarray, discrete: bool) -> "Modes":
        """The mode of each absent species that depends on no other."""
        with np.errstate(over="ignore"):
            return cls(np.exp(growths) if discrete else growths, np.sign(growths), discrete)

    def joined(self, others: Sequence["Modes"], conserved: int = 0) -> "Modes":
        """Leading modes first, less as many neutral ones of the others as totals are conserved."""
        values = np.concatenate([other.eigenvalues for other in others])
        trends = np.concatenate([other.trends for other in others])
        kept = np.sort(abs(values - self.discrete).argsort()[conserved:])
        values = np.append(self.eigenvalues, values[kept])
        order = np.lexsort((-values.imag, -(abs(values) if self.discrete else values.real)))
        trends = np.append(self.trends, trends[kept])[order]
        return Modes(values[order], trends, self.discrete, order < len(self.eigenvalues))

    @property
    def stability(self) -> Stability:
        if (self.trends > 0).any():
            return "unstable"
        return "marginal" if (self.trends == 0).any() else "stable"

    @property
    def kind(self) -> Kind:
        if (self.trends > 0).any() and (self.trends < 0).any():
            return "saddle"
        turning = self.eigenvalues.imag != 0
        if (neutral := self.trends == 0).any():
            return "centre" if turning[neutral].all() and self.trends.max() == 0 else "degenerate"
        return "spiral" if (turning & self._swings).any() else "node"

    @property
    def margins(self) -> np.ndarray:
        """How far each is past the border of stability."""
        return abs(self.eigenvalues) - 1 if self.discrete else self.eigenvalues.real

    @property
    def rising(self) -> int:
        """How many have a real part past the border. Its parity changes at a fold."""
        return int((self.eigenvalues.real > self.discrete).sum())

    @property
    def return_time(self) -> float | None:
        """The time in which the slowest disturbance shrinks by a factor e."""
        if self.stability != "stable" or not self.eigenvalues.size:
            return None
        with np.errstate(divide="ignore"):
            rates = np.log(abs(self.eigenvalues)) if self.discrete else self.eigenvalues.real
            return float(1 / abs(rates.max()))

    @property
    def _rates(self) -> np.ndarray:
        """Each mode's growth and angular frequency, as a complex number."""
        values = self.eigenvalues.astype(complex)
        return np.log(np.where(abs(values) > _ERROR, values, _ERROR)) if self.discrete else values

    @property
    def _swings(self) -> np.ndarray:
        """The residents' oscillations that show: the leading one, and any that lasts a turn.

        Absent species cannot overshoot zero, so their modes never do.
        """
        growths, turns = self._rates.real, abs(self._rates.imag)
        top = growths.max(initial=-np.inf, where=self.is_resident)
        lasts = (self.eigenvalues.imag != 0) & (-2 * np.pi * growths < turns)
        return self.is_resident & (turns > 0) & (np.isclose(growths, top, 1e-9, 0) | lasts)

    @property
    def period(self) -> float | None:
        """That of the least damped oscillation. A negative multiplier alternates: period 2."""
        rates = self._rates[self._swings]
        return float(2 * np.pi / abs(rates.imag[rates.real.argmax()])) if rates.size else None


def covariance(drift: np.ndarray, noise: np.ndarray, discrete: bool) -> np.ndarray:
    """S in J S + S J' + D = 0, or in S = J S J' + D, for a stable `drift`."""
    if len(drift) < 2:
        return -noise / (drift * (2 + discrete * drift))
    drift, _, _, scales, _ = lapack.dgebal(drift, scale=1, permute=0)
    noise = noise / np.outer(scales, scales)
    if discrete:  # the Cayley transform gives the same equation as in continuous time
        inverse = np.linalg.inv(drift + 2 * np.eye(len(drift)))
        drift, noise = drift @ inverse, 2 * inverse @ noise @ inverse.T
    solution = linalg.solve_continuous_lyapunov(drift, -noise) * np.outer(scales, scales)
    return (solution + solution.T) / 2
