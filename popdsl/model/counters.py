"""Named flows. A run counts their events as if they were a species that the flow also gives."""

from dataclasses import replace

import sympy

from popdsl.model.indices import at
from popdsl.model.model import Model
from popdsl.model.parts import Definition, Species


def counter(name: str) -> str:
    """All events so far."""
    return f"{name}.count"


def mark(name: str) -> str:
    """The counter at the last output. The run sets this parameter."""
    return f"{name}.mark"


def tallies(model: Model) -> tuple[str, ...]:
    """The outputs that hold a named flow's events, by element."""
    found = {flow.name for flow in model.flows if flow.name}
    for let in model.lets if found else ():
        if any(used.name in found for used in let.expression.free_symbols):
            found.add(let.name)
    return model.shapes.elements(*(name for name in model.shown if name in found))


def with_counters(model: Model) -> Model:
    """The counters are the last species, and their marks are the first parameters."""
    if not (named := {flow.name: flow for flow in model.flows if flow.name}):
        return model
    zero, shapes = sympy.S.Zero, model.shapes
    counters = (
        Species(counter(n), zero, f.origin, loops=f.loops, is_variable=True)
        for n, f in named.items()
    )
    marks = (Definition(mark(n), zero, f.origin, f.loops) for n, f in named.items())
    axes = {own(n): shapes.axes[n] for n in named.keys() & shapes.axes for own in (counter, mark)}
    return replace(
        model,
        populations=(*model.populations, *counters),
        constants=(*marks, *model.constants),
        flows=tuple(
            replace(f, given=(*f.given, (at(counter(f.name), f.loops), 1)), written=f.label)
            if f.name
            else f
            for f in model.flows
        ),
        lets=tuple(
            replace(
                let, expression=at(counter(let.name), let.loops) - at(mark(let.name), let.loops)
            )
            if let.name in named
            else let
            for let in model.lets
        ),
        shapes=replace(shapes, axes={**shapes.axes, **axes}),
    )
