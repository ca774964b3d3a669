"""The fit of a state-space model, with the filters that are run afresh at its estimate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from popdsl.inference.filters import run
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.inference.filters.results import Filtered
from popdsl.inference.fitted_model import (
    clock_remarks,
    fitted_model,
    own_values_note,
    rounding_cure,
)
from popdsl.inference.results import Estimate, Fit
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.surface import DROP
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record

REPLICATES = 10
_APPROXIMATE = (
    "The model is not linear and Gaussian, so the Kalman filter's likelihood is approximate, and "
    "so is all that follows from it. Check it against --filter particle."
)


@dataclass(frozen=True, eq=False)
class StateSpaceFit(Fit):
    """`fitted` is each observation's filtered mean, and `residuals` are in their own spread."""

    log_likelihood_se: float  # of its sampling; 0 unless particles gave it
    filtered: Filtered  # at the estimate
    seed: int
    likelihood: Likelihood = field(repr=False)
    points: np.ndarray = field(repr=False)  # [draw, unknown]: the estimate, or a posterior's draws
    search: dict[str, Any]  # the settings that were chosen, and what became of the starting points

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"log_likelihood_se": self.log_likelihood_se}


def state_space_fit(
    problem: Problem,
    likelihood: Likelihood,
    estimates: dict[str, Estimate],
    correlation: np.ndarray,
    converged: bool,
    warnings: Iterable[str] = (),
    search: dict[str, Any] | None = None,
) -> StateSpaceFit:
    """The likelihood comes from fresh filters, since the best of many noisy ones runs high."""
    observed, unknowns = likelihood.observed, likelihood.unknowns
    census, point = observed.census, np.array([each.value for each in estimates.values()])
    filtered = filtered_at(problem, likelihood, point)
    model = fitted_model(problem.given, census, observed.model.first_time, unknowns.named(point))
    fitted = {n: filtered.mean[observed.visits, filtered.columns.index(n)] for n in census.counts}
    fitted = {n: np.where(np.isnan(census.counts[n]), np.nan, x) for n, x in fitted.items()}
    misses = {name: census.counts[name] - mean for name, mean in fitted.items()}
    squares = {name: float(np.nansum(miss**2)) for name, miss in misses.items()}
    sizes = {name: max(np.isfinite(miss).sum(), 1) for name, miss in misses.items()}
    return StateSpaceFit(
        model=model,
        census=census,
        error="observe",
        method=filtered.method,
        estimates=estimates,
        correlation=correlation,
        rss=sum(squares.values()),
        log_likelihood=filtered.log_likelihood,
        aic=2 * (len(estimates) - filtered.log_likelihood),
        residual_sd=None,
        observations=len(observed.counts),
        converged=converged and filtered.log_likelihood > -np.inf,
        warnings=tuple(dict.fromkeys([*warnings, *filtered.warnings])),
        notes=(
            *[_APPROXIMATE] * filtered.is_approximate,
            *_notes(problem),
            *clock_remarks(observed.model, model, census),
            *rounding_cure(model, unknowns.names),
        ),
        fitted=fitted,
        residuals={n: x / (np.sqrt(squares[n] / sizes[n]) or 1) for n, x in misses.items()},
        curve=partial(_curve, filtered),
        log_likelihood_se=filtered.standard_error,
        filtered=filtered,
        seed=problem.seed,
        likelihood=likelihood,
        points=point[None],
        search=search or {},
    )


def profile_drop(fits: Mapping[int, Fit]) -> float:
    """How far a profile falls at the ends of a 95% interval, plus the sampling error of a fall."""
    best = max(fit.log_likelihood for fit in fits.values())
    near = (fit for fit in fits.values() if fit.log_likelihood > best - 2 * DROP)
    errors = [fit.figures().get("log_likelihood_se", 0.0) for fit in near] or [0.0]
    return DROP + float(np.sqrt(2 * np.mean(np.square(errors))))


def filtered_at(problem: Problem, likelihood: Likelihood, point: np.ndarray) -> Filtered:
    """As `popdsl filter` gives it for the same seed."""
    replicates = (problem.replicates or REPLICATES) if likelihood.is_random else 1
    kind, parts = "kalman" if likelihood.kind == "kalman" else "particle", []
    for path, each in enumerate(likelihood.filters):
        values = {name: float(x) for name, x in likelihood.unknowns.named(point, path).items()}
        items, seed = [(values, replicate) for replicate in range(replicates)], problem.seed + path
        passes = problem.map(f"estimate{path}", _Passing(each, seed), items, (0.95, 1.0))
        parts.append(run.filtered(each, kind, seed, values, iter(passes)))
    arrays = ("mean", "sd", "effective_sample_size", "conditional_log_likelihood")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in arrays
        if getattr(parts[0], name) is not None
    }
    return replace(
        parts[0],
        observed=likelihood.observed,
        log_likelihood=sum(part.log_likelihood for part in parts),
        standard_error=float(np.linalg.norm([part.standard_error for part in parts])),
        log_likelihoods=np.sum([part.log_likelihoods for part in parts], axis=0),
        warnings=tuple(dict.fromkeys(each for part in parts for each in part.warnings)),
        **joined,
    )


@dataclass(frozen=True)
class _Passing:
    chosen: Any
    seed: int

    def __call__(self, item: tuple[dict[str, float], int], threads: int, tell: Progress) -> Record:
        """The search gave no weight to a particle that failed, so here that is only a warning."""
        if not isinstance(self.chosen, ParticleFilter):
            return run.as_record(self.chosen.run(item[0]))
        found = self.chosen.run(item[0], self.seed, item[1], threads, tell, keeps_particles=False)
        if found.failure and found.log_likelihood > -np.inf:
            remark = f"Some particles have no weight, as in one {found.failure.message}."
            found = replace(found, failure=None, warnings=(*found.warnings, remark))
        return run.as_record(found)


def _notes(problem: Problem) -> Iterable[str]:
    unknowns, census = problem.unknowns, problem.likelihood.observed.census
    if not unknowns.is_shared:
        name = unknowns.quantities[unknowns.is_own.argmax()]
        yield own_values_note(census, name, census.clock.describe(census.begin))


def _curve(filtered: Filtered) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The filtered means of each series in turn, with a NaN between to break the line."""
    observed = filtered.observed
    times = observed.times + observed.offset
    breaks = [stretch.start for stretch in observed.stretches[1:]]
    times, *columns = np.insert(np.column_stack([times, filtered.mean]), breaks, np.nan, axis=0).T
    return times, dict(zip(filtered.columns, columns, strict=True))
