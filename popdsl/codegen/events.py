"""The spec's events: noticing that they are due, firing them, and finding the next barrier."""

import sympy

from popdsl.codegen.draws import write_event_draws
from popdsl.codegen.function import Function, Scope, citation
from popdsl.codegen.layout import Layout
from popdsl.codegen.windows import switches
from popdsl.model.parts import Event
from popdsl.model.singularities import with_limits

_NEXT_TIME = {"at": "next_at", "every": "next_multiple"}


def conditions(layout: Layout) -> list[sympy.Basic]:
    """What is watched after each move: the `when` conditions, in order, then their parts.

    An ODE step could stride over `N > 10 and N < 11`, but not over each half.
    """
    whole = [event.trigger for event in layout.model.events if event.kind == "when"]
    if layout.method != "deterministic" or layout.model.discrete:
        return whole
    return whole + [part for part in comparisons(layout) if part not in whole]


def comparisons(layout: Layout) -> list[sympy.Rel]:
    """Those in the `when` conditions that depend on the sizes."""
    whole = (layout.model.inline(e.trigger) for e in layout.model.events if e.kind == "when")
    parts = {part for each in whole for part in each.atoms(sympy.Rel) if part.has(*layout.species)}
    return sorted(parts, key=sympy.default_sort_key)


def event_functions(layout: Layout) -> list[str]:
    layout.reserve("HELD", len(conditions(layout)))
    functions = [_watch(layout)] if conditions(layout) else []
    return [*functions, _fire_events(layout)]


def _races_the_clock(layout: Layout) -> bool:
    """Whether a switch depends on the sizes too, so that each jump moves its time."""
    return not layout.model.discrete and any(test.has(*layout.species) for test in switches(layout))


def _watch(layout: Layout) -> str:
    purpose = "Alerts the lanes in which a condition has changed. Returns whether there are any."
    signature = "watch(block, sizes, first, last)"
    function = Function(layout, signature, purpose, sizes="sizes", lanes="first, last")
    alerted = layout.names.of(".alerted")
    function.add(f"{alerted} = False")
    loop = function.loop()
    changed = loop.define(".changed", str(_races_the_clock(layout)))
    for index, condition in enumerate(conditions(layout)):
        loop.add(f"{changed} |= ({loop.code(condition)}) != (block[HELD + {index}, lane] != 0)")
    loop.add(f"block[ALERT, lane] = where({changed}, 1.0, block[ALERT, lane])")
    loop.add(f"{alerted} |= {changed}")
    function.add(f"return {alerted}")
    return function.render("inlined")


def _fire_events(layout: Layout) -> str:
    purpose = "Fires the events that are due, and sets the time at which the next move must stop."
    function = Function(layout, "fire_events(block, lane)", purpose)
    function.places["t"] = ""
    function.add("t = block[TIME, lane]")
    timed = [event for event in layout.model.events if event.kind != "when"]
    for event in timed:
        before = function.scope()
        due = f"{_NEXT_TIME[event.kind]}(block[EARLIER, lane], {before.code(event.trigger)})"
        function.add(citation(event.origin))
        _assign(function.scope(f"if reached(t, {due}):"), event)
    if conditions(layout):
        _fire_whens(function)

    scope = function.scope()
    barrier = scope.define(".barrier", "block[END]")
    for event in timed:
        upcoming = f"{_NEXT_TIME[event.kind]}(t, {scope.code(event.trigger)})"
        scope.add(f"{barrier} = smaller({barrier}, {upcoming})")
    if not layout.model.discrete and switches(layout):
        search = f"{barrier} = next_switch(block, lane, t, {barrier})"
        if _races_the_clock(layout) or _changes_parameters(layout):
            scope.add(search)
        else:
            function.add("if not reached(t, block[BARRIER, lane]):", "    return", search)
    function.add(f"block[BARRIER, lane] = {barrier}")
    return function.render()


def _changes_parameters(layout: Layout) -> bool:
    whens = [event for event in layout.model.events if event.kind == "when"]
    return any(change.symbol in layout.own for event in whens for change in event.assignments)


def _fire_whens(function: Function) -> None:
    """One event may set off or call off another, so all conditions are read after each."""
    layout = function.layout
    again = layout.names.of(".again")
    function.add(f"{again} = False", "while True:")
    whens = [event for event in layout.model.events if event.kind == "when"]
    scope = function.scope(depth=1)
    for index, condition in enumerate(conditions(layout)):
        origin = whens[index].origin if index < len(whens) else ""
        scope.add(f"note_condition(block, lane, HELD + {index}, {scope.code(condition)})", origin)
    for index, event in enumerate(whens):
        header = f"{'elif' if index else 'if'} takes_its_turn(block, lane, HELD + {index}):"
        _assign(function.scope(header, depth=1), event)
    function.add(
        "    else:",
        "        break",
        f"    if endless(block, lane, {again}, block[DURATION]):",
        "        break",
        f"    {again} = True",
    )


def _assign(scope: Scope, event: Event) -> None:
    """All right sides are computed before anything is assigned."""
    layout = scope.layout
    write_event_draws(scope, [change.expression for change in event.assignments])
    for change in event.assignments:
        value = scope.code(with_limits(layout.model, change.expression))
        new = scope.define(f"{change.name}.new", value)
        fault = layout.fault(change.name, "event", change.origin)
        scope.add(f"require(block, lane, abs({new}) < math.inf, {fault})")
    scope.add("if block[FAULT, lane] != 0:")
    scope.add("    return")
    parameters = set()
    for change in event.assignments:
        new = scope.use(f"{change.name}.new")
        if change.symbol in layout.species:
            size = f"floor({new} + 0.5)" if change.name in layout.whole else new
            scope.add(f"block[SIZE + {layout.species[change.symbol]}, lane] = larger({size}, 0.0)")
        else:
            parameters.add(change.symbol)
            _set_parameter(scope, change.symbol, new)
    for follower in layout.model.followers(parameters):
        _set_parameter(scope, follower.symbol, scope.code(follower.expression))


def _set_parameter(scope: Scope, parameter: sympy.Symbol, code: str) -> None:
    value = scope.define(parameter.name, code)
    scope.add(f"block[OWN + {scope.layout.own[parameter]}, lane] = {value}")
