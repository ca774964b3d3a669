"""The findings at each point of a sweep: solved for, or followed from a few points that were."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.continuation.lines import Follower, rows_of
from popdsl.analysis.equilibria.survey import Found, Survey
from popdsl.analysis.findings import Findings, findings_at
from popdsl.analysis.results import Analysis
from popdsl.core.sweeps import Grid, solve_points
from popdsl.model.model import Model

_DEAR = 500_000  # the Python calls of about a second's exact algebra
_FEWEST_FOLLOWED = 10  # values in a line
_SPARE = 4  # further analyses along a line, where a branch seems to end


def numerical(model: Model, values: dict[str, float]) -> Analysis:
    from popdsl.analysis.large.findings import analyze_large

    return analyze_large(model.with_values(values))


class Finder:
    """The findings at a point. Algebra does not pickle, so a worker derives its own."""

    def __init__(
        self,
        model: Model,
        swept: tuple[str, ...],
        with_verdict: bool,
        algebra: Dynamics | None = None,
    ) -> None:
        self.model, self.swept, self._with_verdict = model, swept, with_verdict
        self.algebra = algebra or Dynamics.of(model, swept)

    def __reduce__(self) -> tuple[object, ...]:
        return Finder, (self.model, self.swept, self._with_verdict)

    def __call__(self, values: dict[str, float], surveyed: Survey | None = None) -> Findings:
        model = self.model.with_values(values)
        return findings_at(self.algebra, model, self._with_verdict, surveyed)

    def briefly(self, values: dict[str, float]) -> Findings:
        return findings_at(self.algebra, self.model.with_values(values))


def all_findings(
    finder: Finder, grid: Grid, progress: Callable[[float], None], cores: int
) -> list[Findings]:
    """Where exact algebra is dear, it is done at the ends and the middle of each line."""
    starts = {name.partition("[")[0] for name in finder.model.states}
    counts = {n: len(set(x)) for n, x in grid.axes.items() if n.partition("[")[0] not in starts}
    name = max(counts, key=counts.__getitem__, default="")
    if counts.get(name, 0) < _FEWEST_FOLLOWED:
        return solve_points(grid, finder, progress, cores)
    rows = list(rows_of(grid, name))
    line, points = rows[len(rows) // 2]
    middle = finder.briefly(line.values(list(points)[len(points) // 2]))
    if middle.coverage.effort < _DEAR or any(each.continuum for each in middle.equilibria):
        return solve_points(grid, finder, progress, cores)
    others = Grid({other: axis for other, axis in grid.axes.items() if other != name})
    lines = solve_points(others, partial(_along, finder, name, grid.axes[name]), progress, cores)
    found = {
        index: findings
        for row, own in zip(rows, lines, strict=True)
        for indices, findings in zip(row.points.values(), own, strict=True)
        for index in indices
    }
    return [found[index] for index in range(grid.size)]


def _along(finder: Finder, name: str, axis: np.ndarray, others: dict[str, float]) -> list[Findings]:
    """By rising value. One that is on a change, or that the branches leave in doubt, is solved."""
    ((line, points),) = rows_of(Grid({name: axis}), name)
    line, values = line._replace(others=others), list(points)
    solved = {x: finder(line.values(x)) for x in (values[0], values[len(values) // 2], values[-1])}
    follower = Follower(finder.model, finder.algebra, finder.swept, finder.briefly, _SPARE)
    with np.errstate(all="ignore"):
        tracing = follower.tracing(line, {x: each.equilibria for x, each in solved.items()})
        followed = {x: tracing.states_at(x) for x in values if x not in solved}
    for value, states in followed.items():
        found = [Found(tuple(map(Decimal, state.tolist())), 0) for state in states or ()]
        surveyed = None if states is None else Survey(found, followed=True)
        solved[value] = finder(line.values(value), surveyed)
    return [solved[value] for value in values]
