"""Quantities against one swept value, with a line for each value of a second."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.core.sweeps import Grid
from popdsl.model.model import Model
from popdsl.report.plots.quantity import Quantity, arranged, is_geometric
from popdsl.report.plots.request import swept
from popdsl.report.plots.style import (
    MARKERS,
    THEORY,
    colour,
    legible,
    panels,
    say,
    use_log,
)
from popdsl.report.plots.ticks import RoundAntilogs, formatter
from popdsl.report.text.layout import axis_name

_MOST_MARKERS = 30


def draw_curves(model: Model, grid: Grid, quantities: Sequence[Quantity], log: bool) -> Figure:
    across, *others = sorted(swept(grid.axes), key=lambda name: -len(set(grid.axes[name])))
    figure, all_axes = panels(len(quantities), height=4.2 if len(quantities) == 1 else 5.4)
    for axes, quantity in zip(all_axes, quantities, strict=True):
        _lines(axes, grid, quantity, across, others[0] if others else None)
        xs = grid.axes[across]
        axes.update_datalim([(xs.min(), 1), (xs.max(), 1)], updatey=False)
        axes.set_xlabel(axis_name(model, across))
        (axes.set_ylabel if len(quantities) == 1 else axes.set_title)(quantity.label)
        if is_geometric(xs):
            use_log(axes, "x")
        if not np.isfinite(quantity.values).any():
            say(axes, "undefined at every point")
            axes.set_yticks([])
        elif quantity.is_log10:
            axes.yaxis.set(major_locator=RoundAntilogs(), major_formatter=formatter(True))
        elif log and (quantity.values > 0).any() and not quantity.is_signed:
            use_log(axes)
            for line in axes.lines:  # a plunge to zero would look like an error bar
                line.set_ydata(np.ma.masked_less_equal(line.get_ydata(), 0))
        elif quantity.is_chance:
            axes.set_ylim(-0.03, 1.03)
    return figure


def _lines(axes: Axes, grid: Grid, quantity: Quantity, across: str, down: str | None) -> None:
    xs = np.unique(grid.axes[across])
    names = (
        [legible(f"{down} = {y:g}") for y in np.unique(grid.axes[down])]
        if down
        else [quantity.names[0] * (quantity.theory is not None)]
    )
    is_sparse = len(xs) <= _MOST_MARKERS
    for line, name in enumerate(names):

        def along(values: np.ndarray, line: int = line) -> np.ndarray:
            return arranged(grid, values, across, down)[line]

        shade, marker, ys = colour(line), MARKERS[line], along(quantity.values)
        axes.plot(xs, ys, color=shade, marker=marker if is_sparse else "", ms=3.5, label=name)
        if quantity.interval is not None:
            low, high = map(along, quantity.interval)
            if is_sparse:
                bars = (ys - low).clip(0), (high - ys).clip(0)
                axes.errorbar(xs, ys, bars, fmt="none", color=shade, lw=1, label="95% interval")
            else:
                axes.fill_between(
                    xs, low, high, color=shade, alpha=0.25, lw=0, label="95% interval"
                )
        if quantity.theory is not None and np.isfinite(quantity.theory).any():
            style = {**THEORY, "color": shade} if down else THEORY
            axes.plot(xs, along(quantity.theory), **style, label=quantity.names[1])
        if quantity.is_lower_bound is not None and (cut := along(quantity.is_lower_bound)).any():
            label = "too low: some replicates censored"
            axes.plot(xs[cut], ys[cut], marker, color=shade, mfc="white", ms=5, label=label)
