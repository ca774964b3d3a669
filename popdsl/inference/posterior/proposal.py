"""Where a chain tries next: a short step from where it is, or a leap to anywhere likely."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

_FREEDOM = 6  # of Student's t, whose heavy tails keep a chain from sticking in the posterior's
_WIDE_SHARE, _WIDE_FACTOR = 0.1, 1.7
_MOST_COMPONENTS, _MOST_POINTS, _EM_STEPS = 6, 4000, 15


@dataclass(frozen=True, eq=False)
class Mixture:
    """Of multivariate t distributions."""

    weights: np.ndarray  # [component]
    means: np.ndarray  # [component, unknown]
    roots: np.ndarray  # [component, unknown, unknown]: Cholesky factors of the scale matrices

    @classmethod
    def of(cls, points: np.ndarray, shares: np.ndarray) -> "Mixture":
        """With the moments of the points, which belong to components by [component, point]."""
        sizes, size = shares.sum(axis=1), points.shape[1]
        means = shares @ points / sizes[:, None]
        gaps = points - means[:, None]
        covariances = (gaps * shares[..., None]).mT @ gaps / sizes[:, None, None]
        floor = 1e-9 * covariances.diagonal(0, 1, 2) + (1e-12 * means) ** 2 + 1e-200
        roots = np.linalg.cholesky(covariances + floor[..., None] * np.eye(size))
        return cls(sizes / sizes.sum(), means, roots)

    @classmethod
    def fitted(cls, points: np.ndarray, effective: float, random: np.random.Generator) -> "Mixture":
        """By EM, with as many components as so many `effective` points can determine."""
        points, size = points[:: -(-len(points) // _MOST_POINTS)], points.shape[1]
        whole = cls.of(points, np.ones((1, len(points))))
        count = int(np.clip(effective // (2 * size * (size + 3)), 2 - (size > 6), _MOST_COMPONENTS))
        is_new = np.append(True, np.diff(points, axis=0).any(axis=1))
        centres = random.choice(points, count)
        nearest = cls(np.ones(count), centres, whole.roots).distances(points).argmin(axis=0)
        shares, found = np.equal.outer(range(count), nearest).astype(float), whole
        for _ in range(_EM_STEPS * (count > 1)):
            if not len(shares := shares[shares @ is_new > 3 * size + 3]):
                return whole
            found = cls.of(points, shares)
            shares = softmax(found._terms(points), axis=0)
        return found

    def widened(self) -> "Mixture":
        """With a broad copy of each component, for what the points missed."""
        return Mixture(
            np.concatenate([(1 - _WIDE_SHARE) * self.weights, _WIDE_SHARE * self.weights]),
            np.concatenate([self.means, self.means]),
            np.concatenate([0.92 * self.roots, _WIDE_FACTOR * self.roots]),
        )

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        chosen, steps = self.steps(count, random)
        tails = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return self.means[chosen] + tails * steps

    def steps(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Components at random, and a normal step with the shape of each."""
        chosen = random.choice(len(self.weights), count, p=self.weights)
        normal = random.standard_normal((count, 1, self.means.shape[1]))
        return chosen, (self.roots[chosen] * normal).sum(axis=-1)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """But for a constant."""
        return np.logaddexp.reduce(self._terms(points))

    def distances(self, points: np.ndarray) -> np.ndarray:
        """[component, point]: Mahalanobis's, squared."""
        return (np.linalg.solve(self.roots, (points - self.means[:, None]).mT) ** 2).sum(axis=1)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        heights = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        power = (_FREEDOM + self.means.shape[1]) / 2
        return heights[:, None] - power * np.log1p(self.distances(points) / _FREEDOM)


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture  # leaps are drawn from it, and steps have its components' shapes
    stride: float  # of the steps, in the components' standard deviations
    leaps: float  # their share of the moves
