"""`extinction --plot`"""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from popdsl.analysis.extinction.results import ExtinctionSweep
from popdsl.report.plots.chain_panels import draw_distribution, draw_starts, draw_survival
from popdsl.report.plots.contours import draw_contours
from popdsl.report.plots.curves import draw_curves
from popdsl.report.plots.quantity import Quantity, chance_label
from popdsl.report.plots.request import PlotRequest, kind_for_chains
from popdsl.report.plots.style import finish, render
from popdsl.report.text.extinction import log10_theta, loss_of
from popdsl.report.text.layout import number

_PANELS: dict[str, Callable[..., None]] = {
    "distribution": draw_distribution,
    "survival": draw_survival,
    "starts": draw_starts,
    "times": partial(draw_starts, chances=False),
}
_LABELS = {
    "quasi_mean": "quasi-stationary mean of {}",
    "quasi_variance": "quasi-stationary variance of {}",
}


def plot_chains(sweep: ExtinctionSweep, request: PlotRequest) -> Figure:
    """Writes the picture of a solved chain or a sweep of them."""
    return render(partial(_draw, sweep, request), request)


def _draw(sweep: ExtinctionSweep, request: PlotRequest) -> Figure:
    model, grid, first = sweep.model, sweep.grid, sweep[0]
    kind, note = kind_for_chains(request, grid), f"{loss_of(first)}, method {first.method}"
    if kind in ("curves", "contours"):
        over_starts = kind == "contours" and set(grid.axes) <= set(first.watched)
        usual = f"wins_{first.watched[0]}" if over_starts else "mean_time"
        quantities = [_quantity(sweep, column) for column in request.show or [usual]]
        draw = draw_contours if kind == "contours" else draw_curves
        return finish(draw(model, grid, quantities, request.log), model, note)
    kinds = ["distribution", "survival", "starts"] if kind == "overview" else [kind]
    figure = Figure(figsize=(11.5, 4.1) if len(kinds) > 1 else (6.4, 4.8), layout="constrained")
    for place, name in enumerate(kinds, 1):
        _PANELS[name](figure.add_subplot(1, len(kinds), place), first, request)
    time = number(first.mean_time, 4) if np.isfinite(first.mean_time) else "beyond 1e260"
    return finish(figure, model, f"{note}: mean time {time}")


def _quantity(sweep: ExtinctionSweep, column: str) -> Quantity:
    if column == "mean_time":
        times = np.log10([result.mean_time for result in sweep])
        theta = np.array([log10_theta(result) for result in sweep], dtype=float)
        times[np.isinf(times)] = np.nan
        return Quantity(
            "mean time", times, theory=theta, is_log10=True, names=("Markov chain", "rough Θ")
        )
    values = np.array([result.row().get(column) for result in sweep], dtype=float)
    figure = next(each for each in (*_LABELS, "extinct", "wins") if column.startswith(each))
    name = column.removeprefix(f"{figure}_")
    if figure in _LABELS:
        return Quantity(_LABELS[figure].format(name), values)
    return Quantity(chance_label(figure, name, sweep[0].watched), values, is_chance=True)
