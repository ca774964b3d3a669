"""A pass for large models: units that differ only in their names and numbers form one group.

The group's code is then written once, in a loop over its items.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from popdsl.codegen.ir.nodes import (
    Apply,
    Assign,
    Check,
    Const,
    Element,
    Expr,
    Name,
    Routine,
    Stage,
    Statement,
    Unit,
    Var,
    operands,
    results,
    walk,
    with_arguments,
    with_operands,
)


@dataclass(eq=False)
class Outline:
    """A unit's form, apart from the names and the numbers that fill it."""

    unit: Unit
    form: list[Hashable] = field(default_factory=list)
    names: dict[str, int] = field(default_factory=dict)  # numbered as they first appear
    numbers: list[float | int] = field(default_factory=list)
    reads: set[str] = field(default_factory=set)  # from outside the unit
    sets: set[str] = field(default_factory=set)
    adds_to: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.reads |= self.unit.reads
        for statement in self.unit.statements:
            assert isinstance(statement, Assign | Routine)
            adds = isinstance(statement, Assign) and statement.operator != "="
            self.form.append(_kind(statement))
            for node in walk(*operands(statement)[: 1 if adds else None]):
                self._note(node)
            for target in results(statement):
                self.form.append((self.names.setdefault(target.name, len(self.names)), target.type))
                (self.adds_to if adds and target.name not in self.sets else self.sets).add(
                    target.name
                )

    def _note(self, node: Expr) -> None:
        if type(node) is Var:
            self.form.append(self.names.setdefault(node.name, len(self.names)))
            if node.name not in self.sets:
                self.reads.add(node.name)
        elif type(node) is Apply:
            self.form.append((node.function, len(node.arguments)))
        elif type(node) is Const and type(node.value) in (float, int):
            self.form.append(type(node.value).__name__)
            self.numbers.append(node.value)  # type: ignore[arg-type]
        else:
            self.form.append(node.rule if type(node) is Check else node)


def _kind(statement: Assign | Routine) -> Hashable:
    if isinstance(statement, Routine):
        return statement.function
    named = statement.target if isinstance(statement.target, Name) else None
    return statement.operator, statement.once, named


def outlines(stage: Stage) -> list[Outline]:
    return [Outline(unit) for unit in stage]


def groups(stage: list[Outline], storage: Callable[[str], Hashable]) -> list[list[Outline]]:
    """In an order in which each unit comes after those that it reads.

    Names may stand for one another only if they have the same kind of `storage`.
    """
    setters: dict[str, list[Outline]] = defaultdict(list)
    adders: dict[str, list[Outline]] = defaultdict(list)
    for outline in stage:
        for name in outline.sets:
            setters[name].append(outline)
        for name in outline.adds_to:
            adders[name].append(outline)
    needs = {
        outline: {
            *(other for name in outline.reads | outline.adds_to for other in setters.get(name, ())),
            *(other for name in outline.reads for other in adders.get(name, ())),
        }
        - {outline}
        for outline in stage
    }
    depths = dict.fromkeys(stage, 1)
    dependent = {outline: others for outline, others in needs.items() if others}
    for outline in TopologicalSorter(dependent).static_order():
        depths[outline] = 1 + max(map(depths.__getitem__, needs[outline]), default=0)
    alike: dict[Hashable, list[Outline]] = {}
    for outline in sorted(stage, key=depths.__getitem__):
        key = depths[outline], *outline.form, *map(storage, outline.names)
        alike.setdefault(key, []).append(outline)
    return list(alike.values())


class Columns:
    """The numbers that differ among a group's items, as expressions of the `item`."""

    def __init__(self, item: Name, suffix: str) -> None:
        self._item = item
        self._names = {int: f"INDEX_{suffix}", float: f"NUMBER_{suffix}"}
        self.tables: dict[str, dict[tuple, int]] = {}

    def of(self, column: tuple) -> Expr:
        first = column[0]
        if all(each == first for each in column):
            return Const(first)
        step = column[1] - first
        if type(first) is int and column == tuple(
            range(first, first + step * len(column), step or 1)
        ):
            moved = self._item if step == 1 else step * self._item
            return first + moved if first else moved
        name = self._names[type(first)]
        table = self.tables.setdefault(name, {})
        return Element(name, (self._item, Const(table.setdefault(column, len(table)))))


def rolled(group: list[Outline], columns: Columns) -> list[Statement]:
    """The first unit's statements, with each number that differs among the units looked up."""
    numbers = map(columns.of, zip(*(outline.numbers for outline in group), strict=True))

    def look_up(node: Expr) -> Expr:
        is_number = isinstance(node, Const) and type(node.value) in (float, int)
        return next(numbers) if is_number else with_arguments(node, look_up)

    return [with_operands(statement, look_up) for statement in group[0].unit.statements]
