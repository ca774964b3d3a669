"""The cumulative risk curve, with its 95% band: one for each point of a sweep."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from popdsl.report.plots.request import MOST_LINES, PlotRequest
from popdsl.report.plots.series import describe_sample
from popdsl.report.plots.style import colour, finish, hue_of, legible, panels, say, use_log
from popdsl.report.words.risk import event, last_informative
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.summaries.extinctions import wilson_interval

_SMALL_RISK = 0.3  # below it, the axis does not reach 1


def draw_risk(runs: RunSweep, request: PlotRequest) -> Figure:
    figure, (axes,) = panels(1)
    begin, highest, last = runs.times[0], 0.0, runs.times[last_informative(runs)]
    for point, run in enumerate(runs):
        times, risk = _curve(run)
        shade: Any = colour(hue_of(runs.grid, point))
        shade = shade if len(runs) <= MOST_LINES else colormaps["viridis"](point / len(runs))
        name = legible(runs.grid.describe(point)) if len(runs) > 1 else None
        axes.step(times, risk, where="post", color=shade, label=name)
        if run.plan.paths_differ:
            times, low, high = _band(run, times, risk)
            axes.fill_between(times, low, high, step="post", color=shade, alpha=0.2, lw=0)
        highest = max(highest, risk[-1])
    if all(run.plan.watch and run.extinction.final_risk == 1 for run in runs):
        last = min(last, begin + max(run.extinction.quantile(0.999) or 0 for run in runs)) or last
    axes.set(xlabel="time", ylabel="cumulative risk", xlim=(begin, last if last > begin else None))
    if request.log and highest > 0:
        use_log(axes)
    else:
        axes.set_ylim(0, None if 0 < highest < _SMALL_RISK else 1.02)
    if highest == 0:
        say(axes, f"This had not happened by time {runs.times[-1]:g}.")
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.set_title(f"Risk that {event(run)}".replace("`", ""), wrap=True)
    bands = "; bands are 95% intervals" * run.plan.paths_differ
    return finish(figure, runs.model, describe_sample(run, run.replicates) + bands)


def _band(run: Run, times: np.ndarray, risk: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where replicates share the rows of a sample, it is known only at the outputs."""
    ends = run.extinction.risk_interval
    if ends is not None and run.plan.independent < run.replicates:
        return run.times, *ends.T
    return times, *wilson_interval(np.round(risk * run.replicates), run.replicates)


def _curve(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The times of a watched event are known between the outputs too."""
    if run.plan.watch or run.extinction.risk is None:
        (elapsed, surviving), (begin, end) = run.extinction.survival(), run.times[[0, -1]]
        risk = np.append(0, 1 - surviving)
        return np.hstack([begin, np.minimum(begin + elapsed, end), end]), np.append(risk, risk[-1])
    return run.times, run.extinction.risk
