"""The orbit diagram: the sizes that a deterministic run keeps visiting, against a swept value."""

import numpy as np
from matplotlib.figure import Figure

from popdsl.model.blocks import block_named
from popdsl.report.plots.request import PlotRequest, swept
from popdsl.report.plots.style import colour, finish, is_signed, panels, use_log
from popdsl.report.plots.ticks import plain
from popdsl.report.text.layout import axis_name
from popdsl.report.text.summaries import name_label, usual_names
from popdsl.simulation.results import RunSweep
from popdsl.simulation.subsamples import attractor

_MOST_DOTS = 1_000_000
_DEEPEST = 1e-9  # of the largest size: a species that is dying out would take up a log axis


def draw_orbits(runs: RunSweep, request: PlotRequest) -> Figure:
    names, (across,) = request.show or usual_names(runs.model), swept(runs.axes)
    figure, all_axes = panels(len(names))
    most = max(16, _MOST_DOTS // len(runs) // len(names))
    places = [block_named(runs.model, name).places for name in names]
    visited = [[attractor(run, each, most) for each in places] for run in runs]
    dot, is_cut = float(np.clip((600 if len(names) <= 3 else 300) / len(runs), 1.0, 6)), False
    for axes, name, sizes in zip(all_axes, names, zip(*visited, strict=True), strict=True):
        xs = np.repeat(runs.grid.columns[across], list(map(len, sizes)))
        ys = np.concatenate(sizes)
        log = request.log and not is_signed(ys)
        kept = (ys >= _DEEPEST * ys.max()) | (not log)
        is_cut |= not kept.all()
        axes.plot(xs[kept], ys[kept], ".", c=colour(0), ms=dot, mew=0, rasterized=True)
        axes.set(xlabel=axis_name(runs.model, across), ylabel=name_label(runs.model, name))
        if log:
            use_log(axes)
    what = "values" if runs.model.variables else "sizes"
    what = what if runs.model.discrete else "peaks and troughs"
    note = f"{what} from time {runs.plan.burn_in:g} to {runs.times[-1]:g}"
    if len(runs.times[runs.plan.stationary_outputs]) > most:
        note += f"; at most the last {most:,} at each point"
    note += f"; not those under {plain(_DEEPEST)} of the largest" * is_cut
    return finish(figure, runs.model, note)
