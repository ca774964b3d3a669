"""The kernels of events and outputs, and what a run must watch between its moves."""

import sympy

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import TRUE, Assign, Check, Expr, Stage, Unit, Var, call
from popdsl.codegen.ir.steps import write_draw
from popdsl.codegen.ir.writer import Writer
from popdsl.model.expressions import symbol
from popdsl.model.indices import free_loops, parts_of
from popdsl.model.parts import Event
from popdsl.model.series import Past


def outputs(lowering: Lowering) -> tuple[Stage, list[Var]]:
    """The stage that computes them, and each."""
    writer, shown = Writer(lowering), []
    names = lowering.model.shown  # those of the observations come last, and have their own kernel
    for name in names[: len(names) - len(lowering.model.observations)]:
        _, let = lowering.lets[symbol(name)]
        shown.append(target := writer.element(let.target).own("output"))
        writer.add(
            target.name, [Assign(target, writer.limited(let.target))], lowering.over(let.loops)
        )
    return writer.stage, shown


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
        over, target = lowering.over(change.loops), writer.element(change.target)
        new = over.each(
            lowering.numbered(f"{change.name}.new") if change.subscripts else f"{change.name}.new"
        )
        fault = lowering.fault(change.name, "event", change.origin)
        checked = Check("finite", (fault, TRUE, writer.limited(change.expression)))
        writer.add(change.name, [Assign(new, checked, change.origin)], over)
        value: Expr = call("floor", new + 0.5) if change.name in lowering.whole else new
        value = (
            call("max", value, 0.0)
            if change.name in lowering.species.keys() - lowering.variables
            else value
        )
        assigned.append(Unit(change.name, [Assign(target, value)], over))
    parameters = [each.symbol for each in event.assignments if each.name not in lowering.species]
    after = Writer(lowering)
    for follower in model.followers(parameters):
        after.define(follower)
    return writer.stage, assigned + after.stage


def comparisons(lowering: Lowering) -> list[sympy.Rel]:
    """Those in the `when` conditions that depend on the sizes."""
    whole = (lowering.model.inline(event.trigger) for event in when_events(lowering))
    parts = {part for each in whole for part in each.atoms(sympy.Rel)}
    sized = (part for part in parts if depends_on_sizes(lowering, part) and not free_loops(part))
    return sorted(sized, key=sympy.default_sort_key)


def switches(lowering: Lowering) -> list[sympy.Basic]:
    """In continuous time: the comparisons and floors that change with t, where a move must stop.

    Gillespie's algorithm thins its rates, so only its `when`s count. The other methods look at
    the sizes after every step, so only what does not depend on the sizes counts.
    """
    thins = lowering.method == "exact"
    watched = [event.trigger for event in when_events(lowering)] + ([] if thins else lowering.rates)
    if lowering.model.discrete:
        return []
    watched = [
        lowering.model.inline(each) for each in watched if lowering.timed & each.free_symbols
    ]
    used = sympy.Tuple(*watched).free_symbols
    for let in reversed(lowering.model.lets):
        if let.loops and let.symbol in used & lowering.timed:
            watched.append(lowering.model.inline(let.expression))
            used |= watched[-1].free_symbols
    found = {t for each in watched for t in parts_of(each, sympy.Rel, sympy.floor, sympy.ceiling)}
    timed = (test for test in found if not lowering.timed.isdisjoint(test.free_symbols))
    kept = (test for test in timed if thins or not depends_on_sizes(lowering, test))
    return sorted(kept, key=sympy.default_sort_key)


def depends_on_sizes(lowering: Lowering, test: sympy.Basic) -> bool:
    """The past counts as a size, since it changes at no time that is known beforehand."""
    return not lowering.sized.isdisjoint(test.free_symbols) or bool(parts_of(test, Past))
