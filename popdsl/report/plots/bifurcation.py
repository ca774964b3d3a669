"""The equilibria against one swept value: solid where stable, dashed where not."""

import math
from collections.abc import Iterator
from itertools import count, groupby, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.analysis.equilibria.bifurcations import Change
from popdsl.analysis.equilibria.branches import numbered
from popdsl.analysis.results import Equilibrium
from popdsl.analysis.sweeps import AnalysisSweep
from popdsl.model.blocks import size_in
from popdsl.report.plots.quantity import is_geometric
from popdsl.report.plots.request import PlotRequest, swept
from popdsl.report.plots.style import colour, finish, panels, use_log
from popdsl.report.text.layout import axis_name
from popdsl.report.text.summaries import name_label, usual_names

Branch = list[tuple[float, Equilibrium]]

# The white gaps keep branches that overlap from adding up to a solid line.
_STYLES = {
    "stable": {"color": colour(0), "linestyle": "-", "linewidth": 2.0, "zorder": 3},
    "unstable": {"color": colour(1), "linestyle": "--", "linewidth": 1.1, "gapcolor": "white"},
}
_UNDECIDED = {"color": "0.45", "linestyle": ":", "linewidth": 1.3}
_MOST_PANELS = 12
_MOST_LABELS = 6
_FAR_BEYOND = 10  # times the largest size on the grid


def draw_bifurcation(sweep: AnalysisSweep, request: PlotRequest) -> Figure:
    species, (across,) = usual_names(sweep.model), swept(sweep.axes)
    names, xs = request.show or species[:_MOST_PANELS], sweep.grid.columns[across]
    figure, all_axes = panels(len(names))
    finite = [change for change in sweep.changes if not _at_infinity(change, sweep)]
    segments = [
        segment for branch in _branches(sweep, xs) for segment in _segments(branch, finite, xs)
    ]
    changes = [change for change in sweep.changes if change.stable]
    for axes, name in zip(all_axes, names, strict=True):
        for stability, points in segments:
            sizes = [
                size_in(sweep.model, state, name) or (np.nan if request.log else 0)
                for _, state in points
            ]
            style = _STYLES.get(stability, _UNDECIDED) | {"marker": "." * (len(points) == 1)}
            label = stability.replace("undefined", "stability undefined")
            axes.plot([x for x, _ in points], sizes, **style, label=label)  # type: ignore[arg-type]
        _mark_changes(axes, changes, is_labelled=axes is all_axes[0])
        for change in (change for change in finite if change.stable):
            size = size_in(sweep.model, change.state, name)
            axes.plot(change.value, size, "D", color="black", ms=4, zorder=5, label="change")
        axes.set(
            xlabel=axis_name(sweep.model, across),
            ylabel=name_label(sweep.model, name),
            xlim=(xs.min(), xs.max()),
        )
        if is_geometric(xs):
            use_log(axes, "x")
        if request.log:
            use_log(axes)
    note = "equilibria"
    if not request.show and len(names) < len(species):
        note += f" of the first {len(names)} of {len(species)} species"
    if not all(analysis.complete for analysis in sweep):
        note += "; others may exist"
    return finish(figure, sweep.model, note)


def _at_infinity(change: Change, sweep: AnalysisSweep) -> bool:
    """Whether a branch ends here by growing without bound, so that its last size is arbitrary."""
    states = [equilibrium.state for analysis in sweep for equilibrium in analysis.equilibria]
    return change.kind == "existence" and any(
        size > _FAR_BEYOND * max((state[name] for state in states), default=0) > 0
        for name, size in change.state.items()
    )


def _branches(sweep: AnalysisSweep, xs: np.ndarray) -> list[Branch]:
    order = np.argsort(xs, kind="stable").tolist()
    branches: dict[int, Branch] = {}
    for index, numbers in zip(order, numbered([sweep[i] for i in order], count()), strict=True):
        for number, equilibrium in zip(numbers, sweep[index].equilibria, strict=True):
            branches.setdefault(number, []).append((xs[index], equilibrium))
    return list(branches.values())


def _segments(
    branch: Branch, changes: list[Change], xs: np.ndarray
) -> Iterator[tuple[str, list[tuple[float, dict[str, float]]]]]:
    """The stretches of one stability, which meet where it changes."""
    stretches = [list(same) for _, same in groupby(branch, lambda point: point[1].stability)]
    points = [[(x, equilibrium.state) for x, equilibrium in same] for same in stretches]
    for before, after in pairwise(points):
        (left, first), (right, last) = before[-1], after[0]
        between = (change.value for change in changes if left <= change.value <= right)
        x = next(between, (left + right) / 2)
        share = (x - left) / (right - left)
        joint = x, {name: size + share * (last[name] - size) for name, size in first.items()}
        before.append(joint)
        after.insert(0, joint)
    if start := _ending(branch[0], changes, xs[xs < branch[0][0]].max(initial=-np.inf)):
        points[0].insert(0, (start.value, start.state))
    if end := _ending(branch[-1], changes, xs[xs > branch[-1][0]].min(initial=np.inf)):
        points[-1].append((end.value, end.state))
    for same, line in zip(stretches, points, strict=True):
        if len(same) > 1 or same[0][1].stability != "marginal" or len(stretches) == 1:
            yield same[0][1].stability, line


def _ending(end: tuple[float, Equilibrium], changes: list[Change], beyond: float) -> Change | None:
    """The change at which a branch ends, between its last point and the grid's next."""
    x, equilibrium = end
    low, high = sorted((x, beyond))
    near = [
        change
        for change in changes
        if low <= change.value <= high
        and np.isfinite(beyond)
        and set(change.present) <= set(equilibrium.present)
        and len(equilibrium.present) - len(change.present) <= 1
    ]
    sizes = list(equilibrium.state.values())
    return min(near, key=lambda change: math.dist(sizes, list(change.state.values())), default=None)


def _mark_changes(axes: Axes, changes: list[Change], is_labelled: bool) -> None:
    for change in changes:
        axes.axvline(change.value, color="0.85", lw=0.7, zorder=0)
    values = {f"{change.value:.4g}": change.value for change in changes}
    if is_labelled and 0 < len(values) <= _MOST_LABELS:
        top = axes.secondary_xaxis("top")
        top.set_ticks(
            list(values.values()), list(values), fontsize=7.5, rotation=90 * (len(values) > 2)
        )
        top.spines["top"].set_visible(False)
