"""Setting a census's clock from `begin` and `--step`."""

import math
from collections.abc import Sequence
from datetime import UTC, date, datetime

from popdsl.core.diagnostics import refusal
from popdsl.model.model import Model
from popdsl.tables.cells.dates import DAY, date_readings, date_text
from popdsl.tables.cells.numbers import readings
from popdsl.tables.cells.spellings import COMPACT
from popdsl.tables.cells.steps import read_step
from popdsl.tables.table import Row, Table, key, shown
from popdsl.tables.times.clock import Clock, Time
from popdsl.tables.times.read import Times

_YEARS_BEFORE = 200  # how long before the first date a bare number is still taken for a year


def set_clock(
    table: Table, times: Times, model: Model, begin: object, step: object
) -> tuple[Clock, float]:
    """The clock, and the time of the initial values on it."""
    if step is not None and not model.discrete:
        hint = "leave it out: rates are per unit of the census's time, or per day for dates"
        raise refusal("E717", "--step is for discrete time, and this model is continuous", hint)
    first, declared = min(times.values), model.begin
    stride = None if step is None else read_step(step, times.header, times.unit, times.dated)
    given = declared if begin is None else begin
    if given is None:
        start = zero = first
    elif times.dated:
        zero = _naive(declared) if isinstance(declared, date) else first
        start = _date(given, times, zero)
        # A number of days leaves the clock as it is.
        zero = zero if isinstance(start, float) else start
        start = zero + start * DAY if isinstance(start, float) else start
    else:
        start = zero = _number(table, given, times, is_declared=begin is None)
    clock = Clock(start if stride else zero if times.dated else 0.0, stride, given is not None)
    _note(table, times, clock, start, model.discrete)
    return clock, float(clock.model_times([start])[0])


def _naive(day: date) -> datetime:
    if not isinstance(day, datetime):
        return datetime(day.year, day.month, day.day)
    if day.tzinfo:
        day = day.astimezone(UTC)
    return datetime.combine(day.date(), day.time())


def _text(given: object) -> str:
    return shown(float(given)) if isinstance(given, float) else str(given).strip().strip("\"'")


def _date(given: object, times: Times, zero: datetime) -> Time:
    """A date, or a number of days after `zero`."""
    if isinstance(given, date):
        return _naive(given)
    text = _text(given)
    if text.isdecimal() and len(text) == 4 and -1 <= zero.year - int(text) <= _YEARS_BEFORE:
        text += "-01"
    found = date_readings(times.plain(text)) or date_readings(COMPACT.read(text))
    if len(dates := {found[order] for order in times.orders if order in found}) == 1:
        return dates.pop()
    if dates:
        message = f"`{text}` could be {found['dmy']:%d %B} or {found['mdy']:%d %B}"
        raise refusal("E713", message, "write the beginning as 2024-01-31, or give --dates")
    days = readings(text).get(".", math.inf)
    if not (datetime.min - zero).days < days < (datetime.max - zero).days:
        clash = " in the order that the census has" if found else ""
        message = f"the beginning `{text}` is not a date{clash}"
        raise refusal("E716", message, f"give --begin a date such as {date_text(zero)}")
    return days


def _number(table: Table, given: object, times: Times, is_declared: bool) -> float:
    text, header = _text(given), times.header
    if isinstance(given, date):
        text = date_text(_naive(given))
        # Such times are what `simulate` writes for this spec.
        if is_declared and (times.unit == "day" or key(header) in ("t", "time")):
            table.notes.append(f"`{header}` is taken as days since {text}, when the spec begins")
            return 0.0
    if options := readings(times.plain(text)):
        return next(iter(options.values()))
    message = f"the beginning `{text}` is not a number"
    if date_readings(text):
        message = f"the beginning is a date, {text}, but `{header}` holds numbers"
    hint = f"give --begin in the units of `{header}`, which starts at {shown(min(times.values))}"
    raise refusal("E716", message, hint)


def _written(time: Time) -> str:
    return date_text(time) if isinstance(time, datetime) else shown(time)


def _note(table: Table, times: Times, clock: Clock, start: Time, discrete: bool) -> None:
    first, last, step = min(times.values), max(times.values), clock.step
    subject = f"the dates in `{times.header}`, {_written(first)} to {_written(last)},"
    if step:
        subject = subject if times.dated else f"the times in `{times.header}`"
        unit = " days" * (times.dated and not step.text[-1].isalpha())
        calendar = ", by the calendar" * step.in_months
        table.notes.append(
            f"{subject} became steps since {clock.describe(0)} (--step {step.text}{unit}{calendar})"
        )
    elif times.dated:
        since = "the first" if clock.zero == first else _written(clock.zero)
        effect = "a step is one day; --step chooses another" if discrete else "rates are per day"
        table.notes.append(f"{subject} became days since {since}, so {effect}")
    if start < first:
        table.notes.append(
            f"the initial values are those at {_written(start)}, "
            f"before the first row's {_written(first)}"
        )


def require_one_date_a_step(
    table: Table, rows: Sequence[Row], times: Times, clock: Clock, keys: Sequence[object]
) -> None:
    """A calendar step takes any date within it. `keys` tell series, species and steps apart."""
    seen: dict[object, tuple[Row, datetime]] = {}
    for row, day, each in zip(rows, times.values, keys, strict=True):
        other, earlier = seen.setdefault(each, (row, day))
        if earlier.date() != day.date():
            message = (
                f"{date_text(day)} is in the same step as {date_text(earlier)}, in row "
                f"{other.line}: both are in {clock.describe(clock.model_times([day])[0])}"
            )
            hint = "give a shorter --step, or give both rows one date if they count one population"
            raise table.refuse("E719", message, hint, row, times.column)


def require_begun(
    table: Table, early: Sequence[Row], times: Times, clock: Clock, begin: float
) -> None:
    """`early` holds the rows that have counts before the beginning."""
    if early:
        many = f", as are {len(early) - 1} more" if len(early) > 1 else ""
        message = f"this count is before the beginning, {clock.describe(begin)}{many}"
        hint = (
            f"give `--begin {_written(min(times.values))}` or earlier, "
            "or start such rows with # to leave them out"
        )
        raise table.refuse("E718", message, hint, early[0], times.column)
