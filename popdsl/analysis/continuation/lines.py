"""A sweep's grid as lines along one value, and the equilibria followed along each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.find import find_attractor
from popdsl.analysis.continuation.curve import Span
from popdsl.analysis.continuation.diagram import Diagram, Line
from popdsl.analysis.continuation.equilibria import SweptRates
from popdsl.analysis.continuation.outcomes import shifts
from popdsl.analysis.continuation.sampled import Equilibria, Probe
from popdsl.analysis.continuation.tracing import Tracing
from popdsl.analysis.findings import Findings
from popdsl.analysis.results import Analysis
from popdsl.core.diagnostics import PopdslError
from popdsl.core.sweeps import Grid
from popdsl.model.model import Model

_STEPS, _STEPS_AMONG_MANY, _FEW_LINES = 32, 8, 8


class Row(NamedTuple):
    """A line, and the points of the grid at each of its values, which rise."""

    line: Line
    points: dict[float, list[int]]


def rows_of(grid: Grid, name: str) -> Iterator[Row]:
    axis, places = grid.axes[name], np.arange(grid.size).reshape(grid.shape)
    steps = _STEPS if grid.size <= _FEW_LINES * len(axis) else _STEPS_AMONG_MANY
    for indices in np.moveaxis(places, list(grid.axes).index(name), -1).reshape(-1, len(axis)):
        others, points = grid.point(indices[0]), dict[float, list[int]]()
        del others[name]
        for value, index in sorted(zip(axis.tolist(), indices.tolist(), strict=True)):
            points.setdefault(value, []).append(index)
        yield Row(Line(name, others, Span(min(points), max(points), steps)), points)


class Follower:
    """Follows equilibria along any line of one sweep, with at most `spare` further analyses."""

    def __init__(
        self,
        model: Model,
        algebra: Dynamics | None,
        names: Sequence[str],
        solve: Callable[[dict[str, float]], Analysis | Findings],
        spare: int,
    ) -> None:
        self._model, self._algebra, self._names = model, algebra, names
        self._solve, self._spare = solve, spare

    @cached_property
    def _rates(self) -> SweptRates | None:
        return SweptRates(self._model, self._algebra, self._names) if self._algebra else None

    def diagram(
        self, line: Line, known: Mapping[float, Equilibria], reached: Mapping[float, Attractor]
    ) -> Diagram:
        """Both are by rising value. Cycles are followed if any attractors were `reached`."""
        diagram = self._branches(line, known, reached)
        is_refined = self._algebra and line.span.steps == _STEPS  # as it is one of few lines
        find = partial(self._attractor, line) if is_refined else None
        return diagram.with_changes(shifts(self._model, line, reached, diagram.changes, find))

    def _attractor(self, line: Line, value: float) -> Attractor | None:
        try:
            equilibria = self._solve(values := line.values(value)).equilibria
            return find_attractor(self._model.with_values(values), equilibria, self._algebra)
        except PopdslError:  # the model has no meaning at this value
            return None

    def _branches(
        self, line: Line, known: Mapping[float, Equilibria], reached: Mapping[float, Attractor]
    ) -> Diagram:
        with np.errstate(all="ignore"):
            tracing = self.tracing(line, known)
            cycles = None
            if reached and self._algebra and line.span.low < line.span.high:
                from popdsl.analysis.continuation.cycle_tracing import cycles_along

                cycles = cycles_along(self._model, line, tracing.findings, reached)
            diagram = tracing.diagram(is_partial=self._algebra is None)
            if cycles is None:
                diagram.cycles = "not followed" if reached else "not sought"
                return diagram
            own = Diagram.of(line, self._model.states, cycles.paths, cycles.findings)
        own.gaps, own.numbers, own.cycles = cycles.gaps, diagram.numbers, "alone"
        return own if cycles.is_forced else diagram.with_cycles(own)

    def tracing(self, line: Line, known: Mapping[float, Equilibria]) -> Tracing:
        """Use it with NumPy's warnings off."""

        def solve(value: float) -> Equilibria | None:
            self._spare -= 1
            try:
                return self._solve(line.values(value)).equilibria if self._spare >= 0 else None
            except PopdslError:  # the model has no meaning here, as at a division by zero
                return None

        probes = [Probe(*each) for each in known.items()]
        is_smooth = self._rates is not None and line.name not in self._rates.stepped
        return Tracing(self._model, self._rates if is_smooth else None, line, probes, solve)
