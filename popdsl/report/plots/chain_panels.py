"""The panels that show one solved Markov chain."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from popdsl.analysis.extinction.results import Extinction, ExtinctionSweep
from popdsl.report.plots.contours import chance_lines
from popdsl.report.plots.quantity import chance_label
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.style import colour, hue_of, legible, say, use_log
from popdsl.report.plots.ticks import ROUND_STEPS, RoundLogs, formatter
from popdsl.report.text.extinction import not_yet

_TAIL = 2e-3  # of the distribution, left off each end
_FAINTEST = 1e-12  # of the likeliest state, on a log scale
_UNBIASED = 0.6  # of the cut-off
_WIDEST_LINEAR = 25  # the ratio of the longest curve to the shortest, on a linear time axis
_NOTABLE = 0.05  # a risk
_DECISIVE = 0.8  # in a contest, each side has this chance from some start


def draw_risk(axes: Axes, sweep: ExtinctionSweep, request: PlotRequest, has_horizon: bool) -> None:
    """The cumulative risk, with a curve for each point of the sweep."""
    begin, ends = sweep.model.first_time, []
    if sweep.axes:  # options compare best over one span, if anything happens in it
        has_horizon |= any(each.risk and each.risk.probabilities[-1] > _NOTABLE for each in sweep)
    for point, result in enumerate(sweep):
        if not has_horizon and result.probability > 1e-9 and (survival := result.survival):
            times, risk = begin + survival.times, 1 - survival.probabilities
        elif result.risk:
            times, risk = result.risk
        else:
            times = risk = np.zeros(0)
        label = legible(sweep.grid.describe(point)) + " (no curve)" * (not times.size)
        axes.plot(
            times,
            risk,
            color=colour(hue_of(sweep.grid, point)),
            label=label if sweep.axes else None,
        )
        ends += [times[-1] - begin] if times.size else []
    axes.set_title("cumulative risk")
    if not ends:
        _nothing(axes, "No curve could be found at these times.")
        return
    if len(sweep) == 1 and sweep[0].escape and sweep[0].probability > 0:
        axes.axhline(sweep[0].probability, color="black", linestyle=":", label="chance ever")
    axes.set(xlabel="time", ylabel="chance that it has happened")
    if max(ends) > _WIDEST_LINEAR * min(ends) and not begin:
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set(major_formatter=formatter(), major_locator=RoundLogs())
    else:
        axes.set_xlim(begin, begin + max(ends))
        axes.xaxis.set(major_formatter=formatter(), major_locator=MaxNLocator(5, steps=ROUND_STEPS))
    if request.log:
        use_log(axes)
    else:
        axes.set_ylim(0, min(max(axes.get_ylim()[1], 1e-4), 1.03))


def draw_distribution(axes: Axes, result: Extinction, request: PlotRequest) -> None:
    axes.set_title("quasi-stationary distribution")
    if (settled := result.quasi_stationary) is None:
        _nothing(axes, "The sizes settle to no one distribution.")
        return
    likely = settled.probabilities > _TAIL * settled.probabilities.max()
    shown = _shown(result, settled.sizes[likely], request)  # no axis for a species that is gone
    sizes, weights = settled.sizes[:, shown], settled.probabilities
    tail = _FAINTEST if request.log else _TAIL
    ends = np.quantile(sizes, [tail, 1 - tail], axis=0, weights=weights, method="inverted_cdf")
    inside = ((sizes >= ends[0]) & (sizes <= ends[1])).all(axis=1)
    ticks, table = _gridded(sizes[inside], weights[inside])
    _label(axes, [result.species[index] for index in shown])
    if len(shown) == 1:
        edges = np.append(ticks[0], ticks[0][-1] + 1) - 0.5
        axes.stairs(np.nan_to_num(table), edges, fill=True, color=colour(0), alpha=0.6)
        axes.set_ylabel("probability")
        if request.log:
            use_log(axes)
    else:
        faintest = max(np.nanmax(table) * _FAINTEST, np.nanmin(table))
        norm = LogNorm(faintest) if request.log else Normalize(0)
        _map(axes, ticks, table, "probability", cmap="Blues", norm=norm)


def draw_survival(axes: Axes, result: Extinction, request: PlotRequest) -> None:
    axes.set_title("survival")
    if (curve := result.survival) is None:
        _nothing(axes, "No curve could be found at these times.")
        return
    axes.plot(*curve, color=colour(0))
    axes.axvline(result.mean_time, color="black", linestyle=":", label="mean time")
    axes.set(xlabel="time", ylabel=not_yet(result), xlim=(0, None))
    axes.xaxis.set(major_formatter=formatter(), major_locator=MaxNLocator(5, steps=ROUND_STEPS))
    if request.log:
        use_log(axes)
    else:
        axes.set_ylim(0, 1.03)


def draw_starts(axes: Axes, result: Extinction, request: PlotRequest, chances: bool = True) -> None:
    """The chance of the event or of winning where that is in doubt, or else the mean time."""
    axes.set_title("from each initial value")
    if np.isnan(result.mean_time):
        _nothing(axes, "The mean time did not converge.")
        return
    if np.isinf(result.mean_time):
        _nothing(
            axes, "The mean time is beyond 1e260." if result.probability else "It never happens."
        )
        return
    starts = result.by_start
    start = np.array(list(result.model.starts.values()))
    shown = _shown(result, starts.sizes, request)
    kept = _kept(starts.sizes, start, shown)
    if held := [i for i in _free(starts.sizes, shown) if i not in shown]:
        fixed = ", ".join(f"{result.species[i]} = {start[i]:g}" for i in held)
        axes.set_title(f"from each initial value with {fixed}")
    names = [result.species[index] for index in shown]
    _label(axes, [f"{name} at the start" for name in names])
    winner = next((name for name in names if name in result.watched), result.watched[0])
    spared = (p for lost, p in starts.probabilities.items() if winner not in lost)
    wins = sum(spared, np.zeros(len(kept)))[kept]
    are_rivals = len(result.groups) == len(result.watched)
    contest = chances and are_rivals and wins.max() > _DECISIVE and wins.min() < 1 - _DECISIVE
    label = chance_label("wins", winner, result.watched) if contest else "mean time"
    if chances and result.escape:
        contest, label = True, "chance that it ever happens"
        wins = sum(starts.probabilities.values(), np.zeros(len(kept)))[kept]
    ticks, table = _gridded(
        starts.sizes[kept][:, shown], wins if contest else starts.mean_time[kept]
    )
    log = not contest and (request.log or np.nanmax(table) > 100 * np.nanmin(table))
    if len(shown) == 1:
        axes.plot(ticks[0][np.isfinite(table)], table[np.isfinite(table)], color=colour(0))
        axes.yaxis.set(label_text=label, major_formatter=formatter())
        if log:
            use_log(axes)
    elif contest:
        _map(axes, ticks, table, label, cmap="RdBu", vmin=0, vmax=1, alpha=0.6)
        if min(table.shape) > 1:
            chance_lines(axes, ticks[0], ticks[1], np.ma.masked_invalid(table.T))
    else:
        _map(axes, ticks, table, label, norm=LogNorm() if log else None)
    here = start[shown] if len(shown) > 1 else (*start[shown], table[ticks[0] == start[shown]][0])
    axes.plot(*here, "o", mfc="white", mec="black", ms=5, label="initial values")


def _free(sizes: np.ndarray, first: list[int]) -> list[int]:
    """The species whose sizes do not follow from those before, as under a conserved total."""
    changes, free = sizes - sizes[0], list[int]()
    for index in dict.fromkeys([*first, *range(sizes.shape[1])]):
        if np.linalg.matrix_rank(changes[:, [*free, index]]) > len(free):
            free.append(index)
    return free


def _shown(result: Extinction, sizes: np.ndarray, request: PlotRequest) -> list[int]:
    first = [result.species.index(name) for name in request.show or result.watched]
    return _free(sizes, first)[: len(request.show) or 2] or first[:1]


def _kept(sizes: np.ndarray, start: np.ndarray, shown: list[int]) -> np.ndarray:
    """The starts well inside the cut-off, with the species not shown at their own start."""
    kept = np.ones(len(sizes), bool)
    is_closed = np.ptp(sizes.sum(axis=1)) == 0  # a fixed total leaves nothing to cut off
    for index in _free(sizes, shown):
        column = sizes[:, index]
        if index not in shown:
            kept &= column == start[index]
        elif not is_closed:
            kept &= column <= max(_UNBIASED * column.max(), start[index])
    return kept


def _gridded(sizes: np.ndarray, values: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The sum of the values at each combination of sizes, and NaN where there is no state."""
    low, high = sizes.min(axis=0), sizes.max(axis=0)
    ticks = [np.arange(least, most + 1) for least, most in zip(low, high, strict=True)]
    table, places = np.full(list(map(len, ticks)), np.nan), tuple((sizes - low).astype(int).T)
    table[places] = 0
    np.add.at(table, places, values)
    return ticks, table


def _map(axes: Axes, ticks: list[np.ndarray], table: np.ndarray, label: str, **style: Any) -> None:
    edges = [np.append(each, each[-1] + 1) - 0.5 for each in ticks]
    mesh = axes.pcolormesh(*edges, table.T, rasterized=True, **style)
    marks = RoundLogs() if isinstance(mesh.norm, LogNorm) else None
    axes.figure.colorbar(
        mesh, ax=axes, label=label, ticks=marks, format=formatter()
    ).minorticks_off()


def _label(axes: Axes, labels: list[str]) -> None:
    for axis, label in zip((axes.xaxis, axes.yaxis), labels, strict=False):
        marks = MaxNLocator(7, steps=ROUND_STEPS, integer=True, min_n_ticks=1)
        axis.set(label_text=label, major_locator=marks)


def _nothing(axes: Axes, reason: str) -> None:
    say(axes, reason)
    axes.set(xticks=[], yticks=[])
