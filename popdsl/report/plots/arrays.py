"""Pictures by array: totals, distributions, heat maps, grids and the matrix of elasticities."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.analysis.results import Analysis
from popdsl.core.diagnostics import refusal
from popdsl.model.blocks import Block, array_blocks, blocks
from popdsl.model.model import Model
from popdsl.report.plots.array_panels import (
    MOST_LINES,
    draw_grid,
    draw_heat,
    draw_lines,
    draw_members,
)
from popdsl.report.plots.request import PlotRequest, kind_for_runs
from popdsl.report.plots.series import describe_sample, draw_paths, paths_of
from popdsl.report.plots.style import colour, finish, is_signed, use_log
from popdsl.report.plots.ticks import formatter
from popdsl.report.text.run import is_ensemble
from popdsl.report.text.summaries import label, states_word, vector
from popdsl.simulation.results import Run, RunSweep

_MOST_ROWS = 6

Panel = Callable[[Axes], None]


def draw_run_arrays(runs: RunSweep, request: PlotRequest) -> Figure:
    run, kind, log = runs[0], kind_for_runs(request, runs.plan), request.log
    chosen, note = _chosen(run.model, request, kind, with_outputs=True)
    mean, sd = "mean " * is_ensemble(run), run.sd[-1] if is_ensemble(run) else None
    totals = paths_of(run, [block.name for block in chosen]) if kind == "overview" else None
    rows = []
    for place, block in enumerate(chosen):
        what = f"{mean}{block.name}"
        row: list[Panel] = []
        if totals is not None:
            row.append(partial(_total, run.times, totals[:, :, place], label(block), log))
        if kind in ("overview", "heatmap"):
            for axis in range(len(block.indices))[: 1 if kind == "overview" else None]:
                row.append(partial(_against_time, run, block, axis, what, log, kind == "overview"))
        if kind != "heatmap":
            row += _state(block, run.mean[-1], sd, f"{what} at time {run.times[-1]:g}", log, kind)
        rows.append(row)
    sample = describe_sample(run, run.replicates)
    if totals is not None and is_ensemble(run) and len(totals) < run.replicates:
        sample += f"; totals of the first {len(totals):,}"
    sample += "; a stopped replicate keeps its last sizes" * bool(runs.plan.watch)
    return finish(_laid_out(rows), run.model, sample + note)


def draw_analysis_arrays(analysis: Analysis, request: PlotRequest, kind: str) -> Figure:
    model, projection, log = analysis.model, analysis.projection, request.log
    if kind == "elasticities":
        if (panel := _elasticities(analysis, log)) is None:
            hint = (
                "it needs a linear stage model with one dominant growth rate that is not 0, and "
                "few enough elements for its matrix to be kept"
            )
            raise refusal("E351", "there is no matrix of elasticities to draw", hint)
        return finish(_laid_out([[panel]]), model, _growth(analysis))
    chosen, cut = _chosen(model, request, kind, with_outputs=False)
    state = next((e for e in analysis.equilibria if e.present), None)
    figures: list[tuple[str, Any, Any]]
    if projection and projection.stable_distribution:
        note, figures = (
            _growth(analysis),
            [("stable share of {}", projection.stable_distribution, None)],
        )
        figures += [("reproductive value of {}", projection.reproductive_values, None)]
    elif state := state or next(iter(analysis.equilibria), None):
        sd = None if state.covariance is None else np.sqrt(np.diag(state.covariance).clip(0))
        note = (
            f"equilibrium {analysis.equilibria.index(state) + 1} of the report: {state.stability}"
        )
        figures = [("{} at equilibrium", state.state, sd)]
    else:
        raise refusal("E351", "there is no equilibrium to draw", "plot a run of `simulate`")
    rows = [
        [
            panel
            for title, values, sd in figures
            for panel in _state(
                block, vector(model, values), sd, title.format(block.name), log, kind
            )
        ]
        for block in chosen
    ]
    if len(figures) == 1 and kind == "overview":
        panels = [panel for row in rows for panel in row]
        rows = [panels[first : first + 3] for first in range(0, len(panels), 3)]
    if kind == "overview" and (panel := _elasticities(analysis, log)):
        rows = [[*rows[0], panel], *rows[1:]]
    return finish(_laid_out(rows), model, note + cut)


def _growth(analysis: Analysis) -> str:
    rate = analysis.projection.growth_rate if analysis.projection else np.nan
    return f"in the long run, with {'λ' if analysis.model.discrete else 'r'} = {rate:.6g}"


def _chosen(
    model: Model, request: PlotRequest, kind: str, with_outputs: bool
) -> tuple[list[Block], str]:
    """The arrays to draw, and what the caption must add."""
    if request.show:
        known = array_blocks(model, with_outputs)
        return [known[name] for name in request.show], ""
    fewest = 2 if kind == "grid" else 0 if kind == "overview" and with_outputs else 1
    found = [block for block in blocks(model) if len(block.indices) >= fewest]
    found.sort(key=lambda block: not block.indices)
    cut = f"; {_MOST_ROWS} of {len(found)} {states_word(model)}" * (len(found) > _MOST_ROWS)
    return found[:_MOST_ROWS], cut


def _laid_out(rows: Sequence[Sequence[Panel]]) -> Figure:
    columns = max(map(len, rows))
    size = (max(6.4, 3.9 * columns), max(4.8 if columns == 1 else 3.8, 1.0 + 2.6 * len(rows)))
    figure = Figure(figsize=size, layout="constrained")
    cells = figure.add_gridspec(len(rows), columns)
    for down, row in enumerate(rows):
        for across, panel in enumerate(row):
            panel(figure.add_subplot(cells[down, across]))
    return figure


def _total(times: np.ndarray, paths: np.ndarray, title: str, log: bool, axes: Axes) -> None:
    draw_paths(axes, times, paths, colour(0), None)
    axes.set(xlabel="time", ylabel=title, xlim=(times[0], times[-1]))
    if log and not is_signed(paths):
        use_log(axes)
    elif paths.min() >= 0:
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 or 1)
        axes.yaxis.set_major_formatter(formatter())


def _summed(block: Block, values: np.ndarray, kept: Sequence[int]) -> tuple[np.ndarray, str]:
    """[..., column] to [..., each kept index], and a title that names the others."""
    others = [axis for axis in range(len(block.indices)) if axis not in kept]
    sums = block.shaped(values).sum(axis=tuple(axis + values.ndim - 1 for axis in others))
    names = " and ".join(block.indices[axis].name for axis in others)
    return sums, f"summed over {names}" * bool(others)


def _against_time(
    run: Run, block: Block, axis: int, what: str, log: bool, allows_lines: bool, axes: Axes
) -> None:
    index, (values, title) = block.indices[axis], _summed(block, run.mean, [axis])
    axes.set_title(title)
    if allows_lines and len(index) <= MOST_LINES:
        draw_lines(axes, index, run.times, values, log)
        axes.set_ylabel(what)
    else:
        draw_heat(axes, index, run.times, values, what, log)


def _state(
    block: Block, values: np.ndarray, sd: np.ndarray | None, what: str, log: bool, kind: str
) -> list[Panel]:
    """A grid of the first two indices, or the distribution over each index."""
    indices = block.indices

    def grid(axes: Axes) -> None:
        sums, title = _summed(block, values, [0, 1])
        down, across = ((index.name, index.members) for index in indices[:2])
        draw_grid(axes, down, across, sums, what, log)
        axes.set_title(title)

    def members(axis: int, axes: Axes) -> None:
        sums, title = _summed(block, values, [axis])
        own = None if sd is None or title else sd[block.places]  # that of a sum is not known
        draw_members(axes, indices[axis], sums, what, log, own)
        axes.set_title(title)

    if len(indices) > 1 and kind != "distribution":
        return [grid]
    return [partial(members, axis) for axis in range(len(indices))]


def _elasticities(analysis: Analysis, log: bool) -> Panel | None:
    matrix = analysis.projection.elasticities if analysis.projection else None
    if matrix is None:
        return None
    names: Sequence[Any] = analysis.states
    first, *others = blocks(analysis.model)
    title = ""
    if first.indices and not others:
        title = f" {', '.join(index.name for index in first.indices)}"
        inside = [name.partition("[")[2][:-1] for name in names]
        names = first.indices[0].members if len(first.indices) == 1 else inside
    sides = (f"to{title}", names), (f"from{title}", names)
    return lambda axes: draw_grid(axes, *sides, matrix, "elasticity", log, "Blues")
