"""Tables whose headings are members: a grid for two indices, or a row for one."""

import re
from collections.abc import Sequence

import numpy as np

from popdsl.core.diagnostics import InputError
from popdsl.tables.arrays.columns import is_counter, named_column
from popdsl.tables.arrays.labels import Axis, label_of, positions
from popdsl.tables.arrays.layout import check_rows, has_numbers, only_numbers, with_header_as_row
from popdsl.tables.arrays.values import read_values
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import mostly, sample
from popdsl.tables.headings import is_unnamed
from popdsl.tables.table import Row, Table, key, shown


def member_headings(table: Table, axis: Axis, first: int = 0) -> list[int]:
    """The columns, from the `first`, that a member heads."""
    cells = enumerate(table.header.cells[first:], first)
    return [at for at, cell in cells if axis.find_heading(cell) is not None]


def read_grid(table: Table, name: str, down: Axis, across: Axis) -> np.ndarray | None:
    """None if the table is not a grid, and so may be a long table."""
    if _is_bare(table, down, across):
        return _bare(with_header_as_row(table), name, down, across, 0)
    if not _is_headed_by(table, across):
        if _has_default_labels(table, down, across):
            return _bare(table, name, down, across, int(is_unnamed(table.names[0])))
        if _is_headed_by(table, down) and across.holds_most(sample(table, 0)):
            raise _refuse_transposed(table, name, down, across)
        return None
    check_rows(table)
    _check_last_column(table)
    labels = _row_labels(table, down, across)
    corner = re.split(r"[\\/]", table.names[labels])[0]
    if key(corner) == key(across.name) != key(down.name) and _is_headed_by(table, down):
        raise _refuse_transposed(table, name, down, across)
    first = int(labels == 1 and is_counter(table, 0))
    headed = [at for at in range(first, len(table.names)) if at != labels]
    columns = _columns_in_order(table, across, headed)
    rows = rows_in_order(table, labels, positions(table, labels, down), down)
    return read_values(table, rows, columns)


def read_row(table: Table, name: str, axis: Axis, column: str | None) -> np.ndarray:
    """One index across the headings. Of several rows, the one labelled with the name is read."""
    check_rows(table)
    first = member_headings(table, axis)[0]
    if first and len(table.names) <= len(axis) and mostly(table, 0, readings):
        first = int(is_counter(table, 0))  # what comes before is a misspelt member
    columns = _columns_in_order(table, axis, range(first, len(table.names)))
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


def _columns_in_order(table: Table, axis: Axis, headed: Sequence[int]) -> list[int]:
    columns: dict[int, int] = {}
    members = {at: axis.find_heading(table.header[at]) for at in headed}
    is_complete = len({*members.values()} - {None}) == len(axis)
    for at, member in members.items():
        if member is None:
            if is_complete and not mostly(table, at, readings):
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


def _refuse_transposed(table: Table, name: str, down: Axis, across: Axis) -> InputError:
    message = f"`{name}` has `{down.name}` down the rows, but here it runs across"
    hint = f"transpose the table, or declare `{name}[{across.name}, {down.name}]`"
    return table.refuse("E747", message, hint)


def _is_bare(table: Table, down: Axis, across: Axis) -> bool:
    """Numbers alone are never a long table or labels: nothing would tell the readings apart."""
    header, headed = table.header, member_headings(table, across)
    if header.comment:
        if not all(map(only_numbers, table.rows)):
            return False
        order = [at for cell in header.cells if (at := across.find_heading(cell)) is not None]
        has_shape = (len(table.rows), len(table.names)) == (len(down), len(across))
        could_be_long = down.is_numeric and across.is_numeric and not has_shape
        return order == sorted(order) and not could_be_long
    if only_numbers(header):
        return True
    # A bare grid still, but with a gap or a slip in its first row.
    has_shape = (len(table.rows) + 1, len(table.names)) == (len(down), len(across))
    is_numbers = has_numbers(header) and all(map(only_numbers, table.rows))
    return has_shape and is_numbers and len(headed) < len(across) - 1


def _is_headed_by(table: Table, across: Axis) -> bool:
    """Whether members stand above numbers, as they do in a labelled grid."""
    width = len(table.names)
    headed = member_headings(table, across, 1)
    if width == 3 and headed == [2] and across.holds_most(sample(table, 1)):
        # pandas heads a long table's values `0`.
        return any(map(str.isdigit, table.names[1]))
    headed = headed or member_headings(table, across)
    is_enough = 2 * len(member_headings(table, across)) >= min(len(across), width - 1)
    return is_enough and any(mostly(table, at, readings) for at in headed[:2])


def _row_labels(table: Table, down: Axis, across: Axis) -> int:
    width, headed = len(table.names), member_headings(table, across)
    if (at := named_column(table, down.name)) is not None and at not in headed:
        return at
    if width == len(across) and headed[0] == 0 and mostly(table, 0, readings):
        message = "the grid has labels above its columns, but none beside its rows"
        hint = f"add a first column with the members of `{down.name}`, or remove the header"
        raise table.refuse("E747", message, hint)
    return int(headed[0] > 1 and is_counter(table, 0) and width > len(across) + 1)


def _has_default_labels(table: Table, down: Axis, across: Axis) -> bool:
    """Whether it is a bare grid inside what R or pandas write for no labels."""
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
            f"`{down.name},{across.name},{name}`"
        )
        raise table.refuse("E747", message, hint)
    _check_last_column(table)
    check_rows(table)
    return read_values(table, table.rows, range(first, len(table.names)))
