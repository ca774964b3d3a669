"""Kernels to the bodies of compiled functions: the passes, in their order."""

from collections.abc import Container, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import sympy

from popdsl.codegen.ir import rolling
from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.lowering import Lowering, as_run
from popdsl.codegen.ir.nodes import (
    ZERO,
    Const,
    Do,
    Expr,
    Function,
    Loop,
    Name,
    Over,
    Reduction,
    Routine,
    Stage,
    Statement,
    Unit,
    Var,
    call,
    variables,
)
from popdsl.codegen.ir.sums import tabulate
from popdsl.codegen.numba.array_draws import with_array_draws
from popdsl.codegen.numba.arrays import UnitInLanes, passed_places
from popdsl.codegen.numba.lanes import Piece, Span, in_lanes, pieces
from popdsl.codegen.numba.layout import BLOCK, LANE, Layout, Place
from popdsl.codegen.numba.rows import is_sampler, with_samplers, with_shared_logarithms
from popdsl.model.model import Model
from popdsl.runtime.random import substreams
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.simd.block import LANES
from popdsl.runtime.tables import PANEL

ALL_LANES: Span = Const(0), Name("lanes")
SOME_LANES: Span = Name("first"), Name("last")
ITEM = Name("item")

# Beyond these, code written out term by term would take too long to compile.
_MOST_PARTS, _MOST_NODES = 8, 600
_LONG_SUM = 24


@dataclass
class Group:
    """Units of one form. `statements` do the work of number `item`, with names at `places`."""

    outlines: list[rolling.Outline]
    statements: list[Statement]
    places: dict[str, Place]

    @property
    def title(self) -> str:
        first, *others = (outline.unit.label for outline in self.outlines)
        return f"{first} and {len(others)} more, up to {others[-1]}" if others else first


@dataclass
class Tables:
    """What a large model's loops look up."""

    lookups: dict[str, tuple[list[tuple], list[str]]] = field(default_factory=dict)  # and labels
    terms: list[tuple[Place, tuple[Expr, ...]]] = field(default_factory=list)  # input, weights
    length: int = 0  # of the terms, in cells


