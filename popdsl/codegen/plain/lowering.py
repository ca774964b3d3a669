"""A model as the plain module says it.

Each `where` is an `if`, a named flow's count restarts at each output, and a loop variable that
stands for a number is that member of its index, not its position plus the first member.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import BooleanFunction

from popdsl.codegen.ir.lowering import Lowering, as_run
from popdsl.codegen.ir.nodes import Expr, Var
from popdsl.model.counters import counter, mark
from popdsl.model.indices import LoopVariable, Numbers, Reduced, at, subscripts_of
from popdsl.model.model import Model
from popdsl.model.parts import Definition

MEMBERS = ".members"  # ends the name of the array of an index's numbers


class PlainLowering(Lowering):
    def __init__(self, model: Model, method: str) -> None:
        super().__init__(model, method)
        self.counters = [counter(flow.name) for flow in self.model.flows if flow.name]
        hidden = {*self.counters, *self.lags}
        self.shown_variables = [n for n in self.species if n in self.variables - hidden]
        self.lowest = "LOWEST" if self.variables else "0"  # of each state, as the module says it
        declared = model.as_declared()
        self.declared = _with_members(as_run(declared, method) if self.lags else declared)
        self.model = _with_members(_without_marks(self.model))
        self.lets = {let.symbol: (order, let) for order, let in enumerate(self.model.lets)}
        self._uses = Counter[str]()

    @property
    def shown_states(self) -> str:
        """The names of the states in the results, as the module says it."""
        return "SPECIES + VARIABLES" if self.shown_variables else "SPECIES"

    def column(self, element: Var) -> Expr:
        """The past holds all the states, under their own subscripts."""
        return element

    def numbered(self, word: str) -> str:
        self._uses[word] += 1
        return word if "." in word and self._uses[word] == 1 else f"{word}#{self._uses[word]}"

    def stays(self, expression: sympy.Basic) -> bool:
        """A `where` is tried afresh each time, so no part of it needs other treatment."""
        return isinstance(expression, sympy.Rel | BooleanFunction) or super().stays(expression)


def _without_marks(model: Model) -> Model:
    if not (named := {flow.name for flow in model.flows if flow.name}):
        return model
    lets = (
        replace(let, expression=at(counter(let.name), let.loops)) if let.name in named else let
        for let in model.lets
    )
    constants = (each for each in model.constants if each.name not in map(mark, named))
    return replace(model, lets=tuple(lets), constants=tuple(constants))


def _with_members(model: Model) -> Model:
    indices = model.shapes.indices if model.has_loops else {}
    firsts = {
        name: index.members[0]
        for name, index in indices.items()
        if isinstance(index.members, range) and index.members[0]
    }
    if not firsts:
        return model

    def each(parts: Any, *fields: str) -> Any:
        return tuple(replace(p, **{f: changed(getattr(p, f)) for f in fields}) for p in parts)

    def changed(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(changed, part))
        if isinstance(part, Definition):
            return replace(part, expression=changed(part.expression))
        return part if part is None else _numbered(part, firsts)

    shapes = replace(
        model.shapes, axes={**model.shapes.axes, **{n + MEMBERS: (n,) for n in firsts}}
    )
    members = (
        Definition(n + MEMBERS, Numbers(np.array(i.members)), i.origin, shapes.loops(n + MEMBERS))
        for n, i in indices.items()
        if n in firsts
    )
    return replace(
        model,
        shapes=shapes,
        constants=(*members, *changed(model.constants)),
        lets=changed(model.lets),
        populations=each(model.populations, "start", "fields", "noise"),
        flows=each(model.flows, "rate", "where"),
        draws=each(model.draws, "arguments"),
        observations=each(model.observations, "arguments"),
        events=each(model.events, "trigger", "assignments"),
    )


def _numbered(node: sympy.Basic, firsts: dict[str, int]) -> sympy.Basic:
    """Subscripts stay positions, and so do two loop variables that are compared."""
    if isinstance(node, LoopVariable) and node.index in firsts:
        return at(node.index + MEMBERS, [node]) - firsts[node.index]
    is_pair = node.is_Relational and all(isinstance(side, LoopVariable) for side in node.args)
    if is_pair or not node.has(LoopVariable) or not node.args:
        return node
    if isinstance(node, Reduced):
        return node.func(_numbered(node.body, firsts), _numbered(node.where, firsts), node.args[2])
    parts = [_numbered(part, firsts) for part in node.args]
    if node.is_Relational:  # `a - 1 == 0` is `a == 1`
        shift, member = parts[0].as_coeff_Add()
        if shift.is_Integer and subscripts_of(member) and member.name.endswith(MEMBERS):
            parts = [member, parts[1] - shift]
    return node.func(*parts)
