"""When the first species was lost, and how many replicates lost none."""

import numpy as np
from matplotlib.figure import Figure

from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.series import describe_sample
from popdsl.report.plots.style import colour, finish, hue_of, legible, panels, say, use_log
from popdsl.report.words.risk import first_event
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.summaries.extinctions import time_bins

_SHARE_SHOWN = 0.99


def draw_extinction(runs: RunSweep, request: PlotRequest) -> Figure:
    figure, (above, below) = panels(2, height=5.2)
    above.sharex(below)
    alone, begin = len(runs) == 1, runs.times[0]
    end = runs.times[-1] - begin
    last = end if request.log else max(_last_shown(run, end) for run in runs)
    for point, run in enumerate(runs):
        losses, shade = run.extinction, colour(hue_of(runs.grid, point))
        times, surviving = losses.survival()
        times, surviving = np.append(0, times), np.append(1, surviving)
        if losses.censored:
            times, surviving = np.append(times, end), np.append(surviving, surviving[-1])
            label = f"censored at time {runs.times[-1]:g}"
            label += f": {losses.censored:,} of {run.replicates:,}" if alone else ""
            below.plot(end, surviving[-1], ">", color=shade, clip_on=False, label=label)
        name = None if alone else legible(runs.grid.describe(point))
        below.step(times, surviving, where="post", color=shade, label=name)
        if losses.mean_time is not None:
            edges = time_bins(min(last, losses.survival()[0][-1]), run.model.discrete)
            shares = np.histogram(times[1:], edges, weights=-np.diff(surviving))[0] / np.diff(edges)
            above.stairs(shares, edges, fill=alone, color=shade, alpha=0.6 if alone else 1)
    if not above.patches:
        say(above, f"It had not come by time {runs.times[-1]:g}.")
        above.set_yticks([])
    elif alone and losses.mean_time is not None:
        label = f"mean{' of those that had it' * bool(losses.censored)}: {losses.mean_time:.4g}"
        above.axvline(losses.mean_time, color="black", linestyle=":", label=label)
    above.set_ylabel("density of first extinctions")
    since = f" since {begin:g}" if begin else ""
    below.set(xlabel=f"time{since}", ylabel="share with no extinction yet", xlim=(0, None))
    if request.log:
        use_log(below)
    else:
        below.set_ylim(0, 1.03)
    note = describe_sample(run, run.replicates)
    note += f"; time to {first_event(runs.plan)}".replace("`", "")
    if last < end and any(run.extinction.survival()[0][-1] > last for run in runs):
        below.set_xlim(0, last)
        latest = max(run.extinction.survival()[0][-1] for run in runs)
        note += f"; the last extinction, off the axis, is at {latest:.6g}"
    return finish(figure, runs.model, note)


def _last_shown(run: Run, end: float) -> float:
    """Where the time axis may stop: a few late losses would squeeze the rest to the left."""
    if run.extinction.censored:
        return end
    times, surviving = run.extinction.survival()
    return float(times[np.argmax(surviving <= 1 - _SHARE_SHOWN)]) or end
