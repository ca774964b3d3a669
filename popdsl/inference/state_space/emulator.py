"""A smooth surface through noisy log-likelihoods: a parabola, and a Gaussian process about it.

Rasmussen and Williams (2006) give the formulas in chapter 2, and Wilkinson (2014) this use.
"""

from itertools import product

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

_LENGTHS, _SIZES = (1.5, 3.0, 6.0), (0.3, 1.5, 8.0)  # of the departures from the parabola
_MOST_POINTS = 1200
_TRUSTED = 0.3  # an sd of the surface


class Emulator:
    """The columns of `axes` lead one standard error from the `centre`, as far as is known."""

    def __init__(
        self,
        places: np.ndarray,
        heights: np.ndarray,
        variances: np.ndarray,
        centre: np.ndarray,
        axes: np.ndarray,
    ) -> None:
        self._centre, self._whiten = centre, np.linalg.inv(axes).T
        # What lies far below the top says only that it is low.
        top, depth = np.sort(heights)[-3], 8.0 + len(centre)
        falls = np.clip(top - heights, 0, 3 * depth)
        noise = variances + (0.04 * falls) ** 2 + (0.5 * np.maximum(falls - depth, 0)) ** 2 + 1e-4
        known = self._whitened(places)
        kept = np.argsort(np.sum(known**2, axis=1), kind="stable")[:_MOST_POINTS]
        self._known, self._top = known[kept], top
        misses = np.maximum(heights, top - falls)[kept] - self._expected(self._known)
        fits = []
        for self._length, self._size in product(_LENGTHS, _SIZES):
            matrix = self._kernel(self._known, self._known) + np.diag(noise[kept])
            root = cholesky(
                matrix + 1e-12 * np.diag(np.diag(matrix)), lower=True, check_finite=False
            )
            weights = cho_solve((root, True), misses, check_finite=False)
            cost = misses @ weights / 2 + np.log(np.diag(root)).sum()
            fits.append((cost, self._length, self._size, root, weights))
        _, self._length, self._size, root, self._weights = min(fits, key=lambda fit: fit[0])
        self._inverse_root = solve_triangular(root, np.eye(len(root)), lower=True)

    def mean(self, places: np.ndarray) -> np.ndarray:
        points = self._whitened(places)
        return self._expected(points) + self._kernel(points, self._known) @ self._weights

    def covariance(self, places: np.ndarray) -> np.ndarray:
        points = self._whitened(places)
        explained = self._kernel(points, self._known) @ self._inverse_root.T
        return self._kernel(points, points) - explained @ explained.T

    def cautious(self, places: np.ndarray) -> np.ndarray:
        """The mean where filters have been run, and lower away from them."""
        sd = np.sqrt(np.maximum(np.diag(self.covariance(places)), 0))
        return self.mean(places) - 2 * np.maximum(sd - _TRUSTED, 0) ** 2

    def curvature(self, place: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the second derivatives, over about a standard error; and the slopes' covariance."""
        steps, whiten, size = 0.7 * axes.T, np.linalg.inv(0.7 * axes), len(place)
        first, second = steps[:, None], steps[None]
        corners = place + np.array(
            [first + second, -first - second, first - second, second - first]
        )
        heights = self.mean(corners.reshape(-1, size)).reshape(corners.shape[:-1])
        bends = (heights[2] + heights[3] - heights[0] - heights[1]) / 4
        slopes = np.hstack([np.eye(size), -np.eye(size)]) / 2
        scatter = slopes @ self.covariance(place + np.vstack([steps, -steps])) @ slopes.T
        return whiten.T @ bends @ whiten, whiten.T @ scatter @ whiten

    def _whitened(self, places: np.ndarray) -> np.ndarray:
        return (places - self._centre) @ self._whiten

    def _expected(self, points: np.ndarray) -> np.ndarray:
        return self._top - np.sum(points**2, axis=1) / 2

    def _kernel(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        products, gaps = one @ other.T, cdist(one, other, "sqeuclidean")
        parabola = 25 + (4 + 0.25 * products) * products
        return parabola + self._size**2 * np.exp(gaps / (-2 * self._length**2))
