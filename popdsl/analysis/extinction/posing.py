"""Checks that a model defines a chain that the solver can sum."""

from dataclasses import replace

import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.extinction.dependence import dependence
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.sampling import refused
from popdsl.core.diagnostics import refusal
from popdsl.model.expressions import TIME
from popdsl.model.methods import random_method
from popdsl.model.model import Model
from popdsl.model.watch import Watch, by_array

_MOST_SPECIES = 3
_MOST_ELEMENTS = 100  # of which all but a few would have to stay as they are


def require_countable(model: Model, method: str | None, watch: Watch | None) -> None:
    """What can be refused at once, before a model with indices is written out."""
    if model.has_real_sizes:
        message = "`extinction` counts individuals, but this model has `sizes real`"
        hint = "remove `sizes real`, and give the sizes and rates in numbers of individuals"
        raise refusal("E561", message, hint, model.populations[0].origin)
    if model.has_loops and (count := len(model.states)) > _MOST_ELEMENTS:
        question = _asked(model, method, watch)
        raise refused(question, "E510", f"{count:,} species have too many states")


def pose(model: Model, method: str | None, watch: Watch | None) -> Question:
    question, watch = _asked(model, method, watch), watch or Watch(species=model.species)
    if watch.condition is None:
        question = replace(question, groups=tuple((name,) for name in watch.species))
    elif any(question.values[name] > 0 for name in watch.species):
        question = replace(question, groups=(watch.species,))
    else:
        question = replace(question, condition=watch.written_out(model))
        if watch.lags or question.condition.has(TIME, *model.draws_by_symbol):
            message = "the solver can watch only a condition on the present sizes"
            raise refused(question, "E511", message, watch.origin)
    if model.indexed:
        model = _without_idle_flows(model)
        question = replace(question, model=model)
    if model.events:
        message = "the solver cannot follow events"
        raise refused(question, "E511", message, model.events[0].origin)
    parts = [(field.expression, field.origin) for s in model.populations for field in s.fields]
    parts += [(flow.rate, flow.origin) for flow in model.flows]
    parts += [(sympy.Tuple(*draw.arguments), draw.origin) for draw in model.draws]
    for expression, origin in parts:
        if model.inline(expression).has(TIME):
            raise refused(
                question, "E511", "the solver cannot follow rates that depend on t", origin
            )
    if model.discrete:
        _require_whole(question)
    if not (question.varies & question.is_watched).any() and not holds_at_start(question):
        names = " and ".join(watch.species)
        message = f"{names} cannot go extinct: absent, or never changing"
        raise refused(question, "E513", message if names else "nothing changes this condition")
    if (count := question.varies.sum()) > _MOST_SPECIES and not (
        is_coupled(question) and count <= 8
    ):
        raise refused(question, "E510", f"{count} species have too many states")
    return question


def holds_at_start(question: Question) -> bool:
    return bool(question.holds(question.start[None])[0])


def is_coupled(question: Question) -> bool:
    """Whether the species' moves from a state are not independent, or are not to be treated so."""
    model = question.model
    is_shared = model.discrete and bool(dependence(model).shared)
    return bool(model.flows) or is_shared or (question.late_groups.sum(axis=1) > 1).any()


def _asked(model: Model, method: str | None, watch: Watch | None) -> Question:
    if watch is None or (watch.species == model.species and not watch.text):
        option = ",".join(model.species) if "any" in model.species else "any"
    else:
        option = watch.text or ",".join(by_array(model, watch.species))
    return Question(model, random_method(model, method), option, is_default=watch is None)


def _without_idle_flows(model: Model) -> Model:
    """The zeros of a matrix give flows that never fire, and would hide a conserved total."""
    values = {each.symbol: model.exact_values[each.symbol] for each in model.constants}
    live = (flow for flow in model.flows if bind(model.inline(flow.rate), values) != 0)
    return replace(model, flows=tuple(live))


def _require_whole(question: Question) -> None:
    model = question.model
    for species in model.populations:
        if species.has_growth_alone:
            message = f"`{species.name}` has growth alone, so its size is not a whole number"
            raise refused(question, "E512", message, species.origin)
    for species, start, varies in zip(
        model.populations, question.start, question.varies, strict=True
    ):
        if varies and start % 1:
            message = f"`{species.name}` starts at {start:.15g}, but the solver counts individuals"
            raise refusal("E313", message, "give a whole number, or use round(...)", species.origin)
