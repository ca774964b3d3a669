"""The analysis of a lone species: a cobweb for a map, and otherwise its change against its size."""

import numpy as np
from matplotlib.figure import Figure

from popdsl.analysis.attractors.fate import is_forced
from popdsl.analysis.attractors.phase_plane import growth_line, iterates
from popdsl.analysis.results import Analysis
from popdsl.model.delays import longest_lags
from popdsl.report.plots.style import colour, finish, panels, use_log
from popdsl.report.plots.theory import START, attractor_label, mark, sizes_between, span
from popdsl.report.words.verdict import left_out

_STEPS = 60
_MOST_ON_ATTRACTOR = 300


def draw_one_state(analysis: Analysis, log: bool) -> Figure:
    model = analysis.model
    is_map = model.discrete and not (model.has_delays or is_forced(analysis))
    log = log and not model.variables
    lag = max(longest_lags(model, model.values()).values(), default=0) if model.has_delays else 0
    orbit = analysis.attractor.orbit
    if lag and orbit and (analysis.attractor.period or np.ptp(orbit.times) > 2 * lag):
        return _draw_lagged(analysis, lag, log)
    return (_draw_cobweb if is_map else _draw_growth)(analysis, log)


def _draw_lagged(analysis: Analysis, lag: float, log: bool) -> Figure:
    """The attractor, as each size against the one a delay before."""
    model, (name,), attractor = analysis.model, analysis.states, analysis.attractor
    assert attractor.orbit is not None
    figure, (axes,) = panels(1, height=5.4)
    times, sizes = attractor.orbit.times, attractor.orbit.states[:, 0]
    earlier = np.interp(times - lag, times, sizes, left=np.nan, period=attractor.period)
    width, dot = (1.8, 7) if attractor.period else (0.4, 1.5)
    style, label = "." if model.discrete else "-", attractor_label(attractor)
    axes.plot(earlier, sizes, style, color=colour(0), lw=width, ms=dot, label=label)
    for each in analysis.equilibria:
        if each.state[name] or not log:
            mark(axes, each.state[name], each.state[name], each.stability)
    if log:
        use_log(axes, "xy")
    axes.set(xlabel=f"{name} at time t - {lag:g}", ylabel=f"{name} at time t")
    frozen = f"; equilibria with {left_out(analysis)}" * is_forced(analysis)
    return finish(figure, model, f"the attractor, without noise{frozen}")


def _sizes(analysis: Analysis, log: bool, visited: np.ndarray) -> np.ndarray:
    """A range that holds the equilibria, the initial value and the attractor."""
    (name,), attractor = analysis.states, analysis.attractor
    states = [analysis.model.starts, attractor.min, attractor.max]
    states += [each.state for each in analysis.equilibria]
    levels = [*(state[name] for state in states if state), *visited]
    if analysis.variables:
        return np.linspace(*span(min(levels), max(levels), True), 400)
    known = [size for size in levels if size] or [1]
    return sizes_between(log * min(known) / 10, 1.25 * max(known), log)


def _draw_growth(analysis: Analysis, log: bool) -> Figure:
    model, (name,), attractor = analysis.model, analysis.states, analysis.attractor
    figure, (axes,) = panels(1)
    sizes = _sizes(analysis, log, np.zeros(0))
    axes.axhline(0, color="0.6", lw=0.8)
    axes.plot(sizes, growth_line(model, sizes), color=colour(0))
    for each in analysis.equilibria:
        if each.state[name] or not log:
            mark(axes, each.state[name], 0, each.stability)
    if attractor.orbit and attractor.min and attractor.max:
        label = f"range of the {attractor_label(attractor)}"
        ends = attractor.min[name], attractor.max[name]
        axes.axvspan(*ends, color=colour(1), alpha=0.15, lw=0, label=label)
    what = "change in one step" if model.discrete else "change per unit time"
    axes.set(xlabel=name, ylabel=f"expected {what}")
    if log:
        use_log(axes, "x")
    notes = ["if the size has been steady over the delay"] * analysis.omissions.delays
    notes += [f"curve and equilibria with {left_out(analysis)}"] * is_forced(analysis)
    return finish(figure, model, "; ".join(notes))


def _stairs(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the diagonal to the curve, and back across to the diagonal."""
    doubled = sizes.repeat(2)
    return doubled[:-1], doubled[1:]


def _draw_cobweb(analysis: Analysis, log: bool) -> Figure:
    model, (name,), attractor = analysis.model, analysis.states, analysis.attractor
    figure, (axes,) = panels(1, height=5.4)
    path = iterates(model, _STEPS)
    # A path that runs away would take up the axes.
    sizes = _sizes(analysis, log, path if attractor.mean else path[:4])
    following = sizes + growth_line(model, sizes)
    axes.plot(sizes, following, color=colour(0), zorder=3, label="next size")
    axes.plot(sizes, sizes, color="0.5", lw=0.8, label="no change")
    axes.plot(*_stairs(path), color=colour(2), lw=0.7, label=f"first {len(path) - 1} steps")
    axes.plot(path[0], path[0], **START)
    if attractor.orbit:
        steps = _stairs(attractor.orbit.states[-_MOST_ON_ATTRACTOR:, 0])
        width, alpha = (1.6, 1.0) if attractor.period else (0.4, 0.5)
        axes.plot(*steps, color=colour(1), lw=width, alpha=alpha, label=attractor_label(attractor))
    for each in analysis.equilibria:
        if each.state[name] or not log:
            mark(axes, each.state[name], each.state[name], each.stability)
    if log:
        use_log(axes, "xy")
    ends = (sizes[0] if log or model.variables else 0), sizes[-1]
    peak = following.max(where=np.isfinite(following), initial=ends[1])
    axes.set(xlim=ends, ylim=(ends[0], min(peak + 0.03 * abs(peak), ends[1] + np.ptp(ends))))
    axes.set(xlabel=f"{name} at time t", ylabel=f"{name} at time t + 1")
    return finish(figure, model, "cobweb, without noise")
