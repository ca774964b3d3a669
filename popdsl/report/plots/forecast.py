"""`forecast --plot`: the census over the filtered band, and then the forecast's fan."""

from dataclasses import replace

from matplotlib.figure import Figure

from popdsl.core.diagnostics import refusal
from popdsl.inference.forecast.results import Forecast
from popdsl.model.counters import tallies
from popdsl.report.plots.filtered import draw_filtered, share_time_axis
from popdsl.report.plots.request import PlotRequest, check_for_runs, kind_for_runs
from popdsl.report.plots.runs import plot_runs
from popdsl.report.plots.series import describe_sample, draw_paths
from popdsl.report.plots.style import colour, finish, panels, render, use_log
from popdsl.report.text.forecast import is_stopped
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import RunSweep

_MOST_PANELS = 8


def _is_fan(request: PlotRequest, plan: Plan) -> bool:
    """By default it takes the place of a run's paths."""
    if request.kind or plan.grid.size > 1:
        return request.kind == "fan"
    return kind_for_runs(request, plan) in ("series", "overview")


def check_for_forecasts(request: PlotRequest, plan: Plan) -> None:
    if request.kind == "fan" and plan.grid.size > 1:
        raise refusal("E351", "`fan` is of a single forecast", "use --plot-kind series")
    check_for_runs(replace(request, kind="series") if _is_fan(request, plan) else request, plan)


def plot_forecasts(forecasts: RunSweep, request: PlotRequest) -> Figure:
    if not _is_fan(request, forecasts.plan):
        return plot_runs(forecasts, request)
    return render(lambda: _fan(forecasts[0], request), request)  # type: ignore[arg-type]


def _fan(forecast: Forecast, request: PlotRequest) -> Figure:
    model, past, paths = forecast.model, forecast.filtered, forecast.band_paths
    asked = model.shapes.elements(*request.show) or [*past.census.columns, *model.states]
    figure, every = panels(len(names := asked[:_MOST_PANELS]))
    for axes, name in zip(every, names, strict=True):
        draw_filtered(axes, past, name)
        shown = slice(name in tallies(model), None)  # no events have been counted at the start
        own = paths[:, shown, forecast.columns.index(name)]
        draw_paths(axes, forecast.times[shown], own, colour(1), None)
        axes.axvline(forecast.times[0], color="0.6", linewidth=0.6)
        if request.log:
            use_log(axes)
    share_time_axis(every, past.observed)
    notes = [f"The first {len(names)} of {len(asked)}"] * (len(names) < len(asked))
    notes.append(f"Forecast by {describe_sample(forecast, len(paths))}")
    notes += ["Those that stopped keep their last state"] * is_stopped(forecast)
    if any(each.code == "W812" for each in forecast.plan.warnings):
        notes.append(f"It counts events over {forecast.plan.every:g}, unlike the census")
    return finish(figure, model, ". ".join(notes))
