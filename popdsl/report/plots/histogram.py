"""The stationary distribution, against the δ-method's normal one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from popdsl.analysis.attractors.phase_plane import marginal
from popdsl.analysis.results import Equilibrium
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.style import THEORY, colour, finish, panels, say, use_log
from popdsl.report.plots.theory import draw_ellipses, mark, prediction
from popdsl.report.plots.ticks import formatter
from popdsl.report.text.summaries import FEW, is_summarised
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.summaries.stationary import Stationary

_BLUES = LinearSegmentedColormap.from_list("blues", ["white", "#9ECAE1", "#3182BD", "#08306B"])
_TAIL = 0.0002  # the share of samples that may lie beyond each edge of the joint picture


def draw_histogram(runs: RunSweep, request: PlotRequest) -> Figure:
    run = runs[0]
    names, stationary = request.show or run.model.states, run.stationary
    is_cut = not request.show and is_summarised(run.model)
    names = names[:FEW] if is_cut else names
    if stationary is None:
        return draw_no_survivors(run)
    theory = prediction(run)
    if len(names) == 2 and {names, names[::-1]} & stationary.histograms.keys():
        figure = _joint(stationary, theory, names, request.log)
    else:
        figure, all_axes = panels(len(names))
        for axes, name in zip(all_axes, names, strict=True):
            _marginal(axes, stationary, theory, name, request.log)
            axes.set(xlabel=name, ylabel="density")
    cut = f"; the first {FEW} of {len(run.model.states):,} elements" * is_cut
    return finish(figure, run.model, describe_stationary(run, stationary) + cut)


def describe_stationary(run: Run, stationary: Stationary) -> str:
    since = f"from time {run.plan.burn_in:g}"
    if run.seed is None:
        return f"deterministic, {since}"
    kept = f"{stationary.replicates:,} of {run.replicates:,} replicates lost no species"
    kept = kept if run.species else f"{run.replicates:,} replicate{'s' * (run.replicates > 1)}"
    return f"{since}; {kept}; seed {run.seed}"


def draw_no_survivors(run: Run) -> Figure:
    figure, (axes,) = panels(1)
    say(axes, "Every replicate lost a species, so there is no stationary state to draw.")
    axes.set_axis_off()
    return finish(figure, run.model)


def _joint(
    stationary: Stationary, theory: Equilibrium | None, pair: tuple[str, ...], log: bool
) -> Figure:
    figure = Figure(figsize=(6.4, 6.0), layout="constrained")
    cells = figure.add_gridspec(2, 2, width_ratios=(4, 1), height_ratios=(1, 4))
    axes = figure.add_subplot(cells[1, 0])
    order = 1 if pair in stationary.histograms else -1
    histogram = stationary.histograms[pair[::order]]
    counts = np.ma.masked_equal(histogram.counts.T if order == 1 else histogram.counts, 0)
    norm = LogNorm(vmin=0.7) if log else Normalize(vmin=0)
    mesh = axes.pcolormesh(*histogram.edges[::order], counts, cmap=_BLUES, norm=norm)
    mesh.set_rasterized(True)
    axes.set(xlabel=pair[0], ylabel=pair[1])
    if theory:
        draw_ellipses(axes, [theory], pair)
        mark(axes, theory.state[pair[0]], theory.state[pair[1]], theory.stability)
    top = figure.add_subplot(cells[0, 0], sharex=axes)
    side = figure.add_subplot(cells[1, 1], sharey=axes)
    _marginal(top, stationary, theory, pair[0], log)
    _marginal(side, stationary, theory, pair[1], log, upright=False)
    top.set_ylabel("density")
    side.set_xlabel("density")
    top.tick_params(labelbottom=False)
    side.tick_params(labelleft=False)
    axes.set_xlim(left=max(axes.get_xlim()[0], _floor(stationary, pair[0])))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], _floor(stationary, pair[1])))
    if not log:
        axes.set(xlim=_bulk(stationary, pair[0]), ylim=_bulk(stationary, pair[1]))
    bar = figure.colorbar(mesh, ax=side, label="samples in a bin", aspect=30, fraction=0.2)
    bar.ax.yaxis.set_major_formatter(formatter())
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def _floor(stationary: Stationary, name: str) -> float:
    """Where an axis stops: at the edge of the bin of zero, unless samples lie below that."""
    return -0.5 if stationary.histograms[name,].edges[0][0] >= -0.5 else -np.inf


def _bulk(stationary: Stationary, name: str) -> tuple[float, float]:
    """The sizes that hold nearly all the samples, with a margin."""
    histogram = stationary.histograms[name,]
    first, last = np.searchsorted(
        histogram.counts.cumsum() / histogram.counts.sum(), [_TAIL, 1 - _TAIL]
    )
    low, high = histogram.edges[0][[first, last + 1]]
    return max(low - 0.08 * (high - low), _floor(stationary, name)), high + 0.08 * (high - low)


def _marginal(
    axes: Axes,
    stationary: Stationary,
    theory: Equilibrium | None,
    name: str,
    log: bool,
    upright: bool = True,
) -> None:
    histogram = stationary.histograms[name,]
    (edges,) = histogram.edges
    density = histogram.counts / histogram.counts.sum() / np.diff(edges)
    axes.stairs(
        density,
        edges,
        fill=True,
        color=colour(0),
        alpha=0.55,
        orientation="vertical" if upright else "horizontal",
        label="simulated",
    )
    if theory and (curve := marginal(theory, name)) is not None:
        axes.plot(
            *curve[:: 1 if upright else -1], color="black", lw=THEORY["linewidth"], label="δ-method"
        )
    if log:
        use_log(axes, "y" if upright else "x")
