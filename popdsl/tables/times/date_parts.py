"""Dates that are kept in several columns: year, month and day."""

from calendar import isleap, monthrange
from collections.abc import Mapping
from datetime import datetime, timedelta
from itertools import pairwise

from popdsl.tables.cells.dates import full_year, month_of
from popdsl.tables.cells.numbers import readings
from popdsl.tables.cells.spellings import labelled
from popdsl.tables.table import Cell, Row, Table, key, listed, shown

_SPELLINGS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon", "mo", "mm", "monat"),
    "week": ("week", "wk", "isoweek", "weekofyear", "epiweek", "woche"),
    "day": ("day", "dd", "dayofmonth", "tag"),
    "doy": ("doy", "yday", "dayofyear", "julianday", "jday", "julian"),
}
_PARTS = {spelling: part for part, spellings in _SPELLINGS.items() for spelling in spellings}
_MOST = {"quarter": 4, "week": 53, "month": 12, "day": 31, "doy": 366}
FILL_DOWN = "if an empty cell means the same as above, fill `{}` down, so that every row has it"

Parts = Mapping[str, int]  # the column of each, from the year down


def named_parts(table: Table, columns: list[int]) -> Parts:
    """From `--time year,month,day`. Headers that do not say what they are come in that order."""
    parts = _recognised(table, columns)
    if len(parts) < len(columns):
        parts = dict(zip(("year", "month", "day"), columns, strict=False))
    if [*parts] == ["year", "day"]:
        parts = {"year": parts["year"], "doy": parts["day"]}
    if len(parts) < len(columns) or not _is_date(parts):
        hint = "give --time YEAR,MONTH,DAY or YEAR,MONTH, or YEAR,DAY for the day of the year"
        raise table.refuse("E707", f"`{table.heading(columns)}` does not make a date", hint)
    return parts


def found_parts(table: Table, left: list[int], chosen: int, always: bool = False) -> Parts:
    """The columns to join, if the `chosen` time is only a part of the date, or else `always`."""
    parts = _finest(table, left)
    if chosen not in parts.values():
        return {}
    if always and _is_date(parts):
        return parts
    written = {tuple(row[at] for at in parts.values()) for row in table.rows}
    read = {tuple(map(part_number, cells, parts)) for cells in written}
    dates = sorted(date for date in read if -1 not in date)
    values = dict(zip(parts, zip(*dates, strict=True), strict=False))
    varying = [part for part, each in values.items() if len(set(each)) > 1]
    finest = [*parts][-1]
    stands_alone = parts[finest] == chosen and (
        len(parts) == 1 or any(readings(cells[-1]) for cells in written)
    )
    if not varying or (varying == [finest] and stands_alone) or varying == ["year"]:
        return {}
    if parts.get("year") == chosen and len(set(values["year"])) == len(dates):
        joined = table.heading([*parts.values()])
        table.notes.append(f"there is one date a year; `--time {joined}` would use it, in days")
        return {}
    runs_on = all(a < b for a, b in pairwise(values[finest]))
    is_elapsed = runs_on and not all(1 <= value <= _MOST[finest] for value in values[finest])
    if is_elapsed and parts[finest] == chosen:
        return {}
    if is_elapsed or not _is_date(parts):
        names = [table.names[at] for at in parts.values()]
        hint = "write the whole date in one column" if "year" in parts else "add a column `year`"
        if "year" in parts and finest == "day":
            hint = f"give `--time {names[0]},{names[-1]}` if `{names[-1]}` is the day of the year"
        message = f"{listed([f'`{name}`' for name in names])} could each be the time, or part of it"
        hint += ", or name the one column of times with --time"
        raise table.refuse("E713", message, hint, column=parts[finest])
    return parts


def joined_dates(table: Table, rows: list[Row], parts: Parts) -> list[datetime]:
    def read(row: Row, part: str, most: int) -> int:
        if part not in parts:
            return 1
        if not 1 <= (value := part_number(row[parts[part]], part)) <= most:
            cell, what = shown(row[parts[part]])[:40], "day of the year" if part == "doy" else part
            span = f" from 1 to {most}" if part != "year" else ""
            message = f"`{cell}` is not a {what}{span}" if cell else f"there is no {what}"
            hint = "correct it, or name the one column of times with --time"
            hint = hint if cell else FILL_DOWN.format(table.names[parts[part]])
            raise table.refuse("E712", message, hint, row, parts[part])
        return value

    def join(row: Row) -> datetime:
        year = read(row, "year", 9998)
        if "week" in parts:
            weeks = datetime(year, 12, 28).isocalendar().week
            return datetime.fromisocalendar(year, read(row, "week", weeks), 1)
        month = read(row, "month", 12) + 3 * (read(row, "quarter", 4) - 1)
        day = read(row, "day", monthrange(year, month)[1])
        later = timedelta(days=read(row, "doy", 365 + isleap(year)) - 1)
        return datetime(year, month, day) + later

    if "week" in parts:
        table.notes.append("weeks are taken as ISO weeks, each dated by its Monday")
    written = [tuple(row[at] for at in parts.values()) for row in rows]
    dates: dict[tuple[Cell, ...], datetime] = {}
    for row, cells in zip(rows, written, strict=True):
        if cells not in dates:
            dates[cells] = join(row)
    return [dates[cells] for cells in written]


def has_part_of_date(table: Table, row: Row) -> bool:
    """Whether the row gives its month, say, whatever else it lacks."""
    parts = _recognised(table, [*range(len(table.names))])
    return any(part_number(row[at], part) > 0 for part, at in parts.items())


def _finest(table: Table, left: list[int]) -> dict[str, int]:
    """The parts among `left` that date a row most closely, without those that add nothing."""
    parts = _recognised(table, left)

    def largest(at: int) -> int:
        return max((part_number(cell, "") for cell in {row[at] for row in table.rows}), default=-1)

    # A `month` of 202310 is a date by itself.
    parts = {part: at for part, at in parts.items() if part == "year" or largest(at) < 100_000}
    for at in left:
        if key(table.names[at]) == "date" and "month" in parts and 1 <= largest(at) <= 31:
            parts.setdefault("day", at)
    if "month" in parts and "day" in parts:
        kept = ["month", "day"]
    elif "doy" in parts or "day" in parts:
        kept = ["doy" if "doy" in parts else "day"]
    elif {"year", "week"} <= parts.keys() and ("month" not in parts or largest(parts["week"]) > 5):
        kept = ["week"]
    else:
        kept = ["month" if "month" in parts else "quarter"]
    return {part: parts[part] for part in ("year", *kept) if part in parts}


def _recognised(table: Table, columns: list[int]) -> dict[str, int]:
    found = {_PARTS.get(key(table.names[at])): at for at in reversed(columns)}
    return {part: found[part] for part in _SPELLINGS if part in found}


def _is_date(parts: Parts) -> bool:
    year, *rest = [*parts] or [""]
    return year == "year" and rest in (["quarter"], ["month"], ["week"], ["month", "day"], ["doy"])


def part_number(cell: Cell, part: str) -> int:
    """-1 if it is no whole number, nor one like Q3, nor the name of a month."""
    values = set((readings(cell) or readings(labelled(shown(cell))[1])).values())
    if len(values) == 1 and (value := values.pop()).is_integer():
        return (full_year(f"{int(value):02}") or -1) if part == "year" else int(value)
    return (month_of(shown(cell)) or -1) if part == "month" else -1
