"""The maximum of a noisy likelihood and its intervals, from many filters about where it lies.

Iterated filtering ends near the maximum but says nothing of the shape there. So filters are run in
rounds, each about the best place and the ends of the intervals that those before it suggest. The
intervals are widened for the error that remains, as by Ionides, Bretó, Park, Smith and King (2017).
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.state_space.emulator import Emulator
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.surface import DROP, Limit, Surface
from popdsl.inference.state_space.tuning import measured, with_enough_particles

MOST_PROFILED = 8  # unknowns; with more, the intervals come from the curvature
NOISY = 1.5  # an sd of one filter's log-likelihood, at which it also runs much too low
_SD = 0.4  # that is aimed at
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 12
_GROWTH = 2.5  # of the region, from one round to the next
_WIDEST = 1.0

Limits = list[tuple[Limit, Limit]]


@dataclass(frozen=True, eq=False)
class Survey:
    surface: Surface  # the smooth one
    likelihood: Likelihood  # with the particles of the last round
    best: np.ndarray  # a place on the surface
    information: np.ndarray  # less what sampling costs
    sampling_errors: np.ndarray  # of the best place
    limits: Limits  # empty if there are too many unknowns
    is_blind: np.ndarray  # [unknown, side]: whether the filter is too noisy to show the limit
    converged: bool
    filters: int
    sd: float  # of one filter's log-likelihood near the best place


def surveyed(
    problem: Problem, likelihood: Likelihood, start: np.ndarray, variance: float
) -> Survey:
    likelihood, probes = with_enough_particles(problem, likelihood, variance, _SD), count()

    def probed(points: np.ndarray) -> np.ndarray:
        return measured(problem, likelihood, f"probe{next(probes)}", points, (0.5, 0.5))[0]

    surface, whole = Surface.about(start, likelihood.unknowns, probed), likelihood.whole
    best, size = surface.scaled(start), len(start)
    narrowest = whole * 0.7 / np.hypot(start, surface.linear)
    axes, limits = np.diag(np.maximum(surface.widths, narrowest)), Limits()
    random = np.random.default_rng(problem.seed_for("survey"))
    places, heights, variances = np.empty((0, size)), np.empty(0), np.empty(0)
    for number in range(_MOST_ROUNDS):
        points = surface.natural(_design(surface, best, axes, limits, random))
        points = np.where(whole, np.round(points), points)
        span = (0.95 - 0.45 * 0.75**number, 0.95 - 0.45 * 0.75 ** (number + 1))
        found, noise = measured(problem, likelihood, f"survey{number}", points, span)
        variance = float(np.median(noise[found >= np.quantile(found, 0.75, method="higher")]))
        places = np.vstack([places, surface.scaled(points)])
        heights = np.append(heights, found + np.minimum(noise, NOISY**2) / 2)  # a log's bias
        variances = np.append(variances, np.maximum(noise, (noise + variance) / 2))
        if np.isfinite(heights).sum() < 3:
            axes = axes / _GROWTH
            continue

        emulator = Emulator(places, heights, variances, best, axes)
        surface = replace(surface, heights=emulator.cautious, widths=_widths(axes), precision=0.01)
        before, (best, top) = best, _summit(surface, best, places[np.argsort(-heights)[:20]])
        gain = top - emulator.cautious(before[None])[0]
        information, scatter = _curvature(emulator, best, axes)
        axes, change = _next_axes(axes, information)
        covariance = axes @ axes.T
        sampling = covariance @ scatter @ covariance
        drops = DROP * np.minimum(1 + np.diag(sampling) / np.diag(covariance), 2)
        is_near = gain < 0.1 * size + 0.2
        if size <= MOST_PROFILED and number and (gain < 2 or number == _MOST_ROUNDS - 1):
            limits = _checked(emulator, best, surface.limits(best, drops))
        loss = np.trace(covariance @ scatter) / 2  # expected, in log-likelihood, from sampling
        is_known = _are_known(emulator, surface, best, limits) if limits else change < 1.5
        if is_near and is_known and loss < 0.015 * size and number + 1 >= _FEWEST_ROUNDS:
            break
        likelihood = with_enough_particles(problem, likelihood, variance, _SD)
    if np.isfinite(heights).sum() < 3:
        message = "the filters fail at almost all values near the best that the search found"
        raise refusal("E733", message, "raise --particles, or give another guess")

    if whole.any():
        rounded = surface.scaled(np.round(surface.natural(best)))
        best, _ = surface.climb(np.where(whole, rounded, best), np.flatnonzero(whole))
    widening = np.sqrt(drops / DROP)
    return Survey(
        surface=surface,
        likelihood=likelihood,
        best=best,
        information=information / np.outer(widening, widening),
        sampling_errors=np.sqrt(np.maximum(np.diag(sampling), 0)),
        limits=limits,
        is_blind=_is_blind(problem, likelihood, surface, limits),
        converged=bool(gain < 0.1 * size + 1),
        filters=len(places),
        sd=variance**0.5,
    )


def _design(
    surface: Surface,
    best: np.ndarray,
    axes: np.ndarray,
    limits: Limits,
    random: np.random.Generator,
) -> np.ndarray:
    """Places all about the best, and half of them about the limits if there are any."""
    size = len(best)
    total = max(24 + 20 * size, min(size * (size + 3) // 3, 400))
    steps = random.standard_normal((total, size))
    radii = np.sqrt(size + 5) * random.random(total) ** 0.4
    steps *= (radii / np.linalg.norm(steps, axis=1))[:, None]
    centres = np.repeat(best[None], total, axis=0)
    if ends := [limit.place for pair in limits for limit in pair]:
        half = total // 2
        outward = random.uniform(0.7, 1.4, (half, 1))
        centres[:half] += outward * (np.resize(ends, (half, size)) - best)
        steps[:half] *= 0.4
    places = centres + steps @ axes.T
    return surface.within(2 * surface.within(places) - places)  # reflected at the bounds


def _widths(axes: np.ndarray) -> np.ndarray:
    return 1 / np.linalg.norm(np.linalg.inv(axes), axis=0)


def _summit(surface: Surface, best: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, float]:
    starts = np.vstack([best, others])
    return surface.climb(starts[surface.heights(starts).argmax()], tolerance=1e-3)


def _curvature(
    emulator: Emulator, best: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the second derivatives, over about a standard error; and the gradient's covariance."""
    steps, whiten = 0.7 * axes.T, np.linalg.inv(0.7 * axes)
    first, second = steps[:, None], steps[None]
    corners = best + np.array([first + second, -first - second, first - second, second - first])
    heights = emulator.mean(corners.reshape(-1, len(best))).reshape(corners.shape[:-1])
    bends = (heights[2] + heights[3] - heights[0] - heights[1]) / 4
    differences = np.hstack([np.eye(len(best)), -np.eye(len(best))]) / 2
    scatter = differences @ emulator.covariance(best + np.vstack([steps, -steps])) @ differences.T
    return whiten.T @ bends @ whiten, whiten.T @ scatter @ whiten


