"""Pictures of a fit: the census, the model and the residuals; or the profile of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.core.diagnostics import refusal, suggest
from popdsl.core.sweeps import Grid
from popdsl.inference.results import Fit
from popdsl.inference.state_space.results import StateSpaceFit, profile_drop
from popdsl.model.model import Model
from popdsl.report.plots.request import MOST_LINES, PlotRequest, check_file, swept
from popdsl.report.plots.state_space import state_space_figure
from popdsl.report.plots.style import (
    MARKERS,
    THEORY,
    colour,
    finish,
    panels,
    render,
    say,
    use_log,
)
from popdsl.report.text.fit import error_name, is_sampled
from popdsl.report.text.layout import axis_name, number

_MOST_PANELS = 8


def check_for_fits(request: PlotRequest, model: Model, grid: Grid, is_state_space: bool) -> None:
    check_file(request)
    count = len(swept(grid.axes))
    kind = "profile" if count else "overview"
    kinds = (None, kind, "simulated") if is_state_space and not count else (None, kind)
    if count > 1 or request.kind not in kinds:
        also = " or `simulated`" * is_state_space
        hint = f"it draws `overview`{also} with no --sweep, and `profile` with exactly one"
        raise refusal("E351", "`fit` has no such picture", hint)
    names = () if count else (*model.states, *model.outputs)
    for name in model.shapes.elements(*request.show):
        if name not in names:
            hint = suggest(name, names) if names else "leave out --show"
            raise refusal("E352", f"the picture `{kind}` cannot show `{name}`", hint)


def plot_fits(model: Model, grid: Grid, fits: Mapping[int, Fit], request: PlotRequest) -> Figure:
    if swept(grid.axes):
        return render(lambda: _profile(model, grid, fits, request), request)
    return render(lambda: _overview(fits[0], request), request)


def _overview(fit: Fit, request: PlotRequest) -> Figure:
    hidden = () if request.kind == "simulated" else fit.model.states
    everything = list(dict.fromkeys([*fit.census.columns, *hidden]))
    names = [*fit.model.shapes.elements(*request.show)] or everything[:_MOST_PANELS]
    if isinstance(fit, StateSpaceFit):
        figure = state_space_figure(fit, names, request.kind, request.log)
    else:
        figure = _path_figure(fit, names, request)
    values = ", ".join(f"{name} = {number(e.value, 4)}" for name, e in fit.estimates.items())
    note = f"Fit with {error_name(fit)}: {values}"
    if not request.show and len(everything) > len(names):
        note = f"The first {len(names)} of {len(everything)}. {note}"
    if not fit.converged:
        note = f"Did not converge. {note}"
    elif fit.warnings:
        note += " (with warnings)"
    return finish(figure, _before(fit), note)


def _path_figure(fit: Fit, names: list[str], request: PlotRequest) -> Figure:
    census = fit.census
    figure = Figure(figsize=(8, max(3.8, 1.2 + 1.8 * len(names))), layout="constrained")
    rows = figure.subplots(len(names), 2, sharex=True, squeeze=False, width_ratios=(3, 2))
    needs_path = fit.error != "process" or not set(names) <= set(census.columns)
    times, paths = fit.curve() if needs_path else (census.times, {})
    for name, (sizes, residuals) in zip(names, rows, strict=True):
        if name in census.columns:
            _counts(sizes, residuals, fit, name)
        else:
            say(residuals, "not counted")
            residuals.set_yticks([])
        if fit.error != "process" or name not in census.columns:
            sizes.plot(times, paths[name], color="black", linewidth=1.1, label="fitted model")
        sizes.set_ylabel(name)
        if request.log:
            use_log(sizes)
    for axes in rows[-1]:
        axes.set_xlabel(_time_label(fit))
        axes.locator_params(axis="x", nbins=5)
    return figure


def _time_label(fit: Fit) -> str:
    """The axis is on the model's clock, which may differ from the census's."""
    clock = fit.census.clock
    if not (clock.step or clock.dated):
        return fit.census.time_column
    unit = "steps" if clock.step else "days"
    return f"{fit.census.time_column} ({unit} since {clock.describe(0)})"


def _before(fit: Fit) -> Model:
    """The model without its estimates, which the title would give in full."""
    model = fit.model.as_declared()
    model = model.with_scenario(fit.model.scenario) if fit.model.scenario else model
    held = {n: x for n, x in fit.model.overrides if n not in fit.estimates and x.is_Rational}
    return model.with_values(held)


def _counts(sizes: Axes, residuals: Axes, fit: Fit, name: str) -> None:
    census = fit.census
    named = 1 < len(census.series_names) <= MOST_LINES
    residuals.axhline(0, color="0.6", linewidth=0.8)
    residuals.set_ylabel("residual / sd")
    for index, series in enumerate(census.series_names):
        rows, look = census.series == index, index if named else 0
        times = census.times[rows]
        dots: dict[str, Any] = {"color": colour(look), "marker": MARKERS[look], "linestyle": ""}
        dots |= {"markersize": 3.5, "alpha": 0.8, "markeredgewidth": 0}
        label = f"series {series}" if named else "census"
        sizes.plot(times, census.counts[name][rows], label=label, **dots)
        residuals.plot(times, fit.residuals[name][rows], **dots)
        if fit.error == "process":
            ink = colour(look) if named else "black"
            label = "predicted from the count before"
            sizes.plot(times, fit.fitted[name][rows], "_-", color=ink, linewidth=0.6, label=label)


def _profile(model: Model, grid: Grid, fits: Mapping[int, Fit], request: PlotRequest) -> Figure:
    (name,) = swept(grid.axes)
    order = np.argsort(grid.columns[name])
    values = grid.columns[name][order]
    heights = np.array([fits[i].log_likelihood if i in fits else np.nan for i in order])
    doubtful = np.array([i in fits and not fits[i].converged for i in order])
    figure, (axes,) = panels(1)
    axes.plot(values, heights, "o-", color=colour(0), markersize=4)
    if doubtful.any():
        lowest = axes.get_ylim()[0]
        marks = np.where(np.isfinite(heights), heights, lowest)[doubtful]  # some have no height
        axes.plot(values[doubtful], marks, "kx", label="did not converge")
    first, drop = next(iter(fits.values())), profile_drop(fits)
    if is_sampled(first):
        errors = [fits[i].figures()["log_likelihood_se"] if i in fits else np.nan for i in order]
        bars = 1.96 * np.array(errors)
        axes.errorbar(
            values, heights, bars, fmt="none", color=colour(0), label="± 1.96 standard errors"
        )
    axes.axhline(np.nanmax(heights) - drop, label=f"{drop:.2f} below the best point", **THEORY)
    axes.set(xlabel=axis_name(model, name), ylabel="log-likelihood")
    if request.log:
        use_log(axes, "x")
    note = f"Profile with {error_name(first)}, refitting {', '.join(first.estimates)}"
    return finish(figure, model, note)
