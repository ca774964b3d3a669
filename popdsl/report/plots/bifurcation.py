"""The bifurcation diagram: equilibria and cycles against one swept value, solid where stable."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.fate import is_forced
from popdsl.analysis.continuation.changes import Change
from popdsl.analysis.continuation.diagram import Branch
from popdsl.analysis.continuation.lines import rows_of
from popdsl.analysis.sweeps import AnalysisSweep
from popdsl.model.blocks import Block, block_named
from popdsl.report.plots.quantity import is_geometric
from popdsl.report.plots.request import PlotRequest, swept
from popdsl.report.plots.style import colour, finish, is_signed, panels, use_log
from popdsl.report.text.layout import axis_name
from popdsl.report.text.summaries import name_label, usual_names
from popdsl.report.words.verdict import left_out

# The white gaps keep branches that overlap from adding up to a solid line.
_STYLES: dict[str, dict[str, Any]] = {
    "stable": {"linestyle": "-", "linewidth": 2.0, "zorder": 3},
    "unstable": {"linestyle": "--", "linewidth": 1.0, "gapcolor": "white", "zorder": 2},
    "stable cycle": {"linestyle": "-", "linewidth": 1.1, "zorder": 3},
    "unstable cycle": {"linestyle": (0, (1, 2)), "linewidth": 0.9, "zorder": 2},
}
_UNDECIDED = {"linestyle": "-.", "linewidth": 1.0}
_REACHED = "reached from the initial values"
_DOT: dict[str, Any] = {
    "ls": "",
    "marker": "o",
    "mfc": "black",
    "mec": "white",
    "mew": 0.7,
    "zorder": 4,
}
_MOST_PANELS = 12
_MOST_MARKED = 9
_FINE = 60  # points, which are then joined
_LONGEST_UNSTABLE = 4  # of a map's cycles: longer ones would hide the rest
_MOST_DOTS = 300  # at each point
_FAR_BEYOND = 3  # times the largest size on the grid
_DEEPEST = 1e-9  # of the largest size: one that is dying out would take up a log axis
_LABEL_INCHES = 0.56


def draw_bifurcation(sweep: AnalysisSweep, request: PlotRequest) -> Figure:
    model, (across,) = sweep.model, swept(sweep.axes)
    species, xs, (diagram,) = usual_names(model), sweep.grid.columns[across], sweep.diagrams(across)
    names, attractors = request.show or species[:_MOST_PANELS], sweep.attractors or ()
    has_exponents = any(each.lyapunov_exponents is not None for each in attractors)
    count, is_one = len(names) + has_exponents, len(names) == 1 and has_exponents
    figure, all_axes = panels(count, height=5.8 if is_one else 4.2)
    changes = [change for change in diagram.changes if change.stable] or diagram.changes
    changes = _marked(changes)
    is_map = model.discrete and not any(each.forcing_periods for each in attractors)
    visited = list(_visited(sweep, across)) if attractors else []
    is_frozen = is_forced(sweep[0]) and diagram.cycles != "alone"
    # Equilibria that leave something out are set apart from what the whole model does.
    aside = [b for b in diagram.branches if is_frozen and attractors and len(b.orbits[0]) == 1]
    for axes, name in zip(all_axes, names, strict=False):
        block = block_named(model, name)
        hue = colour(species.index(name) if name in species else names.index(name))
        for branch in diagram.branches:
            _draw_branch(axes, branch, block, "0.7" if branch in aside else hue, is_map)
        _draw_visits(axes, visited, block, hue, is_map)
        _draw_reached(axes, xs, attractors, block, is_map)
        for change in changes:
            if change.of == "equilibrium":
                size = block.total(np.array(list(change.state.values())))
                axes.plot(change.value, size, "D", color="black", ms=3.5, zorder=5)
        axes.set_ylabel(name_label(model, name))
        _set_scale(axes, sweep, block, request.log)
    if has_exponents:
        _draw_exponents(
            all_axes[-1], xs, attractors, [b for b in diagram.branches if b not in aside]
        )
    for axes in all_axes:
        for change in changes:
            axes.axvline(change.value, color="0.85", lw=0.7, zorder=0)
        axes.set(xlabel=axis_name(model, across), xlim=(xs.min(), xs.max()))
        if is_geometric(xs):
            use_log(axes, "x")
    _label_changes(all_axes[0], changes)
    note = "equilibria"
    if attractors:
        note += " and cycles" if is_map else ", and the peaks and troughs of cycles"
    if is_frozen:
        note += f"; {'grey ' * bool(aside)}equilibria are with {left_out(sweep[0])}"
    if not request.show and len(names) < len(species):
        note += f" of the first {len(names)} of {len(species)} species"
    if attractors or not all(analysis.complete for analysis in sweep):
        note += "; others may exist"
    return finish(figure, model, note)


def _draw_branch(axes: Axes, branch: Branch, block: Block, hue: str, is_map: bool) -> None:
    sizes = [block.total(orbit) for orbit in branch.orbits]
    for stability, part in _stretches(branch.stabilities):
        xs, own = branch.values[part], sizes[part]
        is_cycle = any(len(each) > 1 for each in own)
        label = stability.replace("undefined", "stability undefined") + " cycle" * is_cycle
        style: dict[str, Any] = {
            **_STYLES.get(label, _UNDECIDED),
            "color": hue,
            "marker": "." * (len(xs) == 1),
        }
        if is_map and stability == "unstable" and len(own[0]) > _LONGEST_UNSTABLE:
            continue
        if not is_cycle or is_map:
            columns = np.broadcast_arrays(*own)
            axes.plot(xs, np.array(columns), **style, label=label)
            continue
        lows, highs = [each.min() for each in own], [each.max() for each in own]
        axes.plot(xs, np.transpose([lows, highs]), **style, label=label)
        if stability == "stable":
            axes.fill_between(xs, lows, highs, color=hue, alpha=0.1, lw=0)
            turns = [np.sort(_turns(np.r_[each[-1], each, each[0]]))[1:-1] for each in own]
            for _, same in groupby(range(len(xs)), list(map(len, turns)).__getitem__):
                if len(places := list(same)) > 1 and len(turns[places[0]]):
                    axes.plot(xs[places], [turns[place] for place in places], **style)


def _stretches(stabilities: Sequence[str]) -> Iterator[tuple[str, slice]]:
    """Those of one stability. A few points right on a border have none of their own."""
    runs = [
        (key, list(same)) for key, same in groupby(range(len(stabilities)), stabilities.__getitem__)
    ]
    for stability, places in runs:
        if stability != "marginal" or len(places) > 4 or len(runs) == 1:
            yield stability, slice(places[0], places[-1] + 2)


def _turns(sizes: np.ndarray) -> np.ndarray:
    rises = np.diff(sizes)
    return sizes[1:-1][rises[:-1] * rises[1:] < 0]


def _visited(sweep: AnalysisSweep, across: str) -> Iterator[tuple[float, np.ndarray]]:
    """Each value, and the states on its attractor. Chaos is filled in between the points."""
    ((line, points),) = rows_of(sweep.grid, across)
    reached = {value: sweep[indices[0]].attractor for value, indices in points.items()}
    for value, attractor in reached.items():
        if attractor.orbit and (attractor.kind != "cycle" or len(sweep) >= _FINE):
            yield value, attractor.orbit.states
    if any(each.kind in ("quasiperiodic", "chaos") for each in reached.values()):
        from popdsl.analysis.continuation.visits import visits  # which loads Numba

        yield from visits(sweep.model, line, reached)


def _draw_visits(
    axes: Axes, visited: list[tuple[float, np.ndarray]], block: Block, hue: str, is_map: bool
) -> None:
    dots = [(x, size) for x, states in visited for size in _marks(block.total(states), is_map)]
    if dots:
        size = float(np.clip(200 / len(visited), 0.6 if is_map else 1.2, 4))
        axes.plot(*np.transpose(dots), ".", c=hue, ms=size, mew=0, rasterized=True)
        axes.plot([], [], ".", c=hue, label="visited late on the path")


def _draw_reached(
    axes: Axes, xs: np.ndarray, attractors: Sequence[Attractor], block: Block, is_map: bool
) -> None:
    """Dots for the equilibria and cycles at the points, which show on top of their branches."""
    dots = []
    for x, each in zip(xs, attractors, strict=False):
        if each.kind == "equilibrium" and each.mean:
            dots.append((x, block.total(np.array([*each.mean.values()]))))
        elif each.kind == "cycle" and each.orbit and len(xs) < _FINE:
            dots += [(x, size) for size in _marks(block.total(each.orbit.states), is_map)]
    if dots:
        axes.plot(*np.transpose(dots), ms=5.5 if len(xs) < _FINE else 2, label=_REACHED, **_DOT)


def _marks(sizes: np.ndarray, is_map: bool) -> np.ndarray:
    """The points of a map's orbit, and the peaks and troughs of any other."""
    return np.unique(
        [*(sizes if is_map else _turns(sizes))[-_MOST_DOTS:], sizes.min(), sizes.max()]
    )


