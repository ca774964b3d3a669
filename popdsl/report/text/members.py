"""Indexed expressions as the spec wrote them: positions turn back into members and numbers."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy

from popdsl.model.averaging import formulas
from popdsl.model.draws import Draw
from popdsl.model.expressions import TIME, substitute
from popdsl.model.indices import Index, LoopVariable, Reduced, Shapes, Subscripted, at
from popdsl.model.model import Model
from popdsl.model.series import Past, Recorded


class Label(sympy.Symbol):
    """Text that stands in an expression as it is, such as a member of an index."""

    __slots__ = ()


def spelling(member: object) -> str:
    """As a spec would write it."""
    label = str(member)
    if isinstance(member, int) or re.fullmatch(r"[^\W\d]\w*", label):
        return label
    return f"'{label}'" if '"' in label else f'"{label}"'


def loop_name(loop: LoopVariable) -> str:
    return str(loop.name).replace("#", "")


def loops_text(loops: Iterable[LoopVariable]) -> str:
    """`i in site, stage`. A variable that the spec did not name is called after its index."""
    return ", ".join(
        loop.index if loop.name.partition("#")[0] == loop.index else f"{loop.name} in {loop.index}"
        for loop in loops
    )


def unguarded_draws(model: Model) -> list[Draw]:
    """The draws, without the guards that keep arguments valid in a branch that is not taken."""
    branches: dict[str, set[sympy.Basic]] = {}
    for formula in formulas(model) if model.has_loops else ():
        for choice in formula.atoms(sympy.Piecewise):
            passed: list[sympy.Basic] = []
            for value, test in (arm.args for arm in choice.args):
                for used in value.free_symbols:
                    branches.setdefault(used.name, set()).update(passed, sympy.And.make_args(test))
                passed += [sympy.Not(test), sympy.Not(test, evaluate=False)]

    def bare(argument: sympy.Expr, known: set[sympy.Basic]) -> sympy.Expr:
        holds = argument.is_Piecewise and known.issuperset(
            sympy.And.make_args(argument.args[0].cond)
        )
        return argument.args[0].expr if holds else argument

    return [
        replace(
            draw, arguments=tuple(bare(a, branches.get(draw.name, set())) for a in draw.arguments)
        )
        for draw in model.draws
    ]


def call_text(draw: Draw, text: Callable[[sympy.Basic], str], longest: int) -> str:
    """A draw as a spec would write it."""
    given = list(map(text, draw.arguments))
    if draw.law.by_name:
        given = [f"{name} = {x}" for name, x in zip(draw.law.arguments, given, strict=True)]
    elif draw.distribution == "choice":
        given = [draw.index]
    elif draw.index:
        array = getattr(draw.arguments[0], "name", "")
        is_whole = all(x == at(array, [sympy.Integer(k)]) for k, x in enumerate(draw.arguments))
        given = [draw.index, array if is_whole else f"[{', '.join(given)}]"]
    shown = ", ".join(given)
    return f"{draw.word}({shown if len(shown) <= longest else '...'})"


def member_of(position: sympy.Expr, index: str, shapes: Shapes) -> sympy.Expr:
    """For display only, as `in_members` is."""
    return _Members(shapes).member(position, shapes.indices[index])


def in_members(node: sympy.Basic, shapes: Shapes) -> sympy.Basic:
    """For display only: the result cannot be evaluated."""
    if readings := node.atoms(Recorded):
        node = substitute(node, {each: _by_name(each, shapes) for each in readings})
    return substitute(node, _Members(shapes)) if shapes.indices else node  # type: ignore[arg-type]


def _by_name(reading: Recorded, shapes: Shapes) -> sympy.Expr:
    """An input, with the place of its element shared out among its subscripts again."""
    series, place, time = reading.args
    lengths, subscripts = [len(index) for index in shapes.of(series.name)], []
    for axis in range(len(lengths)):
        stride = math.prod(lengths[axis + 1 :])
        offset, terms = place.as_coeff_add()
        own = (term / stride for term in terms if term.as_coeff_Mul()[0] % stride == 0)
        subscripts.append(sympy.Add(int(offset / stride), *own))
        place -= stride * subscripts[-1]
    return Past(at(series.name, subscripts), TIME - time)


class _Members:
    """What `substitute` looks up."""

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes

    def __contains__(self, node: sympy.Basic) -> bool:
        if node.is_Relational:
            return node.has(LoopVariable) or any(map(self._index_of, node.free_symbols))
        return isinstance(node, Reduced)

    def _index_of(self, node: sympy.Basic) -> Index | None:
        """If the node is a position: a loop variable, or what a `choice` drew."""
        drawn = self._shapes.drawn.get(getattr(node, "name", ""), "")
        return self._shapes.indices.get(node.index if isinstance(node, LoopVariable) else drawn)

    def __getitem__(self, node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, Reduced):
            return node.func(self._of(node.body), self._of(node.where), node.args[2])
        terms = (term for side in node.args for term in sympy.Add.make_args(side))
        indices = filter(None, map(self._index_of, terms))
        if listed := next((i for i in indices if not isinstance(i.members, range)), None):
            return node.func(*(self.member(side, listed) for side in node.args), evaluate=False)
        left, right = map(self._of, node.args)
        shift = left.as_coeff_Add()[0]  # two positions compare as their numbers do
        if not left.is_number and (right.is_number or shift == right.as_coeff_Add()[0]):
            left, right = left - shift, right - shift
        return node.func(left, right, evaluate=False)

    def get(self, node: sympy.Basic, default: sympy.Basic) -> sympy.Basic:
        if isinstance(node, LoopVariable):
            members, name = self._shapes.indices[node.index].members, sympy.Symbol(loop_name(node))
            return name - members[0] if isinstance(members, range) else name
        if (index := self._index_of(node)) and isinstance(index.members, range):
            return node - index.members[0]
        if not isinstance(node, Subscripted) or "#" in node.name:  # a draw is shown as its call
            return default
        named = list(map(self.member, node.subscripts, self._shapes.of(node.name)))
        return named[0] if node.name.endswith(".members") else at(node.name, named)

    def _of(self, node: sympy.Basic) -> sympy.Basic:
        return in_members(node, self._shapes)

    def member(self, position: sympy.Expr, index: Index) -> sympy.Expr:
        if isinstance(index.members, range):
            return self._of(position) + index.members[0]
        if position.is_Integer:
            is_member = 0 <= position < len(index)
            return Label(spelling(index.members[int(position)]) if is_member else "(no member)")
        if position.is_Piecewise:
            arms = ((self.member(arm.expr, index), self._of(arm.cond)) for arm in position.args)
            return sympy.Piecewise(*arms, evaluate=False)
        return self._of(position)
