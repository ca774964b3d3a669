"""SBML events as `when`s.

popdsl fires simultaneous events in order, and reads conditions and right sides afresh after each.
Where SBML asks for something else, and another event could make that matter, parameters remember
what was so at the trigger.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from popdsl.core.diagnostics import Diagnostic
from popdsl.exchange.sbml.naming import Namer, one_line
from popdsl.exchange.sbml.quantities import Quantities
from popdsl.exchange.sbml.reactions import FLOOR, SIGNED
from popdsl.exchange.sbml.statements import Statement
from popdsl.exchange.sbml.terms import ONE, TIME, ZERO, Term, literal, printed, replaced, term, walk


@dataclass
class Event:
    label: str
    element: Any
    trigger: Term
    changes: dict[str, Term]  # as the SBML states them, so some are concentrations
    priority: float | None

    @property
    def skips_start(self) -> bool:
        """Whether a trigger that is true at the start counts as having been true before it."""
        return bool(self.element.getTrigger().getInitialValue())

    @property
    def moment(self) -> float | None:
        if self.trigger.kind in (">", ">=") and self.trigger.parts[0] == TIME:
            return literal(self.trigger.parts[1])
        return None


def read_events(quantities: Quantities) -> list[Event]:
    """The events, highest priority first."""
    document, events = quantities.document, []
    labels = Namer(())
    for place, element in enumerate(document.model.getListOfEvents(), 1):
        label = labels.fresh(one_line(element.getId()) or f"event{place}")
        owner = f"event `{label}`"
        delay = element.getDelay()
        if delay is not None and delay.isSetMath() and quantities.maths(delay, owner) != ZERO:
            hint = "put the later time in the trigger, or remove the delay"
            document.refuse(f"the delay of {owner}", hint, delay)
        priority = None
        if element.isSetPriority() and element.getPriority().isSetMath():
            priority = literal(quantities.maths(element.getPriority(), owner))
            if priority is None and document.model.getNumEvents() > 1:
                what = f"the priority of {owner}, which is a formula"
                document.refuse(what, "give a number", element.getPriority())
        changes = _changes(quantities, element, owner)
        trigger = element.getTrigger()
        if trigger is None or not trigger.isSetMath() or not changes:
            document.descriptive.append(f"the idle {owner}")
        else:
            condition = _time_first(quantities.maths(trigger, owner))
            events.append(Event(label, element, condition, changes, priority))
    for one, other in combinations(events, 2):
        _warn_of_a_near_tie(quantities, one, other)
        is_tie = one.priority is not None and one.priority == other.priority
        if None not in (one.moment, other.moment) and one.trigger.kind != other.trigger.kind:
            is_tie = False  # `>=` comes before `>`
        if is_tie and _order_matters(quantities, one, other):
            what = f"the random order of events `{one.label}` and `{other.label}`"
            document.refuse(what, "give them different priorities", other.element)
    return sorted(events, key=lambda event: (event.priority is None, -(event.priority or 0)))


def _changes(quantities: Quantities, element: Any, owner: str) -> dict[str, Term]:
    changes: dict[str, Term] = {}
    for change in element.getListOfEventAssignments():
        target = quantities.target(change.getVariable(), change)
        if target and quantities.has_maths(change):
            if target.name in changes:
                quantities.document.invalid(f"{owner} sets `{target.name}` twice", change)
            # Simulators agree on the volume before the event, unless a rule passes a change on.
            home = target.volume.text
            if target.volume != ONE and quantities.reads(target.volume) & set(changes) - {home}:
                what = f"{owner}, which changes `{home}` through a rule and then sets the "
                hint = f"set `{target.name}` first for the old volume, or in a later event"
                quantities.document.refuse(f"{what}concentration `{target.name}`", hint, change)
            changes[target.name] = quantities.maths(change, owner)
            target.is_assigned = target.is_used = True
            quantities.assigned.setdefault(target.name, []).append(
                quantities.amount(target, changes[target.name])
            )
    return changes


def check_sizes(quantities: Quantities, event: Event) -> None:
    """Once it is known which quantities may be negative."""
    owner = f"event `{event.label}`"
    for change in event.element.getListOfEventAssignments():
        target = quantities.by_id.get(change.getVariable())
        if target and target.kind == "species" and not target.is_signed:
            value = event.changes.get(target.name, ZERO)
            if (literal(value) or 0) < 0:
                what = f"the negative size that {owner} gives `{target.name}`"
                quantities.document.refuse(what, SIGNED, change)
            elif quantities.sign(value) not in (0, 1):
                message = f"{owner} may set `{target.name}` below zero"
                quantities.document.warn(message, FLOOR, change)


def _time_first(node: Term) -> Term:
    """`1 < t` as `t > 1`."""
    if node.kind in ("<", "<=") and node.parts[1] == TIME:
        return term(node.kind.replace("<", ">"), *reversed(node.parts))
    return node._replace(parts=tuple(map(_time_first, node.parts)))


def _order_matters(quantities: Quantities, one: Event, other: Event) -> bool:
    return _may_coincide(one, other) and any(
        _involved(quantities, reader) & set(writer.changes)
        for reader, writer in ((one, other), (other, one))
    )


def _involved(quantities: Quantities, event: Event) -> set[str]:
    amounts = _amounts(quantities, event.changes)
    return quantities.reads(term("+", event.trigger, *amounts.values())) | set(amounts)


def _amounts(quantities: Quantities, changes: Mapping[str, Term]) -> dict[str, Term]:
    """A concentration takes the volume at the moment it fires, even if its value is older."""
    return {
        called: quantities.amount(quantities.by_name[called], value)
        for called, value in changes.items()
    }


def _may_coincide(one: Event, other: Event) -> bool:
    if one.moment is None or other.moment is None:
        return True
    return max(one.moment, 0) == max(other.moment, 0)


def _warn_of_a_near_tie(quantities: Quantities, one: Event, other: Event) -> None:
    """libRoadRunner takes `t >= 1` and `t > 1` as simultaneous unless a step ends just at 1."""

    def times(event: Event, kind: str) -> set[Term]:
        tests = (part for part in walk(event.trigger) if part.kind == kind)
        return {replaced(test.parts[1], stated) for test in tests if test.parts[0] == TIME}

    def stated(leaf: Term) -> Term:
        return (quantities.by_name[leaf.text].start or leaf) if leaf.kind == "name" else leaf

    for first, second in ((one, other), (other, one)):
        if times(first, ">=") & times(second, ">") and _order_matters(quantities, one, other):
            message = (
                f"popdsl fires event `{first.label}` (>=) before `{second.label}` (>), whatever "
                "their priorities, but other tools may take them as simultaneous"
            )
            hint = "for the same runs in both, use >= in both triggers, with priorities"
            origin = quantities.document.origin(second.element)
            quantities.document.warnings.append(Diagnostic("W602", message, hint, origin))


def event_statements(
    quantities: Quantities,
    events: list[Event],
    true_at_start: set[str],
) -> list[Statement]:
    """Those that only remember come first, so that they fire before anything has changed."""
    remembering, acting = [], []
    require_stated = quantities.document.require_stated
    for event in events:
        element, trigger, changes = event.element, event.trigger, dict(event.changes)
        remark = one_line(element.getName()) or event.label

        def memory(suffix: str, meaning: str, event: Event = event) -> Term:
            return quantities.add_parameter(f"{event.label}_{suffix}", ZERO, event.element, meaning)

        if event.label in true_at_start:
            stake = "whether its event fires at the start"
            require_stated(element.getTrigger(), "initialValue", stake)
            armed = memory("armed", "1 once the condition has been false")
            remembering.append(Statement(_when(term("not", trigger), {armed.text: ONE}), element))
            trigger = term("and", term("==", armed, ONE), trigger)
        elif event.skips_start and not (event.moment or 0) > 0:
            remark += "; unlike in the SBML, it fires if other values make it true at the start"
        rivals = [other for other in events if other is not event and _may_coincide(event, other)]
        disturbed = {called for rival in rivals for called in rival.changes}
        kept: dict[str, Term] = {}
        for called, value in event.changes.items():
            if element.getUseValuesFromTriggerTime() and quantities.reads(value) & disturbed:
                stake = "whether it sees what a simultaneous event changes"
                require_stated(element, "useValuesFromTriggerTime", stake)
                changes[called] = memory(called, f"the new {called}, as it was at the trigger")
                kept[changes[called].text] = value
        condition = trigger
        if element.getTrigger().getPersistent() and quantities.reads(trigger) & disturbed:
            stake = "whether another event can call its event off"
            require_stated(element.getTrigger(), "persistent", stake)
            due = memory("due", "1 from the trigger until the event has fired")
            kept[due.text], changes[due.text], condition = ONE, ZERO, term("==", due, ONE)
        if kept:
            remembering.append(Statement(_when(trigger, kept), element))
        changes = _amounts(quantities, changes)
        acting.append(Statement(_when(condition, changes), element, remark))
    return remembering + acting


def _when(condition: Term, changes: Mapping[str, Term]) -> str:
    body = ", ".join(f"{called} = {printed(value)}" for called, value in changes.items())
    return f"when {printed(condition)} {{ {body} }}"
