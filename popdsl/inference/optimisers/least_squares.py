"""Levenberg and Marquardt's least squares, from many starting points at once.

SciPy's solvers take one point at a time, and would leave most of the vector lanes idle. Here the
work also grows only linearly with the number of series that have unknowns of their own.
"""

from dataclasses import dataclass

import numpy as np

from popdsl.inference.likelihoods.comparison import Comparison, Measure
from popdsl.inference.likelihoods.paths import Accuracy
from popdsl.inference.optimisers.scales import moved, unit

_DAMPINGS = np.array([1 / 30, 1, 30])  # tried together, as multiples of the last that worked
_LONGEST_STEP = 4.0


@dataclass(frozen=True)
class Descent:
    comparison: Comparison
    measure: Measure
    accuracy: Accuracy
    central: bool = False  # whether derivatives take both sides

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.measure(self.comparison.expected(points, self.accuracy))

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self.comparison.costs(points, self.measure, self.accuracy)

    def sides(
        self, points: np.ndarray, here: np.ndarray, linear: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each side: the step and the change that it makes, as [point, quantity, count]."""
        unknowns = self.comparison.unknowns
        nudge = 1e-5 if self.central else 0.1 * np.sqrt(self.accuracy.tolerance)
        up, down = (unknowns.within(moved(points, step, linear)) for step in (nudge, -nudge))
        ends = np.array([up, down] if self.central else [np.where(up > points, up, down)])
        changes = self.values(unknowns.singly(points, ends)) - here[:, None]
        steps = ((ends - points) / unit(points, linear))[..., unknowns.places.T]
        steps = steps if unknowns.is_shared else steps[..., self.comparison.path]
        failed = ~np.isfinite(changes)
        return list(zip(np.where(failed, 0, steps), np.where(failed, 0, changes), strict=True))

    def derivatives(self, points: np.ndarray, here: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """[point, quantity, count], per `unit`; one-sided at a bound or a failure."""
        (step, change), *others = self.sides(points, here, linear)
        for other_step, other_change in others:
            step, change = step - other_step, change - other_change
        return np.where(step != 0, change / step, 0)

    def products(self, derivatives: np.ndarray) -> np.ndarray:
        """[point, path, quantity, quantity]: each path's part of the normal equations."""
        parts = np.split(derivatives, self.comparison.edges[1:-1], axis=-1)
        return np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)

    def run(
        self, points: np.ndarray, linear: np.ndarray | float, tolerance: float, most_rounds: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each point ends, and its sum of squares. It stops when gains stay so small."""
        unknowns, points = self.comparison.unknowns, points.copy()
        linear, here = (
            np.where(points == 0, np.where(linear, linear, 1), linear),
            self.values(points),
        )
        costs = np.fmin((here**2).sum(axis=1), np.inf)
        damping, stalls = np.full(len(points), np.nan), np.zeros(len(points))
        patience = 4 if self.central else 2
        for _ in range(most_rounds):
            going = np.flatnonzero((stalls < patience) & (costs > 0) & (costs < np.inf))
            if not going.size:
                break
            at, ranges = points[going], linear[going]
            products, pulls = self._equations(at, here[going], ranges, costs[going])
            first = np.linalg.norm(unknowns.summed(pulls), axis=1)
            tried = np.where(np.isnan(damping[going]), first, damping[going])[:, None] * _DAMPINGS
            steps = np.clip(self._steps(products, pulls, tried), -_LONGEST_STEP, _LONGEST_STEP)
            trials = unknowns.within(moved(at[:, None], steps, ranges[:, None]))
            values = self.values(trials)
            sums = np.fmin((values**2).sum(axis=-1), np.inf)
            best = np.arange(len(going)), sums.argmin(axis=1)
            gained = sums[best] < costs[going]
            # A first failure says only that the damping was too weak.
            is_slight = sums[best] > costs[going] * (1 - tolerance)
            stalls[going] = np.where(is_slight, stalls[going] + np.where(gained, 1, 0.7), 0)
            damping[going] = np.where(gained, tried[best] / 3, tried[:, -1] * 100)
            for kept, new in ((points, trials), (here, values), (costs, sums)):
                kept[going[gained]] = new[best][gained]
        return points, costs

    def _equations(
        self, points: np.ndarray, here: np.ndarray, linear: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of each path, without the unknowns that press on a bound."""
        unknowns, size = self.comparison.unknowns, np.sqrt(costs)[:, None, None]
        derivatives = np.clip(self.derivatives(points, here, linear) / size, -1e100, 1e100)
        pulls = -self.comparison.by_path(derivatives * here[:, None] / size).swapaxes(1, 2)
        limits = np.where(unknowns.summed(pulls) > 0, unknowns.upper, unknowns.lower)
        free = (points != limits)[:, unknowns.places]
        return self.products(derivatives) * free[..., None] * free[..., None, :], pulls * free

    def _steps(self, products: np.ndarray, pulls: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """[point, damping, unknown]. Each series' own unknowns are eliminated first."""
        unknowns = self.comparison.unknowns
        own, paths = unknowns.is_own, len(unknowns.places)
        added = np.maximum(damping, 1e-100)[..., None, None] * np.where(own, 1, 1 / paths)
        added = added + 1e-14 * np.einsum("...ii->...i", products)[:, None]
        matrix = products[:, None] + added[..., None] * np.eye(len(own))
        pulls = np.broadcast_to(pulls[:, None, ..., None], (*matrix.shape[:-1], 1))
        rest = np.concatenate([matrix[..., ~own], pulls], axis=-1)
        solved = np.linalg.solve(matrix[..., own, :][..., own], rest[..., own, :])
        left = (rest[..., ~own, :] - matrix[..., ~own, :][..., own] @ solved).sum(2, keepdims=True)
        shared = np.linalg.solve(left[..., :-1], left[..., -1:])
        steps = np.empty(matrix.shape[:-1])
        steps[..., ~own] = shared[..., 0]
        steps[..., own] = solved[..., -1] - (solved[..., :-1] @ shared)[..., 0]
        return np.nan_to_num(unknowns.gathered(steps))
