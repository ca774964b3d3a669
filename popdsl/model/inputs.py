"""Recorded inputs on the model's clock, and whether they cover a run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from popdsl.core.diagnostics import refusal
from popdsl.model.delays import before_run, pasts
from popdsl.model.expressions import TIME, substitute
from popdsl.model.indices import Least, free_loops, parts_of
from popdsl.model.parts import Event, Input
from popdsl.model.rewriting import rewritten
from popdsl.model.series import NextRow, Recorded, Series
from popdsl.model.values import as_arrays
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.times.clock import Clock

if TYPE_CHECKING:
    from popdsl.model.model import Model


MODEL_TIME = "time (model)"  # heads times that are on the model's clock already


def clock_of(model: "Model", recorded: Input) -> Clock:
    """Dates count days from `begin`, or else from the earliest of any input, unless a fit says."""
    clock = model.clock
    if clock and clock.dated and isinstance(model.begin, datetime):
        clock = replace(clock, zero=model.begin)
    if clock and clock.dated == recorded.is_dated and recorded.time_heading != MODEL_TIME:
        return clock
    if clock and counts_years(recorded, clock):
        return clock.in_years()
    if not recorded.is_dated:
        return Clock()
    dates = [each.times[0] for each in model.inputs if each.is_dated]
    return Clock(model.begin if isinstance(model.begin, datetime) else min(dates))


def counts_years(recorded: Input, clock: Clock) -> bool:
    """Whether its times are bare years, which steps of calendar years can place."""
    is_yearly = clock.step is not None and clock.step.in_months and not clock.step.length % 12
    return is_yearly and not recorded.is_dated and unit_of(recorded.time_heading) == "year"


def all_series(model: "Model") -> list[Series]:
    return [series_of(each, clock_of(model, each)) for each in model.inputs]


def needs_clock(model: "Model") -> bool:
    """Whether the spec and its `begin` alone would give its inputs other times."""
    return all_series(model) != all_series(replace(model, clock=None))


def series_of(recorded: Input, clock: Clock | None) -> Series:
    """Without a clock it only stands in, until the model is `retimed`."""
    times = clock.placed(recorded.times) if clock else np.arange(len(recorded.times), dtype=float)
    if (same := np.flatnonzero(np.diff(times) <= 0)).size:
        message = f"`{recorded.name}` has several rows in the step of {recorded.times[same[0]]}"
        raise refusal("E328", message, "give it one row for each step", recorded.origin)
    values = recorded.values.values.reshape(-1, len(times))
    return Series(recorded.name, times, values, recorded.is_linear)


def retimed(model: "Model") -> "Model":
    """With each input on the clock that the model has now."""
    if not model.inputs:
        return model
    wanted = {series.name: series for series in all_series(model)}
    present = sympy.Tuple(*(let.expression for let in model.lets)).atoms(Series)
    changes = {old: wanted[old.name] for old in present if old != wanted[old.name]}
    return rewritten(model, lambda node: substitute(node, changes)) if changes else model


def require_span(model: "Model", values: Mapping[str, Any], first: float, last: float) -> None:
    """Refuses a run from `first` to `last` that needs an input where it has no rows."""
    for node, now, is_held_on in _uses(model, first, last) if model.inputs else ():
        series, _, time = node.args
        needed = as_arrays(model, {**values, TIME.name: np.float64(now)}).whole(
            time, free_loops(time)
        )
        low, high, slack = np.min(needed), np.max(needed), 1e-12 * abs(series.times).max()
        # A step that starts at the end of the last interval would hold that value for one more.
        end = series.end + (-slack if is_held_on and not series.is_linear else slack)
        if low < series.times[0] - slack or high > end:
            raise _outside(model, series, low if high <= end else high, first, last)


def _uses(model: "Model", first: float, last: float) -> Iterator[tuple[Recorded, float, bool]]:
    """Each reading, a time of the run at which it is made, and whether a step begins then."""
    rates, others = _readings(model)
    yield from (
        (node, now, model.discrete) for node in rates for now in (first, last - model.discrete)
    )
    yield from ((node, now, False) for node in others for now in (first, last))
    for past, _ in pasts(model):
        history = before_run(model, past.args[0], TIME - past.args[1])
        yield from ((node, first, False) for node in parts_of(history, Recorded))


def with_breaks(model: "Model") -> "Model":
    """In continuous time: with an idle event at each row, so that solvers stop there."""
    if model.discrete or not model.inputs or not (readings := [*chain(*_readings(model))]):
        return model
    lags = dict.fromkeys((node.args[0], TIME - node.args[2]) for node in readings)
    times = [
        Least(NextRow(series, TIME, lag), sympy.true, sympy.Tuple(*loops))
        if (loops := free_loops(lag))
        else NextRow(series, TIME, lag)
        for series, lag in lags
    ]
    first = sympy.Min(*times, evaluate=False) if times[1:] else times[0]
    return replace(model, events=(*model.events, Event("at", first, (), model.inputs[0].origin)))


def _readings(model: "Model") -> tuple[list[Recorded], list[Recorded]]:
    """Those that the rates make, and those of outputs and events."""
    rates = [each.expression for s in model.populations for each in (*s.fields, s.noise) if each]
    others = [let.symbol for let in model.lets if let.name in model.shown]
    others += [argument for each in model.observations for argument in each.arguments]
    for event in model.events:
        others += [event.trigger, *(change.expression for change in event.assignments)]
    return _reached(model, rates + [flow.rate for flow in model.flows]), _reached(model, others)


def _reached(model: "Model", roots: list[sympy.Basic]) -> list[Recorded]:
    formulas = {let.name: let.expression for let in model.lets}
    formulas |= {draw.name: sympy.Tuple(*draw.arguments) for draw in model.draws}
    reached = list(roots)
    for node in reached:
        reached += [
            formulas.pop(n) for n in sorted({s.name for s in node.free_symbols} & {*formulas})
        ]
    return parts_of(sympy.Tuple(*reached), Recorded)


def _outside(model: "Model", series: Series, time: float, first: float, last: float) -> Exception:
    recorded = next(each for each in model.inputs if each.name == series.name)
    clock = clock_of(model, recorded)

    def shown(moment: float) -> str:
        own, described = f"{moment:.10g}", clock.describe(moment)
        return own if own == described else f"{described} (t = {own})"

    start, end = series.times[0], series.end
    message = (
        f"the input `{series.name}` runs from {shown(start)} to {shown(end)}, "
        f"but a run from {shown(first)} to {shown(last)} needs it at {shown(time)}"
    )
    if time >= end:
        message += f"; its last row is at {shown(series.times[-1])}"
        message += "" if series.is_linear else f", so the first that it lacks is at {shown(end)}"
    cure = "end the run sooner, with `until` or --until"
    if first > end:
        cure = f"begin within its span, as with `begin {_stated(clock, start)}`"
    if time < start:
        later = first + start - time
        cure = f"begin later, with `begin {_stated(clock, later)}` or --begin"
    return refusal("E328", message, f"add rows to its table, or {cure}", recorded.origin)


def _stated(clock: Clock, time: float) -> str:
    return f'"{clock.describe(time)}"' if clock.dated else clock.describe(time)
