"""The picture of a saved file, from its columns alone: nothing is run again."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.core.diagnostics import refusal
from popdsl.core.sweeps import Table
from popdsl.report.plots.request import PlotRequest, check_names
from popdsl.report.plots.series import draw_paths
from popdsl.report.plots.style import colour, is_signed, panels, render, titled, use_log
from popdsl.report.saving.read import Saved

_LABELS = ("replicate", "chain", "draw", "point", "branch", "conditional_log_likelihood")
_MOST_PANELS, _MOST_NAMED_ROWS = 6, 30


def plot_saved(saved: Saved, request: PlotRequest) -> Figure:
    if request.kind not in (None, "columns"):
        hint = "leave out the kind; a result's own pictures come from `repeat().plot(kind)`"
        raise refusal("E351", "a saved file has only the picture `columns`", hint)
    numeric = {name: x for name, x in saved.columns.items() if x.dtype.kind in "biuf"}
    check_names(request, "columns", numeric)
    swept = saved.record["options"].get("sweep") or () if saved.has_record else ()
    axes = [name for name in swept if name in numeric] or ["time"] * ("time" in numeric)
    usual = [n for n, x in numeric.items() if n not in (*axes, *_LABELS) and np.isfinite(x).any()]
    if not (names := list(request.show) or usual[:_MOST_PANELS]):
        raise refusal("E351", f"{saved.path.name} has no numbers to draw", "look at its `columns`")
    notes = [f"The first {len(names)} of {len(usual)} columns"] * (len(usual) > _MOST_PANELS)
    notes = [] if request.show else notes
    notes += [f"A line for each value of {', '.join(axes[:-1])}"] * (len(axes) > 1)
    across = axes[-1] if axes else None
    return render(partial(_draw, saved, names, across, notes, request.log), request)


def _draw(
    saved: Saved, names: list[str], across: str | None, notes: list[str], log: bool
) -> Figure:
    figure, every = panels(len(names))
    for axes, name in zip(every, names, strict=True):
        values = saved.columns[name].astype(float)
        if across:
            _lines(axes, saved.columns, across, values)
        else:
            _rows(axes, saved.columns, values)
        axes.set(xlabel=across or "row", ylabel=name)
        if log and not is_signed(values):
            use_log(axes)
    return titled(figure, saved.path.name, ". ".join(notes))


def _lines(axes: Axes, table: Table, across: str, values: np.ndarray) -> None:
    """A line ends where its times or swept values begin again."""
    places = table[across].astype(float)
    if across == "time" and "replicate" in table:
        times = np.unique(places)
        if np.array_equal(places, np.tile(times, len(places) // len(times))):
            return draw_paths(axes, times, values.reshape(-1, len(times)), colour(0), None)
    steps = np.sign(np.diff(places))
    breaks = np.flatnonzero(steps * steps[:1] <= 0) + 1
    line = (np.insert(column, breaks, np.nan) for column in (places, values))
    axes.plot(*line, ".-", color=colour(0), linewidth=1, markersize=3)
    return None


def _rows(axes: Axes, table: Table, values: np.ndarray) -> None:
    rows, is_short = np.arange(len(values)), len(values) <= _MOST_NAMED_ROWS
    axes.plot(rows, values, "o", color=colour(0), markersize=5 if is_short else 1.5)
    if is_short:
        axes.set_xticks(rows, list(map(str, table.get("name", rows))))
        axes.set_xlim(-0.5, len(rows) - 0.5)