class Compilation:
    """What the functions of one generated module share.

    Each replicate has its own value of the parameters in `varying`, and of those that events set.
    """

    def __init__(self, model: Model, method: str, varying: Set[str]) -> None:
        self.declared, model = model, as_run(model, method)
        changing = model.changing_parameters(varying)
        self.fixed = frozenset(each.name for each in model.constants) - changing
        # The lanes of a deterministic run are the points of a sweep, so their values differ.
        shared = self.fixed if method != "deterministic" or model.has_loops else frozenset()
        self.lowering = Lowering(model, method, shared)
        self.model = self.lowering.model
        self.layout = Layout(self.lowering, shared)
        self.is_large = not model.has_loops and _is_large(self.lowering)
        self.channels: list[Channel] = []
        self.fault_loops: dict[int, Over] = {}
        self.updated: list[Unit] = []  # see networks.py
        self.lanes = LANES
        self.functions: list[Function] = []
        self.directory: dict[str, Any] = {}  # counts and tables for the solver
        self.tables = Tables()
        self.rate_table: tuple[str, str, list[str]] | None = None  # see affine.py
        self._computed = {part.name for part in self.model.lets + self.model.draws}

    def add(
        self, name: str, arguments: str, purpose: str, body: list[Statement], how: str = "compiled"
    ) -> str:
        self.functions.append(Function(name, f"block, {arguments}", purpose, body, how))
        return name

    def share_weights(self, stage: Stage) -> None:
        """In a large deterministic model, only the weights of long sums are common to all lanes."""
        if self.is_large and self.lowering.method == "deterministic":
            reductions = (unit.statements[0] for unit in self._tabulated(stage))
            terms = (
                term for each in reductions if isinstance(each, Reduction) for term in each.terms
            )
            self.fixed = frozenset(
                used.name for _, weights in terms for used in variables(*weights)
            )
            self.layout = Layout(self.lowering, self.fixed)

    def body(
        self,
        stages: Sequence[Stage],
        results: Mapping[str, Place] | None = None,
        sizes: str = "SIZE",
        span: Span = ALL_LANES,
        arguments: Container[str] = (),
    ) -> list[Statement]:
        """The state is read at `sizes`, and the `results` are left at their places."""
        normals: list[Var] = []
        stages, layout = [self.prepared(stage, normals) for stage in stages], self.layout
        places = layout.places(sizes) | layout.run_of("NOISE", normals) | dict(results or {})
        places = {name: place for name, place in places.items() if name not in arguments}
        body: list[Statement] = []
        if normals:
            layout.reserve("NOISE", layout.count(normals) + 2)
            rows: tuple[Expr, ...] = Name("NOISE"), layout.count(normals)
            if is_array := any(each.shape for each in normals):
                layout.reserve("SCRATCH", _array_scratch)
                rows = rows[0], Name("SCRATCH"), rows[1]
            sampler = "fill_normal_array" if is_array else "fill_normals"
            body.append(Do(call(sampler, BLOCK, *rows, *(span or (LANE, LANE + 1)))))
        if self.model.has_loops:
            units = [part for stage in stages for unit in stage for part in with_array_draws(unit)]
            places = passed_places(units, places, layout, arguments)
            for unit in units:
                body += unit.over.looped(self.term(unit, places, span), unit.label)
            return body
        if not self.is_large or not span:
            return body + in_lanes(
                [p for s in stages for p in _fused(s)], places, self.layout, span
            )
        return body + [
            s for group in self.groups(stages, places) for s in self._looped(group, span)
        ]

    def term(self, unit: Unit, places: Mapping[str, Place], span: Span) -> list[Statement]:
        return UnitInLanes(unit, places, self.layout, self.fault_loops).statements(span)

    def rolled(self, stage: Stage, results: Mapping[str, Place]) -> list[Group]:
        """The groups of a large model's kernel that draws nothing."""
        return self.groups([self.prepared(stage, [])], self.layout.places("SIZE") | dict(results))

    def prepared(self, stage: Stage, normals: list[Var]) -> Stage:
        populations = self.lowering.species.keys() - self.lowering.variables
        stage = with_shared_logarithms(with_samplers(stage, normals), populations)
        if any(is_sampler(each) for unit in stage for each in unit.statements):
            self.layout.reserve("SCRATCH", _array_scratch if self.model.has_loops else SCRATCH_ROWS)
        return stage

    def _tabulated(self, stage: Stage, sizes: str = "SIZE") -> Stage:
        """A table cannot name the rows of the sizes if an argument says where they are."""
        if self.rate_table:  # a module has one table, and the rates have taken it
            return stage
        species = self.lowering.species.keys()
        inputs = self._computed | (set() if sizes == "sizes" else species)
        return tabulate(stage, self.fixed, inputs, species, PANEL)

    def groups(self, stages: Sequence[Stage], places: dict[str, Place]) -> list[Group]:
        terms: list[tuple[str, tuple[Expr, ...]]] = []
        tabulated = (self._tabulated(stage, places[self.model.states[0]].run) for stage in stages)
        outlined = [rolling.outlines([self._as_routine(u, terms) for u in s]) for s in tabulated]
        passed = {name for stage in outlined for o in stage for name in o.reads | o.adds_to}

        def run(name: str) -> str | None:
            return places[name].run if name in places else "VALUE" if name in passed else None

        def place(name: str) -> Place:
            return places.get(name) or self.layout.place(Var(name))

        groups = []
        for alike in (alike for stage in outlined for alike in rolling.groups(stage, run)):
            columns, own = rolling.Columns(ITEM, str(len(self.tables.lookups) + 1)), {}
            for names in zip(*(outline.names for outline in alike), strict=True):
                if run(names[0]):
                    rows = tuple(place(name).offset for name in names)
                    index = rows[0] if len(set(rows)) == 1 else columns.of(rows)
                    own[names[0]] = place(names[0])._replace(offset=index)
            groups.append(Group(alike, rolling.rolled(alike, columns), own))
            labels = [outline.unit.label for outline in alike]
            self.tables.lookups |= {
                name: (list(table), labels) for name, table in columns.tables.items()
            }
        self.tables.terms += [
            (place(name) if name else Place("JOB"), weights) for name, weights in terms
        ]
        return groups

    def _as_routine(self, unit: Unit, terms: list[tuple[str, tuple[Expr, ...]]]) -> Unit:
        """A reduction as a call that reads its terms from the table, where they are added."""
        if not (unit.statements and isinstance(reduction := unit.statements[0], Reduction)):
            return unit
        own = [(source.name, weights) for source, weights in reduction.terms]
        is_single, start = len(reduction.targets) == 1, self.tables.length
        own += [("", (ZERO,))] * (is_single and len(own) % 2)  # it takes them in pairs
        terms += own
        self.tables.length += len(own) * (1 + len(reduction.targets))
        stretch = Name("TABLE"), Const(start), Const(self.tables.length)
        routine = Routine(
            "weighted_sum" if is_single else "weighted_sums", reduction.targets, (), stretch
        )
        return replace(unit, statements=[routine], reads={name for name, _ in own if name})

    def item(self, group: Group, span: Span) -> list[Statement]:
        return in_lanes(list(pieces(group.statements)), group.places, self.layout, span)

    def _looped(self, group: Group, span: tuple[Expr, Expr]) -> list[Statement]:
        count, strip = Const(len(group.outlines)), Name("strip")
        if count.value == 1:
            return self.item(group, span)
        if group.outlines[0].unit.cost <= _LONG_SUM:
            return [Loop(ITEM, (count,), tuple(self.item(group, span)), group.title)]
        # A strip of all the inputs stays in the cache.
        narrow = self.item(group, (strip, call("fewer", strip + Name("STRIP"), span[1])))
        return [
            Loop(strip, (*span, Name("STRIP")), (Loop(ITEM, (count,), tuple(narrow), group.title),))
        ]


def _array_scratch(_numbers: Mapping[str, int], width: int) -> int:
    return substreams.scratch_rows(width)


def _fused(stage: Stage) -> list[Piece]:
    """A small model's units share their loops, except where one is set apart."""
    runs: list[list[Statement]] = [[]]
    for unit in stage:
        runs += [[]] if unit.apart else []
        runs[-1] += unit.statements
    return [piece for run in runs for piece in pieces(run)]


def _is_large(lowering: Lowering) -> bool:
    """Whether the code is rolled into loops, and takes its terms from tables."""
    model = lowering.model
    parts = sum(bool(species.fields) for species in model.populations)
    if parts + len(model.flows) // 3 + len(model.draws) // 2 > _MOST_PARTS:
        return True
    formulas = sympy.Tuple(*lowering.rates, *(let.expression for let in model.lets))
    return next(islice(sympy.preorder_traversal(formulas), _MOST_NODES, None), None) is not None
