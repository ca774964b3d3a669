"""As much of a run as a picture can hold: some paths, their quantiles, and error bars."""

import numpy as np

from popdsl.core.sweeps import Table
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import Column, Run, column_name
from popdsl.simulation.summaries.extinctions import Z_95

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_WITH_ERRORS = ("time_to_loss", "stationary_mean", "stationary_variance")
_MOST_BYTES = 10**8
_MOST_SPANS = 2000  # about the width of a figure in pixels


def first_paths(run: Run, most: int = 1000) -> np.ndarray:
    """[replicate, time, column] of the first replicates: at least one, and up to about 100 MB."""
    fitting = _MOST_BYTES // (8 * len(run.times) * len(run.columns))
    return run._paths(max(1, min(most, fitting, run.replicates)) if run.plan.is_random else 1)


def quantile_bands(times: np.ndarray, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and [quantile, time] of [replicate, time]. Thinned, a band only ever widens."""
    # Interpolating would put a median between winners and losers, where no replicate is.
    bands = np.quantile(paths, QUANTILES, axis=0, method="inverted_cdf")
    if len(times) <= 2 * _MOST_SPANS:
        return times, bands
    starts = _span_starts(len(times))
    lows, highs = (f.reduceat(bands, starts, axis=1) for f in (np.minimum, np.maximum))
    return times[starts], np.array([*lows[:2], bands[2, starts], *highs[3:]])


def extremes(values: np.ndarray) -> np.ndarray:
    """The places to draw of a long series: its ends, and the least and greatest of each span."""
    if len(values) <= 2 * _MOST_SPANS:
        return np.arange(len(values))
    starts = _span_starts(len(values))
    spans = zip(starts, np.split(values, starts[1:]), strict=True)
    places = [start + place for start, span in spans for place in (span.argmin(), span.argmax())]
    return np.unique([0, *places, len(values) - 1])


def _span_starts(length: int) -> np.ndarray:
    return np.arange(_MOST_SPANS) * length // _MOST_SPANS


def attractor(run: Run, places: slice, most: int) -> np.ndarray:
    """Up to `most` totals after the burn-in: the steps of a map, or the turns of a flow."""
    values = run._paths(1)[0, run.plan.stationary_outputs, places].sum(axis=1)
    if not run.model.discrete:
        rises = np.diff(values)
        turns = values[1:-1][rises[:-1] * rises[1:] < 0]
        values = turns if turns.size else values[-1:]
    return np.unique(values[-most:])


def intervals(plan: Plan, table: Table, column: Column) -> np.ndarray | None:
    """[low or high, point]: the 95% interval of a sweep's column, where its error is known."""
    if not plan.is_random:
        return None
    (figure, of), values = column, table[column_name(*column)]
    errors = table.get(column_name(f"{figure}_se", of)) if figure in _WITH_ERRORS else None
    if figure == "mean" and plan.replicates > 1:
        errors = table[column_name("sd", of)] / np.sqrt(plan.independent)
    return None if errors is None else np.array([values - Z_95 * errors, values + Z_95 * errors])
