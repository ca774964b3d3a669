"""Numbers, paragraphs and tables as plain text within 100 columns."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from popdsl.model.model import Model

WIDTH = 100
_GAP = 3
_MOST_ROWS = 12


def number(value: float | None, digits: int = 6) -> str:
    """`digits` significant figures, and a dash for what is undefined."""
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def interval(ends: Sequence[float], digits: int = 3) -> str:
    return " to ".join(number(end, digits) for end in ends)


def complex_number(value: complex) -> str:
    """With its conjugate."""
    return number(value.real) + (f" ± {number(value.imag)}i" if value.imag else "")


def paragraph(text: str, indent: int = 0) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(
        text, WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


def page(blocks: Iterable[Sequence[str]]) -> str:
    """The blocks that have lines, with a blank line between them."""
    return "\n\n".join("\n".join(block) for block in blocks if block)


def headline(model: "Model") -> str:
    scenario = f", scenario {model.scenario}" if model.scenario else ""
    return f"{printable(model.title)} ({model.time} time{scenario})"


def axis_name(model: "Model", swept: str) -> str:
    is_size = any(s.name == swept.partition("[")[0] for s in (model.indexed or model).populations)
    return f"{swept} at the start" if is_size else swept


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    indent: int = 2,
    keys: int = 1,
    together: int = 1,
) -> list[str]:
    """The first column is set left. A wide table continues below, with its `keys` columns again.

    The others stay `together` in groups of so many.
    """
    cells = [header, *rows]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    panels = [list(range(1, keys))]
    for first in range(keys, len(header), together):
        group = range(first, first + together)
        used = indent + widths[0] + sum(widths[other] + _GAP for other in (*panels[-1], *group))
        if len(panels[-1]) >= keys and used > WIDTH:
            panels.append(list(range(1, keys)))
        panels[-1] += group
    lines = []
    for panel in panels:
        for row in cells:
            rest = "".join(row[column].rjust(widths[column] + _GAP) for column in panel)
            lines.append((" " * indent + row[0].ljust(widths[0]) + rest).rstrip())
        lines.append("")
    return lines[:-1]


def short_table(header: list[str], rows: list[list[str]]) -> list[str]:
    more = len(rows) - _MOST_ROWS
    return table(header, rows[:_MOST_ROWS]) + [f"  and {more:,} more"] * (more > 0)
