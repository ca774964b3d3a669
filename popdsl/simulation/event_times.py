"""The times of a run's events: those that cannot be, and those that it will miss."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.model.model import Model
from popdsl.model.parts import Event
from popdsl.model.values import as_arrays

MOST_STEPS = 1e12


def event_times(model: Model, values: Mapping[str, Any]) -> Iterator[tuple[Event, np.ndarray]]:
    """Each timed event, with its time or interval at every point of the sweep."""
    timed = [event for event in model.events if event.kind != "when"]
    arrays = as_arrays(model, values if timed else {})
    return ((event, np.ravel(arrays.whole(event.trigger, ()))) for event in timed)


def check_event_times(model: Model, values: Mapping[str, Any], until: float) -> None:
    for event, time in event_times(model, values):
        wrong, hint = ~(time >= min(model.first_time, 0)), "give a time from the beginning on"
        if event.kind == "every":
            longest = max(abs(until), abs(model.first_time))
            wrong, hint = ~(time * MOST_STEPS > longest), "give a longer interval"
        if model.discrete and not wrong.any():
            wrong, hint = (
                time != np.round(time),
                "discrete time goes in whole steps: use round(...)",
            )
        if wrong.any():
            message = f"an event cannot happen `{event.kind} {time[wrong][0]:g}`"
            raise refusal("E323", message, hint, event.origin)


def missed_events(model: Model, values: Mapping[str, Any]) -> Iterator[Diagnostic]:
    """Warnings about events that a reader of the spec would expect, and the run will not have."""
    begin = model.first_time
    for event, times in event_times(model, values):
        time = times.min()
        if event.kind == "at" and time < begin - 1e-14 * abs(begin):
            message = f"`at {time:.15g}` never fires, because the run begins at {begin:.15g}"
            hint = "event times are absolute; for a time since the beginning, write `at begin + T`"
            yield Diagnostic("W311", message, hint, event.origin)
        elif event.kind == "every" and begin < 0:
            message = f"`every {time:g}` first fires at {time:g}, but the run begins at {begin:g}"
            hint = "begin at 0 or later if the event should fire throughout"
            yield Diagnostic("W311", message, hint, event.origin)