def _set_scale(axes: Axes, sweep: AnalysisSweep, block: Block, log: bool) -> None:
    """A branch that runs off to infinity or to zero does not set it."""
    drawn = np.concatenate([[], *(np.ravel(line.get_ydata()) for line in axes.lines)])
    states = [list(e.state.values()) for analysis in sweep for e in analysis.equilibria]
    states += [list(each.max.values()) for each in sweep.attractors or () if each.max]
    usual = block.total(np.reshape(states, (-1, len(sweep.model.states))))
    top = abs(usual).max(initial=0)
    is_cut = drawn.size and abs(drawn).max() > 100 * _FAR_BEYOND * top > 0
    if log and not is_signed(drawn) and drawn.any():
        use_log(axes)
        floor = min(usual[usual > 0].min(initial=np.inf) / 10, drawn.max() * 1e-3)
        cycles = [each.orbit.states for each in sweep.attractors or () if each.orbit]
        floor = min([floor, *(low for each in cycles if (low := block.total(each).min()) > 0)])
        low = max(drawn[drawn > 0].min(), floor, _DEEPEST * (top or drawn.max()))
        axes.set_ylim(low / 1.5, 1.5 * (_FAR_BEYOND * top if is_cut else drawn.max()))
    elif is_cut:
        axes.set_ylim(max(min(drawn.min(), 0), -1.2 * top) - 0.05 * top, 1.2 * top)


