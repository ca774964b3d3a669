"""An array's values, from whichever form of table holds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popdsl.core.diagnostics import Diagnostic, suggest
from popdsl.tables.arrays.columns import chosen_column, label_columns, named_column, value_column
from popdsl.tables.arrays.grid import (
    member_headings,
    named_rows,
    read_grid,
    read_row,
    rows_in_order,
)
from popdsl.tables.arrays.labels import Axis, positions, without_total
from popdsl.tables.arrays.layout import (
    check_rows,
    has_numbers,
    holds_values,
    only_numbers,
    open_table,
    with_header_as_row,
)
from popdsl.tables.arrays.members import read_members
from popdsl.tables.arrays.values import read_values
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import mostly, sample
from popdsl.tables.table import Row, Table, listed, shown

__all__ = ["ArrayTable", "open_table", "read_array", "read_members"]


class ArrayTable(NamedTuple):
    values: np.ndarray
    unlisted: int = 0  # cells that a long table left at 0
    warnings: tuple[Diagnostic, ...] = ()


def read_array(
    table: Table, name: str, axes: Sequence[tuple[str, Sequence[str]]], column: str | None
) -> ArrayTable:
    """Each axis is an index's name and members. `column` is the heading that the spec chose."""
    if not has_numbers(table.header):
        _require_rows(table, name)
    if not axes:
        return ArrayTable(_scalar(table, name, column).reshape(()))
    indices = [Axis(*axis) for axis in axes]
    table, warnings = without_total(table, indices)
    if len(indices) == 1:
        return ArrayTable(_vector(table, name, indices[0], column), 0, warnings)
    grid = read_grid(table, name, *indices) if len(indices) == 2 and column is None else None
    if grid is not None:
        return ArrayTable(grid, 0, warnings)
    return ArrayTable(*_long(table, name, indices, column), warnings)


def _require_rows(table: Table, name: str) -> None:
    if not table.rows:
        hint = f"put the values of `{name}` beneath it"
        raise table.refuse("E740", "the table has a header but no rows", hint)


def _scalar(table: Table, name: str, column: str | None) -> np.ndarray:
    """From a column of one row, or from the row of that name."""
    if column is None and holds_values(table.header, (table.rows or [table.header])[0]):
        table = with_header_as_row(table)
    check_rows(table)
    texts = [at for at in range(len(table.names)) if not mostly(table, at, readings)]
    for at in texts:
        if rows := named_rows(table, name, range(at, at + 1)):
            if column is None and named_column(table, "value") is not None:
                column = "value"
            return read_values(table, rows, [value_column(table, name, column, [at])])
    found = named_column(table, name) if column is None else chosen_column(table, column)
    if found is None and len(table.names) > 1:
        known = [*table.names, *(shown(cell) for at in texts for cell in sample(table, at))]
        message = f"no column and no row is named `{name}`"
        raise table.refuse("E741", message, suggest(name, filter(None, known)))
    if len(table.rows) != 1:
        message = f"`{name}` is one number, but the table has {len(table.rows)} rows"
        hint = f"keep one row, or give `{name}` an index"
        raise table.refuse("E747", message, hint, column=found)
    return read_values(table, table.rows, [found or 0])


def _vector(table: Table, name: str, axis: Axis, column: str | None) -> np.ndarray:
    if _runs_across(table, name, axis):
        return read_row(table, name, axis, column)
    table = _with_every_row(table, [axis], column)
    if len(table.rows) == 1 < len(axis) == len(table.names) and only_numbers(table.rows[0]):
        message = f"the numbers are not headed by the members of `{axis.name}`"
        hint = f"values are matched by label: head the columns {listed(axis.members[:13])}"
        raise table.refuse("E741", message, hint)
    check_rows(table)
    (labels,) = label_columns(table, name, [axis], column)
    values = value_column(table, name, column, [labels])
    rows = rows_in_order(table, labels, positions(table, labels, axis), axis)
    return read_values(table, rows, [values])[:, 0]


def _runs_across(table: Table, name: str, axis: Axis) -> bool:
    headed = member_headings(table, axis)
    if not table.rows or not headed or 2 * len(headed) < len(axis):
        return False
    if len(table.rows) > 1 or len(axis) == 1:
        width = len(table.names)
        columns = range(min(width, 2)) if axis.is_numeric else range(width)
        return not any(axis.holds_most(sample(table, at)) for at in columns)
    first, second = axis.find(table.header[0]), axis.find(table.rows[0][0])
    if len(axis) == len(table.names) == 2 and {first, second} == {0, 1}:
        if len(headed) == 2 and only_numbers(table.rows[0]):
            message = f"the labels of `{axis.name}` could be the first row or the first column"
            raise table.refuse("E746", message, f"use two columns, headed `{axis.name},{name}`")
        return False
    return True


def _with_every_row(table: Table, axes: Sequence[Axis], column: str | None) -> Table:
    """If the first row is one of labels and values, the table has no header."""
    header = table.header
    if (
        column is not None
        or header.comment
        or header[0] == ""
        or named_column(table, axes[0].name) == 0
    ):
        return table
    matches = [axis.find(header[at]) is not None for at, axis in enumerate(axes)]
    is_short = len(axes) == 1 and len(table.rows) < len(axes[0])
    # The heading of the values may be a number too, such as a year.
    is_like = holds_values(header, (table.rows or [header])[0]) and (any(matches) or is_short)
    if all(matches) or is_like or only_numbers(header):
        return with_header_as_row(table)
    return table


def _long(
    table: Table, name: str, axes: Sequence[Axis], column: str | None
) -> tuple[np.ndarray, int]:
    table = _with_every_row(table, axes, column)
    _require_rows(table, name)
    check_rows(table)
    labels = label_columns(table, name, axes, column)
    members = [positions(table, at, axis) for at, axis in zip(labels, axes, strict=True)]
    values = value_column(table, name, column, labels)
    array = np.zeros([len(axis) for axis in axes])
    cells = np.ravel_multi_index([np.array(each) for each in members], array.shape).ravel()
    if len(np.unique(cells)) < len(cells):
        _refuse_repeat(table, name, cells, labels)
    array.flat[cells] = read_values(table, table.rows, [values])[:, 0]
    return array, array.size - len(cells)


def _refuse_repeat(table: Table, name: str, cells: np.ndarray, labels: list[int]) -> None:
    seen: dict[int, Row] = {}
    for cell, row in zip(cells.tolist(), table.rows, strict=True):
        if (earlier := seen.setdefault(cell, row)) is not row:
            element = ",".join(shown(row[at]) for at in labels)
            hint = "keep one row for each cell"
            for at, heading in enumerate(table.names[: max(labels)]):
                if heading and at not in labels and row[at] != earlier[at]:
                    hint = f"the rows differ in `{heading}`: give `{name}` an index for it"
            message = f"`{name}[{element}]` is already in row {earlier.line}"
            raise table.refuse("E743", message, hint, row, labels[0])
