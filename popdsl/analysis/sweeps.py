"""The analysis at every point of a grid of parameter and start values."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import count

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.stochastic_growth import environmental
from popdsl.analysis.closed_forms.derive import SharedStates
from popdsl.analysis.equilibria.bifurcations import Change, Probe, Turnover, find_changes
from popdsl.analysis.equilibria.branches import numbered
from popdsl.analysis.findings import Findings, analyze_with, completed, findings_at
from popdsl.analysis.large.size import is_large, require_numerical, require_room
from popdsl.analysis.reproduction.epidemic import largest_reproduction_number
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.analysis.tables import Row, blank_row, columns_of, projection_row, row_of, who
from popdsl.core.diagnostics import refusal
from popdsl.core.options import core_count
from popdsl.core.sweeps import Grid, Sweep, Table, solve_points
from popdsl.model.model import Model

MOST_POINTS = 50_000  # every analysis is kept
MOST_SAMPLED = 100  # points whose tables have the stochastic growth rate


def analyze_grid(
    model: Model,
    grid: Grid,
    progress: Callable[[float], None] = lambda share: None,
    threads: int | None = None,
    with_verdicts: bool = False,
) -> "AnalysisSweep":
    """`progress` is told the share of the points that are done. Verdicts wait unless wanted."""
    if grid.size > MOST_POINTS:
        message = f"the sweep has {grid.size:,} points; an analysis takes {MOST_POINTS:,} at most"
        raise refusal("E325", message, "use fewer values: changes are refined between them")
    if is_large(model):
        require_numerical(model)
        require_room(model, grid.size)
        model.values(grid.columns)
        analyses = solve_points(grid, partial(_numerical, model), progress, core_count(threads))
        return AnalysisSweep(model, grid, None, analyses)
    model.values(grid.columns)  # a bad value is refused before any work
    model = model.written_out(grid.axes)
    algebra = Dynamics.of(model, grid.axes)
    state_form = SharedStates(algebra).form if grid.axes else None
    found = solve_points(
        grid,
        _Finder(model, tuple(grid.axes), with_verdicts, algebra),
        progress,
        core_count(threads),
    )
    analyses = [
        completed(algebra, model.with_values(grid.point(index)), findings, state_form)
        for index, findings in enumerate(found)
    ]
    return AnalysisSweep(model, grid, algebra, analyses)


def _numerical(model: Model, values: dict[str, float]) -> Analysis:
    from popdsl.analysis.large.findings import analyze_large

    return analyze_large(model.with_values(values))


class _Finder:
    """The findings at a point. Algebra does not pickle, so a worker derives its own."""

    def __init__(
        self,
        model: Model,
        swept: tuple[str, ...],
        with_verdict: bool,
        algebra: Dynamics | None = None,
    ) -> None:
        self._model, self._swept, self._with_verdict = model, swept, with_verdict
        self._algebra = algebra or Dynamics.of(model, swept)

    def __reduce__(self) -> tuple[object, ...]:
        return _Finder, (self._model, self._swept, self._with_verdict)

    def __call__(self, values: dict[str, float]) -> Findings:
        return findings_at(self._algebra, self._model.with_values(values), self._with_verdict)


class AnalysisSweep(Sweep[Analysis]):
    """An `Analysis` for each point, with the last axis varying fastest."""

    def __init__(
        self, model: Model, grid: Grid, algebra: Dynamics | None, analyses: list[Analysis]
    ) -> None:
        super().__init__(model, grid, analyses.__getitem__)
        if algebra:
            self._algebra = algebra
        self._analyses = analyses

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

    def table(self) -> Table:
        """A row for each point: what is stable, and the first equilibrium in full."""
        blank = blank_row(self.model.states)
        rows = [_summary(a) + (row_of(a.equilibria[0]) if a.equilibria else blank) for a in self]
        if any(analysis.projection for analysis in self):
            sampled = self.has_stochastic_rates
            rows = [row + projection_row(a, sampled) for row, a in zip(rows, self, strict=True)]
        elif any(numbers := list(map(largest_reproduction_number, self))):
            rows = [[*r, ("reproduction_number", x)] for r, x in zip(rows, numbers, strict=True)]
        return columns_of(self.grid.columns, rows, blank)

    def equilibria_table(self) -> Table:
        """A row for each equilibrium at each point. `branch` follows one along the last axis."""
        branches: dict[int, list[int]] = {}
        numbers = count()
        for line in self._lines(list(self.axes)[-1]) if self.axes else [[0]]:
            branches |= zip(line, numbered([self[i] for i in line], numbers), strict=True)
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

    @cached_property
    def changes(self) -> list[Change]:
        """Where stability changes, or equilibria come or go, as `along` rises."""
        if (name := self.along) is None:
            return []
        lines = []
        for line in self._lines(name):
            others = self.grid.point(line[0])
            del others[name]
            lines.append((others, [Probe(self.grid.point(i)[name], self[i]) for i in line]))
        if not self[0].coverage.numerical:
            return find_changes(name, lines, self._analyze)
        changes = find_changes(name, lines, partial(_numerical, self.model), is_slow=True)
        # An equilibrium that is no longer found may still exist.
        return [change for change in changes if not isinstance(change.detail, Turnover)]

    def _analyze(self, values: dict[str, float]) -> Analysis:
        return analyze_with(self._algebra, self.model.with_values(values))

    def _lines(self, name: str) -> list[list[int]]:
        """The points that differ only in `name`, by its rising value."""
        indices = np.arange(len(self)).reshape(self.grid.shape)
        lines = np.moveaxis(indices, list(self.axes).index(name), -1)
        order = np.argsort(self.axes[name], kind="stable")
        return list(lines.reshape(-1, len(order))[:, order].tolist())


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
