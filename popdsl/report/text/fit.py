"""Fits, for the terminal. `fits` holds them by their point in the grid."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, TypeGuard

import numpy as np

from popdsl.core.sweeps import Grid
from popdsl.inference.results import Fit
from popdsl.inference.state_space.results import StateSpaceFit, profile_drop
from popdsl.inference.state_space.surface import DROP
from popdsl.model.parts import BEGIN
from popdsl.report.text.census import MOST_ELEMENTS, census_lines, indented, warning_lines
from popdsl.report.text.filtered import likelihood_text
from popdsl.report.text.layout import headline, interval, number, page, paragraph, table
from popdsl.report.text.search import search_sentences

_LIKELIHOODS = {
    "particle": "the particle filter, method {}",
    "kalman": "the Kalman filter",
    "path": "the likelihood of the noise-free path",
}
_RSS = {"lognormal": " of the logs", "process": " of the one-step predictions"}


def fits_text(grid: Grid, fits: Mapping[int, Fit]) -> str:
    first = next(iter(fits.values()))
    title = f"{headline(first.model)}: fit with {error_name(first)}"
    results = [_profile(grid, fits)] if grid.axes else [_estimates(first), _figures(first)]
    notes = dict.fromkeys(note for fit in fits.values() for note in fit.notes)
    blocks = [
        _warnings(grid, fits),
        paragraph(title),
        census_lines(first.census, first.model),
        *results,
        ["Search", *indented(search_sentences(first))] if _was_searched(first, grid) else [],
        ["Notes", *indented(notes)] if notes else [],
    ]
    return page(blocks)


def _was_searched(fit: Fit, grid: Grid) -> TypeGuard[StateSpaceFit]:
    return isinstance(fit, StateSpaceFit) and not grid.axes


def error_name(fit: Fit) -> str:
    if isinstance(fit, StateSpaceFit):
        step = f", dt {fit.filtered.dt:g}" if fit.filtered.dt else ""
        return _LIKELIHOODS[fit.likelihood.kind].format(fit.method + step)
    if fit.error == "process":
        return f"process error, method {fit.method}"
    return f"{fit.error} observation error"


def _warnings(grid: Grid, fits: Mapping[int, Fit]) -> list[str]:
    lacking = ["The model cannot produce the data."]
    return warning_lines(
        grid, (fits[i].warnings if i in fits else lacking for i in range(grid.size))
    )


def estimate_label(fit: Fit, name: str) -> str:
    is_start = any(name.partition("[")[0] == each.name for each in fit.model.populations)
    return f"{name} (initial value)" if is_start else name


def _estimates(fit: Fit) -> list[str]:
    rows = []
    for name, estimate in fit.estimates.items():
        ends = interval(estimate.interval or (), 5) or "-"
        rows.append(
            [estimate_label(fit, name), number(estimate.value), number(estimate.se, 3), ends]
        )
    header = ["", "value", "standard error", "95% interval"]
    return ["Estimates", *table(header, rows), *not_estimated(fit)]


def not_estimated(fit: Fit) -> list[str]:
    """Without an initial value that an event at the beginning replaces."""
    model = fit.model
    firsts = [c for event in model.events if event.trigger == BEGIN for c in event.assignments]
    read = {_array(x.name) for c in firsts for x in model.inline(c.expression).free_symbols}
    replaced = {c.name for c in firsts if _array(c.name) not in read}
    left_out = {BEGIN.name, *fit.estimates, *replaced}
    values = model.parameters | ({} if fit.error == "process" else model.starts)
    values = {n: x for n, x in values.items() if n not in left_out}
    moved, following = {*fit.estimates, *map(_array, fit.estimates)}, set()
    for name, formula in model.formulas.items():
        if name not in moved and any(x.name in moved for x in formula.expression.free_symbols):
            moved.add(name)
            following.add(name)
    lines = []
    for title, follows in (("Following from the estimates", True), ("Not estimated", False)):
        own = {n: x for n, x in values.items() if bool({n, _array(n)} & following) == follows}
        lines += paragraph(f"{title}: {', '.join(_held(own))}", 2) if own else []
    return lines


def _array(name: str) -> str:
    return name.partition("[")[0]


def _held(values: Mapping[str, float]) -> list[str]:
    parts = []
    for array, group in groupby(values, _array):
        if len(names := list(group)) > MOST_ELEMENTS:
            parts.append(f"{len(names):,} elements of {array}")
        else:
            parts += [f"{name} = {number(values[name])}" for name in names]
    return parts


def _figures(fit: Fit) -> list[str]:
    of_what = _RSS.get(fit.error, "")
    rows = [
        ["log-likelihood", number(fit.log_likelihood)],
        ["AIC", number(fit.aic)],
        [f"residual sum of squares{of_what}", number(fit.rss)],
    ]
    if isinstance(fit, StateSpaceFit):
        rows = [["log-likelihood", likelihood_text(fit.filtered)], rows[1]]
    if fit.residual_sd is not None:
        rows.append([f"residual standard deviation{of_what}", number(fit.residual_sd, 4)])
    return ["Fit", *table(["observations", str(fit.observations)], rows)]


def _profile(grid: Grid, fits: Mapping[int, Fit]) -> list[str]:
    first = next(iter(fits.values()))
    best = max(fit.log_likelihood for fit in fits.values())
    has_errors = is_sampled(first)
    figures = [
        "log-likelihood",
        *["standard error"] * has_errors,
        "below best",
        *(estimate_label(first, name) for name in first.estimates),
    ]
    rows = []
    for index in range(grid.size):
        values = [np.nan] * len(figures)
        if fit := fits.get(index):
            values = [fit.log_likelihood, round(best - fit.log_likelihood, 3)]
            if has_errors:
                values.insert(1, float(f"{fit.figures()['log_likelihood_se']:.2g}"))
            values += [estimate.value for estimate in fit.estimates.values()]
        rows.append([number(value) for value in (*grid.point(index).values(), *values)])
    lines = ["Profile", *table([*grid.axes, *figures], rows, keys=len(grid.axes))]
    return lines + paragraph(_cut_off(fits), 2) if has_errors else lines


def is_sampled(fit: Fit) -> bool:
    return isinstance(fit, StateSpaceFit) and fit.likelihood.is_random


def _cut_off(fits: Mapping[int, Any]) -> str:
    return (
        f"Each log-likelihood is from fresh filters at its estimate, with seed "
        f"{next(iter(fits.values())).seed}. To allow for their sampling error, take the points "
        f"within {profile_drop(fits):.2f} of the best, and not {DROP:.2f}, "
        "as one value's 95% interval."
    )
