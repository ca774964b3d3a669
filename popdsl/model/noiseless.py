"""A model without its noise, and warnings about what that form gets wrong."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, NamedTuple

import sympy

from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.model.averaging import Averager, formulas
from popdsl.model.draws import Draw
from popdsl.model.expressions import substitute
from popdsl.model.indices import parts_of
from popdsl.model.parts import Definition, Event
from popdsl.model.written_out import can_write_out

if TYPE_CHECKING:
    from popdsl.model.model import Model

_AFFECTED = "`deterministic`, `analyze` and fits of a path can mislead here; use a random method"
# Of the midpoint rule for erfc, whose error is about exp(-(π/step)²).
_STEP, _NODES = sympy.S.Half, 13


class _Form(NamedTuple):
    model: "Model"
    warnings: tuple[Diagnostic, ...]
    deciding: frozenset[str]


def without_noise(model: "Model") -> "Model":
    """The `averaged` model, in the functions that generated code has."""
    if not model.draws or model.has_loops:
        return at_means(model)
    return _rewritten(averaged(model), lambda each: in_elementary_functions(each.expression))


def at_means(model: "Model") -> "Model":
    """The model with each draw turned into a `let` that holds its mean, and nothing averaged."""
    if not model.draws:
        return model
    means = [Definition(draw.name, draw.mean, draw.origin, draw.loops) for draw in model.draws]
    lets = {let.name: let for let in (*model.lets, *means)}
    uses = {
        name: sorted(used.name for used in let.expression.free_symbols if used.name in lets)
        for name, let in lets.items()
    }
    ordered = tuple(lets[name] for name in TopologicalSorter(uses).static_order())
    return replace(model, lets=ordered, draws=())


def averaged(model: "Model") -> "Model":
    """As `at_means`, with each field, flow rate, output and assignment averaged over its cases."""
    if not model.draws:
        return model
    form = _averaged_form(model).model
    return replace(
        form, overrides=model.overrides, scenario=model.scenario, warnings=model.warnings
    )


def deciding_draws(model: "Model") -> frozenset[str]:
    """The names of the draws that some field or flow rate is averaged over."""
    return _averaged_form(model).deciding if model.draws else frozenset()


def averaging_warnings(model: "Model") -> tuple[Diagnostic, ...]:
    """The places where a draw decides something, and yet its cases are not averaged."""
    return _averaged_form(model).warnings if model.draws else ()


def choosing_draws(model: "Model") -> list[Draw]:
    """Those whose cases may need averaging, which takes a model without loops."""
    if not model.draws:
        return []
    tested = {
        used.name
        for formula in formulas(model)
        for test in parts_of(formula, sympy.Rel, sympy.floor)
        for used in test.free_symbols
    }
    for let in reversed(at_means(model).lets):
        if let.name in tested:
            tested |= {used.name for used in let.expression.free_symbols}
    return [draw for draw in model.draws if draw.is_categorical or draw.name in tested]


def require_no_choice(model: "Model") -> None:
    """For a model that keeps its loops, where one member would stand for all."""
    for draw in model.draws:
        if draw.index:
            message = "in a model this large, a `choice` cannot be averaged over its members"
            hint = "use a random method of `simulate`; or write the average, with a `sum`"
            raise refusal("E239", message, hint, draw.origin)


def _averaged_form(model: "Model") -> _Form:
    """Once for a spec, whatever its values."""
    return _declared_form(replace(model.as_declared(), warnings=()))


@lru_cache(maxsize=8)
def _declared_form(model: "Model") -> _Form:
    if model.has_loops:
        reason = "the model is too large to write out"
        draws = [] if can_write_out(model) else choosing_draws(model)
        return _Form(at_means(model), tuple(_unaveraged(d, reason) for d in draws), frozenset())
    has_tests = any(formula.has(sympy.Rel, sympy.floor) for formula in formulas(model))
    if not has_tests and not any(draw.is_categorical for draw in model.draws):
        return _Form(at_means(model), (), frozenset())
    averager, failures = Averager(model), {}
    split: dict[sympy.Expr, frozenset[Draw]] = {}

    def average(definition: Definition) -> sympy.Expr:
        value, split[definition.expression], failed = averager.average(definition.expression)
        failures.update(failed)
        return value if split[definition.expression] else definition.expression

    form = _rewritten(at_means(model), average)
    form = replace(form, events=tuple(_likeliest(event, averager) for event in form.events))
    firsts = {(draw.origin.line, reason): draw for draw, reason in failures.items()}
    warnings = [_unaveraged(draw, reason) for (_, reason), draw in firsts.items()]
    warnings += [*_drawn_triggers(model, averager), *_remembered_draws(model, averager)]
    rates = [field.expression for species in model.populations for field in species.fields]
    rates += [flow.rate for flow in model.flows]
    return _Form(form, tuple(warnings), frozenset(d.name for rate in rates for d in split[rate]))


def _rewritten(model: "Model", rewrite: Callable[[Definition], sympy.Expr]) -> "Model":
    """With a new expression for each field, flow rate, output and assignment."""

    def new(*definitions: Definition) -> tuple[Definition, ...]:
        return tuple(replace(each, expression=rewrite(each)) for each in definitions)

    outputs = set(model.shown)
    return replace(
        model,
        populations=tuple(replace(s, fields=new(*s.fields)) for s in model.populations),
        lets=tuple(new(let)[0] if let.name in outputs else let for let in model.lets),
        flows=tuple(
            replace(flow, rate=rewrite(Definition(flow.label, flow.rate, flow.origin)))
            for flow in model.flows
        ),
        events=tuple(replace(e, assignments=new(*e.assignments)) for e in model.events),
    )


def _likeliest(event: Event, averager: Averager) -> Event:
    """An event fires or does not, so a yes-or-no draw in its condition takes its likelier value."""
    trigger = averager.written_out(event.trigger)
    if not (draws := averager.draws_in(trigger)):
        return event
    likelier = {d.symbol: sympy.floor(d.symbol + sympy.S.Half) for d in draws if d.is_binary}
    return replace(event, trigger=substitute(trigger, likelier))


def _unaveraged(draw: Draw, reason: str) -> Diagnostic:
    message = (
        f"without noise, this `{draw.word}` takes its {draw.stand_in}, and its cases are not "
        f"averaged: {reason}"
    )
    return Diagnostic("W250", message, _AFFECTED, draw.origin)


def _drawn_triggers(model: "Model", averager: Averager) -> Iterator[Diagnostic]:
    for event in model.events:
        if draws := averager.draws_in(averager.written_out(event.trigger)):
            taken = "likelier value" if draws[0].is_binary else draws[0].stand_in
            message = (
                f"without noise, a `when` that a draw decides is not averaged: "
                f"`{draws[0].word}` takes its {taken}"
            )
            hint = f"{_AFFECTED}, or write `every 1 {{ N = if ... then ... else N }}`"
            yield Diagnostic("W251", message, hint, event.origin)


def _remembered_draws(model: "Model", averager: Averager) -> Iterator[Diagnostic]:
    """A state that only carries a draw to later steps holds its average, which no case equals."""
    sizes = {species.symbol for species in model.populations}
    setters = [replace(f, name=s.name) for s in model.populations if (f := s.stated("next"))]
    moving = {species.name for species in model.populations if species.fields}
    setters += [a for event in model.events for a in event.assignments if a.name not in moving]
    carriers = {
        setter.symbol: setter
        for setter in setters
        if averager.draws_in(written := averager.written_out(setter.expression))
        and not (setter.symbol in sizes and _scales_with(model.inline(written), sizes, model))
    }
    if not carriers:
        return
    tests = model.inline(sympy.Tuple(*set().union(*(f.atoms(sympy.Rel) for f in formulas(model)))))
    for name, setter in carriers.items():
        if tests.has(name, *(follower.symbol for follower in model.followers([name]))):
            message = (
                f"without noise, `{name}` holds the average of a draw, and a condition tests that "
                "average in place of its cases"
            )
            hint = f"{_AFFECTED}, or make the draw in a `let` if it need not last"
            yield Diagnostic("W252", message, hint, setter.origin)


def _scales_with(node: sympy.Expr, sizes: set[sympy.Symbol], model: "Model") -> bool:
    """Whether the values that it can take, and not just their chances, depend on the sizes."""
    if node.is_Symbol:
        draw = model.draws_by_symbol.get(node)
        if draw is None or draw.is_categorical:
            return node in sizes
        return any(_scales_with(model.inline(each), sizes, model) for each in draw.arguments)
    parts = [arm.expr for arm in node.args] if node.is_Piecewise else node.args
    return any(_scales_with(part, sizes, model) for part in parts)


def in_elementary_functions(expression: sympy.Expr) -> sympy.Expr:
    if not expression.has(sympy.erfc):
        return expression
    known: dict[sympy.Basic, sympy.Expr] = {}
    for call in sorted(expression.atoms(sympy.erfc), key=lambda call: call.count(sympy.erfc)):
        known[call] = _erfc(substitute(call.args[0], known))
    return substitute(expression, known)


def _erfc(x: sympy.Expr) -> sympy.Expr:
    """Chiarella and Reichel's midpoint rule with its pole term: good to 1e-15 for every x."""
    square = x**2
    nodes = [((k + sympy.S.Half) * _STEP) ** 2 for k in range(_NODES)]
    weights = [(2 * _STEP / sympy.pi * sympy.exp(-node)).evalf(20) for node in nodes]
    total = sympy.Add(*(w / (square + node) for w, node in zip(weights, nodes, strict=True)))
    return x * sympy.exp(-square) * total + 2 / (1 + sympy.exp(2 * sympy.pi / _STEP * x))
