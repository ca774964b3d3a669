"""Which columns hold the time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from popdsl.tables.cells.dates import ORDERS, date_readings
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.cells.spellings import find_spelling, is_time
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.columns import (
    is_row_names,
    mostly,
    numbers_the_rows,
    sample,
    tells_apart,
    varies,
)
from popdsl.tables.headings import TIME_NAMES, hints_at_time, is_unnamed, names_time
from popdsl.tables.table import Cell, Table, key, listed, plainly, shown
from popdsl.tables.times import time_of_day
from popdsl.tables.times.date_parts import Parts, found_parts, named_parts, part_number


@dataclass(frozen=True)
class TimeColumns:
    column: int  # the year, if there are `parts`
    parts: Parts = field(default_factory=dict)
    of_day: Sequence[int] = ()  # the clock, or the hour and the minute
    own: Mapping[str, int] = field(default_factory=dict)  # by species, if they do not share one

    @property
    def of_date(self) -> list[int]:
        return [*self.parts.values()] or [self.column]

    @property
    def all(self) -> list[int]:
        return [*dict.fromkeys([*self.of_date, *self.of_day, *self.own.values()])]


@dataclass(frozen=True)
class Needs:
    kinds: list[int]  # the columns that name series and species, which time need not tell apart
    whole_steps: bool
    dates: bool  # as where the beginning is one
    in_a_year: bool = False  # the beginning is a bare year


def named_time(table: Table, text: str) -> TimeColumns:
    """From `--time`: one column, or the parts of a date, and after either the time of day."""
    if "," not in text or table.find(text) is not None:
        return TimeColumns(table.require(text, "--time"))
    columns = [table.require(name, "--time") for name in text.split(",")]
    clocks = (
        position
        for position, at in enumerate(columns)
        if position > 2
        or (position and time_of_day.holds_clocks(table, at))
        or (position and time_of_day.may_be_time_of_day(table, at))
    )
    split = next(clocks, len(columns))
    parts = named_parts(table, columns[:split]) if split > 1 else {}
    found = TimeColumns(parts.get("year", columns[0]), parts, columns[split:])
    if found.of_day and parts and not {"day", "doy"} & parts.keys():
        hint = "give --time DATE,CLOCK or YEAR,MONTH,DAY,CLOCK"
        raise table.refuse("E707", f"`{text}` has a time of day, but no day", hint)
    return found


def found_time(table: Table, left: list[int], needs: Needs) -> TimeColumns:
    names = table.names
    plain = [at for at in left if plainly(names[at], TIME_NAMES)]
    # `Day` is plainer than `Day length`.
    plain.sort(key=lambda at: key(names[at]) not in TIME_NAMES)
    likely = plain + [at for at in left if at not in plain and hints_at_time(names[at])]
    usable = [at for at in likely if mostly(table, at, is_time) and varies(table, at)]
    usable.sort(key=lambda at: not mostly(table, at))
    chosen = (usable or plain)[0] if usable or plain else _unannounced(table, left)
    if not is_unnamed(names[chosen]):
        table.find(names[chosen])  # refuses a duplicate
    texts = [at for at in left if at not in likely and not mostly(table, at, is_time)]
    found = _with_clock(table, left, usable, chosen, needs)
    if not found.of_day:
        finer = (at for at in usable if _refines(table, at, found, [*needs.kinds, *texts]))
        if (better := next(finer, None)) is not None:
            found = _with_clock(table, left, usable, better, needs)
    if others := [f"`{names[at]}`" for at in usable if at not in found.all]:
        header = table.heading(found.all)
        table.notes.append(f"time is `{header}`, not {listed(others)}; --time chooses another")
    return found


def _unannounced(table: Table, left: list[int]) -> int:
    """The time where no heading names one: the first column, unless it only names the rows."""
    unnamed = [at for at in left[:1] if is_unnamed(table.names[at]) and mostly(table, at, is_time)]
    unnamed = [at for at in unnamed if not numbers_the_rows(table, at)]
    if unnamed and all(not readings(c) or _is_year(c) for c in sample(table, unnamed[0])):
        table.notes.append("the first column has no heading, and is taken as the time")
        return unnamed[0]
    named = [at for at in left if not is_unnamed(table.names[at])]
    if named := [at for at in named if not is_row_names(table, at)] or named:
        table.notes.append(
            f"no heading names a time, so `{table.names[named[0]]}` is taken; "
            "--time chooses another"
        )
        return named[0]
    if unnamed:
        table.warnings.append(
            "The first column has no heading, and is taken as the time. "
            "If it only names the rows, add a column of times."
        )
        return unnamed[0]
    hint = "add one, or name it with --time"
    if 0 in left:
        hint = "add one; if the first column holds times and not row numbers, head it `time`"
    elif plainly(first := table.names[0], TIME_NAMES):
        hint = f"`{first}` has another role here; if it holds the times, give `--time {first}`"
    raise table.refuse("E707", "no column is left for time", hint)


def _is_year(cell: Cell) -> bool:
    return 1500 <= min(readings(cell).values()) <= 2200


def _with_clock(
    table: Table, left: list[int], usable: list[int], chosen: int, needs: Needs
) -> TimeColumns:
    """The `chosen` column, with those that make up one date and time with it."""
    clocks = [at for at in left if time_of_day.may_be_time_of_day(table, at)]
    base = chosen
    if chosen in clocks:
        days = (at for at in (*usable, *left) if at not in clocks and _holds_days(table, at))
        base = next(days, next((at for at in usable if at not in clocks), chosen))
    if base not in clocks:
        needs_year = needs.in_a_year and unit_of(table.names[base]) != "year"
        parts = found_parts(table, left, base, needs.dates or needs_year)
        dated = TimeColumns(parts.get("year", base), parts)
        if {"day", "doy"} & parts.keys() if parts else _holds_days(table, base):
            for at in clocks:
                if _is_wanted(table, at, dated, needs):
                    return replace(dated, of_day=[at, *time_of_day.companions(table, left, at)])
        if base == chosen:
            return dated
        if time_of_day.holds_clocks(table, chosen) and varies(table, base):
            return dated
    return TimeColumns(chosen)


def _holds_days(table: Table, column: int) -> bool:
    """Whether it holds whole days: dates with no time of day, or days by number."""
    if not (cells := [cell for cell in sample(table, column) if is_time(cell)]):
        return False
    spelling = find_spelling(table.names[column], cells)
    plain = [spelling.read(shown(cell)) for cell in cells] if spelling else cells
    if dates := [date for cell in plain for date in date_readings(cell).values()]:
        return not any(date.hour or date.minute for date in dates)
    is_whole = all(value.is_integer() for cell in plain for value in readings(cell).values())
    return is_whole and names_time(table.names[column]) and unit_of(table.names[column]) == "day"


def _is_wanted(table: Table, at: int, dated: TimeColumns, needs: Needs) -> bool:
    """Whether the column is a time of day that belongs with the date."""
    is_clock = time_of_day.holds_clocks(table, at)
    if not is_clock:
        is_hour = time_of_day.names_hours(table, at)
        is_elapsed = time_of_day.runs_on(table, at) and not is_hour
        if is_elapsed or not any(varies(table, part) for part in dated.of_date):
            return False
    if tells_apart(table, at, [*dated.of_date, *needs.kinds]):
        return True
    # With one count a day, the clock would only spoil whole steps, or stop at a gap in it.
    has_gap = any(is_missing(row[at]) and is_time(row[dated.column]) for row in table.rows)
    return (
        (is_clock or time_of_day.names_hours(table, at)) and not needs.whole_steps and not has_gap
    )


def _refines(table: Table, at: int, coarse: TimeColumns, kinds: list[int]) -> bool:
    """Whether the column runs on through the `coarse` times, as dates do through years."""
    name = table.names[at]
    if at in coarse.all or not (names_time(name) or hints_at_time(name)):
        return False
    if not tells_apart(table, at, [*coarse.all, *kinds]):
        return False
    parts = coarse.parts or {"": coarse.column}
    moments = {(row[at], *(row[each] for each in parts.values())) for row in table.rows}
    for order in ORDERS:
        pairs = {
            (_rank(fine, "", order), *map(_rank, cells, parts, [order] * len(parts)))
            for fine, *cells in moments
        }
        known = sorted(pair for pair in pairs if -1 not in pair)
        in_step = all(a[0] < b[0] and a[1:] <= b[1:] for a, b in pairwise(known))
        if in_step and len(known) > 0.9 * len(pairs) - 1 and len(known) > 1:
            return True
    return False


def _rank(cell: Cell, part: str, order: str) -> float:
    """A number that puts times in order, or -1."""
    if part:
        return part_number(cell, part)
    if date := date_readings(cell).get(order):
        return date.toordinal() + (date.hour + date.minute / 60) / 24
    return min(readings(cell).values(), default=-1)
