"""The searches from several starting points, which end near the maximum of the likelihood."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from popdsl.core.diagnostics import PopdslError
from popdsl.inference.filters.pooling import log_mean_exp
from popdsl.inference.free import working_model
from popdsl.inference.optimisers.scales import scattered
from popdsl.inference.optimisers.simplex import Simplex
from popdsl.inference.state_space.iterated import Cooling, IteratedFilter
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.surface import Surface
from popdsl.inference.state_space.transform import Transform
from popdsl.inference.state_space.tuning import measured
from popdsl.inference.trajectory import fit_trajectory
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record

MOST_FOR_SIMPLEX = 6  # unknowns
_ROAMING = Cooling(passes=15, first=1.0, last=0.3, adapts=False)
_SETTLING = Cooling(passes=20, first=0.3, last=0.1, adapts=True)
_PARTICLES, _SCOUTS = 1000, 200
_SCREENED = 16  # for each of --tries
_SPREADS = (0.15, 0.3, 0.5, 0.7)  # in powers of ten; far faster rates would make a filter slow
_CHECKS = 4  # filters at each point that is compared with the others

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Ends:
    """Where the searches ended, with the best first."""

    points: np.ndarray
    heights: np.ndarray  # their log-likelihoods
    variance: float = 0.0  # of one filter's at the best
    settings: dict[str, Any] = field(default_factory=dict)


def searched(problem: Problem, span: Span = (0.0, 0.5)) -> Ends:
    """By iterated filtering if the likelihood is random, and otherwise by descents."""
    with np.errstate(all="ignore"):
        if problem.likelihood.is_random:
            return _by_iterated_filtering(problem, span)
        return _by_descents(problem, problem.likelihood, span)


def simplex_of(likelihood: Likelihood, tell: Progress = lambda share: None) -> Simplex:
    def log_chances(point: np.ndarray) -> np.ndarray:
        tell(0.0)  # so that it can be stopped
        return np.array([likelihood(point)])

    return Simplex(likelihood.unknowns.flat, log_chances)


@dataclass(frozen=True)
class _Descending:
    likelihood: Likelihood

    def __call__(self, item: tuple[np.ndarray, np.ndarray], threads: int, tell: Progress) -> Record:
        (point, linear), likelihood = item, self.likelihood
        with np.errstate(all="ignore"):
            if len(point) <= MOST_FOR_SIMPLEX:
                point = simplex_of(likelihood, tell).roughly(point, linear).x
            for _ in range(1 + (len(point) > MOST_FOR_SIMPLEX)):
                tell(0.5)
                surface = Surface.about(point, likelihood.unknowns, likelihood.at)
                point = surface.natural(surface.climb(surface.scaled(point))[0])
        return {"point": point, "height": likelihood(point)}


def _by_descents(problem: Problem, likelihood: Likelihood, span: Span) -> Ends:
    starts = simplex_of(likelihood).starts(problem.tries, max(problem.tries - 1, 1))
    if likelihood.kind == "path" and problem.tries > 1:
        best = [(x, 0.01 * (x == 0)) for x in _least_squares(likelihood, problem.tries)]
        starts = starts[: problem.tries - len(best)] + best
    found = problem.map("descent", _Descending(likelihood), starts, span)
    found = found or [{"point": likelihood.unknowns.guess, "height": -np.inf}]
    points, heights = (np.array([each[key] for each in found]) for key in ("point", "height"))
    order = np.argsort(-heights, kind="stable")
    return Ends(points[order], heights[order], settings={"starts": len(starts)})


def _least_squares(likelihood: Likelihood, tries: int) -> list[np.ndarray]:
    """The best path through the counts, if any is found. That search copes with cycles."""
    observed, unknowns = likelihood.observed, likelihood.unknowns
    is_whole = all(observed.law(name).counts for name in observed.census.counts)
    means = working_model(replace(observed.model, observations=()), unknowns.quantities, False)
    error = "poisson" if is_whole else "normal"
    try:
        point = fit_trajectory(means, observed.census, unknowns, error, tries, lambda _: None).point
    except PopdslError:
        return []
    return [point] * bool(likelihood(point) > -np.inf)


def _by_iterated_filtering(problem: Problem, span: Span) -> Ends:
    """All the starting points roam, and the best third go on to settle."""
    marks = np.interp([0, 0.1, 0.15, 0.6, 0.65, 0.95, 1], (0, 1), span).tolist()
    spans = pairwise(marks)
    likelihood = problem.likelihood.with_particles(problem.particles or _PARTICLES)
    guesses, kalman, kalman_span = [problem.unknowns.guess], likelihood.by_kalman(), next(spans)
    if kalman:
        first = _by_descents(replace(problem, tries=min(problem.tries, 4)), kalman, kalman_span)
        guesses += [first.points[0]] * bool(first.heights[0] > -np.inf)
    points = _starting_points(problem, likelihood, guesses, next(spans))
    settings = {
        "starts": len(points),
        "kalman_guess": len(guesses) > 1,
        "scales": dict(
            zip(problem.unknowns.names, Transform.of(problem.unknowns).names, strict=True)
        ),
        "iterations": _ROAMING.passes + _SETTLING.passes,
        "iteration_particles": likelihood.particles,
        "random_walk": [_ROAMING.first, _SETTLING.last],
    }
    iterated = IteratedFilter.of(likelihood, _ROAMING, 0)
    for stage, cooling in (("roaming", _ROAMING), ("settling", _SETTLING)):
        work = replace(iterated, cooling=cooling, seed=problem.seed_for(stage))
        found = problem.map(stage, work, [(x, n) for n, x in enumerate(points)], next(spans))
        # The walk may lead away from a guess that was good already.
        points = np.array([*(each["point"] for each in found), *guesses])
        ends = _compared(problem, likelihood, f"after-{stage}", points, next(spans))
        points = ends.points[: -(-problem.tries // 3)]
    return replace(ends, settings=settings)


def _starting_points(
    problem: Problem, likelihood: Likelihood, guesses: list[np.ndarray], span: Span
) -> np.ndarray:
    """The guesses, and the best of many values that are scattered about them."""
    unknowns, wanted = problem.unknowns, problem.tries - len(guesses)
    if wanted <= 0:
        return np.array(guesses)
    random = np.random.default_rng(problem.seed_for("scatter"))
    linear, count = 0.03 * (unknowns.guess == 0), _SCREENED * problem.tries // len(guesses)
    points = np.vstack([scattered(unknowns, x, linear, count, random, _SPREADS) for x in guesses])
    scouts = likelihood.with_particles(min(_SCOUTS, likelihood.particles or 1))
    heights, _ = measured(problem, scouts, "screening", points, span)
    return np.vstack([guesses, points[np.argsort(-heights, kind="stable")[:wanted]]])


def _compared(
    problem: Problem, likelihood: Likelihood, stage: str, points: np.ndarray, span: Span
) -> Ends:
    found = measured(problem, likelihood, stage, np.repeat(points, _CHECKS, axis=0), span)
    each, variances = (x.reshape(len(points), _CHECKS) for x in found)
    order = np.argsort(-(heights := log_mean_exp(each.T)), kind="stable")
    return Ends(points[order], heights[order], float(variances[order[0]].mean()))
