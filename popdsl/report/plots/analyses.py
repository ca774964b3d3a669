"""`analyze --plot`"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.analysis.sweeps import AnalysisSweep, persisting
from popdsl.model.blocks import array_blocks, size_in
from popdsl.report.plots.arrays import draw_analysis_arrays
from popdsl.report.plots.bifurcation import draw_bifurcation
from popdsl.report.plots.contours import draw_contours, draw_regions
from popdsl.report.plots.curves import draw_curves
from popdsl.report.plots.phase import draw_analysis_phase
from popdsl.report.plots.quantity import Quantity
from popdsl.report.plots.request import (
    ANALYSIS_QUANTITIES,
    ANALYSIS_SCALARS,
    ARRAY_KINDS,
    PlotRequest,
    check_for_analysis,
    kind_for_analysis,
)
from popdsl.report.plots.spectrum import draw_analysis_spectrum
from popdsl.report.plots.style import finish, render
from popdsl.report.text.summaries import name_label, usual_names
from popdsl.report.words.phrases import counted, listed

_LABELS = {
    "size": "{} at equilibrium",
    "variance": "variance of {}",
    "passage_time": "passage time Θ of {}",
    "peak_period": "peak period of {}",
    "invasion": "growth of {} when rare",
}


def plot_analyses(sweep: AnalysisSweep, request: PlotRequest) -> Figure:
    """Writes the picture of an analysis or a sweep of them."""
    check_for_analysis(request, sweep.model, sweep.grid)
    return render(partial(_draw, sweep, request), request)


def _draw(sweep: AnalysisSweep, request: PlotRequest) -> Figure:
    model, grid = sweep.model, sweep.grid
    kind = kind_for_analysis(request, model, grid)
    is_free = kind == "overview" and not (request.kind or request.show or sweep[0].projection)
    if is_free and sweep[0].attractor.orbit:  # which says more than an unstable equilibrium
        kind = "phase"
    if kind in (*ARRAY_KINDS, "elasticities"):
        return draw_analysis_arrays(sweep[0], request, kind)
    if kind == "phase":
        return draw_analysis_phase(sweep[0], request)
    if kind == "spectrum":
        return draw_analysis_spectrum(sweep[0], request)
    if kind == "bifurcation":
        return draw_bifurcation(sweep, request)
    if kind == "contours" and not request.show:
        names = [persisting(analysis, _community) for analysis in sweep]
        figure = draw_regions(model, grid, names, request.log)
        return finish(figure, model, "who is present at a stable equilibrium")
    quantities = [_quantity(sweep, column) for column in request.show or usual_names(model)]
    figure = (draw_contours if kind == "contours" else draw_curves)(
        model, grid, quantities, request.log
    )
    if request.show == ("growth_rate",):
        return finish(figure, model, "in the long run")
    note = "at the stable equilibrium with the most species"
    note += "; blank where none is stable" * (not all(map(persisting, sweep)))
    return finish(figure, model, note)


def _community(equilibrium: Equilibrium) -> str:
    present, absent = equilibrium.present, list(equilibrium.invasion)
    if not (present or absent):
        return "stable"
    if len(present) > max(len(absent), 2):
        return f"all but {listed(absent)}" if absent else f"all {len(present)} species"
    return " + ".join(counted(present)) or "extinction"


def _quantity(sweep: AnalysisSweep, column: str) -> Quantity:
    species = sweep.model.states
    meanings = {scalar: (scalar, "") for scalar in ANALYSIS_SCALARS}
    meanings |= {f"{what}_{name}": (what, name) for what in ANALYSIS_QUANTITIES for name in species}
    is_size = column in species or column in array_blocks(sweep.model)
    what, name = ("size", column) if is_size else meanings[column]
    values = [_read(analysis, what, name) for analysis in sweep]
    label = _LABELS[what].format(name_label(sweep.model, name)) if name else what.replace("_", " ")
    return Quantity(label, np.array(values, dtype=float), is_log10=what == "passage_time")


def _read(analysis: Analysis, what: str, name: str) -> float | None:
    if what == "growth_rate":
        return analysis.projection.growth_rate if analysis.projection else None
    if not analysis.equilibria or analysis.equilibria[0].stability != "stable":
        return None
    equilibrium = analysis.equilibria[0]
    if what == "variance":
        place, covariance = list(equilibrium.state).index(name), equilibrium.covariance
        return None if covariance is None else float(covariance[place, place])
    if what == "size":
        return size_in(analysis.model, equilibrium.state, name)
    attribute = {"passage_time": "log10_passage_time"}.get(what, what)
    value = getattr(equilibrium, attribute)
    return value.get(name) if isinstance(value, dict) else value
