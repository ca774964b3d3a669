"""The panels that show one array: by member, as a grid, against time, and as a matrix."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator, NullFormatter

from popdsl.model.indices import Index
from popdsl.report.plots.style import colour, is_signed, legible, say, use_log
from popdsl.report.plots.ticks import RoundLogs, formatter

MOST_LINES = 8
_SHADES = "viridis"
_MOST_BARS = 40
_MOST_POINTS = 2000  # of a line
_MOST_LABELS = 20
_MOST_CELLS = 600  # along a side: about the pixels of a panel
_MOST_WRITTEN = 8  # cells along a side, up to which each shows its number
_LONGEST_LABEL = 22
_DEEPEST = 1e-9  # of the largest value, on a log scale


def name_axis(axes: Axes, which: str, title: str, members: Sequence[Any]) -> None:
    """Of an axis on which the members stand at 0, 1, 2 and so on."""
    count, axis = len(members), axes.xaxis if which == "x" else axes.yaxis
    places = list(range(0, count, math.ceil(count / _MOST_LABELS)))
    if isinstance(members, range) and count > 12:
        ticks = MaxNLocator(5, integer=True).tick_values(members[0], members[-1])
        places = [int(tick) - members[0] for tick in ticks if int(tick) in members]
    labels = [_shortened(str(members[place])) for place in places]
    is_crowded = which == "x" and len(labels) * (max(map(len, labels)) + 1) > 36
    turned: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places, labels, **turned if is_crowded else {})
    axis.set_tick_params(labelsize=7 if len(labels) > 12 else 8)
    axis.set_label_text(title)


def _shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def draw_members(
    axes: Axes, index: Index, values: np.ndarray, label: str, log: bool, sd: Any = None
) -> None:
    """Bars; or for a long index a line, which keeps the extremes of each span."""
    places, shade = np.arange(len(index)), colour(0)
    if len(index) <= _MOST_BARS:
        axes.bar(places, values, alpha=0.75, color=shade)
        if sd is not None:
            axes.errorbar(places, values, sd, fmt="none", color="0.15", lw=1, label="± 1 sd")
    elif len(index) <= _MOST_POINTS:
        axes.plot(places, values, lw=1, color=shade)
        if sd is not None:
            band = values - sd, values + sd
            axes.fill_between(places, *band, alpha=0.2, lw=0, label="± 1 sd", color=shade)
    else:
        starts = _starts(len(index))
        low, high = (extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax))
        name = "range among neighbouring members"
        axes.fill_between(starts, low, high, alpha=0.25, lw=0, label=name, color=shade)
        axes.plot(starts, _averaged(values, 0), lw=1, label="their mean", color=shade)
    name_axis(axes, "x", index.name, index.members)
    axes.set_ylabel(label)
    if log and (values > 0).any() and not is_signed(values):
        use_log(axes)
    elif (values >= 0).all():
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 or 1)


def draw_lines(axes: Axes, index: Index, times: np.ndarray, values: np.ndarray, log: bool) -> None:
    """`values` is [time, member]. Its legend is its own, as other panels use the same colours."""
    lines = [axes.plot(times, path, color=colour(n))[0] for n, path in enumerate(values.T)]
    labels = [legible(_shortened(label)) for label in index.labels]
    axes.legend(lines, labels, title=index.name, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlabel="time", xlim=(times[0], times[-1]))
    if log and not is_signed(values):
        use_log(axes)


def draw_heat(
    axes: Axes, index: Index, times: np.ndarray, values: np.ndarray, label: str, log: bool
) -> None:
    """`values` is [time, member]."""
    middles = _averaged(times, 0)
    xs = np.concatenate([times[:1], (middles[1:] + middles[:-1]) / 2, times[-1:]])
    _mesh(axes, xs, _edges(len(index)), values.T, label, log, _SHADES)
    name_axis(axes, "y", index.name, index.members)
    axes.set_xlabel("time")
    axes.invert_yaxis()  # as in a grid


def draw_grid(
    axes: Axes,
    down: tuple[str, Sequence[Any]],
    across: tuple[str, Sequence[Any]],
    values: np.ndarray,
    label: str,
    log: bool,
    shades: str = _SHADES,
) -> None:
    """As a matrix is written: the first row is at the top. Each side is a title and members."""
    ys, xs = map(_edges, values.shape)
    mesh = _mesh(axes, xs, ys, values, label, log, shades)
    name_axis(axes, "y", *down)
    name_axis(axes, "x", *across)
    axes.invert_yaxis()
    for (row, column), value in (
        np.ndenumerate(values) if max(values.shape) <= _MOST_WRITTEN else ()
    ):
        if mesh and np.isfinite(value):
            *shade, opacity = mesh.to_rgba(value)
            ink = "white" if opacity and np.dot(shade, (0.3, 0.6, 0.1)) < 0.5 else "black"
            text = f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.3g}"
            size = 8 if values.shape[1] <= 4 else 6
            axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=size)


def _mesh(
    axes: Axes,
    xs: np.ndarray,
    ys: np.ndarray,
    values: np.ndarray,
    label: str,
    log: bool,
    shades: str,
) -> Any:
    cells = np.ma.masked_invalid(_averaged(_averaged(values, 0), 1))
    if not cells.count():
        say(axes, "undefined everywhere")
        return None
    norm = Normalize(0, cells.max() or 1)
    if is_log := log and cells.max() > 0 and not is_signed(cells):
        norm = LogNorm(max(cells[cells > 0].min(), _DEEPEST * cells.max()), cells.max())
    elif cells.min() < 0:
        shades, norm = "RdBu_r", CenteredNorm()
    mesh = axes.pcolormesh(xs, ys, cells, cmap=shades, norm=norm, rasterized=True)
    label += ", averaged over neighbours" * (max(values.shape) > _MOST_CELLS)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.02)
    bar.ax.yaxis.set(major_formatter=formatter(), minor_formatter=NullFormatter())
    if is_log:
        bar.ax.yaxis.set_major_locator(RoundLogs())
    return mesh


def _starts(count: int) -> np.ndarray:
    spans = min(count, _MOST_CELLS)
    return np.arange(spans) * count // spans


def _edges(count: int) -> np.ndarray:
    return np.append(_starts(count), count) - 0.5


def _averaged(values: np.ndarray, axis: int) -> np.ndarray:
    """Over spans of neighbours, so that no member is dropped between pixels."""
    count = values.shape[axis]
    lengths = np.diff(_edges(count)).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.add.reduceat(values, _starts(count), axis) / lengths
