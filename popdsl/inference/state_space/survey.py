"""The maximum of a noisy likelihood and its intervals, from many filters about where it lies.

Iterated filtering ends near the maximum but says nothing of the shape there. So filters are run in
rounds, each about the best place and the ends of the intervals that those before it suggest. The
intervals are widened for the error that remains, as by Ionides, Bretó, Park, Smith and King (2017).
"""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.optimisers.scales import unit
from popdsl.inference.state_space.emulator import Emulator
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.surface import DROP, Limits, Surface
from popdsl.inference.state_space.tuning import measured, with_enough_particles

MOST_PROFILED = 8  # unknowns; with more, the intervals come from the curvature
_SD = 0.4  # that is aimed at, of one filter's log-likelihood
_NOISY = 1.5  # one at which it also runs much too low
_COARSE = 4.5  # times the default `dt`
_FINER = 4  # times the particles, to check the limits
_KNOWN = 0.25  # the sd of a profile's fall at a limit that needs no more filters
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 12
_GROWTH = 2.5  # of the region, from one round to the next
_WIDEST = 1.0


@dataclass(frozen=True, eq=False)
class Survey:
    point: np.ndarray
    height: float  # of the smooth surface there
    units: np.ndarray
    information: np.ndarray  # in those units, less what sampling costs
    limits: Limits | None
    converged: bool
    settings: dict[str, Any]


def surveyed(
    problem: Problem, likelihood: Likelihood, start: np.ndarray, variance: float
) -> Survey:
    """`variance` is that of one filter at the start."""
    surveyor = _Surveyor(problem, with_enough_particles(problem, likelihood, variance, _SD), start)
    for number in range(_MOST_ROUNDS):
        surveyor.measure(number)
        if surveyor.smooth(number) and number + 1 >= _FEWEST_ROUNDS:
            break
    return surveyor.result()


