"""The risk by a few horizons: of one run, or of each point of a sweep. Notebooks show it too."""

from collections.abc import Sequence
from typing import NamedTuple

from popdsl.report.text.layout import axis_name, interval, number, paragraph, printable, table
from popdsl.report.words.risk import event, horizons, meaning, median_time
from popdsl.simulation.results import Run, RunSweep


class RiskTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str
    keys: int = 1  # the columns that say which row it is

    def lines(self) -> list[str]:
        body = table(self.header, self.rows, keys=self.keys)
        return [*paragraph(printable(self.title)), *body, *paragraph(self.note, 2)]


def is_ensemble(run: Run) -> bool:
    return run.seed is not None and run.replicates > 1


def _has_risk(runs: Sequence[Run]) -> bool:
    """Unless it was asked for, a risk that no replicate met needs no table."""
    if not is_ensemble(runs[0]) or any(run.extinction.risk is None for run in runs):
        return False
    return bool(runs[0].plan.watch) or any(run.extinction.final_risk for run in runs)


def _note(runs: Sequence[Run]) -> str:
    note = meaning(runs[0])
    if escaped := sum(run.extinction.escaped for run in runs):
        note += f" The {escaped:,} replicates that grew without bound count as never meeting it."
    return note


def run_risk(run: Run) -> RiskTable | None:
    risk, ends = run.extinction.risk, run.extinction.risk_interval
    if risk is None or ends is None or not _has_risk([run]):
        return None
    rows = [
        [number(run.times[at], 8), number(risk[at], 3), interval(ends[at])]
        for at in [0] * bool(risk[0]) + horizons([run], 5)
    ]
    return RiskTable(
        f"Risk that {event(run)}", ["by time", "risk", "95% interval"], rows, _note([run])
    )


def sweep_risk(sweep: RunSweep) -> RiskTable | None:
    if not is_ensemble(sweep[0]) or not _has_risk(runs := list(sweep)):
        return None
    outputs, rows = horizons(runs, 4 if len(sweep.axes) == 1 else 2), []
    medians = [median_time(run) for run in runs]
    has_median = any(median is not None for median in medians)
    for run, point, median in zip(runs, sweep.points, medians, strict=True):
        risk, ends = run.extinction.risk, run.extinction.risk_interval
        assert risk is not None and ends is not None
        row = [*map(number, point.values()), *(number(risk[at], 3) for at in outputs)]
        rows.append([*row, interval(ends[outputs[-1]]), *[number(median, 8)] * has_median])
    header = [axis_name(sweep.model, name) for name in sweep.axes]
    header += [f"by {number(sweep.times[at], 8)}" for at in outputs]
    header += [f"95% interval, {header[-1]}", *["half by"] * has_median]
    title = f"Risk that {event(max(runs, key=lambda run: len(run.extinction.populations or ())))}"
    return RiskTable(title, header, rows, _note(runs), len(sweep.axes))
