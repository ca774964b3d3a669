"""`name[subscripts] = value` to definitions: in declarations, in events and in scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.names import Declared, Names, spelling
from popdsl.language.semantics.scope import Scope, stand_in
from popdsl.language.semantics.tables import Tables, file_named
from popdsl.language.semantics.translate import Translator
from popdsl.language.syntax.source import Node, Source, children_of, name_of
from popdsl.model.distributed import Distributed
from popdsl.model.expressions import TIME
from popdsl.model.indices import Loops, LoopVariable, Numbers, Shapes, rebound
from popdsl.model.inputs import series_of
from popdsl.model.parts import Definition, Input
from popdsl.model.series import Recorded

_SETTABLE = ("parameter", "species", "variable")
_MOST_PINNED = 10_000  # elements that a scenario may set by naming some members and not others


def declared_axes(assignment: Tree) -> tuple[str, ...]:
    """The indices that a declaration names, before any is known."""
    last = (
        list(Tree("", [n]).scan_values(bool))[-1] for n in children_of(assignment, "subscripts")
    )
    return tuple(spelling(token.value) for token in last)


class Assignments:
    def __init__(
        self, source: Source, names: Names, translator: Translator, tables: Tables
    ) -> None:
        self.parameter_extents: dict[str, definitions.Extent] = {}
        self.let_extents: dict[str, definitions.Extent] = {}
        self._source, self._names, self._tables = source, names, tables
        self._translator, self._subscripts = translator, translator.subscripts

    def measure(self, node: Node, scope: Scope) -> definitions.Extent:
        if scope.is_constant:
            known, most = self.parameter_extents, size_limits.PARAMETER_TERMS
        else:
            known, most = self.let_extents, size_limits.TERMS
        return definitions.measure(node, known, most, self._source)

    def number(self, node: Node, scope: Scope) -> sympy.Expr:
        if self.measure(node, scope) is definitions.REFUSED:
            return stand_in(self._source)
        return self._translator.number(node, scope)

    def declaration(
        self, assignment: Tree, scope: Scope, extent: definitions.Extent | None = None
    ) -> Definition:
        token, node = name_of(assignment), assignment.children[1]
        name, errors = spelling(token), len(self._source.errors)
        loops = self.declared_loops(assignment)
        is_refused = (extent or self.measure(node, scope)) is definitions.REFUSED
        if is_refused or len(self._source.errors) > errors:
            value = stand_in(self._source)
        elif getattr(node, "data", "") in ("table", "shared_column"):
            indices = [self._names.indices[loop.index] for loop in loops]
            value = self._tables.values(node, name, indices)
            value = stand_in(self._source) if value is None else value
        elif loops and getattr(node, "data", "") == "list":
            value = sympy.Tuple(*self._entries(node, loops, scope))
        else:
            value = self._translator.definition(name, node, scope.over(loops))
        return Definition(name, value, self._source.origin(token), loops)

    def recorded(self, assignment: Tree, is_linear: bool) -> tuple[Definition, Input | None]:
        """An input, and the let that reads it."""
        token, errors = name_of(assignment), len(self._source.errors)
        name, origin, loops = (
            spelling(token),
            self._source.origin(token),
            self.declared_loops(assignment),
        )
        found = None
        if len(self._source.errors) == errors:
            indices = [self._names.indices[loop.index] for loop in loops]
            found = self._tables.series(assignment.children[1], name, indices)
        if found is None:
            return Definition(name, stand_in(self._source), origin, loops), None
        file = file_named(assignment.children[1])
        recorded, place = (
            Input(
                name,
                found.times,
                Numbers(found.values, file),
                is_linear,
                origin,
                found.time_heading,
            ),
            sympy.S.Zero,
        )
        for loop, index in zip(loops, indices, strict=True):
            place = place * len(index) + loop
        return Definition(
            name, Recorded(series_of(recorded, None), place, TIME), origin, loops
        ), recorded

    def declared_loops(self, assignment: Tree) -> Loops:
        scope, nodes = Scope("", ()), children_of(assignment, "subscripts")
        unnamed = Shapes(axes={"": declared_axes(assignment)}).loops("") if nodes else ()
        for node, loop in zip(nodes, unnamed, strict=True):
            if getattr(node, "data", "") == "loop":
                loop = self._subscripts.loop(node, scope)
            elif getattr(node, "type", "") in ("NAME", "LOCAL") and not self._is_member(node):
                self._subscripts.index_name(node)
            else:
                message = "a declaration gives the whole array, so its brackets hold indices"
                hint = "write `K[site] = [10, 20]`, or `K[i in site] = if i == 1 then 10 else 20`"
                self._source.report("E240", message, hint, node)
            scope = scope.over((loop,))
        return scope.loops

    def _is_member(self, token: Token) -> bool:
        indices = self._names.indices
        return token not in indices and any(i.position(token) is not None for i in indices.values())

    def _entries(self, node: Any, loops: Loops, scope: Scope) -> Iterator[sympy.Expr]:
        """Of a list with a level of brackets for each index."""
        if not loops:
            yield self._translator.number(node, scope)
            return
        index = self._names.indices[loops[0].index]
        is_list = getattr(node, "data", "") == "list"
        if is_list and len(node.children) == len(index):
            for child in node.children:
                yield from self._entries(child, loops[1:], scope)
            return
        found = f"this list has {len(node.children)} entries" if is_list else "this is not a list"
        message = f"{found}, but `{index.name}` has {len(index):,} members"
        hint = "give one entry for each member; a matrix is a list of rows, as in [[1, 2], [3, 4]]"
        self._source.report("E245", message, hint, node)

    def settings(self, block: Tree, scope: Scope, subject: str) -> tuple[Definition, ...]:
        """The assignments of an event or a scenario."""
        assigned: list[Definition] = []
        by_name: dict[str, list[Definition]] = {}
        for entry in block.children:
            token = name_of(entry)
            if target := self.settable(token, subject):
                new = self._setting(entry, target, scope)
                earlier = by_name.setdefault(target.name, [])
                if any(overlap(a, b) for a in earlier for b in new):
                    message = f"`{token}` is set twice"
                    self._source.report("E209", message, "keep one of the two", token)
                earlier += new
                assigned += new
            elif not children_of(entry, "subscripts"):
                self.number(entry.children[1], scope)
        return tuple(assigned)

    def settable(self, token: Token, subject: str) -> Declared | None:
        target, report = self._names.get(token), self._source.report
        if target and target.kind in _SETTABLE:
            return target
        if not target and token != "t":
            hint = self._names.suggestion(token.value, _SETTABLE)
            hint = hint or f"{subject} sets species and parameters that are declared elsewhere"
            report("E201", f"`{token}` is not declared", hint, token)
        else:
            message = f"{target or '`t` is the time'}, which {subject} cannot set"
            report("E208", message, "only species, variables and parameters can be set", token)
        return None

    def left_side(self, entry: Tree, target: Declared) -> Definition | None:
        """The elements that an assignment sets, with no value yet."""
        token, nodes = name_of(entry), children_of(entry, "subscripts")
        unnamed = Shapes(axes={"": target.axes}).loops("")
        if nodes and len(nodes) != len(unnamed):
            self._subscripts.miscounted(target, token)
            return None
        if not all(axis in self._names.indices for axis in target.axes):
            return None
        subscripts, inner = [], Scope("", ())
        for written, loop in zip(nodes or [None] * len(unnamed), unnamed, strict=True):
            subscripts.append(position := self._left_subscript(written, loop, inner))
            inner = inner.over((position,) if isinstance(position, LoopVariable) else ())
        origin = self._source.origin(token)
        return Definition(target.name, sympy.S.Zero, origin, inner.loops, tuple(subscripts))

    def _setting(self, entry: Tree, target: Declared, scope: Scope) -> list[Definition]:
        if not (whole := self.left_side(entry, target)):
            return []
        node, inner = entry.children[1], scope.over(whole.loops)
        if not (inner.loops and getattr(node, "data", "") == "list"):
            return [replace(whole, expression=self.number(node, inner))]
        if self.measure(node, scope) is definitions.REFUSED:
            return []
        entries = list(self._entries(node, inner.loops, scope))
        pinned = self._pinned(whole)
        return [replace(each, expression=x) for each, x in zip(pinned, entries, strict=False)]

    def _left_subscript(self, node: Node | None, loop: LoopVariable, scope: Scope) -> sympy.Expr:
        """A loop variable, or the position of one member."""
        index = self._names.indices[loop.index]
        if node is None or (node == index.name and index.position(index.name) is None):
            return loop
        errors = len(self._source.errors)
        if isinstance(node, Tree) and node.data == "loop":
            named = self._subscripts.loop(node, scope)
            if len(self._source.errors) > errors:
                return stand_in(self._source)
            if named.index == index.name:
                return named
        else:
            position = self._subscripts.position(node, index, Scope("a subscript on the left", ()))
            is_member = position.is_Integer and 0 <= position < len(index)
            if is_member or len(self._source.errors) > errors:
                return position
        hint = f"name one of its members, or all of them with `i in {index.name}`"
        self._source.report("E242", f"this subscript is not in `{index.name}`", hint, node)
        return stand_in(self._source)

    def _pinned(self, change: Definition) -> Iterator[Definition]:
        """An assignment for each element."""
        for positions in np.ndindex(Shapes(self._names.indices).extents(change.loops)):
            binding = dict(zip(change.loops, map(sympy.Integer, positions), strict=True))
            subscripts = tuple(binding.get(each, each) for each in change.subscripts)
            value = rebound(change.expression, binding)
            yield replace(change, expression=value, loops=(), subscripts=subscripts)

    def as_overrides(self, change: Definition, shapes: Shapes) -> list[Definition]:
        """A scenario's assignment, to a whole array or to elements by their names."""
        if len(change.loops) == len(change.subscripts):
            binding = dict(zip(change.loops, shapes.loops(change.name), strict=True))
            value = rebound(change.expression, binding) if binding else change.expression
            return [Definition(change.name, value, change.origin)]
        if (count := np.prod(shapes.extents(change.loops))) > _MOST_PINNED:
            message = f"this sets {count:,} single elements; the limit is {_MOST_PINNED:,}"
            hint = "loop over every index, and choose with `if`"
            self._source.report("E246", message, hint, change.origin)
            return []
        return [
            Definition(shapes.element(each.name, each.subscripts), each.expression, each.origin)
            for each in self._pinned(change)
        ]


def overlap(first: Definition | Distributed, second: Definition) -> bool:
    pairs = zip(first.subscripts, second.subscripts, strict=True)
    return all(a == b or not (a.is_Integer and b.is_Integer) for a, b in pairs)
