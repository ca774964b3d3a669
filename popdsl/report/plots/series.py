"""Sizes against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.analysis.steady import steady_equilibria
from popdsl.model.blocks import block_named, size_in
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.style import (
    THEORY,
    colour,
    finish,
    hue_of,
    is_signed,
    legible,
    panels,
    use_log,
)
from popdsl.report.plots.theory import has_theory, named
from popdsl.report.text.summaries import name_label, usual_names
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.subsamples import extremes, first_paths, quantile_bands

_FEWEST_FOR_BANDS = 20
_MOST_ON_ONE_AXIS = 4
_WIDEST_RATIO_ON_ONE_AXIS = 12


def draw_series(runs: RunSweep, request: PlotRequest) -> Figure:
    names, alone = request.show or usual_names(runs.model, with_outputs=True), len(runs) == 1
    is_shared = alone and _suits_one_axis(runs[0], names, request.log)
    figure, all_axes = panels(1 if is_shared else len(names))
    all_axes *= len(names) if is_shared else 1
    signed: set[str] = set()
    for point, run in enumerate(runs):
        paths = paths_of(run, names)
        for place, (axes, name) in enumerate(zip(all_axes, names, strict=True)):
            shade = colour(
                hue_of(runs.grid, point) if not alone else place if len(names) <= 6 else 0
            )
            label = None if alone else legible(runs.grid.describe(point))
            label = legible(name_label(runs.model, name)) if is_shared else label
            draw_paths(axes, run.times, paths[:, :, place], shade, label)
            signed |= {name} if is_signed(paths[:, :, place]) else set()
    shared = "value" if runs.model.variables else "size"
    for axes, name in zip(all_axes, names, strict=True):
        axes.set(
            ylabel=shared if is_shared else name_label(runs.model, name),
            xlim=(runs.times[0], runs.times[-1]),
        )
        if request.log and name not in signed:
            use_log(axes)
    if alone and not runs.plan.sampled_parameters and has_theory(runs[0].model):
        _equilibria(runs[0], dict(zip(names, all_axes, strict=True)), is_shared)
    for axes in all_axes[-1:] if len(names) <= 3 else all_axes:
        axes.set_xlabel("time")
    note = describe_sample(run, len(paths))
    if not alone and len(paths) >= _FEWEST_FOR_BANDS:
        note += "; medians and middle 90%"
    note += "; a linear scale where values are negative" * bool(request.log and signed)
    if runs.plan.watch:
        note += "; a stopped replicate keeps its last sizes"
    if len(extremes(run.times)) < len(run.times):
        note += "; thinned, keeping the extremes"
    return finish(figure, runs.model, note)


def paths_of(run: Run, names: Sequence[str], most: int = 1000) -> np.ndarray:
    """[replicate, time, name] of the first replicates. An array's name stands for its total."""
    paths = first_paths(run, most) if run.replicates > 1 else run.mean[None]
    return np.stack([block_named(run.model, name).total(paths) for name in names], axis=2)


def draw_paths(
    axes: Axes, times: np.ndarray, paths: np.ndarray, shade: str, label: str | None
) -> None:
    (_bands if len(paths) >= _FEWEST_FOR_BANDS else _paths)(axes, times, paths, shade, label)


def _suits_one_axis(run: Run, names: tuple[str, ...], log: bool) -> bool:
    """Whether there is one path each of a few sizes, none so small that it would lie flat."""
    if run.replicates > 1 or not 1 < len(names) <= _MOST_ON_ONE_AXIS:
        return False
    paths = paths_of(run, names)[0]
    tops = paths.max(axis=0)
    return bool(paths.min() >= 0 and (log or tops.max() <= _WIDEST_RATIO_ON_ONE_AXIS * tops.min()))


def describe_sample(run: Run, drawn: int) -> str:
    if run.seed is None:
        return "deterministic"
    count = f"{run.replicates:,} replicate{'s' * (run.replicates > 1)}"
    count = count if drawn == run.replicates else f"the first {drawn:,} of {count}"
    facts = f"{count}, method {run.method}, seed {run.seed}"
    if sample := run.plan.sample:
        facts += f", values from {'a sample' if sample.table else 'the priors'}"
    return facts


def _paths(axes: Axes, times: np.ndarray, paths: np.ndarray, shade: str, label: str | None) -> None:
    alone = len(paths) == 1
    for path in paths:
        kept = extremes(path)
        width = 1.2 if alone and len(times) <= 1000 else 0.7
        axes.plot(
            times[kept], path[kept], c=shade, lw=width, alpha=1 if alone else 0.6, label=label
        )


def _bands(axes: Axes, times: np.ndarray, paths: np.ndarray, shade: str, label: str | None) -> None:
    times, (lowest, low, median, high, highest) = quantile_bands(times, paths)
    axes.plot(times, median, color=shade, label=label or "median")
    if label:  # one of several, whose overlapping bands can be told apart only by their edges
        axes.fill_between(times, lowest, highest, color=shade, alpha=0.08, lw=0)
        axes.plot(times, np.transpose([lowest, highest]), color=shade, alpha=0.6, lw=0.5)
        return
    axes.fill_between(times, low, high, color=shade, alpha=0.35, lw=0, label="middle 50%")
    axes.fill_between(times, lowest, highest, color=shade, alpha=0.17, lw=0, label="middle 90%")


def _equilibria(run: Run, panel_of: dict[str, Axes], is_shared: bool) -> None:
    """The stable ones; if there are none, those with the most species."""
    found = [
        each
        for each in steady_equilibria(run.model)
        if (each.present or not each.invasion) and not each.continuum
    ]
    fullest = [each for each in found if len(each.present) == len(found[0].present)]
    for equilibrium in [each for each in found if each.stability == "stable"] or fullest:
        style = THEORY if equilibrium.stability == "stable" else {**THEORY, "linestyle": ":"}
        for name in (
            name for name in panel_of if run.model.shapes.elements(name)[0] in equilibrium.state
        ):
            size = size_in(run.model, equilibrium.state, name)
            # One far beyond the paths would flatten them.
            low, high = panel_of[name].dataLim.intervaly
            is_hidden = size <= 0 and panel_of[name].get_yscale() == "log"
            if not is_hidden and abs(size) < 3 * max(high, -low):
                axes, shade = panel_of[name], colour(list(panel_of).index(name))
                axes.axhline(size, **style | {"color": shade} if is_shared else style)
                axes.plot([], [], **style, label=named(equilibrium.stability))  # for the legend
