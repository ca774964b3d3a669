"""A run as a summary for the terminal."""

import math

import numpy as np

from popdsl.model.blocks import species_blocks
from popdsl.model.methods import can_jump, is_noisy
from popdsl.report.text.arrays import MOST_ROWS
from popdsl.report.text.layout import number, page, paragraph, printable, table
from popdsl.report.text.run_losses import loss_lines
from popdsl.report.text.run_risk import is_ensemble, run_risk
from popdsl.report.text.sample import sample_text
from popdsl.report.text.stationary import stationary_lines
from popdsl.report.text.summaries import by_array, label, shown, table_columns
from popdsl.report.words.phrases import counted
from popdsl.simulation.results import Run

_TIMES_SHOWN = 10
_MOST_INSPECTED = 2000  # columns
_VISIBLE_STEP = 0.01  # as a share of the largest size
_FEWEST_OUTPUTS_PER_TURN = 4


def run_report(run: Run, course: list[str] | None = None) -> str:
    """`course` may replace the table of the sizes over time."""
    risk, sizes = run_risk(run), [course or _course(run), _peaks(run), *_last_sizes(run)]
    sections = [heading(run), risk.lines() if risk else [], *sizes, loss_lines(run)]
    sections += [stationary_lines(run), _notes(run)]
    return page(sections)


def _stop(run: Run) -> float | None:
    """The mean time at which replicates were stopped by a loss, if any were."""
    elapsed = run.extinction.mean_time if run.plan.watch else None
    return None if elapsed is None else run.times[0] + elapsed


def heading(run: Run) -> list[str]:
    scenario = f", scenario {run.model.scenario}" if run.model.scenario else ""
    texts = (printable(run.model.title) + scenario, run_facts(run), sample_text(run.plan))
    return [line for text in texts for line in paragraph(text)]


def run_facts(run: Run) -> str:
    model = run.model
    since = f" from {number(run.times[0], 8)}" if run.times[0] else ""
    since = f" in days from {model.zero_date}" if model.zero_date else since
    end = "day " * bool(model.zero_date) + number(run.times[-1], 8)
    facts = [f"method {run.method}", f"{model.time} time{since} to {end}"]
    facts += [f"dt {run.dt:g}"] if run.dt else []
    if run.seed is not None:
        facts.append(f"{run.replicates:,} replicate{'s' * (run.replicates > 1)}")
        facts += [f"seed {run.seed}"] * run.plan.uses_seed
    return ", ".join(facts)


def _course(run: Run) -> list[str]:
    last = len(run.times) - 1
    if (stop := _stop(run)) is not None:
        if is_ensemble(run):  # its means would mix running replicates with frozen ones
            return []
        last = min(last, int(np.searchsorted(run.times, stop)))
    outputs = [*range(0, last, math.ceil(last / _TIMES_SHOWN) or 1), last]
    header, columns, means = [], [], run.mean[outputs]
    for block in table_columns(run.model):
        header.append("mean " * is_ensemble(run) + label(block))
        columns.append(block.total(means))
        if is_ensemble(run) and not block.indices:  # the elements' sds do not give a total's
            header.append("sd")
            columns.append(run.sd[outputs, block.places.start])
    digits = 5 if is_ensemble(run) else 7
    rows = [
        [number(time, 8), *(number(value, digits) for value in row)]
        for time, row in zip(run.times[outputs], np.transpose(columns), strict=True)
    ]
    return table(["time", *header], rows)


def _last_sizes(run: Run) -> list[list[str]]:
    """The elements of the arrays that the table over time gives only as totals."""
    found = shown(run.model, with_outputs=True)
    apart = {block.name.partition("[")[0] for block in found if not block.indices}
    arrays = [block for block in found if block.indices and block.name not in apart]
    if not arrays or (is_ensemble(run) and _stop(run) is not None):
        return []
    title, sizes = "mean" if is_ensemble(run) else "value", run.mean[-1]
    shares = np.full(len(sizes), np.nan)
    for block in species_blocks(run.model):
        if len(block.indices) == 1 and block.size <= MOST_ROWS and block.total(sizes) > 0:
            shares[block.places] = sizes[block.places] / block.total(sizes)
    figures = {title: sizes, **({"sd": run.sd[-1]} if is_ensemble(run) else {}), "share": shares}
    stop = _stop(run)
    when = f"At t = {number(run.times[-1], 8)}" if stop is None else "When it stopped"
    parts = list(by_array(arrays, figures, 5)) or [[]]
    return [[when, *parts[0]], *parts[1:]]


def _peaks(run: Run) -> list[str]:
    """Of a single path, where the table's few rows would miss them."""
    if is_ensemble(run):
        return []
    paths = {label(block): block.total(run.mean) for block in table_columns(run.model)}
    peaks = [
        f"{name} {number(path.max(), 5)} at t = {number(run.times[path.argmax()])}"
        for name, path in paths.items()
        if path.max() > (end := max(path[0], path[-1])) + 0.01 * abs(end)
    ]
    return paragraph(f"Highest among the outputs: {'; '.join(peaks[:8])}.") if peaks else []


def _is_jagged(run: Run) -> bool:
    """Whether a smooth path is sampled too coarsely to show its shape."""
    if run.model.discrete or run.seed is not None or run.model.events:
        return False
    with np.errstate(invalid="ignore"):
        paths = run.mean[:, :: math.ceil(run.mean.shape[1] / _MOST_INSPECTED)]
        steps = np.diff(paths, axis=0)
        ways = np.sign(steps) * (abs(steps) > _VISIBLE_STEP * abs(paths).max(axis=0))
    turns = (ways[1:] * ways[:-1] < 0).sum(axis=0).max()
    return bool(turns > max(len(steps) / _FEWEST_OUTPUTS_PER_TURN, 3))


def _met_zero(run: Run) -> bool:
    """The mean time to a threshold says nothing of that."""
    extinction, watch = run.extinction, run.plan.watch
    is_to_zero = extinction.mean_time is not None and (not watch or bool(watch.species))
    return is_to_zero or any(outcome.extinct for outcome in extinction.outcomes)


def _at_zero(run: Run) -> str:
    """Of a diffusion."""
    model = run.model
    if model.has_real_sizes or not (model.flows or any(map(is_noisy, model.populations))):
        return (
            "A species reached zero. Environmental noise cannot take it there, but too long a step "
            "can, so check the result with a smaller --dt."
        )
    text = "A species reached zero, where the diffusion is a poor guide to single individuals."
    return text + " Check the result with --method exact or leap." * can_jump(model)


def _notes(run: Run) -> list[str]:
    lines = []
    quiet = [species.name for species in run.model.populations if species.has_growth_alone]
    if quiet and run.method != "deterministic" and not run.model.has_real_sizes:
        lines += paragraph(
            f"No birth/death split is given for {', '.join(counted(quiet))}: "
            f"real-valued, with no demographic noise{' but that of flows' * bool(run.model.flows)}."
        )
    if run.dt and run.model.has_noise:
        lines.append("The environmental noise is taken in Itô's sense.")
    if run.dt and _met_zero(run):
        lines += paragraph(_at_zero(run))
    if _is_jagged(run):
        lines += paragraph(
            "The path turns every few outputs, so they may miss its peaks and faster cycles. "
            "Lower --every to see them."
        )
    if _stop(run) is not None:
        lines += paragraph(
            "In --out, --plot and --json, a replicate that stopped keeps its last state."
        )
    return lines
