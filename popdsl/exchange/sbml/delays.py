"""SBML's `delay` on import. Before time 0, rules and initial assignments are in force."""

from collections.abc import Iterator
from typing import Any

from popdsl.exchange.sbml.events import Event
from popdsl.exchange.sbml.quantities import Quantities
from popdsl.exchange.sbml.terms import ONE, TIME, ZERO, Term, printed, replaced, term, walk


def read_delays(quantities: Quantities, events: list[Event]) -> bool:
    """Whether there are any. Gives a history to each quantity whose past they read."""
    found = [
        (part, element)
        for formula, element in _formulas(quantities, events)
        for part in walk(formula)
        if part.kind == "delay"
    ]
    document, everything = quantities.document, list(quantities.by_name.values())
    for quantity in everything:
        read = map(quantities.formula, quantities.reads(first := quantity.start or ONE))
        if any(part.kind == "delay" for each in (first, *read) for part in walk(each or ONE)):
            what = f"the `delay` that the initial assignment to `{quantity.name}` reads"
            document.refuse(what, "write out the value that it has at time 0", quantity.element)
    for part, element in found:
        value, lag = part.parts
        if TIME in walk(lag) or any(quantities.by_name[n].varies for n in quantities.reads(lag)):
            what = f"the `delay` by `{printed(lag)[:60]}`, which is not a constant"
            document.refuse(what, "give the lag as a number or a constant parameter", element)
        for quantity in map(quantities.by_name.__getitem__, quantities.reads(value)):
            start = quantity.start
            if start and not quantities.formula(quantity.name) and quantities.is_timed(start):
                quantity.history = _before_start(quantities, start)
    for quantity in (each for each in everything if each.history):
        quantity.start = _arm(quantity.start or ONE, is_before=False)
    return bool(found)


def _formulas(quantities: Quantities, events: list[Event]) -> Iterator[tuple[Term, Any]]:
    for quantity in quantities.by_name.values():
        own = (quantities.formula(quantity.name), quantity.rate)
        yield from ((formula, quantity.element) for formula in own if formula)
    for event in events:
        yield from ((each, event.element) for each in (event.trigger, *event.changes.values()))


def _before_start(quantities: Quantities, node: Term) -> Term:
    """In the time, and in parameters that no event changes."""

    def leaf(part: Term) -> Term:
        if part.kind != "name" or not quantities.is_timed(part):
            return part if part == TIME else quantities.at_start(part)
        own = quantities.by_name[part.text]
        return _before_start(quantities, quantities.formula(part.text) or own.start or ONE)

    return replaced(_arm(node, is_before=True), leaf)


def _arm(node: Term, is_before: bool) -> Term:
    """Of a choice between the time before the start and the start itself, as an export makes."""
    is_choice = node.kind == "if" and node.parts[0] == term("<", TIME, ZERO)
    return node.parts[1 if is_before else 2] if is_choice else node
