"""A pass for models with indices: each unit gets its loops, and each element its row."""

from collections.abc import Container, Mapping
from dataclasses import replace

from popdsl.codegen.ir.nodes import (
    Assign,
    Check,
    Const,
    Expr,
    Over,
    Routine,
    Statement,
    Unit,
    Var,
    Whole,
    rank,
    variables,
    walk,
    with_arguments,
)
from popdsl.codegen.numba.lanes import Span, in_lanes, needs, pieces
from popdsl.codegen.numba.layout import LANE, Layout, Place
from popdsl.runtime.rows import FAULT_TERM


def passed_places(
    units: list[Unit], places: Mapping[str, Place], layout: Layout, arguments: Container[str]
) -> dict[str, Place]:
    """The places, and one for each other value that a unit needs from outside."""
    needed = (used for unit in units for used in needs(unit.statements))
    others = [used for used in needed if used.name not in places and used.name not in arguments]
    return {**places, **{used.name: layout.place(used) for used in others}}


class UnitInLanes:
    """The statements for one term of a unit. `faults` learns in which loops each check stands."""

    def __init__(
        self, unit: Unit, places: Mapping[str, Place], layout: Layout, faults: dict[int, Over]
    ) -> None:
        self._unit, self._layout, self._faults = unit, layout, faults
        self._places = dict(places)
        self._renamed: dict[Var, Var] = {}

    def statements(self, span: Span) -> list[Statement]:
        statements = list(map(self._statement, self._unit.statements))
        return in_lanes(list(pieces(statements)), self._places, self._layout, span)

    def _statement(self, statement: Statement) -> Statement:
        if isinstance(statement, Routine):
            targets, inputs = (
                tuple(map(self._named, each)) for each in (statement.targets, statement.inputs)
            )
            return replace(statement, targets=targets, inputs=inputs)
        assert isinstance(statement, Assign)
        target = statement.target
        if isinstance(target, Var) and target.arguments:
            # Two subscripts may name one element, so a total is added to where it lies, unless
            # this unit holds its value.
            is_held = statement.operator == "=" or target in self._renamed
            target = self._named(target) if is_held else self._place(target).element
        return replace(statement, target=target, value=self._node(statement.value))

    def _node(self, node: Expr) -> Expr:
        if isinstance(node, Var) and node.arguments:
            place = self._place(node)
            differs = place.offset is not None and LANE in walk(place.offset)  # type: ignore[arg-type]
            return place.element if differs or variables(place.row) else self._named(node)
        return self._with_term(with_arguments(node, self._node))

    def _with_term(self, node: Expr) -> Expr:
        over = self._unit.over
        if not (isinstance(node, Check) and over.counters):
            return node
        fault, matters, value = node.arguments
        assert isinstance(fault, Const) and isinstance(fault.value, int)
        self._faults[fault.value] = over
        return Check(node.rule, (fault + rank(over.each("")) * FAULT_TERM, matters, value))

    def _place(self, element: Var) -> Place:
        start = self._places.get(element.name) or self._layout.place(element)
        return start.of(replace(element, arguments=tuple(map(self._inline, element.arguments))))

    def _inline(self, node: Expr) -> Expr:
        """A subscript reads its values where they lie, so it can stand outside the lane loop."""
        if isinstance(node, Var):
            if node.arguments:
                return self._place(node).element
            return self._places[node.name].element if node.name in self._places else node
        return self._with_term(with_arguments(node, self._inline))

    def _named(self, element: Var) -> Var:
        """`N[i]` becomes a plain value, `N_i`, that has a place."""
        if element.arguments and element not in self._renamed:
            labels = (
                each.name.strip(".#") if isinstance(each, Whole) else getattr(each, "value", "at")
                for each in element.arguments
            )
            name = ".".join([element.name, *map(str, labels)])
            while name in self._places:
                name += "."
            self._places[name] = self._place(element)
            self._renamed[element] = Var(name, element.type)
        return self._renamed.get(element, element)
