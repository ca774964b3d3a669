"""The look that all pictures share, and saving them."""

import logging
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, NullFormatter

from popdsl.core.files import replacing
from popdsl.core.sweeps import Grid
from popdsl.model.model import Model
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.ticks import RoundLogs, SpacedLabels, formatter
from popdsl.report.text.layout import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1}
_SETTINGS = {
    "text.parse_math": False,  # users' titles and names are text, whatever they hold
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "popdsl",
    "agg.path.chunksize": 10_000,
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings in place of the user's, until the block ends."""
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            warnings.filterwarnings("ignore", "Data has no positive values")
            yield
    finally:
        log.setLevel(level)


def render(draw: Callable[[], Figure], request: PlotRequest) -> Figure:
    """Draws in our style, and writes the file whole or not at all, if there is to be one."""
    with styled():
        figure = draw()
        for axes in figure.axes:
            if type(axes.xaxis.get_major_locator()) is AutoLocator:
                axes.xaxis.set_major_locator(SpacedLabels())
        for text in figure.findobj(Text):  # XML forbids most control characters
            text.set_text("\n".join(map(printable, text.get_text().split("\n"))))
        if request.path:
            with replacing(request.path) as file:
                figure.savefig(file, format=request.format, metadata=_UNDATED.get(request.format))
        else:
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
            figure._repr_png_ = partial(_inline, figure)  # type: ignore[attr-defined]
    return figure


def _inline(figure: Figure) -> tuple[bytes, dict[str, int]]:
    """For a notebook. Pyplot does not know the figure, and so does not show it a second time."""
    with styled():
        figure.savefig(picture := BytesIO(), format="png")
    return picture.getvalue(), {"width": round(100 * figure.get_figwidth())}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def hue_of(grid: Grid, point: int) -> int:
    """Points that repeat the same values have one entry in the legend, and so one colour."""
    return list(dict.fromkeys(map(grid.describe, range(point + 1)))).index(grid.describe(point))


def panels(
    count: int, stacked: bool = True, height: float = 4.2, row: float = 1.65
) -> tuple[Figure, list[Axes]]:
    """Up to three panels stand one above another if `stacked`; more fill a grid of `row` inches."""
    columns = 1 if stacked and count <= 3 else min(math.ceil(math.sqrt(count)), 2 + count // 7)
    rows = math.ceil(count / columns)
    size = (max(6.4, 1.4 * row * columns), max(height, 1.0 + row * rows))
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def finish(figure: Figure, model: Model, note: str = "") -> Figure:
    """Adds the title, a line that says what was drawn, and one legend for all the panels."""
    changes = ", ".join(_changes(model))
    return titled(figure, model.title + (f" ({changes})" if changes else ""), note)


def titled(figure: Figure, title: str, note: str) -> Figure:
    width = int(figure.get_figwidth() * 12.5)
    lines = [*_wrapped(title, width), *_wrapped(note, width)]
    figure.suptitle("\n".join(lines), fontsize=9.5)
    figure.align_ylabels()
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        labels = ["\n".join(textwrap.wrap(label, width, max_lines=3)) for label in entries]
        columns = _legend_columns(list(entries), width + 12)
        figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns)
    return figure


def _wrapped(text: str, width: int) -> list[str]:
    """In lines of about equal length. A name stays on the same line as its value."""
    text, width = printable(text).replace(" = ", "\0"), width - 6
    count = len(textwrap.wrap(text, width))
    while count > 1 and len(textwrap.wrap(text, width - 1)) == count <= 3:
        width -= 1
    lines = textwrap.wrap(text, width, max_lines=3)
    return [line.replace("\0", " = ") for line in lines]


def _legend_columns(labels: list[str], width: int) -> int:
    """Enough for the fewest rows that fit in `width` characters, filled evenly."""
    for rows in range(1, len(labels)):
        columns = np.array_split([len(label) + 8 for label in labels], -(-len(labels) // rows))
        if sum(map(max, columns)) <= width:
            return len(columns)
    return 1


def _changes(model: Model) -> list[str]:
    """The scenario, and the values that were set on top of it."""
    preset = model.as_declared().with_scenario(model.scenario).overrides if model.scenario else ()
    changed = (item for item in model.overrides if item not in preset)
    values = [f"{n} = {float(x):.10g}" if x.is_number else f"{n} changed" for n, x in changed]
    return [model.scenario, *values] if model.scenario else values


def legible(label: str) -> str:
    """A user's name as a legend's label: Matplotlib hides those that begin with `_`."""
    return f" {label}" if label.startswith("_") else label


def say(axes: Axes, text: str) -> None:
    """Explains a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.35", transform=axes.transAxes)


def is_signed(values: Any) -> bool:
    """Whether a log scale would hide some of them, so that their scale stays linear."""
    return bool(np.any(np.less(values, 0)))


def use_log(axes: Axes, which: str = "y") -> None:
    """A log scale on `x`, `y` or both. A fall to zero runs off the edge."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set(major_locator=RoundLogs(), major_formatter=formatter())
        axis.set_minor_formatter(NullFormatter())
