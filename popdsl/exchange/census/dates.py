"""Dates in one cell. The order of day and month is never guessed."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from popdsl.exchange.census.table import Cell, Row, Table, shown

DAY = timedelta(days=1)
ORDERS = frozenset({"dmy", "mdy"})
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SHAPE = re.compile(r"(\d+|[a-z]+)[-/., ]+(\d+|[a-z]+)(?:[-/., ]+(\d+)\.?)?")


def date_readings(cell: Cell) -> dict[str, datetime]:
    """The date under each order, "dmy" or "mdy", in which the cell is one."""
    if not isinstance(cell, str) or len(cell) > 64:
        return {}
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    since_midnight = timedelta()
    if clock := _CLOCK.search(text):
        text = text[: clock.start()]
        hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("0")
        if int(hour) > 24 or int(minute) > 59:
            return {}
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
        since_midnight = timedelta(hours=hours, minutes=int(minute) - zone, seconds=float(second))
    found = {}
    for order, (year, month, day) in _parts(text).items():
        with suppress(ValueError, OverflowError):
            date = datetime(full_year(year), month_number(month), int(day))
            found[order] = date + since_midnight
    return found


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order."""
    if not (shape := _SHAPE.fullmatch(text)):
        return {}
    first, second, third = shape.groups("")
    if not third:
        if re.fullmatch(r"\d{4}-(\d\d|[a-z]+)", text):
            parts = first, second, "1"
        elif re.fullmatch(r"([a-z]+\W+|\d\d?[-/])\d{4}", text):
            parts = second, first, "1"
        else:
            return {}
    elif first.isalpha():
        parts = third, first, second
    elif len(first) == 4:
        parts = first, second, third
    elif second.isalpha():
        parts = third, second, first
    else:
        return {"dmy": (third, second, first), "mdy": (third, first, second)}
    return {"dmy": parts, "mdy": parts}


def full_year(text: str) -> int:
    if len(text) == 2:
        return int(text) + (1900 if int(text) >= 69 else 2000)
    return int(text) if len(text) == 4 else 0


def month_number(text: str) -> int:
    for number, name in enumerate(_MONTHS.split(), 1):
        if len(text) >= 3 and name.startswith(text):
            return number
    return int(text)


def spelled_out(text: str, spelling: str = "compact") -> str:
    """The date that a number such as 20240131 stands for, or else ""."""
    if spelling == "serial" and re.fullmatch(r"[1-6]\d{4}(\.\d*)?", text):
        return date_text(datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86400)))
    match = re.fullmatch(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?", text)
    return "-".join(match.groups("01")) if match and spelling == "compact" else ""


def date_text(date: datetime) -> str:
    return date.isoformat(" ", "seconds").removesuffix(":00").removesuffix(" 00:00")


def read_dates(
    table: Table, rows: list[Row], column: int, cells: list[Cell], order: str | None
) -> tuple[list[datetime], frozenset[str]]:
    """The dates, and the orders of day and month that they allow."""
    options = [date_readings(cell) for cell in cells]
    orders = {order} if order else set(ORDERS)
    for row, option in zip(rows, options, strict=True):
        text = shown(row[column])
        if not orders & option.keys():
            clash = " in the order that --dates or the rows above give" if option else ""
            hint = "write every time as a number, or every time as a date like 2024-01-31"
            raise table.refuse("E712", f"`{text}` is not a date{clash}", hint, row, column)
        if not order and re.fullmatch(r"\d\d\W\d\d?\W\d\d", text):
            hint = "write the year in full, or give `--dates dmy` or `--dates mdy` if it is last"
            raise table.refuse("E713", f"the year of `{text}` is unclear", hint, row, column)
        orders &= option.keys()
    for row, option in zip(rows, options, strict=True):
        if len({option[each] for each in orders}) > 1:
            message = f"`{row[column]}` could be {option['dmy']:%d %B} or {option['mdy']:%d %B}"
            hint = "give `--dates dmy` if the day comes first, or `--dates mdy`"
            raise table.refuse("E713", message, hint, row, column)
    return [option[min(orders)] for option in options], frozenset(orders)
