"""The end of a run and its intervals, as a user gave them."""

import math
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from popdsl.core.diagnostics import InputError, refusal
from popdsl.model.dates import as_beginning, days_between
from popdsl.model.model import Model
from popdsl.simulation.memory_guard import require_memory

_BYTES_PER_SUMMARY = 200  # the sums for one species at one time, and their copies while merging
_LAST_STEP = 1e14  # later times are too close for the clock to tell apart


def checked_length(option: str, value: Any, whole: bool) -> float:
    if isinstance(value, str) or not 0 < value < math.inf:
        raise refusal("E320", f"--{option} is {value!r}", "give a finite number above zero")
    if whole and value > _LAST_STEP:
        message = f"--{option} is {value:g}, which is more steps than a run can take"
        raise refusal("E320", message, f"give at most {_LAST_STEP:.0e}".replace("+", ""))
    if whole and value != int(value):
        message = f"--{option} is {value:g}, but discrete time goes in whole steps"
        raise refusal("E320", message, "give a whole number")
    return float(value)


def on_clock(model: Model, until: Any) -> Any:
    """A date becomes days since the beginning, and the text of a number that number."""
    if not isinstance(until, str | date):
        return until
    with suppress(ValueError):
        return float(str(until))
    try:
        end = as_beginning(until)
    except InputError:
        hint = "give a finite number, or a date such as 2024-03-01 if the run begins on a date"
        raise refusal("E320", f"--until is {until!r}", hint) from None
    zero = model.zero_date and as_beginning(model.zero_date)
    if not (isinstance(end, datetime) and isinstance(zero, datetime)):
        message = f"--until is a date, {until}, but the run does not begin on one"
        raise refusal("E320", message, "give a number, or give --begin a date too")
    if end <= zero:
        message = f"the run begins on {model.zero_date}, so it cannot end on {until}"
        raise refusal("E320", message, "give a later date")
    return days_between(zero, end)


def checked_end(model: Model, until: Any) -> float:
    begin = model.first_time
    if model.discrete and not (begin.is_integer() and abs(begin) <= _LAST_STEP):
        message = f"the run begins at {begin:g}, but discrete time goes in whole steps"
        raise refusal("E320", message, "give a whole number for --begin")
    if not begin:
        return checked_length("until", until, model.discrete)
    if isinstance(until, str) or not begin < until < math.inf:
        message = f"the run begins at {begin:.15g}, so it cannot end at {until!r}"
        raise refusal("E320", message, "`until` is a time on the same clock, not a duration")
    checked_length("until", abs(until) or 1, model.discrete)
    return float(until)


def require_room_for_outputs(model: Model, outputs: float, points: int) -> None:
    """For the summaries at so many times, at so many points of a sweep."""
    cells = (outputs + 2) * (len(model.states) + len(model.outputs))
    require_memory(cells * _BYTES_PER_SUMMARY, f"{outputs:.3g} output times", "raise --every")
    what = f"{points:,} points with {outputs:.3g} output times each"
    require_memory(cells * 16 * points, what, "raise --every, or sweep fewer values")
