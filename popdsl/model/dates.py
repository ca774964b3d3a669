"""The beginning and the end of a run, which may be dates. From a date, the clock counts days."""

import math
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

from popdsl.core.diagnostics import refusal


def as_beginning(given: Any) -> float | datetime:
    """A time from a number or a date, or from the text of either."""
    if isinstance(given, date):
        given = given.isoformat()
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(given)):
            return number + 0.0
    try:
        return datetime.fromisoformat(str(given).strip()).replace(tzinfo=None)
    except ValueError:
        hint = 'give a number such as 1960, or a date as year, month and day: "2024-03-01"'
        raise refusal("E326", f"a run cannot begin at `{given}`", hint) from None


def date_text(moment: datetime) -> str:
    """With no time of day at midnight."""
    return str(moment).removesuffix(" 00:00:00")


def days_between(begin: datetime, end: datetime) -> float:
    return (end - begin) / timedelta(days=1)
