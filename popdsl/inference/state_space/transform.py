"""The scales on which unknowns have no bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from popdsl.inference.unknowns import Unknowns

_FARTHEST = 300.0


@dataclass(frozen=True, eq=False)
class Transform:
    """The logit between two bounds, and the logarithm of the distance from one.

    An unknown with none has asinh(x/linear), which moves it by factors and lets it change its sign.
    Points are [..., unknown].
    """

    lower: np.ndarray
    upper: np.ndarray
    linear: np.ndarray

    @classmethod
    def of(cls, unknowns: Unknowns) -> "Transform":
        linear = np.where(unknowns.guess == 0, 0.3, 0.3 * abs(unknowns.guess))
        return cls(unknowns.lower, unknowns.upper, linear)

    @property
    def names(self) -> list[str]:
        return self._by_bounds("logit", "log", "log", "asinh").tolist()

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Infinite on a bound."""
        with np.errstate(all="ignore"):
            above, below = np.log(points - self.lower), np.log(self.upper - points)
            return self._by_bounds(above - below, above, -below, np.arcsinh(points / self.linear))

    def natural(self, scaled: np.ndarray) -> np.ndarray:
        columns = [self.of_one(place)(scaled[..., place]) for place in range(len(self.lower))]
        return np.stack(columns, axis=-1)

    def of_one(self, place: int) -> Callable[[np.ndarray], np.ndarray]:
        """`natural` for one unknown."""
        lower, upper, linear = self.lower[place], self.upper[place], self.linear[place]
        if lower > -np.inf and upper < np.inf:
            return lambda z: lower + (upper - lower) * expit(z)
        if lower > -np.inf:
            return lambda z: lower + np.exp(np.minimum(z, _FARTHEST))
        if upper < np.inf:
            return lambda z: upper - np.exp(np.minimum(-z, _FARTHEST))
        return lambda z: linear * np.sinh(np.clip(z, -_FARTHEST, _FARTHEST))

    def log_slopes(self, scaled: np.ndarray) -> np.ndarray:
        """Of `natural`. Their sum is the logarithm of the Jacobian."""
        between = np.log(self.upper - self.lower) + log_expit(scaled) + log_expit(-scaled)
        unbounded = np.log(self.linear / 2) + np.logaddexp(scaled, -scaled)
        return self._by_bounds(between, scaled, -scaled, unbounded)

    def inside(self, points: np.ndarray) -> np.ndarray:
        """With any value that is on a bound, or beyond it, moved a little way in."""
        step = np.minimum(0.05 * (self.upper - self.lower), 0.3 * self.linear)
        points = np.where(points <= self.lower, self.lower + step, points)
        return np.where(points >= self.upper, self.upper - step, points)

    def _by_bounds(self, both: Any, lower: Any, upper: Any, neither: Any) -> np.ndarray:
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.where(
            has_lower, np.where(has_upper, both, lower), np.where(has_upper, upper, neither)
        )
