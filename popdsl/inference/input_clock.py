"""Putting a model's inputs on a census's clock."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from popdsl.core.diagnostics import InputError, refusal
from popdsl.inference.census.census import Census
from popdsl.model.inputs import MODEL_TIME, clock_of, counts_years, needs_clock, require_span
from popdsl.model.model import Model
from popdsl.model.parts import Input
from popdsl.tables.cells.dates import DAY
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.table import key
from popdsl.tables.times.clock import Clock


def input_clock(model: Model, census: Census) -> Clock | None:
    """What turns the inputs' times into the fit's. `model` still has the spec's own `begin`."""
    clock, heading = census.clock, census.time_column
    dated = [each for each in model.inputs if each.is_dated]
    numeric = [e for e in model.inputs if not e.is_dated and e.time_heading != MODEL_TIME]
    for each in numeric:
        unit = unit_of(each.time_heading)
        expected = "day" if clock.dated and not clock.step else unit_of(heading) * (not clock.dated)
        if unit and unit != expected and (expected or clock.dated):
            _require(counts_years(each, clock), each, f"counts {unit}s", census)
    if clock.dated or not dated:
        return clock
    # Days since the spec's date, or since the earliest input's, are what `simulate` writes.
    counts_days = unit_of(heading) == "day" or key(heading) in ("t", "time")
    _require(counts_days and not (clock.step and numeric), dated[0], "has dates", census)
    origin: Any = clock_of(model.with_clock(None), dated[0]).zero
    return Clock(origin + DAY * clock.zero, clock.step)  # type: ignore[operator]


def _require(is_sound: bool, recorded: Input, fault: str, census: Census) -> None:
    if not is_sound:
        unit = unit_of(census.time_column)
        own = "has dates" if census.clock.dated else f"counts {unit}s" if unit else "has numbers"
        message = (
            f"the input `{recorded.name}` {fault}, "
            f"but `{census.time_column}` in {census.file} {own}"
        )
        hint = "give both tables dates, or both numbers in one unit"
        if census.clock.dated and fault == "counts years":
            hint += "; in discrete time `--step year` will do too"
        raise refusal("E735", message, hint, recorded.origin)


def require_inputs(model: Model, varied: Mapping[str, Any], first: float, last: float) -> None:
    """As for a run, with the cures that a fit has."""
    try:
        if model.inputs:
            require_span(model, model.unchecked_values(varied), first, last)
    except InputError as error:
        (fault,) = error.diagnostics
        hint = (
            "add rows to its table, or give a later --begin; to leave out counts that it does not "
            "cover, start their rows with #, or write NA for the first ones"
        )
        raise refusal(fault.code, fault.message, hint, fault.origin) from None


def on_clock(fitted: Model, clock: Clock | None, begin: float) -> Model:
    """The fitted model keeps the clock only if its `begin` cannot stand for it."""
    if clock and clock.dated and any(each.is_dated for each in fitted.inputs):
        fitted = fitted.with_begin(begin or clock.zero)
    timed = fitted.with_clock(clock)
    return timed if needs_clock(timed) else timed.with_clock(None)


def clock_notes(model: Model, fitted: Model, census: Census) -> Iterator[str]:
    clock = model.clock
    if clock and isinstance(clock.zero, datetime) and not census.clock.dated:
        since = Clock(clock.zero - DAY * census.clock.zero).describe(0)  # type: ignore[operator]
        yield f"`{census.time_column}` is taken as days since {since}, to match the inputs' dates."
    for each in model.inputs:
        is_converted = each.is_dated == census.clock.dated and each.time_heading != MODEL_TIME
        is_converted |= each.is_dated or counts_years(each, census.clock)
        if not is_converted and (census.clock.dated or census.clock.step):
            unit = "steps" if census.clock.step else "days"
            yield f"The times of {each.name} are taken as {unit} since {census.clock.describe(0)}."
    if fitted.clock:
        yield "A spec saved with --out reads copies of the inputs, whose times are the model's t."
