"""Pictures of a filter: the census over the filtered band, and the effective sample size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.core.diagnostics import refusal, suggest
from popdsl.core.sweeps import Grid
from popdsl.inference.filters.observed import Observed
from popdsl.inference.filters.results import Filtered, FilteredSweep
from popdsl.model.model import Model
from popdsl.report.plots.request import MOST_LINES, PlotRequest, check_file, swept
from popdsl.report.plots.style import MARKERS, colour, finish, panels, render, use_log
from popdsl.report.text.filtered import likelihood_text
from popdsl.report.text.layout import axis_name
from popdsl.simulation.summaries.extinctions import Z_95

_KINDS = ("overview", "series", "ess")
_MOST_PANELS = 8


def check_for_filters(request: PlotRequest, model: Model, grid: Grid, kind: str | None) -> None:
    check_file(request)
    count = len(swept(grid.axes))
    if count > 1 or request.kind not in (None, *(("likelihood",) if count else _KINDS)):
        hint = "it draws `overview`, `series` or `ess` with no --sweep, and `likelihood` with one"
        raise refusal("E351", "`filter` has no such picture", hint)
    if request.kind == "ess" and kind == "kalman":
        raise refusal("E351", "the Kalman filter has no sample size", "use --plot-kind series")
    names = () if count or request.kind == "ess" else (*model.states, *model.outputs)
    for name in model.shapes.elements(*request.show):
        if name not in names:
            hint = suggest(name, names) if names else "leave out --show"
            raise refusal("E352", f"this picture cannot show `{name}`", hint)


def plot_filtered(sweep: FilteredSweep, request: PlotRequest) -> Figure:
    if swept(sweep.axes):
        return render(lambda: _likelihoods(sweep, request), request)
    return render(lambda: _overview(sweep[0], request), request)


def draw_filtered(axes: Axes, found: Filtered, name: str) -> None:
    """A column's filtered mean and band, under its counts if it has any."""
    census, column = found.census, found.columns.index(name)
    is_named = 1 < len(census.series_names) <= MOST_LINES
    is_positive = name in found.species or bool(
        np.all(found.mean[:, column] >= 0) and name not in found.variables
    )
    has_spread = found.method != "deterministic"
    is_crowded = len(census.series_names) > MOST_LINES  # bands would merge into one mass
    for index, stretch in enumerate(found.observed.stretches):
        look, times = index if is_named else 0, found.times[stretch]
        mean, sd = found.mean[stretch, column], found.sd[stretch, column]
        low = np.maximum(mean - Z_95 * sd, 0.0 if is_positive else -np.inf)
        own = f"series {census.series_names[index]}" if is_named else ""
        band = "" if is_named else "± 1.96 sd"
        if has_spread and not is_crowded:
            axes.fill_between(
                times, low, mean + Z_95 * sd, color=colour(look), alpha=0.22, lw=0, label=band
            )
        label = own or ("filtered mean" if has_spread else "path")
        label += " of each series" * is_crowded
        width, alpha = (0.7, 0.4) if is_crowded else (1.1, None)
        axes.plot(times, mean, color=colour(look), label=label, linewidth=width, alpha=alpha)
        if name in census.counts:
            rows = census.series == index
            axes.plot(
                found.times[found.observed.visits[rows]],
                census.counts[name][rows],
                MARKERS[look],
                color=colour(look) if is_named else "black",
                markersize=3,
                markeredgewidth=0,
                label="" if is_named else "census",
            )
    axes.set_ylabel(name)


def time_label(observed: Observed) -> str:
    """For the times that `Observed.census_times` gives."""
    clock, heading = observed.census.clock, observed.census.time_column
    unit = "steps" if clock.step else "days"
    return f"{heading} ({unit} since {clock.describe(0)})" if clock.dated else heading


def share_time_axis(every: Sequence[Axes], observed: Observed) -> None:
    """It is labelled under the last row of panels."""
    for axes in every:
        axes.sharex(every[0])
    for axes in every[-every[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        axes.set_xlabel(time_label(observed))


def _overview(found: Filtered, request: PlotRequest) -> Figure:
    everything = [*found.census.columns, *found.model.states] if request.kind != "ess" else []
    names = found.model.shapes.elements(*request.show) or everything[:_MOST_PANELS]
    has_sizes = request.kind == "ess" or (request.kind != "series" and bool(found.particles))
    figure, every = panels(len(names) + has_sizes)
    for axes, name in zip(every, names, strict=False):
        draw_filtered(axes, found, name)
        if request.log:
            use_log(axes)
    if has_sizes:
        _sizes(every[-1], found)
    share_time_axis(every, found.observed)
    note = f"Log-likelihood {likelihood_text(found)}" + " (with warnings)" * bool(found.warnings)
    if not request.show and len(everything) > len(names):
        note = f"The first {len(names)} of {len(everything)}. {note}"
    return finish(figure, found.model, note)


def _sizes(axes: Axes, found: Filtered) -> None:
    sizes, stretches = np.asarray(found.effective_sample_size), found.observed.stretches
    for index, stretch in enumerate(stretches):
        ink = colour(index) if 1 < len(stretches) <= MOST_LINES else "0.3"
        axes.plot(found.times[stretch], sizes[stretch], ".-", color=ink, lw=0.8, markersize=3)
    use_log(axes)
    axes.set(ylabel="effective\nsample size", ylim=(0.8, 1.5 * (found.particles or 1)))


def _likelihoods(sweep: FilteredSweep, request: PlotRequest) -> Figure:
    (name,) = swept(sweep.axes)
    order = np.argsort(values := sweep.grid.columns[name])
    heights, errors = np.array([(each.log_likelihood, each.standard_error) for each in sweep]).T
    shown = order[np.isfinite(heights[order])]
    bars = Z_95 * np.where(np.isfinite(errors), errors, 0.0)[shown]
    figure, (axes,) = panels(1)
    axes.errorbar(values[shown], heights[shown], bars, fmt="o-", color=colour(0), markersize=4)
    axes.set(xlabel=axis_name(sweep.model, name), ylabel="log-likelihood")
    if request.log:
        use_log(axes, "x")
    note = "The other values are held fixed"
    if bars.any():
        note += ". Bars are ± 1.96 standard errors"
    if left := len(order) - len(shown):
        note += f". At {left} points the likelihood is 0"
    return finish(figure, sweep.model, note)
