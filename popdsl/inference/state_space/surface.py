"""A smooth log-likelihood near its maximum: the way up, and the intervals from its profiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.optimize import minimize

from popdsl.inference.optimisers.scales import linear_ranges
from popdsl.inference.unknowns import Unknowns

DROP = NormalDist().inv_cdf(0.975) ** 2 / 2  # of the log-likelihood, at the ends of a 95% interval
_FELT = 2.0  # a change in a log-likelihood that stands out from a filter's noise
_LADDER = 1.5 / 3.0 ** np.arange(7)
_FARTHEST = math.log(1000)
_NUDGE, _BESIDE = 1e-3, 0.03  # of a width
_DETOURS = 64

Heights = Callable[[np.ndarray], np.ndarray]  # of [point, unknown]


@dataclass(frozen=True, eq=False)
class Limits:
    """The ends of the profile intervals. Arrays are [unknown, side], with the lower side first."""

    points: np.ndarray  # [unknown, side, unknown]: with the others at their best there
    is_reached: np.ndarray  # whether the profile has fallen far enough
    is_blind: np.ndarray  # whether the filter cannot be trusted there
    steps: np.ndarray | None = None  # where that is for its long `dt`, the one needed; else 0

    @property
    def values(self) -> np.ndarray:
        return np.einsum("isi->is", self.points)


@dataclass(frozen=True, eq=False)
class Surface:
    """A *place* has asinh(x/linear) for each unknown, so a bound at zero is no endless way off."""

    unknowns: Unknowns
    linear: np.ndarray
    lower: np.ndarray  # of the places
    upper: np.ndarray
    widths: np.ndarray  # about each one's standard error, if the others were known
    heights: Heights  # of places
    precision: float = 1e-3  # of a limit, as a share of its distance

    @classmethod
    def about(cls, point: np.ndarray, unknowns: Unknowns, at: Heights) -> "Surface":
        """`at` takes values on the natural scale, and may be a little noisy."""
        alone = np.eye(len(point), dtype=bool)
        here = np.median(at(np.repeat(point[None], 3, axis=0)))

        def is_felt(values: np.ndarray) -> np.ndarray:
            return ~(abs(at(np.where(alone, unknowns.within(values), point)) - here) < _FELT)

        is_faint = ~is_felt(point / 3) if point.any() else np.ones(len(point), bool)
        linear = linear_ranges(unknowns, point, is_felt) * is_faint if is_faint.any() else 0
        linear = np.maximum(0.3 * np.maximum(linear, abs(point)), 1e-290)
        centre = np.arcsinh(point / linear)
        lower = np.maximum(np.arcsinh(unknowns.lower / linear), -abs(centre) - _FARTHEST)
        upper = np.minimum(np.arcsinh(unknowns.upper / linear), abs(centre) + _FARTHEST)
        surface = cls(unknowns, linear, lower, upper, np.ones(len(point)), at)
        surface = replace(surface, heights=lambda places: at(surface.natural(places)))

        steps = np.multiply.outer(np.outer(_LADDER, [1, -1]), np.eye(len(point)))
        places = surface.within(centre + steps).reshape(-1, len(point))
        falls = np.minimum(here - surface.heights(places).reshape(steps.shape[:-1]), 1e6).mean(
            axis=1
        )
        rung = np.maximum((falls > _FELT).cumprod(axis=0).sum(axis=0) - 1, 0)
        fall = np.clip(np.nan_to_num(falls[rung, np.arange(len(point))]), 1.0, None)
        fall = np.where(rung < len(_LADDER) - 1, np.minimum(fall, 10 * _FELT), fall)
        return replace(surface, widths=_LADDER[rung] / np.sqrt(2 * fall))

    def scaled(self, points: np.ndarray) -> np.ndarray:
        return np.arcsinh(points / self.linear)

    def natural(self, places: np.ndarray) -> np.ndarray:
        """A place on a bound gives the bound exactly."""
        unknowns, points = self.unknowns, self.linear * np.sinh(places)
        points = np.where(places <= self.scaled(unknowns.lower), unknowns.lower, points)
        return np.where(places >= self.scaled(unknowns.upper), unknowns.upper, points)

    def within(self, places: np.ndarray) -> np.ndarray:
        return np.clip(places, self.lower, self.upper)

    def climb(
        self, start: np.ndarray, held: Any = (), tolerance: float = 1e-4
    ) -> tuple[np.ndarray, float]:
        """The best place near the start, and its height, by L-BFGS-B. Those `held` do not move."""
        start = self.within(start)
        free, first = np.setdiff1d(np.arange(len(start)), held), self.heights(start[None])[0]
        if not free.size or first == -np.inf:
            return start, first
        axes = np.diag(self.widths)[free]

        def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
            place = self.within(start + steps @ axes)
            sides = self.within(np.array([place + _NUDGE * axes, place - _NUDGE * axes]))
            here, *others = self.heights(np.vstack([place, *sides]))
            if not here > first - 1e4:
                return 1e4, np.zeros(len(free))
            rises = np.reshape(others, (2, -1)) - here
            runs = np.where(rises > -np.inf, (sides - place).sum(axis=-1) / self.widths[free], 0)
            rises, run = np.where(runs != 0, rises, 0), runs[0] - runs[1]
            return first - here, (rises[1] - rises[0]) / np.where(run, run, 1)

        bounds = ((np.array([self.lower, self.upper]) - start) / self.widths).T[free]
        options = {"ftol": 1e-3 * tolerance, "gtol": tolerance, "maxfun": 100 + 10 * len(free)}
        end = minimize(cost, np.zeros(len(free)), jac=True, bounds=bounds, options=options)
        place = np.where(
            end.x <= bounds[:, 0], self.lower[free], start[free] + end.x * self.widths[free]
        )
        (best := start.copy())[free] = np.where(end.x >= bounds[:, 1], self.upper[free], place)
        return (best, first - end.fun) if end.fun < 0 else (start, first)

    def is_by_wall(self, place: np.ndarray) -> bool:
        """Whether the likelihood is zero right beside it, other than on a bound."""
        steps = _BESIDE * np.diag(self.widths)
        sides = np.vstack([place + steps, place - steps])
        sides = sides[((self.lower < sides) & (sides < self.upper) | (sides == place)).all(axis=1)]
        return bool(len(sides) and (self.heights(sides) == -np.inf).any())

    def _profiled(self, starts: np.ndarray, held: int, level: float) -> tuple[np.ndarray, float]:
        """A climb that goes round impossible values, if they keep it below the `level`."""
        heights, axes = self.heights(starts), np.delete(np.diag(self.widths), held, axis=0)
        if heights.max() == -np.inf and len(axes):
            steps = np.random.default_rng(0).standard_normal((_DETOURS, len(axes)))
            starts = self.within(
                starts[-1] + np.geomspace(0.1, 10, _DETOURS)[:, None] * steps @ axes
            )
            heights = self.heights(starts)
        place, height = self.climb(starts[heights.argmax()], held, 10 * self.precision)
        if not (len(axes) and -np.inf < height < level and self.is_by_wall(place)):
            return place, height
        corners = np.vstack([np.zeros(len(axes)), 0.5 * np.eye(len(axes))])
        end = minimize(
            lambda steps: -self.heights(self.within(place + steps @ axes)[None])[0],
            corners[0],
            method="Nelder-Mead",
            options={"initial_simplex": corners, "xatol": 0.01, "fatol": 1e-3},
        )
        return self.within(place + end.x @ axes), -end.fun

    def limits(self, best: np.ndarray, drops: np.ndarray) -> Limits:
        """Where each unknown's profile has fallen by so much."""
        top = self.heights(best[None])[0]
        found = [
            self._limit(best, top, i, side, x) for i, x in enumerate(drops) for side in (-1, 1)
        ]
        places, reached = (np.array(each) for each in zip(*found, strict=True))
        # A profile may have stayed on a lower ridge than one that another profile has found.
        for number, (index, side) in enumerate(product(range(len(best)), (-1, 1))):
            beyond = side * (places[:, index] - places[number, index])
            if beyond.max() > 0.1 * self.widths[index]:
                start = places[beyond.argmax()].copy()
                places[number], reached[number] = self._limit(start, top, index, side, drops[index])
        points = self.natural(places).reshape(len(best), 2, -1)
        return Limits(points, reached.reshape(-1, 2), np.zeros((len(best), 2), bool))

    def doubting_walls(self, limits: Limits, top: float) -> Limits:
        """For a filter whose failure at some values does not show that they are impossible."""
        places = self.scaled(limits.points).reshape(-1, len(self.widths))
        is_walled = np.reshape([self.is_by_wall(place) for place in places], (-1, 2))
        is_short = (top - self.heights(places)).reshape(-1, 2) < 0.9 * DROP
        return replace(limits, is_blind=limits.is_reached & (is_walled | is_short))

    def _limit(
        self, best: np.ndarray, top: float, index: int, side: int, drop: float
    ) -> tuple[np.ndarray, bool]:
        """By false position on the root of the fall, which is about linear in the distance."""
        room = abs((edge := (self.upper if side > 0 else self.lower)[index]) - best[index])
        inner, distance = best, min(1.5 * self.widths[index], room)
        near, far, drift = (0.0, 0.0), None, np.zeros(len(best))
        for _ in range(25 * bool(room)):
            starts = self.within(np.array([inner + drift * (distance - near[0]), inner]))
            starts[:, index] = edge if distance == room else best[index] + side * distance
            place, height = self._profiled(starts, index, top - drop)
            if abs((root := math.sqrt(np.clip((top - height) / drop, 0, 25))) - 1) < self.precision:
                return place, True
            if root > 1:
                far = distance, root
            elif distance == room:
                return place, False
            else:
                drift = (place - inner) / (distance - near[0])
                inner, near = place, (distance, root)
            if far is None:
                distance = min(distance / max(root, 0.4), distance + 1, room)
            elif far[0] - near[0] < self.precision * far[0]:
                break
            else:
                share = np.clip((1 - near[1]) / (far[1] - near[1]), 0.05, 0.95)
                distance = near[0] + (0.5 if far[1] == 5 else share) * (far[0] - near[0])
        if far and far[0] == room and room - near[0] < self.precision * room:
            return np.where(
                np.arange(len(best)) == index, edge, inner
            ), False  # only the bound fails
        return inner, far is not None
