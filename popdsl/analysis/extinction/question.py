"""Checks that a model defines a chain that the solver can sum."""

from collections.abc import Iterable
from dataclasses import replace

import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.extinction.chain import Question
from popdsl.core.diagnostics import refusal
from popdsl.model.draws import Draw, summed_draws
from popdsl.model.expressions import TIME
from popdsl.model.methods import random_method, watched_species
from popdsl.model.model import Model

_MOST_SPECIES = 3
_MOST_ELEMENTS = 100  # of which all but a few would have to stay as they are


def require_countable(model: Model, method: str | None, of: str | Iterable[str]) -> None:
    """What can be refused at once, before a model with indices is written out."""
    if model.has_real_sizes:
        message = "`extinction` counts individuals, but this model has `sizes real`"
        hint = "remove `sizes real`, and give the sizes and rates in numbers of individuals"
        raise refusal("E561", message, hint, model.populations[0].origin)
    if model.has_loops and (count := len(model.states)) > _MOST_ELEMENTS:
        question = Question(model, random_method(model, method), watched_species(model, of))
        raise question.refusal("E510", f"{count:,} species have too many states")


def pose(model: Model, method: str | None, of: str | Iterable[str]) -> Question:
    question = Question(model, random_method(model, method), watched_species(model, of))
    if model.indexed:
        model = _without_idle_flows(model)
        question = replace(question, model=model)
    if model.events:
        message = "the solver cannot follow events"
        raise question.refusal("E511", message, model.events[0].origin)
    parts = [(field.expression, field.origin) for s in model.populations for field in s.fields]
    parts += [(flow.rate, flow.origin) for flow in model.flows]
    parts += [(sympy.Tuple(*draw.arguments), draw.origin) for draw in model.draws]
    for expression, origin in parts:
        if model.inline(expression).has(TIME):
            raise question.refusal(
                "E511", "the solver cannot follow rates that depend on t", origin
            )
    if model.discrete:
        _require_summable(question)
    if not (question.varies & question.is_watched).any():
        message = f"{' and '.join(question.watched)} cannot be lost: absent, or never changing"
        raise question.refusal("E513", message)
    if (count := question.varies.sum()) > _MOST_SPECIES and not (model.flows and count <= 8):
        raise question.refusal("E510", f"{count} species have too many states")
    return question


def _without_idle_flows(model: Model) -> Model:
    """The zeros of a matrix give flows that never fire, and would hide a conserved total."""
    values = {each.symbol: model.exact_values[each.symbol] for each in model.constants}
    live = (flow for flow in model.flows if bind(model.inline(flow.rate), values) != 0)
    return replace(model, flows=tuple(live))


def _require_summable(question: Question) -> None:
    model = question.model
    used: set[Draw] = set()
    drawn = [draw.symbol for draw in model.draws]
    for species in model.populations:
        if species.has_growth_alone:
            message = f"`{species.name}` has growth alone, so its size is not a whole number"
            raise question.refusal("E512", message, species.origin)
        draws = summed_draws(model, species)
        in_rates = not draws and any(model.inline(f.expression).has(*drawn) for f in species.fields)
        if draws is None or in_rates or used & set(draws):
            message = (
                f"the solver cannot sum the next size of `{species.name}`: it handles per-capita "
                "rates without draws, and a `next` that adds up counts drawn for that species alone"
            )
            raise question.refusal("E512", message, species.origin)
        used |= set(draws)
    for flow in model.flows:
        if model.inline(flow.rate).has(*drawn):
            message = f"the solver cannot sum the flow `{flow.label}`, as its rate holds a draw"
            raise question.refusal("E512", message, flow.origin)
    for species, start, varies in zip(
        model.populations, question.start, question.varies, strict=True
    ):
        if varies and start % 1:
            message = f"`{species.name}` starts at {start:.15g}, but the solver counts individuals"
            raise refusal("E313", message, "give a whole number, or use round(...)", species.origin)
