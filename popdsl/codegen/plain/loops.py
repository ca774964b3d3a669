"""Units as everyday statements: loops, a `where` as an `if`, and sums as the spec writes them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import sympy

from popdsl.codegen.ir.intervals import Window
from popdsl.codegen.ir.lowering import NOW, Lowering
from popdsl.codegen.ir.nodes import (
    TRUE,
    Apply,
    Assign,
    Const,
    Do,
    Draw,
    Expr,
    If,
    Loop,
    Name,
    Over,
    Return,
    Stage,
    Statement,
    Type,
    Unit,
    Var,
    call,
    operands,
    results,
    variables,
    walk,
    with_arguments,
    with_operands,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.core.diagnostics import Origin

# Their arguments are the term, the condition, and then each counter and its length.
REDUCTIONS = {"sum": "sum_over", "min": "min_over", "max": "max_over"}


@dataclass(frozen=True)
class Cited:
    """Prints only the line of the spec, ahead of the loops that it becomes."""

    source: Origin


def rewritten(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """From the leaves up."""
    return change(with_arguments(node, lambda part: rewritten(part, change)))


def is_computed(node: Expr) -> bool:
    """Whether it holds a subscript that could lie outside its index."""
    return any(isinstance(part, Apply) and part.function == "position" for part in walk(node))


def with_sums(lowering: Lowering, stage: Stage) -> Stage:
    """Each sum stands where it is used, unless a loop would then work the same one out again."""
    sums: dict[str, Expr] = {}
    found: Stage = []
    for unit in stage:
        word, numbered, _ = unit.label.partition("#")
        if numbered and word in REDUCTIONS:
            [statement] = unit.statements
            assert isinstance(statement, Assign) and isinstance(statement.target, Var)
            if len(unit.over.counters) > (outer := len(statement.target.arguments)):
                term = statement.value if word == "sum" else operands(statement)[0].arguments[1]  # type: ignore[attr-defined]
                loops = [*zip(unit.over.counters, unit.over.lengths, strict=True)][outer:]
                holds = condition(lowering, unit.over)
                whole = call(REDUCTIONS[word], term, holds, *(x for loop in loops for x in loop))
                sums[unit.label] = _inlined(whole, sums)
            continue
        read = variables(*(part for each in unit.statements for part in operands(each)))
        for total in read if unit.over.counters else ():
            if total.name in sums and not total.arguments and not is_computed(sums[total.name]):
                source = _origin(unit) or ""
                found.append(Unit("", [Assign(total, sums.pop(total.name), source)]))
        statements = [with_operands(s, lambda part: _inlined(part, sums)) for s in unit.statements]
        found.append(replace(unit, statements=[_with_target(s, sums) for s in statements]))
    return found


def _inlined(node: Expr, sums: dict[str, Expr]) -> Expr:
    if not sums:
        return node
    return rewritten(node, lambda part: sums.get(part.name, part) if type(part) is Var else part)


def _with_target(statement: Statement, sums: dict[str, Expr]) -> Statement:
    if isinstance(statement, Assign) and isinstance(statement.target, Var):
        target: Any = with_arguments(statement.target, lambda part: _inlined(part, sums))
        return replace(statement, target=target)
    return statement


def expression(lowering: Lowering, write: Callable[[Writer], Expr]) -> Expr:
    """One that uses no `let`, with its sums within it."""
    writer = Writer(lowering)
    writer.add("", [Assign(Var(".value"), write(writer))])
    return operands(with_sums(lowering, writer.stage)[-1].statements[0])[0]


def condition(lowering: Lowering, over: Over) -> Expr:
    test = lowering.domains[over].where if over.kept else sympy.true
    return TRUE if test is sympy.true else expression(lowering, lambda writer: writer.value(test))


def looped(lowering: Lowering, stage: Stage) -> list[Statement]:
    """Each unit within its loops, after the arrays that it is the first to fill."""
    made = {*lowering.species, *(constant.name for constant in lowering.model.constants)}
    found: list[Any] = []
    for unit in stage:
        unit = _whole_copy(unit, made)
        body, origin = unit.statements, _origin(unit)
        if origin and (unit.over.counters or any(t.arguments for s in body for t in results(s))):
            found.append(Cited(origin))
            body = [_uncited(statement, origin) for statement in body]
        for target in (each for statement in body for each in results(statement)):
            if target.arguments and target.name not in made:
                pair = [Const(2)] * (target.type is Type.SPAN)
                found.append(Assign(Var(target.name), call("zeros", *target.shape, *pair)))
            made.add(target.name)
        if (holds := condition(lowering, unit.over)) != TRUE:
            body = [If(holds, tuple(body))]
        found += replace(unit.over, kept="").looped(body)
    return found


def _whole_copy(unit: Unit, made: set[str]) -> Unit:
    """A `let` that only renames an array needs no loop."""
    match unit.statements:
        case [Assign(Var() as target, Var() as value, source, "=")] if unit.over.counters:
            is_whole = value == replace(target, name=value.name) and "." not in target.name
            if is_whole and target.name not in made and isinstance(source, Origin):
                copy = call("np.copy", Var(value.name))
                return Unit(unit.label, [Assign(Var(target.name), copy, source)])
    return unit


def _cited(unit: Unit) -> Assign | Draw | None:
    stated = (s for s in unit.statements if isinstance(s, Assign | Draw))
    return next((s for s in stated if isinstance(s.source, Origin)), None)


def _origin(unit: Unit) -> Origin | None:
    return first.source if (first := _cited(unit)) and isinstance(first.source, Origin) else None


def _uncited(statement: Any, origin: Origin) -> Statement:
    is_same = getattr(getattr(statement, "source", ""), "line", 0) == origin.line
    return replace(statement, source="") if is_same else statement


def names_read(body: Iterable[Statement]) -> set[str]:
    """Those whose values come from outside. To fill an element is to read its array."""
    read: set[str] = set()
    for statement in reversed([*_flattened(body)]):
        read -= {each.name for each in results(statement) if not each.arguments}
        sources = (statement.value,) if isinstance(statement, Return | Do) else operands(statement)
        filled = (each for each in results(statement) if each.arguments)
        read |= {each.name for each in variables(*filter(None, sources), *filled)}
    return read


def _flattened(body: Iterable[Statement]) -> Iterator[Statement]:
    for statement in body:
        if isinstance(statement, If):
            yield Do(statement.condition)
        yield from _flattened(statement.body) if isinstance(statement, Loop | If) else [statement]


class Spans(Window):
    """From t to the end. A span is one value here, so its two ends need no names."""

    def __init__(self) -> None:
        super().__init__(NOW, NOW, Name("end"))

    def _bounds(self, statement: Statement) -> list[Statement]:
        first, *ends = super()._bounds(statement)
        if not ends:
            return [first]
        [target] = results(statement)
        assert isinstance(first, Assign)
        return [replace(first, target=replace(target.own("span"), type=Type.SPAN))]

    def span(self, node: Expr) -> Expr:
        if isinstance(node, Apply) and node.function in REDUCTIONS.values() and self._varies(node):
            term, *others = node.arguments
            return call(f"span_{node.function}", self.span(term), *others)
        return super().span(node)
