"""Maximum likelihood of a state-space model, with intervals from the likelihood's profiles."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from popdsl.core.diagnostics import refusal
from popdsl.inference.filters.doubts import impossible_count
from popdsl.inference.optimisers.scales import unit
from popdsl.inference.optimum import NOT_CONVERGED, Peak, uncertainty
from popdsl.inference.results import Estimate
from popdsl.inference.state_space import doubts
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.results import REPLICATES, StateSpaceFit, state_space_fit
from popdsl.inference.state_space.spike import Spike, spikes_of
from popdsl.inference.state_space.starts import MOST_FOR_SIMPLEX, Ends, searched, simplex_of
from popdsl.inference.state_space.surface import DROP, Limits, Surface
from popdsl.inference.state_space.survey import MOST_PROFILED, surveyed

_MOST_UNKNOWNS = 40  # the survey must determine a term for each pair
_FINER = 8  # times as many particles in the filters at the estimate


@dataclass(frozen=True)
class _Maximum:
    """In JSON's terms, as a checkpoint keeps it."""

    estimates: dict[str, Any]
    correlation: list[list[float]]
    converged: bool
    warnings: list[str]
    search: dict[str, Any]
    dt: float | None = None  # these are for the filters at the estimate
    particles: int = 1
    replicates: int = 1
    expected: float | None = None  # what a search with particles expects of them


def maximum_likelihood(problem: Problem) -> StateSpaceFit:
    stored = problem.kept("maximum", lambda: {"json": json.dumps(asdict(_maximum(problem)))})
    found = _Maximum(**json.loads(stored["json"]))
    fit = state_space_fit(
        replace(problem, replicates=found.replicates),
        problem.likelihood.with_step(found.dt).with_particles(found.particles),
        {
            name: Estimate(x, se, ends and tuple(ends))
            for name, (x, se, ends) in found.estimates.items()
        },
        np.array(found.correlation),
        found.converged,
        found.warnings,
        search=found.search,
    )
    if found.expected is None:
        return fit
    return replace(fit, warnings=(*fit.warnings, *doubts.of_sampling(fit, found.expected)))


def _maximum(problem: Problem) -> _Maximum:
    if problem.likelihood.is_random and (size := len(problem.unknowns.names)) > _MOST_UNKNOWNS:
        message = f"{size:,} values are free, and particles can estimate up to {_MOST_UNKNOWNS}"
        raise refusal("E754", message, "free fewer, or use --filter kalman")
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):  # whose sums must repeat
        given, spikes = problem.likelihood, spikes_of(problem.likelihood)
        ends = searched(_fenced(problem, spikes))
        if ends.heights[0] == -np.inf:
            _refuse(given, problem.seed)
        spikes = [spike for spike in spikes if spike.matters(given, ends)]
        for place, spike in enumerate(spikes):
            spikes[place], ends = spike.avoided(given, ends)
        if given.is_random:
            return _with_spikes(_noisy(_fenced(problem, spikes), ends), given, spikes)
        return _with_spikes(_smooth(_fenced(problem, spikes), ends, spikes), given, spikes)


def _fenced(problem: Problem, spikes: list[Spike]) -> Problem:
    for spike in spikes:
        problem = replace(problem, likelihood=spike.fenced(problem.likelihood))
    return problem


def _with_spikes(found: _Maximum, likelihood: Likelihood, spikes: list[Spike]) -> _Maximum:
    """No interval means anything at a floor that was chosen only to stop the search."""
    unknowns, estimates, warnings = likelihood.unknowns, dict(found.estimates), []
    point = np.array([value for value, _, _ in estimates.values()])
    for spike in spikes:
        name, bound = unknowns.names[spike.place], float(unknowns.lower[spike.place])
        value, se, ends = estimates[name]
        estimates[name] = value, se, ends and (bound, ends[1])
        if (is_drawn := bool(spike.holds(point))) and spike.floor > bound:
            estimates = {each: (x, None, None) for each, (x, _, _) in estimates.items()}
            found = replace(found, converged=False, warnings=[])
            found = replace(found, correlation=np.full((len(point),) * 2, np.nan).tolist())
            found = replace(found, search=found.search | {"intervals": None})
        warnings.append(doubts.of_spike(likelihood, name, is_drawn))
    return replace(found, estimates=estimates, warnings=warnings + found.warnings)