def _next_axes(axes: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, float]:
    """And by what factor they have changed at most."""
    strengths, directions = np.linalg.eigh(axes.T @ information @ axes)
    grown = axes @ directions / np.sqrt(np.clip(strengths, _GROWTH**-2, _GROWTH**2))
    directions, lengths, _ = np.linalg.svd(grown)
    grown = directions * np.minimum(lengths, _WIDEST)
    factors = np.linalg.svd(np.linalg.solve(axes, grown), compute_uv=False)
    return grown, float(max(factors.max(), 1 / factors.min()))


def _checked(emulator: Emulator, best: np.ndarray, limits: Limits) -> Limits:
    """A limit is not reached where it was caution that made the surface fall."""

    def checked(limit: Limit) -> Limit:
        top, height = emulator.mean(np.array([best, limit.place]))
        return Limit(limit.place, limit.is_reached and top - height > 0.7 * DROP)

    return [(checked(low), checked(high)) for low, high in limits]


def _are_known(emulator: Emulator, surface: Surface, best: np.ndarray, limits: Limits) -> bool:
    for index, pair in enumerate(limits):
        for limit, edge in zip(pair, (surface.lower, surface.upper), strict=True):
            variance = (
                np.array([1, -1]) @ emulator.covariance(np.array([best, limit.place])) @ [1, -1]
            )
            if variance > 0.25**2 or not (limit.is_reached or limit.place[index] == edge[index]):
                return False
    return True


def _is_blind(
    problem: Problem, likelihood: Likelihood, surface: Surface, limits: Limits
) -> np.ndarray:
    if not limits:
        return np.zeros((0, 2), bool)
    places = np.repeat([limit.place for pair in limits for limit in pair], 3, axis=0)
    _, variances = measured(problem, likelihood, "limits", surface.natural(places), (0.95, 0.95))
    return np.median(variances.reshape(-1, 2, 3), axis=-1) > NOISY**2