class _Surveyor:
    """Its `_axes` lead a standard error from the `_best` place, as far as it knows."""

    def __init__(self, problem: Problem, likelihood: Likelihood, start: np.ndarray) -> None:
        self._problem, self._likelihood, probes = problem, likelihood, count()

        def probed(points: np.ndarray) -> np.ndarray:
            return measured(problem, likelihood, f"probe{next(probes)}", points, (0.5, 0.5))[0]

        self._surface = surface = Surface.about(start, likelihood.unknowns, probed)
        self._best, self._whole, self._size = surface.scaled(start), likelihood.whole, len(start)
        narrowest = self._whole * 0.7 / unit(start, surface.linear)
        self._axes = np.diag(np.maximum(surface.widths, narrowest))
        self._random = np.random.default_rng(problem.seed_for("survey"))
        self._found = np.empty((0, self._size + 2))  # each filter's place, height and variance
        self._limits: Limits | None = None
        self._tops = [-np.inf]  # of the surface, in each round
        self._variance = 0.0  # of a filter near the best place
        self._fall_sd = 0.0  # of a profile's fall at the least known of the limits

    def measure(self, number: int) -> None:
        if number:
            variance = max(self._variance, 0.7 * _SD**2)  # along a ridge the need comes and goes
            self._likelihood = with_enough_particles(self._problem, self._likelihood, variance, _SD)
        points = self._surface.natural(self._design())
        points = np.where(self._whole, np.round(points), points)
        span = (0.95 - 0.45 * 0.75**number, 0.95 - 0.45 * 0.75 ** (number + 1))
        heights, noise = measured(self._problem, self._likelihood, f"survey{number}", points, span)
        is_high = heights >= np.quantile(heights, 0.75, method="higher")
        self._variance = float(np.median(noise[is_high]))
        heights += np.minimum(noise, _NOISY**2) / 2  # the bias of an unbiased estimate's logarithm
        noise = np.maximum(noise * (1 + noise), (noise + self._variance) / 2)  # a collapse hides it
        found = np.column_stack([self._surface.scaled(points), heights, noise])
        self._found = np.vstack([self._found, found])
        if np.isfinite(self._found[:, -2]).sum() < 3:
            message = "the filters fail at almost all values near the best that the search found"
            raise refusal("E733", message, "raise --particles, or give another guess")

    def smooth(self, number: int) -> bool:
        """Moves to the top of the surface through all the filters so far. Says if that will do."""
        places, (heights, variances), size = self._found[:, :-2], self._found[:, -2:].T, self._size
        emulator = Emulator(places, heights, variances, self._best, self._axes)
        widths = 1 / np.linalg.norm(np.linalg.inv(self._axes), axis=0)
        surface = replace(self._surface, heights=emulator.cautious, widths=widths, precision=0.01)
        starts = np.vstack([self._best, places[np.argsort(-heights)[:20]]])
        before = surface.heights(starts)
        best, top = surface.climb(starts[before.argmax()], tolerance=1e-3)
        self._surface, self._best, gain = surface, best, top - before[0]
        self._tops.append(top)

        information, scatter = emulator.curvature(best, self._axes)
        self._axes, change = _next_axes(self._axes, information)
        covariance = self._axes @ self._axes.T
        self._sampling = np.maximum(np.diag(covariance @ scatter @ covariance), 0)  # of the best
        widening = np.minimum(1 + self._sampling / np.diag(covariance), 2)
        self._information = information / np.sqrt(np.outer(widening, widening))
        is_known, self._limits = change < 1.5 and size > MOST_PROFILED, None
        if size <= MOST_PROFILED and number and (gain < 2 or number == _MOST_ROUNDS - 1):
            is_known = self._find_limits(emulator, DROP * widening)
        loss = np.trace(covariance @ scatter) / 2  # in log-likelihood, to be expected from sampling
        return is_known and gain < 0.1 * size + 0.2 and loss < 0.015 * size

    def result(self) -> Survey:
        surface, best, whole, limits = self._surface, self._best, self._whole, self._limits
        if whole.any():
            rounded = surface.scaled(np.round(surface.natural(best)))
            best, _ = surface.climb(np.where(whole, rounded, best), np.flatnonzero(whole))
        point = np.where(whole, np.round(surface.natural(best)), surface.natural(best))
        height = surface.heights(best[None])[0]
        if limits:
            limits = self._checked(limits, height)
        units = unit(point, surface.linear)
        errors = (np.sqrt(self._sampling) * units).tolist()
        settings = {
            "filters": len(self._found),
            "particles": self._likelihood.particles,
            "filter_sd": self._variance**0.5,
            "limit_sd": self._fall_sd if limits else None,
            "sampling_errors": dict(zip(surface.unknowns.names, errors, strict=True)),
        }
        converged = self._tops[-1] - max(self._tops[-4:-1]) < 0.1 * self._size + 0.5
        return Survey(point, height, units, self._information, limits, bool(converged), settings)

    def _checked(self, limits: Limits, top: float) -> Limits:
        """By finer filters. A profile also falls where one collapses, or its step is too long."""
        likelihood, points = self._likelihood, limits.points.reshape(-1, self._size)
        thrice, steps = np.repeat(points, 3, axis=0), np.zeros(limits.is_blind.shape)
        finer = likelihood.with_particles(_FINER * (likelihood.particles or 1))
        found = measured(self._problem, finer, "limits", thrice, (0.95, 0.95))
        heights, noise = np.median(np.reshape(found, (2, -1, 2, 3)), axis=-1)
        if self._problem.dt is None and (dt := likelihood.filters[0].dt):
            steps = np.reshape([likelihood.step_for(point) for point in points], (-1, 2))
            steps = np.where(steps < dt / _COARSE, steps, 0)
        is_reached = limits.is_reached & (heights < top - DROP / 2)
        return Limits(limits.points, is_reached, (noise * _FINER > _NOISY**2) | (steps > 0), steps)

    def _design(self) -> np.ndarray:
        """Places all about the best, but half of them about the limits if there are any."""
        size, random, surface = self._size, self._random, self._surface
        total = max(24 + 20 * size, min(size * (size + 3) // 3, 400))
        steps = random.standard_normal((total, size))
        radii = np.sqrt(size + 5) * random.random(total) ** 0.4
        steps *= (radii / np.linalg.norm(steps, axis=1))[:, None]
        centres, half = np.repeat(self._best[None], total, axis=0), total // 2
        if self._limits:
            ends = np.resize(surface.scaled(self._limits.points), (half, size))
            centres[:half] += random.uniform(0.7, 1.4, (half, 1)) * (ends - self._best)
            steps[:half] *= 0.4
        places = centres + steps @ self._axes.T
        return surface.within(2 * surface.within(places) - places)  # reflected at the bounds

    def _find_limits(self, emulator: Emulator, drops: np.ndarray) -> bool:
        """Says if they are known. None is reached where only caution makes the surface fall."""
        limits = self._surface.limits(self._best, drops)
        places = self._surface.scaled(limits.points).reshape(-1, self._size)
        heights = emulator.mean(places := np.vstack([self._best, places]))
        has_fallen = (heights[0] - heights[1:]).reshape(-1, 2) > 0.7 * DROP
        self._limits = replace(limits, is_reached=limits.is_reached & has_fallen)
        covariance = emulator.covariance(places)
        variances = covariance[0, 0] + np.diag(covariance) - 2 * covariance[0]
        self._fall_sd = float(
            np.sqrt(variances[1:][self._limits.is_reached.ravel()].max(initial=0))
        )
        return bool((has_fallen | ~limits.is_reached).all() and variances.max() < _KNOWN**2)


def _next_axes(axes: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, float]:
    """And by what factor they have changed at most."""
    strengths, directions = np.linalg.eigh(axes.T @ information @ axes)
    grown = axes @ directions / np.sqrt(np.clip(strengths, _GROWTH**-2, _GROWTH**2))
    directions, lengths, _ = np.linalg.svd(grown)
    grown = directions * np.minimum(lengths, _WIDEST)
    factors = np.linalg.svd(np.linalg.solve(axes, grown), compute_uv=False)
    return grown, float(max(factors.max(), 1 / factors.min()))
