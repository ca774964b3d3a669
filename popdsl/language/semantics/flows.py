"""A flow's syntax tree to a Flow."""

import re
from collections.abc import Container
from dataclasses import replace
from decimal import Decimal

import sympy
from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics import logic
from popdsl.language.semantics.assignments import Assignments
from popdsl.language.semantics.names import Names, spelling
from popdsl.language.semantics.scope import ANYTHING, Scope
from popdsl.language.semantics.subscripts import Subscripts
from popdsl.language.syntax.source import Source, children_of
from popdsl.model.indices import subscripts_of
from popdsl.model.parts import Definition, Elements, Flow

_SIDES = re.compile(r"\s*flow(?:\s+\w+\s*:)?((?:[^=[]|\[[^]]*\])*)=")


def flow_name(statement: Tree) -> Token | None:
    return name if isinstance(name := statement.children[1], Token) else None


class FlowReader:
    def __init__(
        self, source: Source, names: Names, subscripts: Subscripts, values: Assignments
    ) -> None:
        self._source, self._names = source, names
        self._subscripts, self._values = subscripts, values

    def read(self, statement: Tree, discrete: bool, counted: Container[str]) -> Flow:
        """It keeps its name only if that is among the `counted`."""
        keyword, token = next(statement.scan_values(bool)), flow_name(statement)
        left, right, rate = statement.children[1 + bool(token) :][:3]
        errors, report = len(self._source.errors), self._source.report
        parts = children_of(statement, "generator")
        loops, where, scope = self._subscripts.generator(parts, ANYTHING)
        taken, given = self._side(left, scope), self._side(right, scope)
        is_sound = len(self._source.errors) == errors
        if not is_sound and not parts and "[" in self._source.origin(keyword).text:
            return Flow(
                taken, given, sympy.S.Zero, self._source.origin(keyword)
            )  # it may lack its `for`
        name = spelling(token) if token and spelling(token) in counted else ""
        total, origin = self._values.number(rate, scope), self._source.origin(keyword)
        sides = _SIDES.match(origin.text[:400]) if "[" in origin.text else None
        flow = Flow(
            taken, given, total, origin, loops, where, name, sides[1].strip() if sides else ""
        )
        if discrete and sum(count for _, count in taken) > 1:
            message = "in discrete time a flow takes at most one individual"
            hint = "leave the other out of both sides and put it in the rate: `flow S -> I = b*S*I`"
            report("E230", message, hint, keyword)
        elif is_sound and not (flow.changes or token or (discrete and taken)):
            hint = "make the two sides differ, as in `flow N -> 2 N = b*N`"
            report("E231", "this flow changes nothing", hint, keyword)
        return flow if discrete or name else _without_staying(flow)

    def _side(self, side: Tree, scope: Scope) -> Elements:
        counts: dict[sympy.Symbol, int] = {}
        for term in side.children:
            *written, token = (part for part in term.children if isinstance(part, Token))
            count = _count(written[0], self._source) if written else 1
            declared, report = self._names.get(token), self._source.report
            if declared and declared.kind == "species":
                errors, nodes = len(self._source.errors), children_of(term, "subscripts")
                element = self._subscripts.element(declared, nodes, token, scope)
                moving = (not self._names.is_fixed(each) for each in subscripts_of(element))
                if len(self._source.errors) == errors and any(moving):
                    message = "the sides of a flow cannot change during a run"
                    hint = "loop over the index, and choose in the rate with `if`"
                    report("E231", message, hint, token)
                counts[element] = counts.get(element, 0) + count
            elif declared or token == "t":
                message = f"{declared or '`t` is the time'}, but a flow moves only species"
                hint = "name species around the arrow, and use this in the rate after `=`"
                report("E231", message, hint, token)
            else:
                hint = self._names.suggestion(token, ("species",)) or (
                    f"add `species {token} = 0`; for a source or a sink, leave that side empty"
                )
                report("E201", f"`{token}` is not declared", hint, token)
        return tuple(counts.items())


def _without_staying(flow: Flow) -> Flow:
    """In continuous time, a move from an element to itself is no event."""
    if len(flow.taken) != 1 or flow.reactants != flow.products or not flow.loops:
        return flow
    pairs = zip(subscripts_of(flow.taken[0][0]), subscripts_of(flow.given[0][0]), strict=True)
    differing = [(a, b) for a, b in pairs if a != b]
    if any((a - b).is_number for a, b in differing):
        return flow
    moves = sympy.Or(*(logic.compare(sympy.Ne, a, b) for a, b in differing))
    return replace(flow, where=sympy.And(flow.where, moves))


def rate_as_let(flow: Flow) -> Definition:
    """What a flow's name means where no run counts its events."""
    rate = logic.choose([(flow.rate, flow.where), (sympy.S.Zero, sympy.true)])
    return Definition(flow.name, rate, flow.origin, flow.loops)


def _count(token: Token, source: Source) -> int:
    count = Decimal(token.value)
    if 1 <= count <= size_limits.FLOW_COUNT and count == int(count):
        return int(count)
    message = f"a flow's count must be a whole number from 1 to {size_limits.FLOW_COUNT:,}"
    hint = "a flow moves whole individuals; give a fraction its own flow, with it in the rate"
    source.report("E231", message, hint if count else "leave this species out", token)
    return 1
