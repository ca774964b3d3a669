"""A fit under `--error`: either the counts or the steps are noisy, but not both."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from popdsl.core.diagnostics import refusal, suggest
from popdsl.core.options import count
from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.census.read import read_census
from popdsl.inference.checks import beginnings, first_time, sentence
from popdsl.inference.computed_columns import without_computed
from popdsl.inference.fitted_model import (
    clock_remarks,
    fitted_model,
    own_values_note,
    rounding_cure,
)
from popdsl.inference.free import Names, working_model
from popdsl.inference.input_clock import input_clock, require_inputs
from popdsl.inference.likelihoods.observation import OBSERVATION_ERRORS
from popdsl.inference.likelihoods.paths import Accuracy, Paths
from popdsl.inference.optimum import NOT_CONVERGED, Agreement, uncertainty
from popdsl.inference.posterior.results import Posterior
from popdsl.inference.posterior.with_error import ErrorLikelihood, sample_with_error
from popdsl.inference.process import fit_process, process_method
from popdsl.inference.results import Estimate, Fit
from popdsl.inference.trajectory import fit_trajectory
from popdsl.inference.unknowns import Bounds, Unknowns
from popdsl.model.expressions import symbol
from popdsl.model.model import Model
from popdsl.model.noiseless import averaging_warnings
from popdsl.simulation.event_times import event_times, missed_events

_ERRORS = (*OBSERVATION_ERRORS, "process")
_CURVE_POINTS = 600


def fit_with_error(
    model: Model,
    data: Any,
    free: Names | None,
    each: list[str],
    progress: Callable[[float], None],
    chains: dict[str, Any],
    error: str = "normal",
    method: str | None = None,
    bounds: Bounds | None = None,
    tries: int = 8,
    **reading: Any,
) -> Fit:
    """`chains` has the options of --posterior, if it was given."""
    if error not in _ERRORS:
        raise refusal("E730", f"there is no kind of error `{error}`", suggest(error, _ERRORS))
    if method not in (None, "deterministic") and error != "process":
        raise refusal("E322", "--method applies only to --error process", "leave it out")
    if each and error == "process":
        message = "--each needs an observation error: under `process` each step starts from a count"
        raise refusal("E730", message, "leave it out, or fit each series with --where")
    free, tries = Unknowns.of(model, free, bounds or {}, each).names, count("tries", tries)
    census = read_census(data, model, **reading)
    given, clock = model, input_clock(model, census)
    model = model.with_begin(first_time(model, census)).with_clock(clock)
    unknowns = Unknowns.of(model, free, bounds or {}, each)  # a guess may follow `begin`
    model = working_model(model, free, needs_algebra=error == "process")
    census = without_computed(census, model, free)
    unknowns = unknowns.apart(each, census) if each else unknowns
    method = process_method(model, method) if error == "process" else "deterministic"
    optimum: Agreement
    if "posterior" in chains:
        likelihood = ErrorLikelihood(model, census, unknowns, error, method)
        summary = sample_with_error(likelihood, tries, progress, **chains)
        optimum, converged = likelihood.agreement(summary.centre[0]), True
        estimates, correlation, doubts = dict[str, Estimate](), np.empty(0), list[str]()
    else:
        if error == "process":
            optimum = fit_process(model, census, unknowns, method, tries, progress)
        else:
            optimum = fit_trajectory(model, census, unknowns, error, tries, progress)
        estimates, correlation, doubts = uncertainty(unknowns, optimum)
        if not (converged := optimum.converged):
            doubts.insert(0, NOT_CONVERGED)
    first = float(beginnings(model, census, unknowns)[0])
    fitted = fitted_model(given, census, first, unknowns.named(optimum.point))
    doubts = [*_model_warnings(model, census, unknowns.named(optimum.point), error), *doubts]
    found = Fit(
        model=fitted,
        census=census,
        error=error,
        method=method,
        estimates=estimates,
        correlation=correlation,
        rss=optimum.rss,
        log_likelihood=optimum.log_likelihood,
        aic=2 * (len(estimates) + (optimum.residual_sd is not None) - optimum.log_likelihood),
        residual_sd=optimum.residual_sd,
        observations=optimum.observations,
        converged=converged,
        warnings=(*census.warnings, *doubts, *optimum.warnings),
        notes=(
            *optimum.notes,
            *clock_remarks(model, fitted, census),
            *_notes(model, census, error, each),
            *_cures(model, fitted, unknowns, error),
        ),
        fitted=optimum.fitted,
        residuals=optimum.residuals,
        curve=partial(_curve, model, census, unknowns, optimum.point),
    )
    return Posterior(**summary.fields(found, given)) if "posterior" in chains else found


def _model_warnings(
    model: Model, census: Census, estimates: dict[str, Any], error: str
) -> Iterable[str]:
    """Where the fitted path lacks something that the spec says."""
    values, clock, last = model.values(estimates), census.clock, census.times.max()
    averages = () if error == "process" else averaging_warnings(model)
    yield from map(sentence, (*missed_events(model, values), *averages))
    if not (clock.step or clock.dated):
        return  # t is the census's own time, so a later event is plainly later
    for event, times in event_times(model, values):
        if event.kind == "at" and (time := times.min()) > last:
            meant = np.inf if clock.dated else clock.model_times([time])[0]
            cure = f" For the census's {time:g}, write `at {meant:g}`." * bool(0 <= meant <= last)
            yield (
                f"`at {time:g}` never fires in this fit, as t counts "
                f"{'steps' if clock.step else 'days'} from {clock.describe(0)} and ends at "
                f"{last:g}.{cure}"
            )


def _notes(model: Model, census: Census, error: str, each: list[str]) -> Iterable[str]:
    begin = census.clock.describe(census.begin)
    if each:
        when = begin if census.clock.stated else "its own first time"
        yield own_values_note(census, each[0], when)
    elif len(census.series_names) > 1 and error != "process":
        starts = shell_word(
            ",".join(each.name for each in (model.indexed or model).populations[:6])
        )
        yield (
            f"The {len(census.series_names)} series share one path, with one set of initial values "
            f"at time {begin}. To give each its own, add `--each {starts}`."
        )


def _cures(model: Model, fitted: Model, unknowns: Unknowns, error: str) -> Iterable[str]:
    """For what would puzzle the user next."""
    if error == "process":
        return
    if model.has_noise:
        yield "The path is the one without `noise`, so this fit cannot estimate the noise."
    path = model.noiseless
    formulas = [field.expression for species in path.populations for field in species.fields]
    formulas += [flow.rate for flow in path.flows]
    formulas += [let.expression for let in path.lets if let.loops]  # `inline` leaves these
    of_path = set().union(*(path.inline(each).free_symbols for each in formulas))
    arguments = [each for draw in model.draws if not draw.in_event for each in draw.arguments]
    of_draws = set().union(*(model.inline(each).free_symbols for each in arguments))
    if noise := [name for name in unknowns.names if symbol(name) in of_draws - of_path]:
        yield f"Only --error process can estimate the spread of a draw, as {noise[0]} sets."
    yield from rounding_cure(fitted, unknowns.names)


def _curve(
    model: Model, census: Census, unknowns: Unknowns, point: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One path, or that of each series in turn, with a NaN between to break the line."""
    paths, owners, segments = Paths(model, unknowns.quantities), unknowns.paths_of(census), []
    shift = census.begin - first_time(model, census)
    for path, begin in enumerate(beginnings(model, census, unknowns)):
        rows = np.unique([begin, *(census.times[owners == path] - shift)])
        times, values = (
            np.linspace(begin, rows[-1], _CURVE_POINTS),
            unknowns.named(point[None], path),
        )
        require_inputs(model, values, begin, rows[-1])  # a fit of steps may have needed less
        times = np.unique(np.round(times)) if model.discrete else times
        (states,) = paths.at(values, times, Accuracy(tolerance=1e-9))
        if paths.tallies:  # these are totals over the census's own intervals
            rows = np.unique(np.round(rows)) if model.discrete else rows
            (totals,) = paths.at(values, rows, Accuracy(tolerance=1e-9))
            for column in map(paths.columns.index, paths.tallies):
                states[:, column] = np.interp(times, rows, totals[:, column])
        segments += [np.column_stack([times + shift, states]), np.full(1 + states.shape[1], np.nan)]
    times, *columns = np.vstack(segments[:-1]).T
    return times, dict(zip(paths.columns, columns, strict=True))
