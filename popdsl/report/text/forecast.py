"""A forecast, for the terminal: where it starts, and then a run's report with bands."""

import numpy as np

from popdsl.inference.forecast.results import Forecast
from popdsl.model.counters import tallies
from popdsl.report.text.census import census_lines
from popdsl.report.text.layout import interval, number, page, paragraph, table
from popdsl.report.text.run import run_report
from popdsl.report.text.run_risk import is_ensemble
from popdsl.report.text.run_sweep import sweep_report
from popdsl.report.text.summaries import label, table_columns
from popdsl.simulation.results import RunSweep

_TIMES_SHOWN = 10
_BAND = (0.05, 0.5, 0.95)


def sweep_text(forecasts: RunSweep) -> str:
    first: Forecast = forecasts[0]  # type: ignore[assignment]
    start = page([census_lines(first.filtered.census, first.model), paragraph(start_text(first))])
    if forecasts.axes:
        return f"{start}\n\n{sweep_report(forecasts)}"
    has_bands = is_ensemble(first) and not is_stopped(first)
    return f"{start}\n\n{run_report(first, _band_lines(first) if has_bands else None)}"


def is_stopped(forecast: Forecast) -> bool:
    """Whether bands would mix running replicates with frozen ones."""
    return bool(forecast.plan.watch) and forecast.extinction.mean_time is not None


def start_text(forecast: Forecast) -> str:
    past, plan = forecast.filtered, forecast.plan
    observed, clock = past.observed, past.census.clock
    how = f"{past.particles:,} particles" if past.particles else "the deterministic path"
    how = "the Kalman filter" if past.filter == "kalman" else how
    text = f"The forecast starts at {observed.when(-1)}, from the hidden states given by {how}"
    text += " at each replicate's own values." if plan.sample else "."
    if not plan.sample:
        text += " It takes the parameters as known; --sample allows for their uncertainty."
    if clock.dated:
        text += f" Times are {'steps' if clock.step else 'days'} since {clock.describe(0)}."
    return text


def band_table(forecast: Forecast) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with the median and the middle 90% of each column at a few times."""
    last = len(forecast.times) - 1
    outputs = [*range(0, last, -(-last // _TIMES_SHOWN)), last]
    header, columns = ["time"], [[number(time, 8) for time in forecast.times[outputs]]]
    if dates := forecast.dates:
        header, columns = ["date", *header], [[dates[at] for at in outputs], *columns]
    for block in table_columns(forecast.model):
        totals = block.total(forecast.band_paths[:, outputs])
        low, middle, high = np.quantile(totals, _BAND, axis=0, method="inverted_cdf")
        header += [f"median {label(block)}", "90% band"]
        columns.append([number(value, 4) for value in middle])
        columns.append(
            [interval((a, b), 4) if a < b else "-" for a, b in zip(low, high, strict=True)]
        )
        if forecast.columns[block.places.start] in tallies(forecast.model):
            columns[-2][0] = columns[-1][0] = "-"  # no events have been counted at the start
    return header, [list(row) for row in zip(*columns, strict=True)]


def _band_lines(forecast: Forecast) -> list[str]:
    lines = table(*band_table(forecast), keys=2 if forecast.dates else 1, together=2)
    used = len(forecast.band_paths)
    note = f"These are of the first {used:,} replicates." * (used < forecast.replicates)
    return lines + paragraph(note, 2)
