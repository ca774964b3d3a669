"""Maximises the likelihood of many steps, where some values make the counts impossible."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from popdsl.inference.optimisers.scales import (
    is_alike,
    linear_ranges,
    moved,
    preferred,
    scanned,
    scattered,
    unit,
)
from popdsl.inference.unknowns import Unknowns

IMPOSSIBLE = 1e100
_SCREENED = 32  # for each of --tries
_SLIGHT = 1e-4  # a gain in log-likelihood


@dataclass(frozen=True)
class Simplex:
    """Nelder and Mead's search, which copes with impossible values and with kinks."""

    unknowns: Unknowns
    log_chances: Callable[[np.ndarray], np.ndarray]  # of each step

    def cost(self, point: np.ndarray) -> float:
        return min(-float(self.log_chances(point).sum()), IMPOSSIBLE)

    def search(self, tries: int, progress: Callable[[float], None]) -> list[OptimizeResult]:
        """The ends of descents from the guess and from other values, with the best first."""
        starts, ends = self.starts(tries, (tries + 1) // 2), []
        for start, linear in starts:
            ends.append(self.roughly(start, linear) if tries > 1 else self._descend(start, linear))
            progress(len(ends) / (len(starts) + 1))
        return sorted(ends, key=lambda end: end.fun)

    def starts(self, tries: int, others: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The guess and the best of many other values, if possible, with their linear ranges."""
        unknowns, guess = self.unknowns, self.unknowns.guess
        linear, starts = self._ranges(guess), [guess]
        if tries > 1 or self.cost(guess) >= IMPOSSIBLE:
            points = scattered(unknowns, guess, linear, _SCREENED * tries, np.random.default_rng(0))
            points = np.vstack([points, *scanned(unknowns, guess, linear * (guess == 0))])
            starts += list(points[np.argsort(list(map(self.cost, points)))[:others]])
        return [
            (x, np.where(x == 0, linear, 0.3 * abs(x) * ((unknowns.lower < 0) & (x is guess))))
            for x in starts
            if self.cost(x) < IMPOSSIBLE
        ]

    def roughly(self, start: np.ndarray, linear: np.ndarray) -> OptimizeResult:
        """Two descents, the second on the scales that suit the end of the first."""
        end = self._descend(start, linear)
        return self._descend(end.x, self._ranges(end.x))

    def settled(self, point: np.ndarray, is_costly: bool) -> OptimizeResult:
        """Descends until new scales, or a long jump of one unknown, bring no gain."""
        unknowns, linear = self.unknowns, self._ranges(point)
        if is_costly and (quick := self._newton(point, linear)):
            return quick
        for _ in range(5):
            end = self._descend(point, linear, final=True)
            point, used, linear = end.x, linear, self._ranges(end.x)
            jumps = np.concatenate(
                scanned(unknowns, point, linear * (point == 0))[:: 6 if is_costly else 1]
            )
            costs = np.array(list(map(self.cost, jumps)))
            if costs.min() < end.fun - _SLIGHT:
                point = jumps[costs.argmin()]
                linear = self._ranges(point)
            elif end.success and is_alike(point, used, linear):
                break
        point = preferred(unknowns, point, lambda x: self.cost(x) <= end.fun + 1e-7)
        linear = self._ranges(point)
        return OptimizeResult(x=point, fun=self.cost(point), success=end.success, linear=linear)

    def derivatives(self, point: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost's first and second, per `unit`, over about a thirtieth of a standard error."""
        units, here = unit(point, linear), self.cost(point)

        def sides(steps: np.ndarray) -> np.ndarray:
            costs = np.array([[self.cost(point + k * s * units) for s in steps] for k in (1, -1)])
            return np.where(costs < IMPOSSIBLE, costs - here, np.nan)

        rises = sides(1e-4 * np.eye(len(point))).sum(axis=0)
        widths = np.where(np.isnan(rises), 1e-3, np.sqrt(1e-3 / np.fmax(rises, 1e-12)))
        widths = 1e-4 * np.clip(widths, 1e-3, np.where(linear > 0, 3000, 30))
        up, down = sides(np.diag(widths))
        bends = np.diag(up + down)
        for i, j in combinations(range(len(point)), 2):
            both = sides(np.diag(widths)[[i, j]].sum(axis=0)[None]).sum()
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        return (up - down) / (2 * widths), bends / np.outer(widths, widths)

    def _ranges(self, point: np.ndarray) -> np.ndarray:
        here = self.log_chances(point)

        def is_felt(values: np.ndarray) -> np.ndarray:
            changes = (
                self.log_chances(x) - here if (x != point).any() else 0
                for x in self.unknowns.singly(point, values)
            )
            return ~(np.array([np.sum(np.square(change)) for change in changes]) < 0.01)

        if not np.isfinite(here).all():
            return (point == 0) * 1e-3
        return linear_ranges(self.unknowns, point, is_felt)

    def _descend(
        self, point: np.ndarray, linear: np.ndarray, final: bool = False
    ) -> OptimizeResult:
        def at(steps: np.ndarray) -> np.ndarray:
            return moved(point, steps, linear)

        def cost(steps: np.ndarray) -> float:
            # Beyond a bound the cost rises gently, so that the simplex does not get lost there.
            inside = self.unknowns.within(trial := at(steps))
            return (
                self.cost(inside) + np.minimum(abs(trial - inside) / unit(point, linear), 1e6).sum()
            )

        sides = np.where(at(np.full(len(point), 0.5)) < self.unknowns.upper, 1, -1)
        steps, origin = np.diag(sides) * (0.02 if final else 0.5), np.zeros(len(point))
        options = {
            "initial_simplex": np.vstack([origin, steps]),
            "xatol": 1e-6 if final else np.inf,
            "fatol": 1e-7 if final else 1e-3,
            "maxfev": (600 if final else 150) * len(point),
            "adaptive": len(point) > 3,
        }
        end = minimize(cost, origin, method="Nelder-Mead", options=options)
        end.x = self.unknowns.within(at(end.x))
        # Along a flat direction the simplex never shrinks, though the cost has long been level.
        end.success = end.success or np.ptp(end.final_simplex[1]) < 1e-7
        return end

    def _newton(self, point: np.ndarray, linear: np.ndarray) -> OptimizeResult | None:
        """Far fewer passes over a long census, where its optimum is a plain one."""
        cost = self.cost(point)
        for _ in range(12):
            gradient, curvature = self.derivatives(point, linear)
            if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
                return None
            step = -np.linalg.solve(curvature, gradient)
            if -gradient @ step < _SLIGHT:
                return OptimizeResult(x=point, fun=cost, success=True, linear=linear)
            for share in (1, 0.3, 0.1):
                trial = self.unknowns.within(point + share * step * unit(point, linear))
                if (lower := self.cost(trial)) < cost:
                    point, cost = trial, lower
                    break
            else:
                return None
        return None
