"""Indices, and the values of an array, in a few lines whatever their size."""

from collections.abc import Mapping, Sequence

import numpy as np

from popdsl.model.indices import Index, Numbers
from popdsl.model.model import Model
from popdsl.report.text.layout import number, paragraph, printable, table
from popdsl.report.text.members import spelling

MOST_ROWS = 24
_MOST_COLUMNS = 10
_MOST_MEMBERS = 12


def members_text(index: Index) -> str:
    members, count = index.members, f"({len(index):,} member{'s' * (len(index) > 1)})"
    if isinstance(members, range):
        return f"{members[0]} to {members[-1]} {count}"
    if len(members) <= _MOST_MEMBERS:
        return f"{printable(', '.join(map(spelling, members)))} {count}"
    return printable(
        f"{', '.join(map(spelling, members[:5]))}, ..., {spelling(members[-1])} {count}"
    )


def declared(name: str, indices: Sequence[Index]) -> str:
    return f"{name}[{', '.join(index.name for index in indices)}]"


def element(name: str, indices: Sequence[Index], place: int) -> str:
    positions = np.unravel_index(place, tuple(map(len, indices)))
    labels = (str(index.members[at]) for index, at in zip(indices, positions, strict=True))
    return printable(f"{name}[{','.join(labels)}]")


def origin_text(model: Model, name: str) -> str:
    """An array's shape, and the table that it was read from."""
    shape, formula = model.shapes.shape(name), (model.indexed or model).formulas[name].expression
    text = " × ".join(f"{n:,}" for n in shape) + f" value{'s' * (model.shapes.size(name) > 1)}"
    if isinstance(formula, Numbers) and formula.file:
        text += f" from {printable(formula.file)}"
        if count := formula.unlisted:
            text += f"; {count:,} {'cells are' if count > 1 else 'cell is'} not listed, and so 0"
    return text


def array_values(model: Model, name: str) -> np.ndarray:
    """Of a parameter or the initial sizes, flat, whether or not the model is written out."""
    values = model.values()
    if model.has_loops:
        return np.asarray(values[name])
    return np.array([values[each] for each in model.shapes.elements(name)])


def range_text(name: str, indices: Sequence[Index], values: np.ndarray, digits: int = 6) -> str:
    """The least and the greatest of the flat values, and where they are."""
    if np.isnan(values).all():
        return "all undefined"
    low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
    undefined = int(np.isnan(values).sum())
    rest = f"; {undefined:,} undefined" * bool(undefined)
    if number(values[low], digits) == number(values[high], digits):
        return f"all {number(values[low], digits)}{rest}"
    ends = (f"{number(values[at], digits)} at {element(name, indices, at)}" for at in (low, high))
    zeros = len(values) - np.count_nonzero(values)
    return f"from {' to '.join(ends)}" + f"; {zeros:,} are 0" * bool(zeros > 1) + rest


def _is_level(values: np.ndarray, digits: int) -> bool:
    """Whether they would all be written alike."""
    return (
        not np.isnan(values).any()
        and len({number(f(values), digits) for f in (np.min, np.max)}) == 1
    )


def fits_grid(indices: Sequence[Index]) -> bool:
    return len(indices) == 2 and len(indices[0]) <= MOST_ROWS and len(indices[1]) <= _MOST_COLUMNS


def grid_lines(
    indices: Sequence[Index], values: np.ndarray, indent: int = 2, digits: int = 6
) -> list[str]:
    """The first index runs down the rows."""
    down, across = indices
    rows = [
        [printable(label), *(number(value, digits) for value in row)]
        for label, row in zip(down.labels, values.reshape(len(down), -1), strict=True)
    ]
    return table([f"{down.name} \\ {across.name}", *map(printable, across.labels)], rows, indent)


def value_lines(name: str, indices: Sequence[Index], values: np.ndarray) -> list[str]:
    """A short view of flat values. One element of a matrix shows which way round it is."""
    if len(values) > 1 and (values == values[0]).all():
        return paragraph(range_text(name, indices, values), 4)
    if len(indices) == 1 and len(values) <= _MOST_MEMBERS:
        pairs = zip(indices[0].labels, values, strict=True)
        return paragraph(printable(", ".join(f"{label}: {number(x)}" for label, x in pairs)), 4)
    if fits_grid(indices):
        lines = grid_lines(indices, values, 4)
    else:
        lines = paragraph(range_text(name, indices, values), 4)
    place = _telling_place(values.reshape(tuple(map(len, indices))))
    example = f"for example, {element(name, indices, place)} = {number(values[place])}"
    if len(indices) == 2:
        row, column = map(lambda i, at: i.members[at], indices, divmod(place, len(indices[1])))
        example += printable(f" is in row {row}, column {column}")
    return lines + paragraph(example, 4) * (len(indices) > 1)


def _telling_place(values: np.ndarray) -> int:
    """One that is not zero, and differs from its mirror image if any does."""
    is_telling = values != 0
    if values.ndim > 1 and values.shape[-1] == values.shape[-2]:
        for more in (values != values.swapaxes(-1, -2), ~np.eye(values.shape[-1], dtype=bool)):
            is_telling = both if (both := is_telling & more).any() else is_telling
    return int(is_telling.argmax())


def figure_lines(
    name: str, indices: Sequence[Index], figures: Mapping[str, np.ndarray], digits: int = 6
) -> list[str]:
    """Flat figures of one array, by title: a row for each member, a grid, or else their ranges."""
    varies = {title: not _is_level(values, digits) for title, values in figures.items()}
    if len(indices) == 1 and len(indices[0]) <= MOST_ROWS and any(varies.values()):
        cells = ([number(value, digits) for value in values] for values in figures.values())
        rows = list(zip(map(printable, indices[0].labels), *cells, strict=True))
        return table([declared(name, indices), *figures], rows)
    lines: list[str] = []
    for title, values in figures.items():
        heading = f"{declared(name, indices)}, {title}:"
        if fits_grid(indices) and varies[title]:
            lines += [""] * bool(lines)
            lines += [*paragraph(heading, 2), *grid_lines(indices, values, 4, digits)]
        else:
            lines += paragraph(f"{heading} {range_text(name, indices, values, digits)}", 2)
    return lines
