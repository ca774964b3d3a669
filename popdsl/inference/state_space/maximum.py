"""Maximum likelihood of a state-space model, with intervals from the likelihood's profiles."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from popdsl.core.diagnostics import refusal
from popdsl.inference.filters.doubts import impossible_count
from popdsl.inference.optimisers.scales import unit
from popdsl.inference.optimum import NOT_CONVERGED, Peak, uncertainty
from popdsl.inference.state_space import doubts
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.results import StateSpaceFit, state_space_fit
from popdsl.inference.state_space.starts import MOST_FOR_SIMPLEX, Ends, searched, simplex_of
from popdsl.inference.state_space.surface import DROP, Surface
from popdsl.inference.state_space.survey import MOST_PROFILED, Limits, surveyed

_FINER = 8  # times as many particles in the filters at the estimate


def maximum_likelihood(problem: Problem) -> StateSpaceFit:
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):  # whose sums must repeat
        ends = searched(problem)
        if ends.heights[0] == -np.inf:
            _refuse(problem.likelihood, problem.unknowns.guess, problem.seed)
        return (_noisy if problem.likelihood.is_random else _smooth)(problem, ends)


def _smooth(problem: Problem, ends: Ends) -> StateSpaceFit:
    likelihood, unknowns, point = problem.likelihood, problem.unknowns, ends.points[0]
    simplex, size, limits = simplex_of(likelihood), len(point), Limits()
    for _ in range(3):
        best = simplex.settled(point, is_costly=size > MOST_FOR_SIMPLEX)
        problem.progress(0.7)
        surface = Surface.about(best.x, unknowns, likelihood.at)
        if size > MOST_PROFILED:
            break
        limits = surface.limits(surface.scaled(best.x), np.full(size, DROP))
        places = np.array([limit.place for pair in limits for limit in pair])
        if (heights := surface.heights(places)).max() < 1e-3 - best.fun:
            break
        point = surface.natural(places[heights.argmax()])  # a profile has led to higher ground
    information = simplex.derivatives(best.x, best.linear)[1]
    rivals = [*ends.points[ends.heights > -best.fun - 1]]
    peak = Peak(best.x, unit(best.x, best.linear), information, 2e-5, np.inf, rivals)
    search = ends.settings | {"agreeing": int(np.sum(ends.heights > -best.fun - 0.1))}
    return _described(problem, likelihood, peak, surface, limits, bool(best.success), search)


def _noisy(problem: Problem, ends: Ends) -> StateSpaceFit:
    likelihood = problem.likelihood.with_particles(ends.settings["iteration_particles"])
    survey = surveyed(
        problem, _with_possible_starts(likelihood, ends), ends.points[0], ends.variance
    )
    likelihood, surface = survey.likelihood, survey.surface
    point = surface.natural(survey.best)
    point = np.where(likelihood.whole, np.round(point), point)
    units, top = unit(point, surface.linear), surface.heights(survey.best[None])[0]
    rivals = [*ends.points[ends.heights > top - 1 + 2 * ends.variance**0.5]]
    search = ends.settings | {
        "particles": likelihood.particles,
        "filter_sd": survey.sd,
        "filters": survey.filters,
        "sampling_errors": dict(
            zip(problem.unknowns.names, (survey.sampling_errors * units).tolist(), strict=True)
        ),
    }
    finer = likelihood.with_particles(problem.particles or _FINER * search["particles"])
    peak = Peak(point, units, survey.information, 1e-3, np.inf, rivals)
    limits = [
        tuple(
            end._replace(is_reached=end.is_reached and not x) for end, x in zip(*each, strict=True)
        )
        for each in zip(survey.limits, survey.is_blind, strict=True)
    ]
    fit = _described(
        problem, finer, peak, surface, limits, survey.converged, search, survey.is_blind
    )
    more = doubts.of_sampling(fit, survey.sd, top)
    return replace(fit, warnings=(*fit.warnings, *more))


def _with_possible_starts(likelihood: Likelihood, ends: Ends) -> Likelihood:
    """An initial count is at least 1 if none at all could not give the census."""
    unknowns, point = likelihood.unknowns, ends.points[0]
    lower = unknowns.lower.copy()
    for place in np.flatnonzero(likelihood.whole & (lower < 1) & (unknowns.upper > 1)):
        if likelihood(np.where(np.arange(len(point)) == place, 0.0, point)) == -np.inf:
            lower[place], point[place] = 1.0, max(point[place], 1.0)
    return replace(likelihood, unknowns=replace(unknowns, lower=lower))


def _described(
    problem: Problem,
    likelihood: Likelihood,
    peak: Peak,
    surface: Surface,
    limits: Any,
    converged: bool,
    search: dict[str, Any],
    is_blind: np.ndarray | None = None,
) -> StateSpaceFit:
    """An interval whose end was not reached runs on to the unknown's bound."""
    unknowns = likelihood.unknowns
    farthest = np.array(
        [[surface.natural(end.place)[i] for end in x] for i, x in enumerate(limits)]
    )
    is_open = np.array([[not end.is_reached for end in pair] for pair in limits])
    if limits:
        ends = np.where(is_open, np.column_stack([unknowns.lower, unknowns.upper]), farthest)
        apart = [x for x in peak.rivals if ((x < ends[:, 0]) | (x > ends[:, 1])).any()]
    estimates, correlation, warnings = uncertainty(
        unknowns, replace(peak, rivals=apart if limits else [])
    )
    if limits:
        for name, (low, high) in zip(unknowns.names, ends.tolist(), strict=True):
            estimates[name] = replace(estimates[name], interval=(low, high))
    is_blind = np.zeros_like(is_open) if is_blind is None else is_blind
    warnings = [
        *[NOT_CONVERGED] * (not converged),
        *doubts.of_noise(likelihood, estimates, correlation, is_blind),
        *warnings,
        *doubts.of_limits(likelihood, farthest, is_open, is_blind),
        *doubts.of_search(search),
    ]
    search = search | {"intervals": "profile" if limits else "curvature"}
    return state_space_fit(
        problem, likelihood, estimates, correlation, converged, warnings, (), search
    )


def _refuse(likelihood: Likelihood, point: np.ndarray, seed: int) -> NoReturn:
    """Names the count that cannot be explained, or else what stops the model."""
    message = "the search found no values at which the model can give the counts"
    for path, each in enumerate(likelihood.filters):
        found = each.run(likelihood.unknowns.named(point, path), seed)
        if found.impossible is not None:
            why = impossible_count(each.observed, found.impossible, likelihood.particles)
            raise refusal("E733", message, f"at the guess, {why[0].lower()}{why[1:-1]}")
        if found.failure:
            raise refusal(
                "E733",
                f"{message}; at the guess, {found.failure.message}",
                found.failure.hint,
                found.failure.origin,
            )
    raise refusal("E733", message, "try another guess, or more --particles")
