"""Pictures of a state-space fit: the filtered band, and censuses simulated from the fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.inference.state_space.results import StateSpaceFit
from popdsl.inference.state_space.simulated import simulated_censuses
from popdsl.report.plots.filtered import draw_filtered, time_label
from popdsl.report.plots.style import colour, use_log

_OVERLAID, _APART = 20, 3  # simulated censuses


def state_space_figure(fit: StateSpaceFit, names: list[str], kind: str | None, log: bool) -> Figure:
    """A row for each name. `overview` overlays the simulations, and `simulated` sets them apart."""
    is_apart = kind == "simulated"
    simulated = simulated_censuses(fit, _APART if is_apart else _OVERLAID)
    how = "the fitted path" if fit.method == "deterministic" else "filtered through the census"
    titles = [how, f"{len(simulated)} simulations of the fit"]
    if is_apart:
        titles = ["the census", *(f"simulation {n + 1}" for n in range(len(simulated)))]
    size = (10 if is_apart else 9, max(3.6, 1.4 + 1.8 * len(names)))
    figure = Figure(figsize=size, layout="constrained")
    rows = figure.subplots(len(names), len(titles), sharex=True, sharey="row", squeeze=False)
    for name, (first, *others) in zip(names, rows, strict=True):
        paths = simulated[..., fit.filtered.columns.index(name)]
        if is_apart and name in fit.census.counts:
            _counts(first, fit, name, ".-")
            first.set_ylabel(name)
        else:
            draw_filtered(first, fit.filtered, name)
        for axes, own in zip(others, paths[:, None] if is_apart else [paths], strict=True):
            _paths(axes, fit, own)
            if name in fit.census.counts and not is_apart:
                _counts(axes, fit, name, ".")
        if log:
            use_log(first)
    for title, top, bottom in zip(titles, rows[0], rows[-1], strict=True):
        top.set_title(title, fontsize=9)
        bottom.set_xlabel(time_label(fit.filtered.observed))
        bottom.locator_params(axis="x", nbins=5)
    if failed := np.isnan(simulated).all(axis=2).any(axis=1).sum():
        rows[0, -1].set_title(f"{titles[-1]} (the model fails in {failed})", fontsize=9)
    return figure


def _counts(axes: Axes, fit: StateSpaceFit, name: str, style: str) -> None:
    census, times = fit.census, fit.filtered.times[fit.filtered.observed.visits]
    for series in range(len(census.series_names)):
        rows = (census.series == series) & np.isfinite(counts := census.counts[name])
        axes.plot(times[rows], counts[rows], style, color="black", markersize=4, linewidth=0.7)


def _paths(axes: Axes, fit: StateSpaceFit, paths: np.ndarray) -> None:
    """They are [census, visit]."""
    look = {"marker": ".", "markersize": 4} if len(paths) == 1 else {"alpha": 0.3}
    for stretch in fit.filtered.observed.stretches:
        axes.plot(fit.filtered.times[stretch], paths[:, stretch].T, color=colour(1), lw=0.7, **look)
