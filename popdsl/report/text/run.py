"""A run as a summary for the terminal."""

import math

import numpy as np

from popdsl.report.json.run import QUANTILES
from popdsl.report.text.layout import number, page, paragraph, printable, table
from popdsl.report.text.stationary import stationary_lines
from popdsl.simulation.results import Run
from popdsl.simulation.summaries.extinctions import Outcome

_TIMES_SHOWN = 10
_OUTCOMES_SHOWN = 12
_VISIBLE_STEP = 0.01  # as a share of the largest size
_FEWEST_OUTPUTS_PER_TURN = 4


def run_report(run: Run) -> str:
    sections = [heading(run), _course(run), _peaks(run), _losses(run)]
    sections += [stationary_lines(run), _notes(run)]
    return page(sections)


def is_ensemble(run: Run) -> bool:
    return run.seed is not None and run.replicates > 1


def _stop(run: Run) -> float | None:
    """The mean time at which replicates were stopped by a loss, if any were."""
    elapsed = run.extinction.mean_time if run.plan.settings.watched else None
    return None if elapsed is None else run.times[0] + elapsed


def heading(run: Run) -> list[str]:
    model = run.model
    since = f" from {number(run.times[0], 8)}" if run.times[0] else ""
    since = f" in days from {model.begin_date}" if model.begin_date else since
    end = "day " * bool(model.begin_date) + number(run.times[-1], 8)
    facts = [f"method {run.method}", f"{model.time} time{since} to {end}"]
    facts += [f"dt {run.dt:g}"] if run.dt else []
    if run.seed is not None:
        facts += [f"{run.replicates:,} replicate{'s' * (run.replicates > 1)}", f"seed {run.seed}"]
    scenario = f", scenario {model.scenario}" if model.scenario else ""
    return [*paragraph(printable(model.title) + scenario), *paragraph(", ".join(facts))]


def _course(run: Run) -> list[str]:
    last = len(run.times) - 1
    if (stop := _stop(run)) is not None:
        if is_ensemble(run):  # its means would mix running replicates with frozen ones
            return []
        last = min(last, int(np.searchsorted(run.times, stop)))
    shown = [*range(0, last, math.ceil(last / _TIMES_SHOWN) or 1), last]
    if is_ensemble(run):
        header = [label for name in run.columns for label in (f"mean {name}", "sd")]
        values = np.stack([run.mean[shown], run.sd[shown]], axis=2).reshape(len(shown), -1)
    else:
        header, values = list(run.columns), run.mean[shown]
    digits = 5 if is_ensemble(run) else 7
    rows = [
        [number(time, 8), *(number(value, digits) for value in row)]
        for time, row in zip(run.times[shown], values, strict=True)
    ]
    return table(["time", *header], rows)


def _peaks(run: Run) -> list[str]:
    """Of a single path, where the table's few rows would miss them."""
    if is_ensemble(run):
        return []
    peaks = [
        f"{name} {number(path.max(), 5)} at t = {number(run.times[path.argmax()])}"
        for name, path in zip(run.columns, run.mean.T, strict=True)
        if path.max() > 1.01 * max(path[0], path[-1])
    ]
    return paragraph(f"Highest among the outputs: {'; '.join(peaks[:8])}.") if peaks else []


def _losses(run: Run) -> list[str]:
    extinction = run.extinction
    watched = run.plan.settings.watched
    whose = f" of {' or '.join(watched)}" if watched and watched != run.species else ""
    if extinction.mean_time is None and not any(o.extinct for o in extinction.outcomes):
        return ["No species was lost."]
    lines = []
    if not is_ensemble(run):
        if extinction.mean_time is not None:
            time = number(run.times[0] + extinction.mean_time)
            lines = paragraph(f"The first loss{whose} came at t = {time}.")
        return lines + paragraph(f"Extinct at the end: {_names(extinction.outcomes[0])}.")
    if extinction.mean_time is not None:
        error = f" ± {number(extinction.standard_error, 2)}" if extinction.standard_error else ""
        losses = run.replicates - extinction.censored
        among = f", in the {losses:,} of {run.replicates:,} with one" * bool(extinction.censored)
        since = f"from t = {number(run.times[0], 8)} " if run.times[0] else ""
        lines = paragraph(
            f"Mean time {since}to the first loss{whose}{among}: "
            f"{number(extinction.mean_time, 5)}{error}" + " (standard error)" * bool(error)
        )
        reached = [(share, extinction.quantile(share)) for share in QUANTILES]
        by = "within" if since else "by"
        if shares := [f"{share:.0%} {by} {number(t, 4)}" for share, t in reached if t is not None]:
            lines += paragraph(f"Replicates with a loss: {', '.join(shares)}")
        if extinction.censored:
            lines += paragraph(
                f"{extinction.censored:,} of the replicates are censored: they had no such loss by "
                "the end. They are left out of the mean, which is thus too low; raise --until."
            )
    rows = [
        [
            _names(outcome),
            number(outcome.probability, 4),
            " to ".join(number(end, 4) for end in outcome.interval),
            number(outcome.mean_time, 5),
        ]
        for outcome in extinction.outcomes[:_OUTCOMES_SHOWN]
    ]
    lines += table(["extinct", "probability", "95% interval", "mean time"], rows)
    if (hidden := len(extinction.outcomes) - _OUTCOMES_SHOWN) > 0:
        lines.append(f"  and {hidden} rarer outcomes, which --json lists")
    if any(o.mean_time is not None for o in extinction.outcomes if not o.extinct):
        lines += paragraph(
            "Some species came back from zero. The times are to the first zero of any one species, "
            "while the table's rows say which were absent at the end."
        )
    return lines


def _names(outcome: Outcome) -> str:
    names = ", ".join(outcome.extinct) or "none"
    return names if len(names) < 50 else f"{names[:30]}... ({len(outcome.extinct)} species)"


def _is_jagged(run: Run) -> bool:
    """Whether a smooth path is sampled too coarsely to show its shape."""
    if run.model.discrete or run.seed is not None or run.model.events:
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(run.mean, axis=0)
        ways = np.sign(steps) * (abs(steps) > _VISIBLE_STEP * abs(run.mean).max(axis=0))
    turns = (ways[1:] * ways[:-1] < 0).sum(axis=0).max()
    return bool(turns > max(len(steps) / _FEWEST_OUTPUTS_PER_TURN, 3))


def _notes(run: Run) -> list[str]:
    lines = []
    quiet = [species.name for species in run.model.populations if species.has_growth_alone]
    if quiet and run.seed is not None:
        lines += paragraph(
            f"No birth/death split is given for {', '.join(quiet)}: "
            "real-valued, with no demographic noise."
        )
    if run.dt and run.extinction.mean_time is not None:
        lines += paragraph(
            "A species reached zero, where the diffusion is a poor guide to single individuals. "
            "Check the result with --method exact or leap."
        )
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
