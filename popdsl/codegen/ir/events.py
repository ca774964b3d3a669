"""The kernels of events and outputs, and what a run must watch between its moves."""

import sympy

from popdsl.codegen.ir.lowering import Lowering, Writer, stored
from popdsl.codegen.ir.nodes import TRUE, Assign, Check, Expr, Stage, Unit, Var, call
from popdsl.codegen.ir.steps import write_draw
from popdsl.model.expressions import TIME, symbol
from popdsl.model.parts import Event
from popdsl.model.singularities import with_limits


def output(name: str) -> Var:
    return Var(f"{name}.output")


def outputs(lowering: Lowering) -> Stage:
    model = lowering.model
    values = {output(name): with_limits(model, symbol(name)) for name in model.outputs}
    return stored(Writer(lowering), values)


def timed_events(lowering: Lowering) -> list[Event]:
    return [event for event in lowering.model.events if event.kind != "when"]


def when_events(lowering: Lowering) -> list[Event]:
    return [event for event in lowering.model.events if event.kind == "when"]


def firing(lowering: Lowering, event: Event) -> tuple[Stage, Stage]:
    """The right sides, all from the state before the event; and then the assignments."""
    writer, model = Writer(lowering), lowering.model
    needed = set().union(*(change.expression.free_symbols for change in event.assignments))
    draws = []
    for draw in reversed(model.draws):
        if draw.in_event and draw.symbol in needed:
            needed.update(*(argument.free_symbols for argument in draw.arguments))
            draws.append(draw)
    for draw in reversed(draws):
        write_draw(writer, draw)

    assigned: Stage = []
    for change in event.assignments:
        new, fault = Var(f"{change.name}.new"), lowering.fault(change.name, "event", change.origin)
        checked = Check("finite", (fault, TRUE, writer.limited(change.expression)))
        writer.add(change.name, [Assign(new, checked, change.origin)])
        value: Expr = call("floor", new + 0.5) if change.name in lowering.whole else new
        value = call("max", value, 0.0) if change.name in lowering.species else value
        assigned.append(Unit(change.name, [Assign(Var(change.name), value)]))
    parameters = [each.symbol for each in event.assignments if each.name not in lowering.species]
    followers = {Var(each.name): each.expression for each in model.followers(parameters)}
    return writer.stage, assigned + stored(Writer(lowering), followers)


def comparisons(lowering: Lowering) -> list[sympy.Rel]:
    """Those in the `when` conditions that depend on the sizes."""
    whole = (lowering.model.inline(event.trigger) for event in when_events(lowering))
    parts = {part for each in whole for part in each.atoms(sympy.Rel)}
    sized = (part for part in parts if depends_on_sizes(lowering, part))
    return sorted(sized, key=sympy.default_sort_key)


def switches(lowering: Lowering) -> list[sympy.Basic]:
    """In continuous time: the comparisons and floors that change with t, where a move must stop.

    Gillespie's algorithm thins its rates, so only its `when`s count. The other methods look at
    the sizes after every step, so only what does not depend on the sizes counts.
    """
    thins = lowering.method == "exact"
    watched = [event.trigger for event in when_events(lowering)] + ([] if thins else lowering.rates)
    found = set()
    for expression in [] if lowering.model.discrete else watched:
        if not lowering.timed.isdisjoint(expression.free_symbols):
            found |= lowering.model.inline(expression).atoms(sympy.Rel, sympy.floor, sympy.ceiling)
    timed = [t for t in found if t.has(TIME) and (thins or not depends_on_sizes(lowering, t))]
    return sorted(timed, key=sympy.default_sort_key)


def depends_on_sizes(lowering: Lowering, test: sympy.Basic) -> bool:
    return any(used.name in lowering.species for used in test.free_symbols)
