"""`extinction --plot`"""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from popdsl.analysis.extinction.results import ExtinctionSweep
from popdsl.report.plots.chain_panels import (
    draw_distribution,
    draw_risk,
    draw_starts,
    draw_survival,
)
from popdsl.report.plots.contours import draw_contours
from popdsl.report.plots.curves import draw_curves
from popdsl.report.plots.quantity import Quantity, chance_label
from popdsl.report.plots.request import PlotRequest, kind_for_chains, swept
from popdsl.report.plots.style import finish, render
from popdsl.report.text.extinction import event_of, log10_theta, mean_time_of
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


def plot_chains(sweep: ExtinctionSweep, request: PlotRequest, has_horizon: bool = False) -> Figure:
    """Writes the picture of a solved chain or a sweep of them.

    `has_horizon` says that the user chose `until`, so that the risk curves end there.
    """
    return render(partial(_draw, sweep.leading, request, has_horizon), request)


def _draw(sweep: ExtinctionSweep, request: PlotRequest, has_horizon: bool) -> Figure:
    model, grid, first = sweep.model, sweep.grid, sweep[0]
    kind, note = kind_for_chains(request, grid), f"{event_of(first)}, method {first.method}"
    if kind in ("curves", "contours"):
        over_starts = kind == "contours" and all((name,) in first.groups for name in grid.axes)
        usual = f"wins_{first.watched[0]}" if over_starts else _usual(sweep)
        quantities = [_quantity(sweep, column) for column in request.show or [usual]]
        draw = draw_contours if kind == "contours" else draw_curves
        return finish(draw(model, grid, quantities, request.log), model, note)
    if kind == "overview" and swept(grid.axes):
        return finish(_compared(sweep, request, has_horizon), model, note)
    kinds = [kind]
    if kind == "overview":
        kinds = [
            "risk",
            *["distribution"] * bool(first.quasi_stationary),
            *["starts"] * (first.state_count > 0),
        ]
    size = (3.83 * len(kinds), 4.1) if len(kinds) > 1 else (6.4, 4.8)
    figure = Figure(figsize=size, layout="constrained")
    for place, name in enumerate(kinds, 1):
        axes = figure.add_subplot(1, len(kinds), place)
        if name == "risk":
            draw_risk(axes, sweep, request, has_horizon)
        else:
            _PANELS[name](axes, first, request)
    if len(sweep) == 1:
        chance = f"chance {number(first.probability, 4)}, and if it happens " * bool(first.escape)
        note += (
            f": {chance}mean time {mean_time_of(first, 4)}" if first.probability else ": chance 0"
        )
    return finish(figure, model, note)


def _usual(sweep: ExtinctionSweep) -> str:
    return "probability" if any(result.escape for result in sweep) else "mean_time"


def _compared(sweep: ExtinctionSweep, request: PlotRequest, has_horizon: bool) -> Figure:
    """A risk curve for each swept value, beside the answer against that value."""
    figure = draw_curves(sweep.model, sweep.grid, [_quantity(sweep, _usual(sweep))], request.log)
    (answers,), places = figure.axes, figure.add_gridspec(1, 2, width_ratios=(3, 2))
    figure.set_figwidth(9)
    answers.set_subplotspec(places[1])
    answers.lines[0].set_color("dimgrey")  # colours stand for the swept values
    draw_risk(figure.add_subplot(places[0]), sweep, request, has_horizon)
    return figure


def _quantity(sweep: ExtinctionSweep, column: str) -> Quantity:
    if column == "mean_time":
        times = np.log10([result.mean_time or np.nan for result in sweep])
        theta = np.array([log10_theta(result) for result in sweep], dtype=float)
        times[np.isinf(times)] = np.nan
        if (known := times[np.isfinite(times)]).size:  # a wild Θ would flatten the exact curve
            room = max(np.ptp(known), 1)  # in decades
            if ((theta > known.max() + room) | (theta < known.min() - room)).any():
                return Quantity("mean time", times, is_log10=True)
        return Quantity(
            "mean time", times, theory=theta, is_log10=True, names=("Markov chain", "rough Θ")
        )
    values = np.array([result.row().get(column) for result in sweep], dtype=float)
    if column == "probability":
        return Quantity("chance that it ever happens", values, is_chance=True)
    figure = next(each for each in (*_LABELS, "extinct", "wins") if column.startswith(each))
    name = column.removeprefix(f"{figure}_")
    if figure in _LABELS:
        return Quantity(_LABELS[figure].format(name), values)
    return Quantity(chance_label(figure, name, sweep[0].watched), values, is_chance=True)
