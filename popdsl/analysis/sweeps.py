"""The analysis at every point of a grid of parameter and start values."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.stochastic_growth import environmental
from popdsl.analysis.closed_forms.derive import SharedStates
from popdsl.analysis.continuation.changes import Change
from popdsl.analysis.continuation.diagram import Diagram
from popdsl.analysis.continuation.lines import Follower, rows_of
from popdsl.analysis.findings import completed
from popdsl.analysis.large.size import is_large, require_numerical, require_room
from popdsl.analysis.points import Finder, all_findings, numerical
from popdsl.analysis.reproduction.epidemic import largest_reproduction_number
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.analysis.tables import (
    Row,
    attractor_row,
    blank_row,
    columns_of,
    projection_row,
    row_of,
    who,
)
from popdsl.core.diagnostics import refusal
from popdsl.core.options import core_count
from popdsl.core.sweeps import Grid, Sweep, Table, solve_points
from popdsl.model.model import Model

MOST_POINTS = 50_000  # every analysis is kept
# Further analyses, where a branch cannot be followed. One costs about as much as it lists.
_EQUILIBRIA_IN_ALL, _FEWEST_ANALYSES = 4000, 25
MOST_SAMPLED = 100  # points whose tables have the stochastic growth rate


def analyze_grid(
    model: Model,
    grid: Grid,
    progress: Callable[[float], None] = lambda share: None,
    threads: int | None = None,
    with_verdicts: bool = False,
    attractors: bool = False,
) -> "AnalysisSweep":
    """`progress` is told the share of the points that are done. Verdicts wait unless wanted."""
    if grid.size > MOST_POINTS:
        message = f"the sweep has {grid.size:,} points; an analysis takes {MOST_POINTS:,} at most"
        raise refusal("E325", message, "use fewer values: changes are refined between them")
    if is_large(model):
        require_numerical(model)
        require_room(model, grid.size)
        model.values(grid.columns)
        analyses = solve_points(grid, partial(numerical, model), progress, core_count(threads))
        return AnalysisSweep(model, grid, None, analyses, attractors)
    model.values(grid.columns)  # a bad value is refused before any work
    model = model.written_out(grid.axes)
    algebra = Dynamics.of(model, grid.axes)
    state_form = SharedStates(algebra).form if grid.axes else None
    finder = Finder(model, tuple(grid.axes), with_verdicts or attractors, algebra)
    found = all_findings(finder, grid, progress, core_count(threads))
    analyses = [
        completed(algebra, model.with_values(grid.point(index)), findings, state_form)
        for index, findings in enumerate(found)
    ]
    return AnalysisSweep(model, grid, algebra, analyses, attractors)


class AnalysisSweep(Sweep[Analysis]):
    """An `Analysis` for each point, with the last axis varying fastest."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        algebra: Dynamics | None,
        analyses: list[Analysis],
        with_attractors: bool = False,
    ) -> None:
        super().__init__(model, grid, analyses.__getitem__)
        if algebra:
            self._algebra = algebra
        self._analyses, self._with_attractors = analyses, with_attractors
        self._diagrams: dict[str, list[Diagram]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_algebra"}

    @cached_property
    def _algebra(self) -> Dynamics:
        return Dynamics.of(self.model, self.axes)

    @property
    def has_stochastic_rates(self) -> bool:
        """Whether its tables give log λs: of a linear model in a varying environment."""
        varies = self.model.has_noise or environmental(self.model)
        is_sampled = bool(varies) and len(self) <= MOST_SAMPLED
        projections = (a.projection for a in self if a.projection and is_sampled)
        return any(each.stochastic_growth_rate is not None for each in projections)

    @cached_property
    def attractors(self) -> tuple[Attractor, ...] | None:
        """Each point's, if the sweep was asked for them."""
        return tuple(each.attractor for each in self) if self._with_attractors else None

    def table(self) -> Table:
        """A row for each point: what is stable, and the first equilibrium in full."""
        blank = blank_row(self.model.states)
        rows = [_summary(a) + (row_of(a.equilibria[0]) if a.equilibria else blank) for a in self]
        if any(analysis.projection for analysis in self):
            sampled = self.has_stochastic_rates
            rows = [row + projection_row(a, sampled) for row, a in zip(rows, self, strict=True)]
        elif any(numbers := list(map(largest_reproduction_number, self))):
            rows = [[*r, ("reproduction_number", x)] for r, x in zip(rows, numbers, strict=True)]
        for row, attractor in zip(rows, self.attractors or (), strict=False):
            row += attractor_row(attractor, self.model.states)
        return columns_of(self.grid.columns, rows, blank)

    def equilibria_table(self) -> Table:
        """A row for each equilibrium at each point. `branch` follows one along the last axis."""
        branches, first = {0: list(range(len(self[0].equilibria)))}, 0
        for name in list(self.axes)[-1:]:
            for row, diagram in zip(rows_of(self.grid, name), self.diagrams(name), strict=True):
                for indices, numbers in zip(row.points.values(), diagram.numbers, strict=True):
                    branches |= {i: [first + number for number in numbers] for i in indices}
                first += len({number for numbers in diagram.numbers for number in numbers})
        rows = [
            [("point", index), ("branch", branch), *row_of(equilibrium)]
            for index, analysis in enumerate(self._analyses)
            for branch, equilibrium in zip(branches[index], analysis.equilibria, strict=True)
        ]
        counts = [len(analysis.equilibria) for analysis in self._analyses]
        swept = {name: column.repeat(counts) for name, column in self.grid.columns.items()}
        return columns_of(
            swept, rows, [("point", None), ("branch", None), *blank_row(self.model.states)]
        )

    @property
    def along(self) -> str | None:
        """The last parameter that varies. A start value moves equilibria only through a total."""
        varied = [name for name, axis in self.axes.items() if np.ptp(axis)]
        counted = {name for a in self._analyses for total in a.conserved for name in total.weights}
        idle = set(self.model.states) - counted
        shapes = self.model.shapes
        moving = (name for name in varied if not idle >= {*shapes.elements(shapes.spelt(name))})
        return next(reversed(list(moving)), None)

    @property
    def changes(self) -> list[Change]:
        """Where stability changes, or equilibria or cycles come or go, as `along` rises."""
        diagrams = self.diagrams(name) if (name := self.along) else []
        return [change for diagram in diagrams for change in diagram.changes]

    def diagrams(self, name: str) -> list[Diagram]:
        """One for each line of the grid along that value. The first use follows the branches."""
        if name not in self._diagrams:
            follower = self._follower()
            self._diagrams[name] = [
                follower.diagram(
                    line,
                    {x: self[at[0]].equilibria for x, at in points.items()},
                    {x: self.attractors[at[0]] for x, at in points.items() if self.attractors},
                )
                for line, points in rows_of(self.grid, name)
            ]
        return self._diagrams[name]

    def _follower(self) -> Follower:
        model, names = self.model, tuple(self.axes)
        if self[0].coverage.numerical:
            return Follower(model, None, names, partial(numerical, model), _FEWEST_ANALYSES)
        most = max(len(analysis.equilibria) for analysis in self)
        spare = max(_EQUILIBRIA_IN_ALL // (most or 1), _FEWEST_ANALYSES)
        return Follower(
            model, self._algebra, names, Finder(model, names, False, self._algebra), spare
        )


def persisting(
    analysis: Analysis, name: Callable[[Equilibrium], str] = lambda each: who(each.present)
) -> str:
    """The species at each stable equilibrium; empty if there is none."""
    return " or ".join(
        dict.fromkeys(name(e) for e in analysis.equilibria if e.stability == "stable")
    )


def _summary(analysis: Analysis) -> Row:
    return [
        ("equilibria", len(analysis.equilibria)),
        ("stable", sum(equilibrium.stability == "stable" for equilibrium in analysis.equilibria)),
        ("persists", persisting(analysis)),
        ("complete", analysis.complete),
    ]
