"""Where a forecast starts and ends, between the census's clock and the model's."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic, InputError, refusal
from popdsl.core.shell import shell_word
from popdsl.inference.filters.observed import Observed
from popdsl.model.counters import tallies
from popdsl.model.dates import as_beginning
from popdsl.tables.table import listed

USUAL_LENGTH = 100.0  # steps, or units of time


def last_time(observed: Observed) -> float:
    """Of the one series, on the model's clock."""
    census = observed.census
    if len(names := census.series_names) > 1:
        message = (
            f"a forecast is of one series, but {census.file} has {len(names)}: {listed(names, 6)}"
        )
        option = shell_word(f"{census.series_column}={names[0]}")
        raise refusal("E812", message, f"choose one, as with `--where {option}`")
    return float(observed.times[-1])


def end_time(observed: Observed, until: Any) -> float:
    """On the model's clock. A date that falls within a discrete step is taken to its end."""
    clock, last = observed.census.clock, last_time(observed)
    if until is None:
        return last + USUAL_LENGTH
    given = _read(observed, until)
    end = given if clock.dated and isinstance(given, float) else float(clock.placed([given])[0])
    end = round(end - observed.offset, 10)
    if not end > last:
        message = (
            f"the census ends at {observed.time_text(last)}, so a forecast cannot end at {until}"
        )
        later = shell_word(observed.time_text(last + USUAL_LENGTH / 2))
        raise refusal("E320", message, f"--until is a time and not a duration: `--until {later}`")
    rounds = observed.model.discrete and (clock.step or clock.dated)
    return float(math.ceil(end)) if rounds else end


def _read(observed: Observed, until: Any) -> Any:
    """A number, or a date if the census has dates. In steps of months or years 2070 is a year."""
    clock, text = observed.census.clock, until if isinstance(until, date) else str(until).strip()
    is_calendar = clock.step and clock.step.in_months
    if clock.dated and (found := re.fullmatch(r"(\d{4})(-\d\d)?(\.0)?", str(text))):
        text = f"{found[1]}{found[2] or '-01'}-01" if found[2] or is_calendar else text
    with suppress(InputError):
        if isinstance(given := as_beginning(text), float) or clock.dated:
            return given
    example = shell_word(observed.time_text(last_time(observed) + USUAL_LENGTH / 2))
    hint = f"give a time on the census's clock, as in `--until {example}`"
    raise refusal("E320", f"--until is {until!r}", hint)


def time_unit(observed: Observed) -> float:
    """One of the model's units of time, in those of `Observed.census_times`."""
    clock = observed.census.clock
    return clock.step.length if clock.step and not clock.dated else 1.0


def counting_interval(observed: Observed) -> float | None:
    """The usual one between the rows of a census that counts events."""
    times = np.unique([observed.model.first_time, *observed.times])
    gaps = np.diff(observed.times if len(observed.times) > 1 else times)
    return (
        float(np.quantile(gaps, 0.5, method="lower")) if _tallies(observed) and gaps.size else None
    )


def _tallies(observed: Observed) -> list[str]:
    return [name for name in tallies(observed.model) if name in observed.census.counts]


def other_intervals(observed: Observed, every: float) -> Iterator[Diagnostic]:
    """A count of events means little unless its interval is the census's."""
    names, usual = _tallies(observed), counting_interval(observed)
    if usual and not math.isclose(usual, every, rel_tol=0.05):
        steps = " steps" * observed.model.discrete
        message = (
            f"`{names[0]}` counts the events between outputs, which are {every:g} apart, "
            f"while the census's rows are {usual:g}{steps} apart"
        )
        yield Diagnostic("W812", message, f"to forecast such rows, give `--every {usual:.12g}`")
