"""Quantities over the plane of two swept values."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from popdsl.core.sweeps import Grid
from popdsl.model.model import Model
from popdsl.report.plots.quantity import Quantity, arranged, is_geometric
from popdsl.report.plots.request import swept
from popdsl.report.plots.style import COLOURS, legible, panels, say, use_log
from popdsl.report.plots.ticks import ROUND_STEPS, formatter, round_logs
from popdsl.report.text.layout import axis_name

_CHANCES = {0.05: "dashed", 0.5: "solid", 0.95: "dashdot"}
_PALE = ListedColormap(["#F7FBFF", "#D6E6F4", "#A6CDE4", "#6BAED6"])
_REGIONS = (*COLOURS[:6], "#F0E442", "#332288")
_BLANK, _OTHER = "0.88", "0.4"
_LABEL_ROOM = 0.025  # the share of the axes that a label needs between it and the edge


def draw_contours(model: Model, grid: Grid, quantities: Sequence[Quantity], log: bool) -> Figure:
    """`log` applies to the axes of a chance, and to the levels of anything else."""
    alone = len(quantities) == 1
    figure, all_axes = panels(len(quantities), stacked=False, height=5 if alone else 3.3, row=2.3)
    for axes, quantity in zip(all_axes, quantities, strict=True):
        xs, ys = _plane(axes, model, grid, log and quantity.is_chance)
        across, down = swept(grid.axes)
        values, label = arranged(grid, quantity.values.astype(float), across, down), quantity.label
        takes_log = log and not (quantity.is_chance or quantity.is_log10 or quantity.is_signed)
        with np.errstate(all="ignore"):
            known = np.ma.masked_invalid(np.log10(values) if takes_log else values)
        if not known.count():
            say(axes, f"{label}\nis {'zero or ' * takes_log}undefined at every point")
            continue
        is_log = takes_log or quantity.is_log10
        if not quantity.is_chance and np.isclose(known.min(), known.max(), 1e-9, 0):
            where = "at every point" if known.count() == known.size else "wherever it is defined"
            say(axes, f"{label}\nis {formatter(is_log)(known.max())} {where}")
            continue
        if known.count() < known.size:
            axes.set_facecolor(_BLANK)
            axes.fill([], [], color=_BLANK, label="zero or undefined" if log else "undefined")
        if quantity.is_chance:
            filled = axes.contourf(xs, ys, known.clip(0, 1), [0, *_CHANCES, 1], cmap=_PALE)
            chance_lines(axes, xs, ys, known)
        else:
            ends = known.min(), known.max()
            even = MaxNLocator(10, steps=ROUND_STEPS).tick_values(*ends)
            filled = axes.contourf(xs, ys, known, round_logs(*ends, 12) if is_log else even)
        bar = figure.colorbar(filled, ax=axes, spacing="proportional", format=formatter(is_log))
        (bar.set_label if alone else axes.set_title)(label)  # a short bar has no room for it
        if quantity.is_lower_bound is not None and (cut := quantity.is_lower_bound).any():
            x, y = grid.columns[across][cut], grid.columns[down][cut]
            axes.plot(x, y, "o", mfc="white", mec="k", mew=0.5, ms=3, label="too low: censored")
    return figure


def draw_regions(model: Model, grid: Grid, names: Sequence[str], log: bool) -> Figure:
    """A map with a colour for each name, and none for "". The rarest may have to share one."""
    figure, (axes,) = panels(1, height=5.4)
    xs, ys = _plane(axes, model, grid, log)
    kinds = [name for name, _ in Counter(filter(None, names)).most_common()]
    shades = dict(zip(kinds, _REGIONS, strict=False)) | {"": _BLANK}
    colours = to_rgba_array([shades.get(name, _OTHER) for name in names])
    points = arranged(grid, np.arange(grid.size), *swept(grid.axes))
    axes.pcolormesh(xs, ys, colours[points], rasterized=True)
    for name in [*kinds, *{""}.intersection(names)]:
        label = legible(name or "no stable equilibrium") if name in shades else "other"
        axes.fill([], [], color=shades.get(name, _OTHER), label=label)
    return figure


def _plane(axes: Axes, model: Model, grid: Grid, log: bool) -> list[np.ndarray]:
    values = []
    for which, name in zip("xy", swept(grid.axes), strict=True):
        values.append(axis := np.unique(grid.axes[name]))
        if is_geometric(axis) or (log and axis[0] > 0):
            use_log(axes, which)
        axes.set(**{f"{which}label": axis_name(model, name), f"{which}lim": (axis[0], axis[-1])})
    return values


def chance_lines(axes: Axes, xs: np.ndarray, ys: np.ndarray, chances: np.ndarray) -> None:
    for level, dashes in _CHANCES.items():
        if chances.min() < level < chances.max():
            lines = axes.contour(xs, ys, chances, [level], colors="k", linestyles=dashes)
            if any(map(len, lines.allsegs[0])) and (place := _inmost(axes, lines)):
                axes.clabel(lines, fmt={level: f"{level:.0%}"}, fontsize=9, manual=[place])


def _inmost(axes: Axes, lines: ContourSet) -> tuple[float, float] | None:
    """The point of a contour that is farthest from the edges, if a label there is not clipped."""
    points = lines.get_paths()[0].vertices
    offsets = abs((axes.transData - axes.transAxes).transform(points) - 0.5).max(axis=1)
    x, y = np.asarray(points)[offsets.argmin()]
    return (x, y) if offsets.min() < 0.5 - _LABEL_ROOM else None
