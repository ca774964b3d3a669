"""Tables whose headings are members: a grid for two indices, or a row for one."""

import re

import numpy as np

from popdsl.tables.arrays.columns import is_counter
from popdsl.tables.arrays.labels import Axis, label_of, positions
from popdsl.tables.arrays.layout import check_rows, only_numbers, with_header_as_row
from popdsl.tables.arrays.values import read_values
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import mostly, sample
from popdsl.tables.headings import is_unnamed
from popdsl.tables.table import Row, Table, key, listed, shown


def member_headings(table: Table, axis: Axis, first: int = 0) -> list[int]:
    """The columns, from the `first`, that a member heads."""
    cells = enumerate(table.header.cells[first:], first)
    return [at for at, cell in cells if axis.find_heading(cell) is not None]


def read_grid(table: Table, name: str, down: Axis, across: Axis) -> np.ndarray | None:
    """None if the table is not a grid, and so may be a long table."""
    if _is_bare(table):
        return _bare(with_header_as_row(table), name, down, across, 0)
    if (first := _first_values(table, across)) is None:
        if _has_default_labels(table, down, across):
            return _bare(table, name, down, across, int(is_unnamed(table.names[0])))
        if _first_values(table, down) is not None and across.holds_most(sample(table, 0)):
            message = f"`{name}` has `{down.name}` down the rows, but here it runs across"
            hint = f"transpose the table, or declare `{name}[{across.name}, {down.name}]`"
            raise table.refuse("E747", message, hint)
        return None
    if first == 0:
        message = "the grid has labels above its columns, but none beside its rows"
        hint = f"add a first column with the members of `{down.name}`, or remove the header"
        raise table.refuse("E747", message, hint)
    check_rows(table)
    _check_last_column(table)
    columns = _columns_in_order(table, across, first)
    rows = positions(table, first - 1, down)
    return read_values(table, rows_in_order(table, first - 1, rows, down), columns)


def read_row(table: Table, name: str, axis: Axis, column: str | None) -> np.ndarray:
    """One index across the headings. Of several rows, the one labelled with the name is read."""
    check_rows(table)
    first = member_headings(table, axis)[0]
    if first and len(table.names) <= len(axis) and mostly(table, 0, readings):
        first = int(is_counter(table, 0))  # what comes before is a misspelt member
    columns = _columns_in_order(table, axis, first)
    rows = table.rows
    if len(rows) > 1 or column is not None:
        rows = named_rows(table, column or name, range(first))
    if len(rows) != 1:
        message = f"the members of `{axis.name}` run across, and no row is named `{column or name}`"
        raise table.refuse(
            "E741", message, "keep one row of values, or name each in a first column"
        )
    return read_values(table, rows, columns)[0]


def named_rows(table: Table, name: str, columns: range) -> list[Row]:
    """The row, if any, with the name in one of the columns: as written, or ignoring case."""
    for spell in (str, key):
        wanted = spell(name)
        rows = [row for row in table.rows if any(spell(shown(row[at])) == wanted for at in columns)]
        if len(rows) > 1:
            message = f"`{name}` is in row {rows[0].line} and again in row {rows[1].line}"
            raise table.refuse("E743", message, "keep one of the two", rows[1])
        if rows:
            break
    return rows


def rows_in_order(table: Table, column: int, members: list[int], axis: Axis) -> list[Row]:
    """The one row of each member."""
    rows: dict[int, Row] = {}
    for member, row in zip(members, table.rows, strict=True):
        if (earlier := rows.setdefault(member, row)) is not row:
            message = f"`{axis.members[member]}` is already in row {earlier.line}"
            raise table.refuse("E743", message, "keep one row for each member", row, column)
    if len(rows) < len(axis):
        raise axis.refuse_absent(table, rows, "row")
    return [rows[member] for member in range(len(axis))]


def _columns_in_order(table: Table, axis: Axis, first: int) -> list[int]:
    columns: dict[int, int] = {}
    for at, cell in enumerate(table.header.cells[first:], first):
        if (member := axis.find_heading(cell)) is None:
            if len(columns) == len(axis) and not mostly(table, at, readings):
                continue  # notes
            raise axis.refuse(table, None, at)
        if (earlier := columns.setdefault(member, at)) != at:
            message = (
                f"`{axis.members[member]}` heads both column {earlier + 1} and column {at + 1}"
            )
            raise table.refuse("E743", message, "keep one column for each member", column=at)
    if len(columns) < len(axis):
        raise axis.refuse_absent(table, columns, "column")
    return [columns[member] for member in range(len(axis))]


def _check_last_column(table: Table) -> None:
    """A workbook's numbers beyond the last heading, which `check_rows` takes for notes."""
    width = len(table.names)
    if row := next((row for row in table.rows if readings(row[width])), None):
        message = f"row {row.line} has {len(row.cells)} cells, but the grid has {width} columns"
        raise table.refuse("E747", message, "remove what is not part of the grid", row)


def _is_bare(table: Table) -> bool:
    """Numbers alone are never a long table or labels: nothing would tell the readings apart."""
    return not table.header.comment and only_numbers(table.header)


def _first_values(table: Table, across: Axis) -> int | None:
    """The column in which a labelled grid's numbers begin."""
    width = len(table.names)
    headed = member_headings(table, across, 1)
    if not headed or not mostly(table, headed[0], readings):
        return None
    if 2 * len(headed) < min(len(across), width - 1):
        return None
    if width == len(across) and member_headings(table, across)[0] == 0:
        return 0 if mostly(table, 0, readings) else 1
    has_counter = headed[0] > 1 and is_counter(table, 0) and width > len(across) + 1
    return 1 + has_counter


def _has_default_labels(table: Table, down: Axis, across: Axis) -> bool:
    """Whether it is a bare grid under a comment, or under what R or pandas put for no labels."""
    if table.header.comment:
        shape = (len(table.rows), len(table.names))
        return shape == (len(down), len(across)) and all(map(only_numbers, table.rows))
    first = int(is_unnamed(table.names[0]))
    names = [re.sub(r"^\[,(\d+)\]$|^X(\d+)$", r"V\1\2", name) for name in table.names[first:]]
    labels = [label_of(row[0]).strip("[,]") for row in table.rows]
    if names == [f"V{at + 1}" for at in range(len(names))]:
        return not first or labels == [str(at + 1) for at in range(len(labels))]
    is_numbered = all(each == [*map(str, range(len(each)))] for each in (names, labels))
    return bool(first) and is_numbered and not down.is_numeric and not across.is_numeric


def _bare(table: Table, name: str, down: Axis, across: Axis, first: int) -> np.ndarray:
    shape = (len(table.rows), len(table.names) - first)
    if shape != (len(down), len(across)):
        message = (
            f"the grid has {shape[0]} rows and {shape[1]} columns, but "
            f"`{name}[{down.name}, {across.name}]` has {len(down)} and {len(across)}"
        )
        hint = (
            "a grid without labels must have exactly that shape; one with labels needs a word or "
            f"nothing in its corner, and a long table a header such as "
            f"`{listed([down.name, across.name, name]).replace(' ', '')}`"
        )
        raise table.refuse("E747", message, hint)
    _check_last_column(table)
    check_rows(table)
    return read_values(table, table.rows, range(first, len(table.names)))
