"""Dates in one cell. The order of day and month is never guessed."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from popdsl.tables.table import Cell, Row, Table, shown

DAY = timedelta(days=1)
ORDERS = frozenset({"dmy", "mdy"})
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:end]: number for number, name in enumerate(_NAMES.split(), 1) for end in range(3, 10)
}
_HOUR = (
    r"(\d{1,4})(?:[:h](\d\d)(?::(\d\d(?:\.\d+)?))?"  # 14:30:15 or 14h30
    r"|(?:\.(\d\d))?(?= ?[ap]\.?m))(?: ?([ap])\.?m\.?)?"  # 2.30 and 2 need their am or pm
)
# Spreadsheets and R give a bare time of day the date on which their calendars start.
_TIME_ALONE = re.compile(rf"(?:1899-12-3[01][ t]|1900-01-01[ t])?{_HOUR}")
_CLOCK = re.compile(rf"(?:t|,? (?:at )?)({_HOUR}) ?(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?$")
# The two commonest forms are read directly, for the sake of long files.
_DIGITS = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?: (\d\d?):(\d\d)(?::(\d\d))?)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")
_WEEK = re.compile(r"(\d{4})[-_ ]?(?:w|wk|week) ?(\d\d?)(?:-([1-7]))?")
_QUARTER = re.compile(r"(\d{4})[-_/ ]?q([1-4])|q([1-4])[-_/ ]?(\d{4})")
_SHORT = re.compile(r"\d\d\W\d\d?\W\d\d")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_SHAPE = re.compile(r"(\d+|[a-z]+)[-/.,_ ]+(\d+|[a-z]+)(?:[-/.,_ ]+(\d+)\.?)?")
_REWRITES = [
    (_WEEKDAY, ""),
    (re.compile(r"(?<=\d)(?:st|nd|rd|th)\b"), ""),
    (re.compile(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$"), r"\1"),  # a period, by its start
    (re.compile(r"^(\d{4})m(?=\d\d?$)"), r"\1-"),
    (re.compile(r"^(\d*)([a-z]{3,})(\d+)\b"), r"\1 \2 \3"),
]


def clock_time(text: str) -> float | None:
    """The hours of 14:30 or 2:30 pm. They may pass 24, as elapsed times do."""
    if not (match := _TIME_ALONE.fullmatch(" ".join(text.lower().split()))):
        return None
    hour, minute, second = int(match[1]), int(match[2] or match[4] or 0), float(match[3] or 0)
    if minute > 59 or second > 60 or (match[5] and hour > 23):
        return None
    if match[5] and hour <= 12:
        hour = hour % 12 + 12 * (match[5] == "p")
    return hour + minute / 60 + second / 3600


def date_readings(cell: Cell) -> dict[str, datetime]:
    """The date under each order, "dmy" or "mdy", in which the cell is one."""
    if not isinstance(cell, str) or not 5 < len(cell) <= 64 or cell.isalpha():
        return {}
    if _ISO.fullmatch(cell):
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(cell))
    if digits := _DIGITS.fullmatch(cell):
        with suppress(ValueError):
            return _either_order(*map(int, digits.groups("0")))
    text = " ".join(cell.lower().split())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text).strip()
    since_midnight = timedelta()
    if clock := _CLOCK.search(text):
        text, hours = text[: clock.start()], clock_time(clock[1])
        if hours is None or hours >= 25:
            return {}
        sign, zone_hours, zone_minutes = clock.groups("0")[-3:]
        zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
        since_midnight = timedelta(hours=hours, minutes=-zone)
    if week := _WEEK.fullmatch(text):
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisocalendar(*map(int, week.groups("1"))))
    found = {}
    for order, (year, month, day) in _parts(text).items():
        with suppress(ValueError, OverflowError):
            date = datetime(full_year(year), month_of(month) or int(month), int(day))
            found[order] = date + since_midnight
    return found


def _either_order(
    first: int, other: int, year: int, hour: int, minute: int, second: int
) -> dict[str, datetime]:
    return {
        order: datetime(year, month, day, hour, minute, second)
        for order, month, day in (("dmy", other, first), ("mdy", first, other))
        if month <= 12
    }


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order."""
    if quarter := _QUARTER.fullmatch(text):
        month = 3 * int(quarter[2] or quarter[3]) - 2
        return dict.fromkeys(ORDERS, (quarter[1] or quarter[4], str(month), "1"))
    if not (shape := _SHAPE.fullmatch(text)):
        return {}
    first, second, third = shape.groups("")
    if not third:
        if re.fullmatch(r"\d{4}([-/_]\d\d?|\W+[a-z]+)", text):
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


def month_of(name: str) -> int:
    """The number of a month's English name, or else 0."""
    return _MONTHS.get(name.lower().rstrip("."), 0)


def lacks_year(text: str) -> bool:
    """As `12 May` and `12/05` do."""
    return len(re.findall(r"\d+|[A-Za-z]+", text)) == 2 and bool(date_readings(f"{text} 2000"))


def date_text(date: datetime) -> str:
    return date.isoformat(" ", "seconds").removesuffix(":00").removesuffix(" 00:00")


def read_dates(
    table: Table, rows: list[Row], column: int, cells: list[Cell], order: str | None
) -> tuple[list[datetime], frozenset[str]]:
    """The dates, and the orders of day and month that they allow."""
    known = {cell: date_readings(cell) for cell in set(cells)}
    options = [known[cell] for cell in cells]
    orders = {order} if order else set(ORDERS)
    # A first part of one digit, as in 1/22/20, is no year.
    year_is_last = any(re.match(r"\d\W\d\d?\W\d\d$", shown(cell)) for cell in known)
    for row, cell, option in zip(rows, cells, options, strict=True):
        text = shown(row[column])
        if not order and not year_is_last and _SHORT.fullmatch(shown(cell)):
            hint = "write the year in full, or give `--dates dmy` or `--dates mdy` if it is last"
            raise table.refuse("E713", f"the year of `{text}` is unclear", hint, row, column)
        if not orders & option.keys():
            clash = " in the order that --dates or the rows above give" if option else ""
            fault = "has no year in full" if lacks_year(text) else f"is not a date{clash}"
            hint = "write every time as a number, or every time as a date like 2024-01-31"
            raise table.refuse("E712", f"`{text}` {fault}", hint, row, column)
        orders &= option.keys()
    for row, option in zip(rows, options, strict=True):
        if len({option[each] for each in orders}) > 1:
            message = f"`{row[column]}` could be {option['dmy']:%d %B} or {option['mdy']:%d %B}"
            hint = "give `--dates dmy` if the day comes first, or `--dates mdy`"
            raise table.refuse("E713", message, hint, row, column)
    return [option[min(orders)] for option in options], frozenset(orders)