def _draw_exponents(
    axes: Axes, xs: np.ndarray, attractors: Sequence[Attractor], branches: list[Branch]
) -> None:
    """Dots for the points of the sweep, and lines along the stable branches."""
    order = np.argsort(xs, kind="stable")
    found = [attractors[place].lyapunov_exponents for place in order]
    rates = np.array([each[0] if each is not None and len(each) else np.nan for each in found])
    axes.axhline(0, color="0.6", lw=0.7)
    is_fine = len(xs) >= _FINE
    axes.plot(xs[order], rates, "-" if is_fine else ".", color="black", lw=1, ms=5)
    for branch in () if is_fine else branches:
        own = np.where(np.equal(branch.stabilities, "stable"), branch.exponents, np.nan)
        axes.plot(branch.values, own, color="black", lw=1)
    axes.set_ylabel("largest Lyapunov\nexponent")
    if (finite := rates[np.isfinite(rates)]).size:  # it plunges where a cycle is superstable
        low, high = np.quantile(finite, 0.1), max(finite.max(), 0)
        if axes.get_ylim()[0] < (bottom := low - 1.5 * (high - low)) < high:
            axes.set_ylim(bottom, high + 0.05 * (high - bottom))


def _marked(changes: list[Change]) -> list[Change]:
    """Those of the equilibria, and then of the shortest cycles, for as long as there is room."""
    ranked = sorted(changes, key=lambda change: change.period or 0)
    kept = list(dict.fromkeys(f"{change.value:.5g}" for change in ranked))[:_MOST_MARKED]
    return [change for change in changes if not change.period or f"{change.value:.5g}" in kept]


def _label_changes(axes: Axes, changes: list[Change]) -> None:
    """Above the panel, moved apart as need be, each with a line to its place."""
    figure, grid = axes.figure.figure, axes.get_gridspec()
    assert figure is not None
    assert grid is not None
    gap = _LABEL_INCHES / (figure.get_figwidth() / grid.ncols - 0.8)
    labels = {f"{c.kind}\n{c.value:.5g}".replace(" ", "\n"): c.value for c in changes}
    if len(labels) * gap > 1:  # only the values have room, and only on their sides
        labels, gap = {f"{c.value:.5g}": c.value for c in changes}, gap / 4
    if not 0 < len(labels) * gap <= 1:
        return
    to_share = axes.transData + axes.transAxes.inverted()
    places = to_share.transform([(x, axes.get_ylim()[1]) for x in labels.values()])[:, 0]
    for text, place, moved in zip(labels, places, _spread(places, gap), strict=True):
        axes.annotate(
            text,
            (place, 1),
            (moved, 1.1),
            "axes fraction",
            arrowprops={
                "arrowstyle": "-",
                "color": "0.7",
                "lw": 0.7,
                "relpos": (0.5, 0),
                "shrinkA": 0,
                "shrinkB": 0,
            },
            ha="center",
            va="bottom",
            fontsize=7,
            rotation=90 * ("\n" not in text),
        )


def _spread(places: np.ndarray, gap: float) -> np.ndarray:
    """The nearest places between 0 and 1 that are a gap apart."""
    from scipy.optimize import isotonic_regression

    room = gap * np.arange(len(places))
    return np.clip(isotonic_regression(places - room).x, gap / 2, 1 - gap / 2 - room[-1]) + room
