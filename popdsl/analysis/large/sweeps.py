"""The analysis of a large model at every point of a grid."""

from collections.abc import Callable
from functools import cached_property, partial

from popdsl.analysis.equilibria.bifurcations import Change, Turnover
from popdsl.analysis.findings import Findings
from popdsl.analysis.large.findings import completed, findings_at
from popdsl.analysis.large.jacobian import MOST_DENSE
from popdsl.analysis.large.size import require_room
from popdsl.analysis.results import Analysis
from popdsl.analysis.sweeps import AnalysisSweep
from popdsl.core.sweeps import Grid, solve_points
from popdsl.model.model import Model


def analyze_large_grid(
    model: Model, grid: Grid, progress: Callable[[float], None], cores: int
) -> AnalysisSweep:
    require_room(model, grid.size, MOST_DENSE)
    models = [model.with_values(grid.point(index)) for index in range(grid.size)]
    found = solve_points(grid, partial(_findings, model), progress, cores)
    return _LargeSweep(model, grid, None, list(map(completed, models, found)))


def _findings(model: Model, values: dict[str, float]) -> Findings:
    return findings_at(model.with_values(values))


class _LargeSweep(AnalysisSweep):
    @cached_property
    def changes(self) -> list[Change]:
        """An equilibrium that is no longer found may still exist, so that is no change."""
        return [change for change in super().changes if not isinstance(change.detail, Turnover)]

    def _analyze(self, values: dict[str, float]) -> Analysis:
        model = self.model.with_values(values)
        return completed(model, findings_at(model))
