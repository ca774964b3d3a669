"""Subscripts, loops and sums. Members and numbers become positions, counted from 0."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import sympy
from lark import Token, Tree
from sympy.logic.boolalg import Boolean

from popdsl.core.diagnostics import suggest
from popdsl.language.semantics import logic
from popdsl.language.semantics.definitions import is_choice, operands
from popdsl.language.semantics.names import Declared, Names, folded, spelling
from popdsl.language.semantics.scope import Scope, stand_in
from popdsl.language.syntax.source import Node, Source, children_of, name_of, unquoted
from popdsl.model.indices import (
    Greatest,
    Index,
    Least,
    Loops,
    LoopVariable,
    Total,
    at,
    free_loops,
)
from popdsl.model.parts import Bound

if TYPE_CHECKING:
    from popdsl.language.semantics.translate import Translator

REDUCTIONS = {kind.word: kind for kind in (Total, Least, Greatest)}
_MOST_LOOKED_UP = 200  # members of an index with gaps, among which a computed number is sought


class Member(NamedTuple):
    of: Index
    position: sympy.Expr


class Subscripts:
    def __init__(self, translator: "Translator", source: Source, names: Names) -> None:
        self.bounds: list[Bound] = []
        self.listed: set[str] = set()  # the indices whose numbers a parameter must hold
        # The lets that hold the position of a named member. A numbered one is held as its number.
        self.drawn: dict[str, Index] = {}
        self._translator, self._source, self._names = translator, source, names

    def element(
        self, declared: Declared, nodes: list[Node], token: Token, scope: Scope
    ) -> sympy.Expr:
        if len(nodes) != len(declared.axes):
            return self.miscounted(declared, token)
        indices = (self._names.indices.get(name) for name in declared.axes)
        positions = [
            self._bounded(node, index, declared.name, scope) if index else stand_in(self._source)
            for node, index in zip(nodes, indices, strict=True)
        ]
        return at(declared.name, positions)

    def miscounted(self, declared: Declared, token: Token) -> sympy.Expr:
        name, axes = declared.name, declared.axes
        if not axes:
            hint = f"write `{name}` alone, or declare it with an index, as in `{name}[site]`"
            if declared.kind in ("species", "variable"):
                hint += f"; for an earlier value, write `delay({name}, lag)`"
            return self._fail(
                "E241", f"`{name}` has no index, so it takes no subscript", hint, token
            )
        wanted = "a subscript" if len(axes) == 1 else f"{len(axes)} subscripts"
        message = f"`{name}` is declared as `{name}[{', '.join(axes)}]`, so it needs {wanted}"
        example = f"{name}[{', '.join('ijklmn'[: len(axes)])}]"
        hint = f"write `{example}` for one element, or `sum({name})` for the total"
        return self._fail("E241", message, hint, token)

    def _bounded(self, node: Node, index: Index, array: str, scope: Scope) -> sympy.Expr:
        errors, position = len(self._source.errors), self.position(node, index, scope)
        if len(self._source.errors) > errors or getattr(position, "index", "") == index.name:
            return position
        if position.is_Symbol and self.drawn_from(node, scope):
            return position
        if position.is_number:
            if position.is_Integer and 0 <= position < len(index):
                return position
            message = f"this subscript of `{array}` is not in `{index.name}`"
            return self._fail("E242", message, _listing(index), node)
        is_fixed, where = self._names.is_fixed(position), sympy.true
        if is_fixed:
            where = self._as_far_as_fixed(scope.taken)
        elif scope.branch:  # both arms of a choice are computed
            position = logic.choose([(position, scope.taken), (sympy.S.Zero, sympy.true)])
        used = free_loops(position, where)
        loops = tuple(loop for loop in scope.loops if loop in used)
        origin = self._source.origin(node)
        self.bounds.append(Bound(position, array, index.name, loops, where, origin, is_fixed))
        return position

    def _as_far_as_fixed(self, test: Boolean, holds: bool = True) -> Boolean:
        """That the test holds, or does not. What is not known before the run may go either way."""
        if isinstance(test, sympy.Not):
            return self._as_far_as_fixed(test.args[0], not holds)
        if isinstance(test, sympy.And | sympy.Or):
            join = sympy.And if isinstance(test, sympy.And) == holds else sympy.Or
            return join(*(self._as_far_as_fixed(part, holds) for part in test.args))
        if not self._names.is_fixed(test):
            return sympy.true
        return test if holds else logic.negate(test)

    def position(self, node: Node, index: Index, scope: Scope) -> sympy.Expr:
        if getattr(node, "data", "") == "loop":
            message = "a loop variable is named on the left of `=`, or after `for`"
            return self._fail("E243", message, f"write `{node.children[0]}` alone here", node)  # type: ignore[union-attr]
        member = self.member(node, scope, index)
        if member and member.of is index:
            return member.position
        if member and not (member.of.is_numeric and index.is_numeric):
            message = (
                f"this runs over `{member.of.name}`, where a member of `{index.name}` is needed"
            )
            hint = f"use a loop variable over `{index.name}`, or check the order of the subscripts"
            return self._fail("E243", message, hint, node)
        if isinstance(node, Token) and node.type != "NUMBER" and not member:
            label = unquoted(node)
            if node.type == "STRING" or not (index.is_numeric and self._is_known(label)):
                close = suggest(label[:100], index.labels[:2000])
                hint = close if close.endswith("?") else _listing(index)
                hint += f"; or loop with `{label} in {index.name}`, after `for` in a flow" * (
                    len(label) == 1
                )
                return self._fail("E242", f"`{label}` is not in `{index.name}`", hint, node)
        if not index.is_numeric:
            message = f"the members of `{index.name}` have names, not numbers"
            return self._fail("E242", message, _listing(index), node)
        return self._position_of(self._translator.number(node, scope), index, node)

    def _is_known(self, name: str) -> bool:
        return name in ("t", "begin") or bool(self._names.get(name))

    def member(self, node: Node, scope: Scope, wanted: Index | None = None) -> Member | None:
        """None if the node is not a loop variable, a member, or a step or a choice among names."""
        if getattr(node, "data", "") != "conditional" and (drawn := self.drawn_from(node, scope)):
            return Member(drawn, self._drawn_position(node, scope))
        if isinstance(node, Token):
            if node.type != "STRING" and (loop := scope.loop(node.value)):
                index = self._names.indices.get(loop.index, wanted)
                return Member(index, loop) if index else None
            position = wanted.position(label := unquoted(node)) if wanted else None
            if (
                position is not None
                and wanted
                and wanted.labels[position] != label
                and node.type != "STRING"
                and self._is_known(label)
            ):
                return None  # a declared name is not taken for a member of another case
            return (
                None if position is None or not wanted else Member(wanted, sympy.Integer(position))
            )
        if node.data == "conditional" and wanted and not wanted.is_numeric:
            chosen = self._translator.choice(node, scope, lambda n, s: self.position(n, wanted, s))
            return Member(wanted, chosen)
        if node.data == "sum":
            first = self.member(node.children[0], scope, wanted)
            if first and not first.of.is_numeric:
                steps = Tree("sum", [Token("NUMBER", "0"), *node.children[1:]])
                return Member(first.of, first.position + self._translator.number(steps, scope))
        return None

    def drawn_from(self, node: Node, scope: Scope) -> Index | None:
        """The index, if the node is a `choice` among names, or a `let` or an `if` of one."""
        if is_choice(node):
            first = next(iter(operands(node)), None)  # type: ignore[arg-type]
            index = self._names.indices.get(spelling(first)) if isinstance(first, Token) else None
            return None if index is None or index.is_numeric else index
        if isinstance(node, Tree) and node.data == "conditional":
            arms = [*node.children[2::2], node.children[-1]]
            return next(filter(None, (self.drawn_from(arm, scope) for arm in arms)), None)
        token = name_of(node) if isinstance(node, Tree) and node.data == "element" else node
        declared = self._names.get(token) if getattr(token, "type", "") == "NAME" else None  # type: ignore[arg-type]
        return self.drawn.get(declared.name) if declared and declared.kind in scope.kinds else None

    def _drawn_position(self, node: Node, scope: Scope) -> sympy.Expr:
        token = node if isinstance(node, Token) else name_of(node)
        if isinstance(node, Tree) and node.data == "call":
            return self._translator.draws.choice(token, operands(node), scope)[1]
        nodes = children_of(node, "subscripts") if isinstance(node, Tree) else []
        return self.element(self._names.get(token), nodes, token, scope)  # type: ignore[arg-type]

    def sides(self, nodes: list[Node], scope: Scope) -> list[sympy.Expr]:
        """Of a comparison. Beside a loop variable or a `choice` of names, each is a position."""
        for node in nodes:
            if index := self.drawn_from(node, scope):
                return [self.position(each, index, scope) for each in nodes]
        for node in nodes if scope.loops else ():
            first = node.children[0] if getattr(node, "data", "") == "sum" else node  # type: ignore[union-attr]
            member = self.member(first, scope) if isinstance(first, Token) else None
            if member and not member.of.is_numeric:
                return [self.position(each, member.of, scope) for each in nodes]
        return [self._translator.number(node, scope) for node in nodes]

    def number_of(self, index: Index | None, position: sympy.Expr, token: Token) -> sympy.Expr:
        if index is None:
            return stand_in(self._source)
        if not index.is_numeric:
            message = f"`{token}` runs over the names of `{index.name}`, so it is not a number"
            left = f"choice({index.name})" if token == "choice" else token
            hint = f"compare it, as in `{left} == {index.labels[0]}`, or use it as a subscript"
            return self._fail("E243", message, hint, token)
        if isinstance(index.members, range):
            return position + index.members[0]
        self.listed.add(index.name)
        return at(f"{index.name}.members", [position])

    def _position_of(self, number: sympy.Expr, index: Index, node: Node) -> sympy.Expr:
        if isinstance(index.members, range):
            return number - index.members[0]
        if number.is_number:
            position = index.position(str(number))
            return sympy.Integer(-1 if position is None else position)
        if len(index) > _MOST_LOOKED_UP:
            message = (
                f"`{index.name}` has gaps, and too many members for a subscript that is computed"
            )
            hint = f"number its members in order with no gaps; the limit is {_MOST_LOOKED_UP}"
            return self._fail("E246", message, hint, node)
        tests = (logic.compare(sympy.Eq, number, sympy.Integer(each)) for each in index.members)
        cases = [(sympy.Integer(position), test) for position, test in enumerate(tests)]
        return logic.choose([*cases, (sympy.S.NegativeOne, sympy.true)])

    def loop(self, tree: Tree, scope: Scope) -> LoopVariable:
        """From `i in site`."""
        name, index = tree.scan_values(bool)
        if name == "t":
            self._fail("E203", "`t` is reserved for the time", "call the loop variable `i`", name)
        elif scope.loop(name):
            hint = "give each loop a variable of its own"
            self._fail("E243", f"`{name}` is a loop variable here already", hint, name)
        return LoopVariable(spelling(name.value), self.index_name(index))

    def index_name(self, token: Token) -> str:
        name = spelling(token.value)
        if name not in self._names.indices:
            close = suggest(name[:100], self._names.indices)
            hint = close if close.endswith("?") else f"declare it, as in `index {name} = 1 to 10`"
            self._fail("E240", f"there is no index `{token}`", hint, token)
        return name

    def generator(self, parts: list[Tree], scope: Scope) -> tuple[Loops, Boolean, Scope]:
        """The loops and the `where` after a `for`, and the scope of what they govern."""
        outer, where = len(scope.loops), sympy.true
        for part in parts:
            if getattr(part, "data", "") == "loop":
                scope = scope.over((self.loop(part, scope),))
            else:
                limited = replace(scope, subject="a `where`", kinds=("parameter",), own={})
                where = self._translator.condition(part, limited)
        return scope.loops[outer:], where, scope.within(where)

    def reduction(self, token: Token, body: Node, parts: list[Tree], scope: Scope) -> sympy.Expr:
        if (kind := REDUCTIONS.get(folded(token.value))) is None:
            hint = (
                "for a mean, divide a sum by `sum(1 for i in ...)`; for a product, add logarithms"
            )
            return self._fail("E207", "only `sum`, `min` and `max` take a `for`", hint, token)
        loops, where, inner = self.generator(parts, scope)
        return kind(self._translator.number(body, inner), where, sympy.Tuple(*loops))

    def _fail(self, code: str, message: str, hint: str, where: Node) -> sympy.Expr:
        self._source.report(code, message, hint, where)
        return stand_in(self._source)


def _listing(index: Index) -> str:
    if isinstance(index.members, range):
        return f"`{index.name}` runs from {index.members[0]} to {index.members[-1]}"
    return f"`{index.name}` has {', '.join(index.labels[:8])}{', ...' * (len(index) > 8)}"
