"""Transitions written onto a tape, with their slopes by forward accumulation of the chain rule."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from itertools import product

import numpy as np
import sympy

from popdsl.analysis.algebra.flows import Differentiator
from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.nodes import Apply, Const, Expr, Name, Var, call, where
from popdsl.inference.filters.kalman.transitions import Guard, Transition
from popdsl.model.expressions import TIME
from popdsl.model.noiseless import in_elementary_functions
from popdsl.model.series import Series
from popdsl.runtime.kalman.tape import FIRST_STATE, OPERATIONS, Tape

Slopes = dict[int | sympy.Symbol, int]  # by a state's number or a source of noise: a cell
Entry = tuple[int, int, int]

_SAME = {"**": "power", "&": "*", "|": "max"}
_SWAPPED = {">": "<", ">=": "<="}


class _Value:
    """An expression, worked out only if something needs it."""

    def __init__(self, recorder: "Recorder", expression: sympy.Basic, scope: "Scope") -> None:
        self._recorder, self._expression = recorder, expression
        self._uses = {name: scope[name] for name in sympy.ordered(expression.free_symbols)}

    @cached_property
    def cell(self) -> int:
        return self._recorder.cell_of(self._expression, self._uses)

    @cached_property
    def slopes(self) -> Slopes:
        recorder, terms = self._recorder, defaultdict(list)
        for name, used in self._uses.items():
            if used.slopes and (slope := Differentiator(name).of(self._expression)) != 0:
                cell = recorder.cell_of(slope, self._uses)
                for source, inner in used.slopes.items():
                    terms[source].append(recorder.apply("chain", cell, inner))
        return {source: recorder.total(each) for source, each in terms.items()}


class _Given:
    def __init__(self, cell: int, slopes: Slopes | None = None) -> None:
        self.cell, self.slopes = cell, slopes or {}


Scope = Mapping[sympy.Symbol, _Value | _Given]


class Recorder:
    """What depends on the parameters alone goes into the first section, which is evaluated once."""

    def __init__(self, states: Sequence[sympy.Symbol], parameters: Sequence[sympy.Symbol]) -> None:
        self._cells = [0.0] * (FIRST_STATE + len(states) + len(parameters))
        self._known: dict[object, int] = {}  # for all sections
        self._recent: dict[object, int] = {}  # for this one
        self._moving = set(range(FIRST_STATE + len(states)))
        self._sized = self._moving - {0}
        self._code: list[list[tuple[int, ...]]] = [[]]
        self._entries: list[list[list[Entry]]] = [[[], [], [], []]]
        self._tables: dict[str, tuple[int, Series]] = {}
        self._zero, self._one = self._constant(0.0), self._constant(1.0)
        self._scope: dict[sympy.Symbol, _Value | _Given] = {TIME: _Given(0)}
        for place, name in enumerate((*states, *parameters)):
            slopes: Slopes = {place: self._one} if place < len(states) else {}
            self._scope[name] = _Given(FIRST_STATE + place, slopes)
        self.guards: list[Guard] = []

    def record(self, transition: Transition, sloped: int | None = None) -> bool:
        """Adds a section, with the slopes of so many results. Says if they vary with the states."""
        self._code.append([])
        self._recent, scope = {}, dict(self._scope)
        for name in (name for term in transition.noise for name in term[:2]):
            scope[name] = _Given(self._zero, {name: self._one})
        for name, expression in transition.steps:
            if expression.free_symbols <= scope.keys():  # else nothing here may use it
                scope[name] = _Value(self, expression, scope)
        results = [_Value(self, result, scope) for result in transition.results]
        slopes, effects = [], defaultdict(list)
        for row, result in enumerate(results[:sloped]):
            for source, cell in result.slopes.items():
                if isinstance(source, int):
                    slopes.append((row, source, cell))
                else:
                    effects[source].append((row, cell))
        noise = defaultdict(list)
        for one, other, covariance in transition.noise:
            value = _Value(self, covariance, scope)
            for pair in dict.fromkeys([(one, other), (other, one)]):
                for (i, ours), (j, theirs) in product(*(effects[name] for name in pair)):
                    if i >= j:
                        scaled = self.apply("chain", ours, value.cell)
                        noise[i, j].append(self.apply("chain", scaled, theirs))
        guards = []
        for guard in transition.guards:
            self.guards.append(guard)
            guards.append((len(self.guards), 0, _Value(self, guard.holds, scope).cell))
        values = [(row, 0, result.cell) for row, result in enumerate(results)]
        covariances = [(i, j, self.total(terms)) for (i, j), terms in noise.items()]
        self._entries.append([values, slopes, covariances, guards])
        return any(cell in self._sized for _, _, cell in slopes)

    def tape(self) -> Tape:
        kinds = [entries for section in self._entries for entries in section]
        firsts = np.cumsum([0, *map(len, kinds), 0, 0, 0]).reshape(-1, 4)
        return Tape(
            np.array([row for rows in self._code for row in rows], np.uint32).reshape(-1, 5),
            np.array([row for rows in kinds for row in rows], np.int64).reshape(-1, 3),
            np.column_stack([firsts, np.cumsum([0, *map(len, self._code)])]),
            np.array(self._cells),
        )

    def cell_of(self, expression: sympy.Basic, scope: Scope) -> int:
        cells: dict[str, int] = {}

        def variable(name: sympy.Symbol) -> Expr:
            if isinstance(name, Series):
                self._store(name)
            else:
                cells[name.name] = scope[name].cell
            return Var(name.name)

        return self._node(lower(in_elementary_functions(expression), variable), cells)

    def total(self, cells: Sequence[int]) -> int:
        return reduce(lambda a, b: self.apply("+", a, b), cells)

    def apply(self, operation: str, *operands: int) -> int:
        if operation == "chain" and self._one in operands:
            return sum(operands) - self._one
        is_moving, key = not self._moving.isdisjoint(operands), (operation, *operands)
        known = self._recent if is_moving else self._known
        if key not in known:
            cell = known[key] = len(self._cells)
            self._cells.append(0.0)
            row = (OPERATIONS.index(operation), cell, *operands, 0, 0)
            self._code[-is_moving].append(row[:5])
            self._moving |= {cell} if is_moving else set()
            self._sized |= set() if self._sized.isdisjoint(operands) else {cell}
        return known[key]

    def _constant(self, value: float) -> int:
        if value not in self._known:
            self._known[value] = len(self._cells)
            self._cells.append(value)
        return self._known[value]

    def _node(self, node: Expr, cells: Mapping[str, int]) -> int:
        if isinstance(node, Var):
            return cells[node.name]
        if isinstance(node, Const):
            return self._constant(float(node.value))
        if isinstance(node, Name):
            return self._constant(np.pi if node.text == "math.pi" else float(node.text))
        assert isinstance(node, Apply)
        if (plainer := self._plainer(node)) is not None:
            return self._node(plainer, cells)
        operands = [self._node(each, cells) for each in node.arguments]
        name = _SAME.get(node.function, node.function)
        if name in _SWAPPED:
            return self.apply(_SWAPPED[name], *reversed(operands))
        if name in ("+", "*", "max"):
            return reduce(lambda a, b: self.apply(name, a, b), operands)
        return self.apply(name, *operands)

    def _plainer(self, node: Apply) -> Expr | None:
        """The same in the operations that the tape has."""
        match node.function, node.arguments:
            case "not", (test,):
                return call("==", test, 0.0)
            case "!=", sides:
                return call("not", call("==", *sides))
            case "**", (base, Name("2")):
                return base * base
            case "next_row", (Var(name), time, lag):
                table, series = self._tables[name]
                row = call("rows", float(table), time, lag)
                due = call("cell", row + (table + 1.0)) + lag
                return where(row < float(len(series.times)), due, np.inf)
            case "recorded", (Var(name), element, time):
                return _reading(*self._tables[name], element, time)
        return None

    def _store(self, series: Series) -> None:
        if series.name not in self._tables:
            self._tables[series.name] = len(self._cells), series
            self._cells += [len(series.times), *series.times, *series.values.ravel()]


def _reading(table: int, series: Series, element: Expr, time: Expr) -> Expr:
    """As `Series.at`."""
    rows = float(len(series.times))
    begun = call("max", call("rows", float(table), time, 0.0), 1.0)
    row = call("min", begun, rows - series.is_linear) + float(table)
    place = row + (element + 1.0) * rows
    if not series.is_linear:
        return call("cell", place)
    share = (time - call("cell", row)) / (call("cell", row + 1.0) - call("cell", row))
    share = call("min", call("max", share, 0.0), 1.0)
    return (-share + 1.0) * call("cell", place) + share * call("cell", place + 1.0)
