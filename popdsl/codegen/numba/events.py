"""The kernels of a module's events, and the call that hands them to the runtime."""

import sympy

from popdsl.codegen.ir.events import (
    comparisons,
    depends_on_sizes,
    firing,
    switches,
    timed_events,
    when_events,
)
from popdsl.codegen.ir.intervals import Window
from popdsl.codegen.ir.lowering import NOW
from popdsl.codegen.ir.nodes import (
    Assign,
    Const,
    Do,
    Expr,
    If,
    Name,
    Return,
    Stage,
    Statement,
    Type,
    Unit,
    Var,
    call,
)
from popdsl.codegen.ir.writer import Writer, stored
from popdsl.codegen.numba.arrays import passed_places
from popdsl.codegen.numba.kernels import SOME_LANES, Compilation
from popdsl.codegen.numba.layout import BLOCK, LANE, Place
from popdsl.codegen.numba.leeway import leeway
from popdsl.codegen.printing import citation
from popdsl.model.indices import free_loops
from popdsl.model.parts import Event

_NEXT_TIME = {"at": "next_at", "every": "next_multiple"}


def event_kernels(compilation: Compilation) -> dict[str, object]:
    """The arguments of the runtime's `events`; none if the run need never stop for any."""
    lowering, arguments = compilation.lowering, dict[str, object]()
    timed, whens = timed_events(lowering), when_events(lowering)
    if fired := [event for event in timed + whens if not event.stops]:
        arguments["fire"] = _fire(compilation, fired)
    if timed:
        arguments |= {"next_time": _next_time(compilation, timed), "timed": len(timed)}
    if whens:
        arguments |= _conditions(compilation, whens)
    if tests := switches(lowering):
        purpose = "Whether a test on t may change its answer between these times."
        body = _may_switch(compilation, tests)
        arguments["may_switch"] = compilation.add(
            "may_switch", "lane, earliest, latest", purpose, body
        )
        races = any(depends_on_sizes(lowering, test) for test in tests)
        sets = any(a.name not in lowering.species for event in whens for a in event.assignments)
        arguments |= {
            key: True
            for key, is_so in [("switches_move", races or sets), ("races", races)]
            if is_so
        }
    return arguments


def _case(number: int, event: Event, body: list[Statement]) -> If:
    return If(call("==", Name("event"), number), tuple(body), citation(event.origin)[2:])


def _answer(compilation: Compilation, stage: Stage, value: Expr) -> list[Statement]:
    stage = [*stage, Unit("", [Assign(answer := Var(".answer"), value)])]
    return [*compilation.body([stage], span=None, arguments=[NOW.name]), Return(answer)]


def _may_switch(compilation: Compilation, tests: list[sympy.Basic]) -> list[Statement]:
    lowering, window = compilation.lowering, Window(NOW, Name("earliest"), Name("latest"))
    writer, varies = Writer(lowering), Var(".varies", Type.FLAG)
    values = list(map(writer.value, tests))
    stage = [*window.bounded(writer.stage), Unit("", [Assign(varies, Const(False))])]
    for test, value in zip(tests, values, strict=True):
        noted = Assign(varies, call("varies", window.span(value)), operator="|=")
        stage.append(Unit("", [noted], lowering.over(free_loops(test))))
    return _answer(compilation, stage, varies)


def _fire(compilation: Compilation, events: list[Event]) -> str:
    cases: list[Statement] = []
    if compilation.lowering.delayed:
        cases.append(Do(call("note_event", BLOCK, LANE)))
    failed = If(call("!=", Place("FAULT").element, 0), (Return(),))
    for number, event in enumerate(events):
        right_sides, assignments = firing(compilation.lowering, event)
        # Without loops the new values stay at hand, under their names, for the second stage.
        passed = {}
        if compilation.model.has_loops:
            passed = passed_places(
                assignments, compilation.layout.places("SIZE"), compilation.layout, ()
            )
        first, then = (compilation.body([s], passed, span=None) for s in (right_sides, assignments))
        cases.append(_case(number, event, [*first, failed, *then]))
    purpose = "Makes one event's assignments, whose right sides all see the state before it."
    return compilation.add("fire", "lane, event", purpose, cases)


def _next_time(compilation: Compilation, events: list[Event]) -> str:
    cases = []
    for number, event in enumerate(events):
        writer = Writer(compilation.lowering)
        time = call(_NEXT_TIME[event.kind], NOW, writer.value(event.trigger))
        cases.append(_case(number, event, _answer(compilation, writer.stage, time)))
    purpose = "The first time after t at which this event is due."
    return compilation.add(
        "next_time", "lane, event, t", purpose, [*cases, Return(Const(float("inf")))]
    )


def _conditions(compilation: Compilation, whens: list[Event]) -> dict[str, object]:
    lowering, tests = compilation.lowering, [event.trigger for event in whens]
    if lowering.method == "deterministic" and not lowering.model.discrete:
        # An ODE step could stride over `N > 10 and N < 11`, but not over each half.
        tests += [part for part in comparisons(lowering) if part not in tests]
    flags = {Var(f"condition#{number}", Type.FLAG): test for number, test in enumerate(tests, 1)}
    compilation.layout.reserve("HELD", len(flags))
    places = compilation.layout.reserved("HOLDS", flags)
    arguments: dict[str, object] = {"stops": True} if whens[-1].stops else {}
    arguments |= {"whens": len(whens) - whens[-1].stops, "watched": len(flags)}
    if (room := leeway(compilation)) is not None:
        flags[Var(".leeway")], places[".leeway"] = room, Place("LEEWAY")
        arguments["has_leeway"] = True
    body = compilation.body([stored(Writer(lowering), flags)], places, "sizes", SOME_LANES)
    purpose = "Whether each `when` holds, and then any of their parts that are watched."
    name = compilation.add("conditions", "sizes, first, last", purpose, body, "inlined")
    return {"conditions": name} | arguments
