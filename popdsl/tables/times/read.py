"""The time of each row, as a number or a date."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

from popdsl.tables.cells.dates import ORDERS, read_dates
from popdsl.tables.cells.numbers import read_numbers, readings
from popdsl.tables.cells.spellings import Spelling, find_spelling
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.table import Cell, Row, Table, key, listed, shown
from popdsl.tables.times.columns import TimeColumns
from popdsl.tables.times.date_parts import joined_dates
from popdsl.tables.times.time_of_day import seconds_of_day

_CYCLES = {"month": (12, "year"), "week": (53, "year"), "doy": (366, "year"), "hour": (24, "date")}


@dataclass(frozen=True)
class Times:
    header: str
    column: int
    values: list  # [row]: all numbers, or all dates
    orders: frozenset[str] = ORDERS  # of day and month, that the dates allow
    spelling: Spelling | None = None

    @property
    def dated(self) -> bool:
        return not isinstance(self.values[0], float)

    @property
    def unit(self) -> str:
        """Of times that are numbers, if it is known."""
        return (self.spelling.unit if self.spelling else "") or unit_of(self.header)

    def plain(self, text: str) -> str:
        """A time that may be spelled as these are, as a plain number or date."""
        return (self.spelling.read(text) if self.spelling else "") or text


def read_times(
    table: Table,
    rows: list[Row],
    time: TimeColumns,
    beside: list[int],
    decimal: str | None,
    order: str | None,
    may_be_one: bool = False,
) -> Times:
    """The columns of numbers `beside` the times may settle the decimal mark."""
    at, header = time.column, table.heading(time.of_date)
    if time.parts:
        times = Times(header, at, joined_dates(table, rows, time.parts))
    else:
        times = _in_one_column(table, rows, at, beside, decimal, order)
    if time.of_day:
        seconds = seconds_of_day(table, rows, time.of_day, header)
        later = [timedelta(seconds=each) if times.dated else each / 86400 for each in seconds]
        values = [day + part for day, part in zip(times.values, later, strict=True)]
        times = replace(times, header=table.heading(time.all), values=values)
    if len(set(times.values)) == 1 and not may_be_one:
        message = f"the time column `{table.names[at]}` is `{shown(rows[0][at])}` in every row"
        hint = f"name the right one with --time; the columns are {listed(table.names)}"
        if table.source or table.passed_over:
            message = f"the rows that are kept have only one time, `{shown(rows[0][at])}`"
            hint = "a fit needs counts at two times or more; check --where and --time"
        raise table.refuse("E707", message, hint, column=at)
    if not times.dated:
        _require_one_cycle(table, rows, times)
    return times


def _in_one_column(
    table: Table,
    rows: list[Row],
    at: int,
    beside: list[int],
    decimal: str | None,
    order: str | None,
) -> Times:
    header, cells = table.names[at], [row[at] for row in rows]
    if spelling := find_spelling(header, cells):
        plain = {cell: spelling.read(shown(cell)) for cell in set(cells)}
        cells = [plain[cell] for cell in cells]
        example = f"`{shown(next(row[at] for row in rows if plain[row[at]]))}`"
        if "" in cells:
            raise _odd_one(table, rows[cells.index("")], at, f"is not written as {example} is")
        table.notes.append(f"{example} in `{header}` is read as {spelling.meaning}")
    is_number: dict[Cell, bool] = {cell: bool(readings(cell)) for cell in set(cells)}
    if 2 * sum(is_number.values()) <= len(is_number):
        return Times(header, at, *read_dates(table, rows, at, cells, order), spelling)
    for row, cell in zip(rows, cells, strict=True):
        if not is_number[cell]:
            raise _odd_one(table, row, at, "is not a number, as most of the times are")
    if spelling:
        return Times(header, at, [*map(float, cells)], spelling=spelling)
    return Times(header, at, read_numbers(table, rows, at, [at, *beside], decimal))


def _odd_one(table: Table, row: Row, at: int, fault: str) -> Exception:
    hint = "correct it, so that every time is written in one way"
    return table.refuse("E712", f"`{shown(row[at])[:40]}` {fault}", hint, row, at)


def _require_one_cycle(table: Table, rows: list[Row], times: Times) -> None:
    """Months 11, 12, 1, 2 run into a new year, and sorting them would put its end first."""
    unit = "doy" if key(times.header) in ("doy", "yday", "dayofyear") else times.unit
    if unit not in _CYCLES:
        return
    (length, missing), values = _CYCLES[unit], [*dict.fromkeys(times.values)]
    rises = [b - a for a, b in pairwise(values) if b > a]
    falls = [(a, b) for a, b in pairwise(values) if b < a]
    if len(falls) != 1 or not rises or values[-1] > values[0] or max(values) > length:
        return
    ((before, after),) = falls
    if after + length - before <= 2 * max(rises) and (after > 0 or unit == "hour"):
        row = rows[times.values.index(after)]
        message = f"the times start again at `{shown(row[times.column])}`, and have no {missing}"
        hint = f"add a column `{missing}`; if the rows are only out of order, sort them"
        raise table.refuse("E721", message, hint, row, times.column)