def _smooth(problem: Problem, ends: Ends, spikes: list[Spike]) -> _Maximum:
    likelihood, point, limits = problem.likelihood, ends.points[0], None
    simplex, size = simplex_of(likelihood), len(point)
    for _ in range(3):
        best = simplex.settled(point, is_costly=size > MOST_FOR_SIMPLEX)
        problem.progress(0.7)
        if size > MOST_PROFILED:
            break
        surface = Surface.about(best.x, problem.unknowns, likelihood.at)
        limits = surface.limits(surface.scaled(best.x), np.full(size, DROP))
        if likelihood.kind == "kalman":
            limits = surface.doubting_walls(limits, -best.fun)
        heights = likelihood.at(points := limits.points.reshape(-1, size))
        for spike in spikes:
            heights[spike.holds(points)] = -np.inf
        if heights.max() < 1e-3 - best.fun:
            break
        point = points[heights.argmax()]  # a profile has led to higher ground
    information = simplex.derivatives(best.x, best.linear)[1]
    rivals = [*ends.points[ends.heights > -best.fun - 1]]
    peak = Peak(best.x, unit(best.x, best.linear), information, 2e-5, np.inf, rivals)
    search = ends.settings | {"agreeing": max(int(np.sum(ends.heights > -best.fun - 0.1)), 1)}
    return _described(likelihood, peak, limits, bool(best.success), search)


def _noisy(problem: Problem, ends: Ends) -> _Maximum:
    likelihood, start = problem.likelihood, ends.points[0]
    if problem.dt is None:  # the one that suited the guess may not suit the estimate
        likelihood = likelihood.with_step(likelihood.step_for(start))
    likelihood = _with_possible_starts(likelihood, start)
    likelihood = likelihood.with_particles(ends.settings["iteration_particles"])
    survey = surveyed(problem, likelihood, likelihood.unknowns.within(start), ends.variance)
    rivals = [*ends.points[ends.heights > survey.height - 1 + 2 * ends.variance**0.5]]
    search = ends.settings | survey.settings
    peak = Peak(survey.point, survey.units, survey.information, 1e-3, np.inf, rivals)
    return replace(
        _described(likelihood, peak, survey.limits, survey.converged, search),
        dt=likelihood.filters[0].dt,
        particles=problem.particles or _FINER * search["particles"],
        replicates=problem.replicates or REPLICATES,
        expected=survey.height,
    )


def _with_possible_starts(likelihood: Likelihood, point: np.ndarray) -> Likelihood:
    """An initial count is at least 1 if none at all could not give the census."""
    unknowns, lower = likelihood.unknowns, likelihood.unknowns.lower.copy()
    for place in np.flatnonzero(likelihood.whole & (lower < 1) & (unknowns.upper > 1)):
        if likelihood(np.where(np.arange(len(point)) == place, 0.0, point)) == -np.inf:
            lower[place] = 1.0
    return replace(likelihood, unknowns=replace(unknowns, lower=lower))


def _described(
    likelihood: Likelihood,
    peak: Peak,
    limits: Limits | None,
    converged: bool,
    search: dict[str, Any],
) -> _Maximum:
    """An interval whose end was not reached runs on to the unknown's bound."""
    unknowns, rivals = likelihood.unknowns, []
    if limits:
        bounds = np.column_stack([unknowns.lower, unknowns.upper])
        ends = np.where(limits.is_reached & ~limits.is_blind, limits.values, bounds)
        rivals = [x for x in peak.rivals if ((x < ends[:, 0]) | (x > ends[:, 1])).any()]
    estimates, correlation, warnings = uncertainty(unknowns, replace(peak, rivals=rivals))
    for name, (low, high) in zip(unknowns.names, ends.tolist(), strict=True) if limits else ():
        estimates[name] = replace(estimates[name], interval=(low, high))
    warnings = [
        *[NOT_CONVERGED] * (not converged),
        *doubts.of_rounding(likelihood),
        *doubts.of_noise(likelihood, estimates, correlation),
        *warnings,
        *(doubts.of_limits(likelihood, limits) if limits else ()),
        *doubts.of_search(search),
    ]
    return _Maximum(
        {name: (each.value, each.se, each.interval) for name, each in estimates.items()},
        correlation.tolist(),
        converged,
        warnings,
        search | {"intervals": "profile" if limits else "curvature"},
    )


def _refuse(likelihood: Likelihood, seed: int) -> NoReturn:
    """Names the count that cannot be explained, or else what stops the model."""
    message = "the search found no values at which the model can give the counts"
    for path, each in enumerate(likelihood.filters):
        found = each.run(likelihood.unknowns.named(likelihood.unknowns.guess, path), seed)
        if found.impossible is not None:
            why = impossible_count(each.observed, found.impossible, likelihood.particles)
            raise refusal("E733", message, f"at the guess, {why[0].lower()}{why[1:-1]}")
        if fault := found.failure:
            message += f"; at the guess, {fault.message}"
            raise refusal("E733", message, fault.hint, fault.origin)
    raise refusal("E733", message, "try another guess, or more --particles")
