"""The model with its estimates, begun so that it gives the fitted path."""

import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.checks import reads_clock
from popdsl.inference.input_clock import clock_notes, input_clock, on_clock
from popdsl.model.methods import has_randomness, whole_species
from popdsl.model.model import Model


def fitted_model(given: Model, census: Census, begin: float, estimates: Mapping[str, Any]) -> Model:
    fitted = on_clock(_begun(given, census, begin), input_clock(given, census), begin)
    return _with_later_end(fitted, given).with_values(estimates)


def clock_remarks(model: Model, fitted: Model, census: Census) -> Iterable[str]:
    """`model` is the one on the census's clock."""
    begin = census.clock.describe(census.begin)
    if reads_clock(model) and census.begin and not census.clock.stated:
        yield (
            f"The model's t is the census's time, so it starts at t = {begin} here, and at 0 in "
            "`simulate` unless --begin is given. A spec saved with --out states its `begin`."
        )
    if reads_clock(model) and census.clock.step:
        yield f"The model's t counts steps from {begin}, and so do the times of its events."
    yield from clock_notes(model, fitted, census)
    yield from _unsaved_beginning(fitted, census)


def own_values_note(census: Census, name: str, when: str) -> str:
    """How the estimates are named under --each."""
    first, second = census.series_names[:2]
    return (
        f"Each series starts at {when}. {name} is that of series {first}, which --out saves, "
        f"and {name}[{second}] is that of series {second}."
    )


def rounding_cure(fitted: Model, free: Collection[str]) -> Iterable[str]:
    if has_randomness(fitted) and fitted.method != "deterministic":
        counted = {*fitted.shapes.elements(*whole_species(fitted, fitted.method or "exact"))}
        starts = {n: x for n, x in fitted.starts.items() if n in counted and n in free}
        if rounded := [shell_word(f"{n}={round(x)}") for n, x in starts.items() if x != round(x)]:
            options = " ".join(f"--set {each}" for each in rounded)
            yield f"To count individuals, round the initial values: `{options}`."


def _begun(model: Model, census: Census, begin: float) -> Model:
    """The model that gives the fitted path, with a beginning if one was stated or matters."""
    clock, begun = census.clock, model
    written = clock.zero if clock.step or (clock.dated and not begin) else census.begin
    if reads_clock(model) and not (clock.stated and isinstance(written, datetime)):
        is_needed = begin != model.first_time or (clock.stated and not clock.step)
        begun = model.with_begin(begin if is_needed else None)
    elif clock.stated and (isinstance(written, datetime) or not (model.discrete and written % 1)):
        begun = model.with_begin(written)
    return begun


def _with_later_end(begun: Model, model: Model) -> Model:
    if begun.until is not None and begun.until <= begun.first_time:
        return replace(begun, until=begun.until + begun.first_time - model.first_time)
    return begun


def _unsaved_beginning(fitted: Model, census: Census) -> Iterable[str]:
    clock = census.clock
    if clock.step and clock.stated and fitted.begin != clock.zero:
        options = shlex.join(["--step", clock.step.text, "--begin", clock.describe(0)])
        yield (
            "A spec saved with --out holds neither the step nor this beginning. "
            f"To fit it again, give `{options}`."
        )
