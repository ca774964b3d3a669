"""`popdsl.analyze`, at one set of values or over a sweep."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, overload

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.findings import analyze_with
from popdsl.analysis.large.size import is_large
from popdsl.analysis.results import Analysis
from popdsl.core.sweeps import Grid
from popdsl.model.delays import require_no_past_choice
from popdsl.model.model import Model

if TYPE_CHECKING:
    from popdsl.analysis.sweeps import AnalysisSweep


@overload
def analyze(
    model: Model, *, sweep: None = None, threads: int | None = None, attractors: bool = False
) -> Analysis: ...


@overload
def analyze(
    model: Model,
    *,
    sweep: Mapping[str, Iterable[float]],
    threads: int | None = None,
    attractors: bool = False,
) -> "AnalysisSweep": ...


def analyze(
    model: Model,
    *,
    sweep: Mapping[str, Iterable[float]] | None = None,
    threads: int | None = None,
    attractors: bool = False,
) -> "Analysis | AnalysisSweep":
    """Every non-negative equilibrium, with its stability, invasion rates and covariance.

    With `sweep`, the analysis at every combination of those parameter and start values. A long
    sweep uses up to `threads` cores, or all of them. A large indexed model is analysed
    numerically, for its empty state and the equilibrium to which its initial values lead.

    With `attractors`, a sweep's tables have each point's attractor, and its changes cover cycles.
    """
    require_no_past_choice(model)
    if sweep is None and is_large(model):
        from popdsl.analysis.large.findings import analyze_large

        return analyze_large(model)
    if sweep is None:
        model = model.written_out()
        return analyze_with(Dynamics.of(model), model)
    from popdsl.analysis.sweeps import analyze_grid

    return analyze_grid(model, Grid.of(model, sweep), threads=threads, attractors=attractors)
