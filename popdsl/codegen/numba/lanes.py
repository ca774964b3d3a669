"""A pass that puts statements into loops over lanes, and loads and saves what they use."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from popdsl.codegen.ir.nodes import (
    Apply,
    Assign,
    Do,
    Expr,
    Loop,
    Routine,
    Statement,
    Type,
    Var,
    call,
    operands,
    results,
    variables,
    walk,
)
from popdsl.codegen.numba.layout import BLOCK, LANE, Layout, Place

Span = tuple[Expr, Expr] | None  # the first lane and the one after the last; None for `lane` alone
Piece = Sequence[Statement]  # assignments that share a loop, or one routine

_SLOW = ("exp", "log", "minus_log")


def pieces(statements: Iterable[Statement]) -> Iterator[Piece]:
    """Short loops let the processor work on many lanes at once, so slow steps get their own."""
    for is_alone, run in groupby(statements, _stands_alone):
        together = list(run)
        yield from ([statement] for statement in together) if is_alone else [together]


def _stands_alone(statement: Statement) -> bool:
    if not isinstance(statement, Assign):
        return True
    value = statement.value
    if isinstance(value, Apply) and value.function in _SLOW and not statement.once:
        return isinstance(value.arguments[0], Var)
    return any(isinstance(node, Apply) and node.function == "exprel" for node in walk(value))


def in_lanes(
    parts: Sequence[Piece], places: Mapping[str, Place], layout: Layout, span: Span
) -> list[Statement]:
    """A value without a place gets a spare row if a later piece needs it."""
    common = [s for part in parts for s in part if isinstance(s, Assign) and s.once]
    parts = [[s for s in part if not (isinstance(s, Assign) and s.once)] for part in parts]
    at_hand = {target.name for statement in common for target in results(statement)}
    wanted = [needs(part) for part in parts]
    assigned = (
        need for need, part in zip(wanted, parts, strict=True) if part and type(part[0]) is Assign
    )
    shared = {
        used: places[used.name]
        for used in (*needs(common), *(used for need in assigned for used in need))
        if used.name in places and places[used.name].is_shared
    }
    at_hand |= {used.name for used in shared}
    spare: dict[str, Place] = {}

    def place(name: str) -> Place:
        if name in places:
            return places[name]
        return spare.setdefault(name, Place("SAVED", len(spare)))

    written = {target.name for part in parts for s in part for target in results(s)}
    body: list[Statement] = [Assign(used, cell.element) for used, cell in shared.items()]
    body += common
    for number, part in enumerate(parts):
        if part and isinstance(routine := part[0], Routine):
            rows = (place(each.name).start for each in routine.targets + routine.inputs)
            lanes = span or (LANE, LANE + 1)
            body.append(Do(call(routine.function, BLOCK, *rows, *routine.settings, *lanes)))
        elif part:
            later = {used.name for need in wanted[number + 1 :] for used in need}
            loads = [
                _load(used, place(used.name))
                for used in wanted[number]
                if used.name not in at_hand and (used.name in places or used.name in written)
            ]
            saves = [
                Assign(place(target.name).element, target)
                for target in dict.fromkeys(target for s in part for target in results(s))
                if target.name in places or target.name in later
            ]
            lines = (*loads, *part, *saves)
            body += [Loop(LANE, span, lines)] if span else lines
    layout.reserve("SAVED", len(spare))
    return body


def needs(part: Piece) -> list[Var]:
    """What is read before it is set."""
    needed: dict[Var, None] = {}
    known: set[Var] = set()
    for statement in part:
        needed.update((used, None) for used in variables(*operands(statement)) if used not in known)
        known.update(results(statement))
    return list(needed)


def _load(target: Var, place: Place) -> Assign:
    return Assign(
        target, call("!=", place.element, 0) if target.type is Type.FLAG else place.element
    )
