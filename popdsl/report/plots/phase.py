"""One species against another; for a run of a single species, each size against the last."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from popdsl.analysis.attractors.fate import invasion_loop, is_forced, reached
from popdsl.analysis.attractors.phase_plane import (
    expected_change,
    growth_fields,
    path_from_start,
)
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.analysis.steady import steady_equilibria
from popdsl.model.model import Model
from popdsl.report.plots.one_state import draw_one_state
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.series import describe_sample, paths_of
from popdsl.report.plots.style import colour, finish, hue_of, is_signed, legible, panels, use_log
from popdsl.report.plots.theory import (
    START,
    attractor_label,
    draw_ellipses,
    has_theory,
    mark,
    sizes_between,
    span,
)
from popdsl.report.text.summaries import name_label, states_word, usual_names
from popdsl.report.words.verdict import left_out
from popdsl.simulation.results import RunSweep

_MOST_PATHS = 8
# None is the blue or the red of a nullcline.
_PATH_COLOURS = ("#009E73", "#CC79A7", "#E69F00", "#332288", "#56B4E9", "#882255", "#999933", "0.4")
_MOST_STEPS = 50_000
_MOST_LARGE_DOTS = 64


def draw_run_phase(runs: RunSweep, request: PlotRequest) -> Figure:
    pair, alone = request.show or usual_names(runs.model, with_outputs=True)[:2], len(runs) == 1
    if len(pair) == 1:
        return _draw_steps(runs, pair[0], request.log)
    figure, (axes,) = panels(1, height=5.4)
    drawn: list[Line2D] = []
    for point, run in enumerate(runs):
        paths = paths_of(run, pair, max(1, _MOST_PATHS // len(runs)))[:, :_MOST_STEPS]
        label = "path" if alone else legible(runs.grid.describe(point))
        hue = hue_of(runs.grid, point)
        for place, path in enumerate(paths):
            shade = _PATH_COLOURS[(place if alone else hue) % len(_PATH_COLOURS)]
            width, alpha = (0.7, 0.8) if run.seed is not None else (1.1, 1.0)
            drawn += axes.plot(*path.T, color=shade, lw=width, alpha=alpha, label=label)
            axes.plot(
                *path[-1], "x", color="0.15", ms=4, zorder=4, clip_on=request.log, label="end"
            )
        axes.plot(*paths[0, 0], **START)
    note = describe_sample(run, len(paths))
    if len(runs.times) > _MOST_STEPS:
        note += f"; up to time {runs.times[_MOST_STEPS - 1]:g}"
    model = runs[0].model
    is_known = (alone or set(runs.axes) <= set(model.states)) and has_theory(model)
    is_known = is_known and not runs.plan.sampled_parameters and set(pair) <= set(model.states)
    equilibria = steady_equilibria(model) if is_known else ()
    model = model.written_out() if is_known else model
    log = request.log and not is_signed(axes.dataLim.min)
    note += _overlay(axes, model, pair, equilibria, is_known, log)
    for line in drawn:
        _show_direction(axes, line, is_noisy=run.seed is not None)
    return finish(figure, runs.model, note)


def _show_direction(axes: Axes, line: Line2D, is_noisy: bool) -> None:
    """Arrowheads at even distances along a path as it is seen; one, halfway out, if it is noisy."""
    points = np.asarray(line.get_xydata())
    seen = (axes.transData - axes.transAxes).transform(points)
    with np.errstate(invalid="ignore"):
        steps = np.hypot(*np.diff(seen, axis=0).T)
    travelled = np.where((abs(seen[1:] - 0.5) <= 0.5).all(axis=1) & (steps < 2), steps, 0).cumsum()
    shares = np.array([0.13, 0.47, 0.8])
    if is_noisy:  # most of its length is jitter around where it ends
        away = np.hypot(*(seen[1:].clip(0, 1) - seen[0].clip(0, 1)).T)
        travelled, shares = np.maximum.accumulate(np.nan_to_num(away)), np.array([0.5])
    if not travelled.any():
        return
    style = {"arrowstyle": "-|>", "color": line.get_color(), "lw": 0, "shrinkA": 0, "shrinkB": 0}
    for step in np.searchsorted(travelled, travelled[-1] * shares):
        tail, head = map(tuple, points[step : step + 2])
        axes.annotate("", head, tail, arrowprops=style | {"mutation_scale": 14}, zorder=3.5)


def draw_analysis_phase(analysis: Analysis, request: PlotRequest) -> Figure:
    model, pair = analysis.model, request.show or analysis.states[:2]
    if len(model.states) == 1:
        return draw_one_state(analysis, request.log)
    if len(pair) == 1:
        pair = (*pair, next(name for name in model.states if name not in pair))
    figure, (axes,) = panels(1, height=5.4)
    axes.plot(*(model.starts[name] for name in pair), **START)
    # A projection has no nullclines or arrows, and would be all but empty.
    wants_path = len(model.states) > 2 and not (model.has_loops or is_forced(analysis))
    if (
        wants_path
        and not analysis.attractor.orbit
        and (path := path_from_start(model, pair)) is not None
    ):
        axes.plot(*path, color=_PATH_COLOURS[0], lw=0.9, label="path without noise")
    cycle = _draw_attractor(axes, analysis, pair)
    note = "phase plane" + _overlay(axes, model, pair, analysis.equilibria, True, request.log)
    for saddle in invasion_loop(analysis) if analysis.attractor.kind == "unknown" else ():
        if not request.log:
            mark(axes, saddle.state[pair[0]], saddle.state[pair[1]], saddle.stability)
    if len(model.states) == 2 and not (request.log or model.has_delays):
        _arrows(axes, model, pair)
    if cycle:
        _show_direction(axes, cycle, is_noisy=False)
    note += f"; the theory is with {left_out(analysis)}" * is_forced(analysis)
    return finish(figure, model, note)


def _draw_attractor(axes: Axes, analysis: Analysis, pair: tuple[str, ...]) -> Line2D | None:
    """Unless it is one of the equilibria. Returns its line, if that has a direction."""
    attractor, shade = analysis.attractor, _PATH_COLOURS[3]
    style: dict[str, Any] = {"color": shade, "label": attractor_label(attractor), "zorder": 3.2}
    if attractor.orbit is None:
        if attractor.mean and not reached(analysis):
            end = [attractor.mean[name] for name in pair]
            axes.plot(*end, "X", ms=7, clip_on=False, **style)
        return None
    points = attractor.orbit.states[:, [analysis.states.index(name) for name in pair]].T
    if analysis.model.discrete:
        size = 7 if points.shape[1] <= _MOST_LARGE_DOTS else 1.5
        axes.plot(*points, ".", ms=size, rasterized=size < 2, clip_on=size < 2, **style)
        return None
    (line,) = axes.plot(*points, lw=1.8 if attractor.period else 0.4, **style)
    return line if attractor.period else None


def _overlay(
    axes: Axes,
    model: Model,
    pair: tuple[str, ...],
    equilibria: Sequence[Equilibrium],
    is_known: bool,
    log: bool,
) -> str:
    """Draws the theory and sets the limits. Returns what the caption must add."""
    is_plane = len(model.states) == 2
    if not is_plane:  # the boundary's many saddles would bury the rest
        stable = [each for each in equilibria if each.stability == "stable"]
        equilibria = stable or equilibria[:1]
    draw_ellipses(axes, equilibria, pair)
    # Equilibria far beyond the paths would squeeze them into a corner.
    reach = np.inf if len(axes.lines[0].get_xydata()) == 1 else 4 * axes.dataLim.max  # type: ignore[arg-type]
    for equilibrium in equilibria:
        x, y = (equilibrium.state[name] for name in pair)
        if np.all(np.array([x, y]) <= reach) and (not log or min(x, y) > 0):
            mark(axes, x, y, equilibrium.stability)
            if min(x, y) > 0:  # leave room to see the flow around it
                axes.update_datalim([(1.4 * x, 1.4 * y)])
    axes.set(xlabel=name_label(model, pair[0]), ylabel=name_label(model, pair[1]))
    if log:
        use_log(axes, "xy")
    elif min(axes.dataLim.min) >= 0 or set(pair) <= set(model.states):
        ends = zip(pair, axes.dataLim.min, axes.dataLim.max, strict=True)
        xlim, ylim = (span(low, high, name in model.variables) for name, low, high in ends)
        axes.set(xlim=xlim, ylim=ylim)
    if is_known and is_plane and model.has_delays:
        return "; with a delay there are no nullclines"
    if is_known and is_plane:
        _nullclines(axes, model, pair, log)
    return "" if is_plane else f"; projected from {len(model.states)} {states_word(model)}"


def _nullclines(axes: Axes, model: Model, pair: tuple[str, ...], log: bool) -> None:
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    spans = dict(zip(pair, (axes.get_xlim(), axes.get_ylim()), strict=True))
    xs, ys = (sizes_between(*spans[name], log) for name in model.states)
    for place, field in enumerate(growth_fields(model, xs, ys)):
        if not ((field > 0).any() and (field < 0).any()):
            continue
        zero = axes.contour(xs, ys, np.ma.masked_invalid(field), [0.0])
        zero.remove()  # redrawn as lines, which a legend can name
        for line in zero.allsegs[0]:
            points = np.asarray(line).T[:: 1 if pair == model.states else -1]
            label = legible(f"{model.states[place]} nullcline")
            axes.plot(*points, color=colour(place), ls=("-", "-.")[place], zorder=3, label=label)


def _arrows(axes: Axes, model: Model, pair: tuple[str, ...]) -> None:
    """The direction of the expected change, without its speed."""
    order = 1 if pair == model.states else -1
    spans = np.array([axes.get_xlim(), axes.get_ylim()])
    widths = np.ptp(spans, axis=1)
    xs, ys = (spans[:, :1] + np.linspace(0.035, 0.965, 15) * widths[:, None])[::order]
    sizes = np.meshgrid(xs, ys)
    with np.errstate(all="ignore"):
        u, v = expected_change(model, np.array(sizes), np.array(growth_fields(model, xs, ys)))[
            ::order
        ]
        length = 30 * np.hypot(u / widths[0], v / widths[1])
        u, v = np.ma.masked_invalid([u / length, v / length])
    x, y = sizes[::order]
    axes.quiver(x, y, u, v, angles="xy", scale_units="xy", scale=1, color="0.75", width=0.003)


def _draw_steps(runs: RunSweep, name: str, log: bool) -> Figure:
    """Each size against the one before it."""
    figure, (axes,) = panels(1, height=5.4)
    for point, run in enumerate(runs):
        paths = paths_of(run, [name], _MOST_PATHS)[:, :_MOST_STEPS, 0]
        paths = paths[:, : runs.plan.stationary_outputs.stop]
        before, after = paths[:, :-1].ravel(), paths[:, 1:].ravel()
        label = legible(runs.grid.describe(point)) or None
        shade = colour(hue_of(runs.grid, point))
        axes.plot(before, after, ".", c=shade, ms=3, rasterized=True, label=label)
    ends = [paths.min(), paths.max()]
    axes.plot(ends, ends, color="0.5", lw=0.8, label="no change")
    for equilibrium in (
        steady_equilibria(run.model)
        if len(runs) == 1 and not runs.plan.sampled_parameters and has_theory(run.model)
        else ()
    ):
        size = equilibrium.state.get(name, 0)
        if 0 < size <= 2 * ends[1] and len(run.model.states) == 1:
            mark(axes, size, size, equilibrium.stability)
    name = name_label(runs.model, name)
    axes.set(xlabel=f"{name} at time t", ylabel=f"{name} at time t + {runs.plan.every:g}")
    if log and not is_signed(axes.dataLim.min):
        use_log(axes, "xy")
    return finish(figure, runs.model, describe_sample(run, len(paths)))
