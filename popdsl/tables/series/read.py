"""An input's times and values, from a table in any form that a census may have."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from popdsl.core.diagnostics import Diagnostic, InputError
from popdsl.tables.across import turned
from popdsl.tables.arrays.labels import Axis, positions
from popdsl.tables.arrays.values import read_values
from popdsl.tables.cells.numbers import is_missing
from popdsl.tables.headings import TIME_NAMES, hints_at_time, time_headings
from popdsl.tables.layout import above_numbers
from popdsl.tables.read import table_from_bytes
from popdsl.tables.rows import check_widths
from popdsl.tables.series.columns import Columns, find_columns, rows_of_input
from popdsl.tables.table import Row, Table, key, plainly, shown
from popdsl.tables.times.read import Times, read_times
from popdsl.tables.times.rows import timed_rows

_MISSING_CODES = (-999, -999.9, -99.99, -9999, -9999.9, -99999)
# A spec has none of the options that the hints for a census name.
_CURES = {
    "E701": "save it as CSV, in UTF-8",
    "E703": "begin with a row of column names, such as `time,rain`, and put the values beneath",
    "E707": "head the column of times `time`, `year` or `date`, and write dates as 2024-01-31",
    "E711": "write numbers with a decimal point, and with no thousands separators",
    "E713": "write dates as 2024-01-31",
    "E714": "save the sheet as a file of its own",
}


class SeriesTable(NamedTuple):
    times: tuple  # rising: all numbers, or all dates
    values: np.ndarray  # [element, row], with the last index varying fastest
    warnings: tuple[Diagnostic, ...] = ()
    time_heading: str = ""


def read_series(
    file: str,
    content: bytes,
    name: str,
    axes: Sequence[tuple[str, Sequence[str]]],
    column: str | None,
) -> SeriesTable:
    """Each axis is an index's name and members. `column` is the heading that the spec chose."""
    try:
        return _series(_opened(file, content), name, [Axis(*axis) for axis in axes], column)
    except InputError as error:
        raise InputError(*map(_without_options, error.diagnostics)) from None


@lru_cache(maxsize=1)
def _opened(file: str, content: bytes) -> Table:
    table = table_from_bytes(content, file, above_numbers(TIME_NAMES))
    check_widths(table)
    return table


def _without_options(fault: Diagnostic) -> Diagnostic:
    if "--" not in fault.hint and fault.code != "E703":
        return fault
    return replace(fault, hint=_CURES.get(fault.code, _CURES["E707"]))


def _series(table: Table, name: str, axes: list[Axis], column: str | None) -> SeriesTable:
    table = rows_of_input(replace(table, notes=[], warnings=[]), column or name)
    claimed = {key(column or name), *(key(member) for axis in axes for member in axis.members)}
    if across := turned(table, claimed, None):
        sources = {row.line: row.source for row in across.rows if row.source}
        _require_values(table, [*sources.values()], [*time_headings(table.header.cells)[0]], name)
        table = across
    columns = find_columns(table, name, axes, column)
    rows = timed_rows(table, table.rows, columns.time, lambda _: columns.values)
    if len({tuple(row[at] for at in columns.time.all) for row in rows}) < 2:
        hint = f"add a row for another time; if it never changes, write `param {name}`"
        raise table.refuse(
            "E764", f"`{name}` has only one time", hint, rows[0], columns.time.column
        )
    times = read_times(table, rows, columns.time, columns.values, None, None)
    _require_values(table, rows, columns.values, name)
    cells = read_values(table, rows, columns.values)
    table = replace(table, rows=rows)
    distinct, values = _in_order(table, name, axes, columns, times, cells)
    return SeriesTable(distinct, values, _doubts(table, columns, cells), times.header)


def _require_values(table: Table, rows: list[Row], columns: list[int], name: str) -> None:
    for row in rows:
        for at in columns:
            if is_missing(row[at]):
                hint = "fill it in, or delete that time so that the values around it are used"
                raise table.refuse("E761", f"`{name}` has no value", hint, row, at)


def _in_order(
    table: Table, name: str, axes: list[Axis], columns: Columns, times: Times, cells: np.ndarray
) -> tuple[tuple, np.ndarray]:
    """The distinct times, and the `cells` of the rows by element and time."""
    place = {time: at for at, time in enumerate(sorted(set(times.values)))}
    labelled = [*zip(columns.labels, axes, strict=False)]  # none, if each element has a column
    members = [positions(table, at, axis) for at, axis in labelled]
    keys = [*zip(*members, (place[time] for time in times.values), strict=True)]
    seen: dict[tuple, Row] = {}
    for each, row in zip(keys, table.rows, strict=True):
        if (earlier := seen.setdefault(each, row)) is not row:
            raise _repeated(table, name, columns, earlier, row)
    shape = (*(len(axis) for _, axis in labelled), len(place))
    if len(keys) < math.prod(shape):
        *absent, when = next(each for each in np.ndindex(shape) if each not in seen)
        element = ",".join(axis.members[at] for axis, at in zip(axes, absent, strict=True))
        row = next(row for each, row in seen.items() if each[-1] == when)
        hint = "every element needs a row at every time: add it, or shorten the index"
        message = f"`{name}[{element}]` has no row at this time"
        raise table.refuse("E763", message, hint, row, times.column)
    order = np.argsort(np.ravel_multi_index(tuple(np.array(keys).T), shape))
    return tuple(place), np.ascontiguousarray(cells[order].T).reshape(-1, len(place))


def _repeated(table: Table, name: str, columns: Columns, earlier: Row, row: Row) -> InputError:
    hint = "keep one row for each time"
    for at, heading in enumerate(table.names[: min(columns.values)]):
        if heading and at not in columns.time.all + columns.labels and row[at] != earlier[at]:
            hint = f"the rows differ in `{heading}`: keep one, or give `{name}` an index for it"
    message = f"`{name}` already has a value at this time, in row {earlier.line}"
    return table.refuse("E762", message, hint, row, columns.time.column)


def _doubts(table: Table, columns: Columns, cells: np.ndarray) -> tuple[Diagnostic, ...]:
    found: list[Diagnostic] = []
    at = columns.time.column
    if not (plainly(table.names[at], TIME_NAMES) or hints_at_time(table.names[at])):
        message = f"no heading names a time, so column {at + 1} is taken as the time"
        hint = "head the column of times `time`, `year` or `date`"
        found += table.refuse("W760", message, hint, column=at).diagnostics
    for down, across in np.argwhere(np.isin(cells, _MISSING_CODES))[:1]:
        row, at = table.rows[down], columns.values[across]
        message = f"`{shown(row[at])}` is used as it stands, but often means a missing value"
        hint = "if it does, replace it or delete the row"
        found += table.refuse("W761", message, hint, row, at).diagnostics
    return tuple(found)
