"""The time of day, kept in columns beside the date: 08:00, 8 pm, 0830, or an hour and a minute."""

import re
from collections.abc import Sequence
from itertools import pairwise

from popdsl.tables.cells.dates import clock_time
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.columns import mostly, sample
from popdsl.tables.headings import without_units
from popdsl.tables.table import Cell, Row, Table, key, shown

_CLOCKS = re.compile(r".*time(ofday|utc|local)?|clock|hhmm|(uhr)?zeit|heure|hora|t")
_HOURS = {"hour", "hr", "hh", "hourofday", "stunde"}
_MINUTES = {"minute", "min"}
_FORMS = {"hours": ", in hours,", "days": ", a fraction of the day,"}
_FORMS |= dict.fromkeys(("hhmm", "hh.mm"), ", in hours and minutes,")


def _heading(table: Table, column: int) -> str:
    return key(without_units(table.names[column]))


def _number(cell: Cell) -> float:
    return min(readings(cell).values(), default=-1)


def holds_clocks(table: Table, column: int) -> bool:
    return mostly(table, column, lambda cell: clock_time(shown(cell)) is not None)


def names_hours(table: Table, column: int) -> bool:
    return _heading(table, column) in _HOURS


def may_be_time_of_day(table: Table, column: int) -> bool:
    if not (names_hours(table, column) or _CLOCKS.fullmatch(_heading(table, column))):
        return False
    cells = {row[column] for row in (*table.rows[:500], *table.rows[-500:])}
    scale = _scale(cells, names_hours(table, column))
    hours = [each for cell in cells if (each := _hours(cell, scale)) is not None]
    return bool(hours) and max(hours) <= 24 and (scale != "hhmm" or len(hours) >= len(cells) / 2)


def runs_on(table: Table, column: int) -> bool:
    """Whether the numbers never fall back, as elapsed times do not and a clock does each night."""
    numbers = [*dict.fromkeys(map(_number, cells := sample(table, column)))]
    falls = sum(_number(a) > _number(b) for a, b in pairwise(cells))
    return not falls or (numbers == sorted(numbers) and numbers[-1] > 24 and numbers[0] == 0)


def companions(table: Table, left: Sequence[int], column: int) -> list[int]:
    """The columns of minutes, and of AM or PM, that go with the hours in `column`."""
    minutes = [at for at in left if _heading(table, at) in _MINUTES and names_hours(table, column)]
    return minutes[:1] + [at for at in left if mostly(table, at, _half)][:1]


def _half(cell: Cell) -> str:
    text = shown(cell).lower().replace(".", "")
    return text if text in ("am", "pm") else ""


def _scale(cells: set[Cell], of_hours: bool) -> str:
    """What plain numbers stand for. A spreadsheet keeps a time as a fraction of the day."""
    largest = max(map(_number, cells), default=0)
    if largest >= 100:
        return "hhmm"
    if (
        largest >= 1
        and not of_hours
        and all(re.fullmatch(r"\d\d?[.,][0-5]\d", shown(c)) for c in cells if c)
    ):
        return "hh.mm"
    return "days" if largest < 1 and not of_hours else "hours"


def _hours(cell: Cell, scale: str) -> float | None:
    if (number := _number(cell)) < 0:
        return clock_time(shown(cell))
    if scale in ("hhmm", "hh.mm"):
        number = number if scale == "hhmm" else round(number * 100, 6)
        hour, minute = divmod(number, 100)
        return hour + minute / 60 if minute < 60 and number.is_integer() else None
    return number * 24 if scale == "days" else number


def seconds_of_day(table: Table, rows: list[Row], columns: Sequence[int], day: str) -> list[int]:
    """`day` is the heading of the dates."""
    first, *others = columns
    scale = _scale({row[first] for row in rows}, names_hours(table, first))

    def read(row: Row) -> int:
        hours, fault = _hours(row[first], scale), first
        for at in others:
            if hours is None:
                break
            if half := _half(row[at]):
                hours = hours if hours >= 13 else hours % 12 + 12 * (half == "pm")
            else:
                minutes, fault = _number(row[at]), at
                hours = hours + minutes / 60 if 0 <= minutes < 60 else None
        if hours is None or hours > 24:
            message = f"`{shown(row[fault])[:40]}` is not a time of day"
            message = "there is no time of day" if is_missing(row[fault]) else message
            hint = f"write it as 14:30, or give `--time {day}` to use the days alone"
            raise table.refuse("E712", message, hint, row, fault)
        return round(hours * 3600)

    form = _FORMS[scale] if readings(rows[0][first]) and not others else ""
    table.notes.append(f"the time of day in `{table.heading(columns)}`{form} is joined to `{day}`")
    return [*map(read, rows)]
