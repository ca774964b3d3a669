"""The rules that a time and a whole model must keep."""

from dataclasses import replace
from typing import Any

import sympy
from lark import Token

from popdsl.core.diagnostics import InputError
from popdsl.language import size_limits
from popdsl.language.semantics import algebra
from popdsl.language.syntax.source import Node, Source
from popdsl.model.arrays import Arrays, Domain
from popdsl.model.delays import pasts
from popdsl.model.expressions import symbol
from popdsl.model.indices import Reduced, parts_of
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.series import Past
from popdsl.model.values import check_bound
from popdsl.model.written_out import expressions, term_count


def check_time(
    keyword: str, time: sympy.Expr, discrete: bool, earliest: float, node: Node, source: Source
) -> None:
    """Checks a time that is a plain number. One that uses parameters is checked by each run."""
    if not time.is_number:
        return
    value = float(evaluate(time, {}))
    if keyword == "every" and value <= 0:
        source.report("E215", f"`every` cannot be {value:g}", "give a time above zero", node)
    elif value < earliest:
        hint = f"give a time of {earliest or 'zero'} or more, or state an earlier `begin`"
        source.report("E215", f"`{keyword}` cannot be {value:g}", hint, node)
    elif discrete and not value.is_integer():
        message = f"`{keyword} {value:g}` falls between the steps of discrete time"
        source.report("E215", message, "give a whole number", node)


def check_counts(model: Model, source: Source) -> None:
    """A flow's count depends on when results are reported, so nothing in a run may depend on it."""
    if not (counts := {symbol(flow.name) for flow in model.flows if flow.name}):
        return
    for let in model.lets:
        counts |= {let.symbol} if counts & let.expression.free_symbols else set()
    users = [
        (f.expression, f.origin)
        for species in model.populations
        for f in (*species.fields, *species.extras)
    ]
    users += [(flow.rate, flow.origin) for flow in model.flows]
    users += [(e.trigger, e.origin) for e in model.events]
    users += [(a.expression, a.origin) for event in model.events for a in event.assignments]
    users += [(sympy.Tuple(*draw.arguments), draw.origin) for draw in model.draws]
    for expression, origin in users:
        if used := sorted(each.name for each in counts & expression.free_symbols):
            message = (
                f"`{used[0]}` counts a flow's events between outputs, so only an output can use it"
            )
            hint = "to keep a running total, let the flow give a species too: `S -> I + cases`"
            source.report("E247", message, hint, origin)


def check_histories(model: Model, source: Source) -> None:
    """Before the run there is only the time."""
    changing = {part.symbol for part in model.draws} | {symbol(s.name) for s in model.populations}
    for let in model.lets if any(species.history for species in model.populations) else ():
        changing |= {let.symbol} if changing & let.expression.free_symbols else set()
    for history in filter(None, (species.history for species in model.populations)):
        if changing & history.expression.free_symbols:
            message = "a `history` may use only `t`, parameters and inputs"
            source.report("E205", message, "write it like `history = 10*exp(r*t)`", history.origin)


def check_delays(model: Model, source: Source) -> None:
    """Only a state has a past in continuous time, and an event's draw has none."""
    kept = {species.name for species in model.populations}
    if model.discrete:
        kept |= model.changing_parameters() | {d.name for d in model.draws if not d.in_event}
    for past, origin in pasts(model):
        if (name := past.args[0].name) not in kept:
            what = "a draw that an event makes" if "#" in name else f"`{name}`, which events change"
            hint = "make it a `variable`, and let the event set that"
            source.report("E205", f"a `delay` cannot hold {what}", hint, origin)


def check_sizes(model: Model, source: Source) -> None:
    """Refuses arrays beyond the limits before any is computed."""
    if not model.has_loops:
        return
    settings: list[Any] = [change for event in model.events for change in event.assignments]
    settings += [value for preset in model.presets for value in preset.values]
    for change in [*settings, *model.priors]:
        if change.name in model.shapes.sizing:
            message = f"`{change.name}` gives an index its length, so it cannot be set"
            source.report("E208", message, "use another parameter", change.origin)
    columns = sum(map(model.shapes.size, [*(s.name for s in model.populations), *model.shown]))
    if columns > size_limits.COLUMNS:
        message = f"the species and outputs have {columns:,} elements in all"
        limit, origin = f"; the limit is {size_limits.COLUMNS:,}", model.populations[0].origin
        source.report("E246", message + limit, "use smaller indices", origin)
        return
    try:
        for expression, domain, origin in expressions(model):
            for each in (domain, *map(Domain.of, parts_of(expression, Reduced))):
                if each.where is sympy.true:
                    Arrays(model.shapes, {}).count(each, origin)
    except InputError as error:
        source.errors += error.diagnostics


def check_values(model: Model, source: Source) -> None:
    """Checks that every parameter, start and constant `let` has a value."""
    try:
        if model.has_loops:
            for bound in model.bounds:
                if bound.is_fixed:
                    check_bound(bound, model.arrays)
            term_count(model)  # which refuses a `where` that keeps too many
        else:
            _needed_parameters(model).values()
    except InputError as error:
        source.errors += error.diagnostics
    constants: dict[sympy.Symbol, float] = {}
    for let in model.lets:
        is_scalar = not (let.loops or let.expression.has(Reduced, Past))
        if is_scalar and let.expression.free_symbols <= constants.keys():
            value = float(evaluate(let.expression, constants))
            try:
                algebra.require_finite(value)
                constants[let.symbol] = value
            except algebra.Undefined:
                hint = "look for a division by zero, an overflow, or a log or root of a negative"
                source.report("E210", f"`{let.name}` has no finite real value", hint, let.origin)


def _needed_parameters(model: Model) -> Model:
    """The model without the plain numbers that no value uses: a large one has thousands."""
    formulas = [c.expression for c in model.constants if not c.expression.is_Number]
    formulas += [lag.expression for lag in model.lags]
    formulas += [species.start for species in model.populations]
    used = set().union(*(formula.free_symbols for formula in formulas))
    names = {symbol.name for symbol in used}
    kept = (c for c in model.constants if c.name in names or not c.expression.is_Number)
    return replace(model, constants=tuple(kept))


def check_method(model: Model, word: Token, source: Source) -> None:
    """Checks that the model can run under the method that it names."""
    try:
        choose_method(model)
    except InputError as error:
        for found in error.diagnostics:
            source.report(found.code, found.message, found.hint, word)
