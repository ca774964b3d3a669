"""`simulate --plot`"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from popdsl.core.sweeps import Table
from popdsl.model.blocks import Block, array_blocks
from popdsl.report.plots.arrays import draw_run_arrays
from popdsl.report.plots.contours import draw_contours
from popdsl.report.plots.curves import draw_curves
from popdsl.report.plots.extinction import draw_extinction
from popdsl.report.plots.histogram import draw_histogram
from popdsl.report.plots.orbits import draw_orbits
from popdsl.report.plots.phase import draw_run_phase
from popdsl.report.plots.quantity import Quantity, chance_label
from popdsl.report.plots.request import ARRAY_KINDS, PlotRequest, check_for_runs, kind_for_runs
from popdsl.report.plots.risk import draw_risk
from popdsl.report.plots.series import describe_sample, draw_series
from popdsl.report.plots.spectrum import draw_run_spectrum
from popdsl.report.plots.style import finish, is_signed, render
from popdsl.report.text.summaries import usual_names
from popdsl.report.words.risk import first_event, is_grouped
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import Column, RunSweep, column_name, contestants, sweep_columns
from popdsl.simulation.subsamples import intervals
from popdsl.simulation.summaries.extinctions import share_intervals

_LABELS = {
    "mean": "mean of {name} at time {end:g}",
    "sd": "s.d. of {name} at time {end:g}",
    "time_to_loss": "mean time to {event}",
    "risk_low": "lower end of the 95% interval of the risk",
    "risk_high": "upper end of the 95% interval of the risk",
    "time_to_loss_se": "standard error of the mean time to extinction",
    "censored": "replicates with no extinction",
    "stationary_replicates": "replicates that lost no species",
    "stationary_mean": "stationary mean of {name}",
    "stationary_mean_se": "standard error of the mean of {name}",
    "stationary_variance": "stationary variance of {name}",
    "stationary_variance_se": "standard error of the variance of {name}",
    "theory_mean": "{name} at equilibrium",
    "theory_variance": "δ-method's variance of {name}",
    "skewness": "skewness of {name}",
    "kurtosis": "excess kurtosis of {name}",
    "peak_period": "peak period of {name}",
}
_THEORY = {"stationary_mean": "theory_mean", "stationary_variance": "theory_variance"}


def plot_runs(runs: RunSweep, request: PlotRequest) -> Figure:
    """Writes the picture of a run or a sweep."""
    check_for_runs(request, runs.plan)
    draw = {
        "series": draw_series,
        "phase": draw_run_phase,
        "histogram": draw_histogram,
        "risk": draw_risk,
        "extinction": draw_extinction,
        "spectrum": draw_run_spectrum,
        "bifurcation": draw_orbits,
        **dict.fromkeys(ARRAY_KINDS, draw_run_arrays),
    }.get(kind_for_runs(request, runs.plan), _draw_columns)
    return render(partial(draw, runs, request), request)


def _draw_columns(runs: RunSweep, request: PlotRequest) -> Figure:
    plan, table = runs.plan, runs.figures
    is_map = kind_for_runs(request, plan) == "contours"
    columns = [_column(plan, name) for name in request.show] or _usual_columns(runs, is_map)
    arrays = array_blocks(plan.model, with_outputs=True)
    quantities = [
        _total(runs, column, arrays[column.of])
        if column and column.of in arrays
        else _quantity(plan, table, column)
        for column in columns
    ]
    if plan.model.variables:
        quantities = [replace(each, is_signed=is_signed(each.values)) for each in quantities]
    figure = (draw_contours if is_map else draw_curves)(
        plan.model, plan.grid, quantities, request.log
    )
    note = describe_sample(runs[0], plan.replicates)
    note = f"at each point {note}" if plan.is_random else note
    if not any(column and column.is_stationary for column in columns):
        return finish(figure, runs.model, f"{note}, until time {runs.times[-1]:g}")
    note += f", from time {plan.burn_in:g} to {runs.times[-1]:g}"
    if (table["stationary_replicates"] < plan.replicates).any():
        note += "; replicates that lost a species are left out"
    return finish(figure, runs.model, note)


def _column(plan: Plan, name: str) -> Column:
    """A bare species or output stands for its mean, and an array for that of its total."""
    if name not in plan.columns and name not in array_blocks(plan.model, with_outputs=True):
        return sweep_columns(plan)[name]
    is_species = name in plan.model.states or name in array_blocks(plan.model)
    is_stationary = plan.burn_in is not None and is_species
    return Column("stationary_mean" if is_stationary else "mean", name)


def _usual_columns(runs: RunSweep, is_map: bool) -> Sequence[Column | None]:
    """None is the chance of any extinction: among many species, no one contest stands out."""
    plan, table, watch = runs.plan, runs.figures, runs.plan.watch
    species, rivals = usual_names(plan.model), contestants(plan)
    any_lost = (table["censored"] < plan.replicates).any()
    is_whole = bool(watch.text) if watch else any_lost and is_map and is_grouped(runs[0])
    if plan.burn_in is None and is_whole and (watch or table["risk"].any()):
        return [Column("risk")] if is_map else [Column("risk"), Column("time_to_loss")]
    if plan.burn_in is None and any_lost and not is_whole and (is_map or watch):
        figure = "wins" if len(rivals) > 1 else "extinct"
        chance = Column(figure, rivals[0]) if len(rivals) <= 2 else None
        return [chance] if is_map else [chance, Column("time_to_loss")]
    means = [_column(plan, name) for name in (species[:1] if is_map else species)]
    if plan.burn_in is not None and not is_map and len(plan.model.states) <= 2:
        return means + [Column("stationary_variance", name) for name in species]
    return means


def _total(runs: RunSweep, column: Column, block: Block) -> Quantity:
    """It has no interval, as the elements' errors do not give that of their total."""
    label = _LABELS[column.figure].format(name=f"total {block.name}", end=runs.times[-1])
    if column.figure not in runs.stacked:
        return Quantity(label, np.full(len(runs), np.nan))
    theory = block.total(runs.stacked["theory_mean"]) if column.is_stationary else None
    return Quantity(label, block.total(runs.stacked[column.figure]), theory=theory)


def _quantity(plan: Plan, table: Table, column: Column | None) -> Quantity:
    if column is None:
        return _chance(plan, "chance of any extinction", 1 - table["censored"] / plan.replicates)
    (figure, of), name = column, column_name(*column)
    if figure == "risk":
        what = first_event(plan).replace("`", "") if plan.watch else "losing a population"
        label = f"risk of {what} by time {plan.settings.times[-1]:g}"
        ends = np.array([table["risk_low"], table["risk_high"]]) if plan.paths_differ else None
        return Quantity(label, table[name], ends, is_chance=True)
    if figure in ("wins", "extinct"):
        return _chance(plan, chance_label(figure, of, contestants(plan)), table[name])
    label = _LABELS[figure].format(name=of, end=plan.settings.times[-1], event=first_event(plan))
    if name not in table:  # no point had a stationary state
        return Quantity(label, np.full(plan.grid.size, np.nan))
    return Quantity(
        label,
        table[name],
        interval=intervals(plan, table, column),
        theory=table[column_name(_THEORY[figure], of)] if figure in _THEORY else None,
        is_lower_bound=table["censored"] > 0 if figure == "time_to_loss" else None,
    )


def _chance(plan: Plan, label: str, shares: np.ndarray) -> Quantity:
    ends = share_intervals(plan, shares).T if plan.paths_differ else None
    return Quantity(label, shares, ends, is_chance=True)
