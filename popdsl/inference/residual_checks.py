"""Signs in the residuals that the fitted path does not describe the counts."""

from collections.abc import Iterator

import numpy as np

from popdsl.inference.checks import reads_clock
from popdsl.inference.likelihoods.comparison import Comparison
from popdsl.inference.likelihoods.paths import Accuracy

_BETWEEN = 12  # uneven times at which the path is read, from one count to the next
_UNKNOWN_CAUSE = "Whether the model or the search is at fault is unknown."


def looks_right(comparison: Comparison, point: np.ndarray, accuracy: Accuracy) -> bool:
    expected = comparison.expected(point, accuracy)
    return bool(
        np.isfinite(comparison.residuals(expected)).all()
        and unexplained(comparison, expected) < 0.3
        and not any(misfits(comparison, expected))
        and not is_aliased(comparison, point, accuracy)
    )


def is_exact(comparison: Comparison, expected: np.ndarray) -> bool:
    steady = comparison.error.steady(comparison.counts)
    return bool(np.sum(comparison.residuals(expected) ** 2) <= 1e-14 * np.sum(steady**2))


def is_aliased(comparison: Comparison, point: np.ndarray, accuracy: Accuracy) -> bool:
    """Whether the path moves far more between the counts than from one to the next."""
    paths, (times, group) = comparison.paths, comparison.runs[0]
    if reads_clock(paths.model) or paths.model.discrete or len(times) < 4:
        return False  # seasons, events and steps have a pace that the search does not choose
    if any(flow.name for flow in paths.model.flows):
        return False  # a flow's count would start afresh at each time between
    times, shares = times[:50], np.arange(_BETWEEN) ** 1.3 / _BETWEEN**1.3
    fine = np.append(times[:-1, None] + np.diff(times)[:, None] * shares, times[-1])
    (path,) = paths.at(comparison.unknowns.named(point[None], group[0]), fine, accuracy)
    path = path[:, [paths.columns.index(name) for name in comparison.census.counts]]
    whole, seen = (abs(np.diff(x, axis=0)).sum(axis=0) for x in (path, path[::_BETWEEN]))
    return bool((whole > 2 * seen + 1e-6 * abs(path).max(axis=0)).any())


def unexplained(comparison: Comparison, expected: np.ndarray) -> float:
    """The sum of squares, as a share of that about each column's own level."""
    steady, counted = comparison.error.steady(comparison.counts), comparison.counted
    levels = np.bincount(counted, steady) / np.bincount(counted)
    total = np.sum((steady - levels[counted]) ** 2)
    return float(np.sum((steady - comparison.error.steady(expected)) ** 2) / max(total, 1e-300))


def misfits(comparison: Comparison, expected: np.ndarray) -> Iterator[str]:
    if is_exact(comparison, expected):
        return
    counts, residuals = comparison.counts, comparison.residuals(expected)
    # A count of a species that the path has lost cannot scatter.
    freedom = max(int(np.sum(expected + counts > 0.1)) - len(comparison.unknowns.names), 1)
    dispersion = np.sum(residuals**2) / freedom
    # At small means, the deviance of true Poisson counts runs up to a sixth above 1.
    if not comparison.error.has_sd and dispersion > max(1 + 4 * np.sqrt(2 / freedom), 1.2):
        yield (
            f"The counts scatter {dispersion:.3g} times as much as Poisson counts would, so the "
            "standard errors are too small."
        )
    serial = _serial_correlation(comparison, residuals)
    if serial > 0.3 + 2 / np.sqrt(len(counts)):
        yield (
            f"Consecutive residuals are correlated ({serial:.2f}), so the path misses a pattern in "
            f"the counts, and the standard errors are too small. {_UNKNOWN_CAUSE}"
        )


def unequal_spreads(comparison: Comparison, expected: np.ndarray) -> Iterator[str]:
    residuals, spreads = comparison.residuals(expected), {}
    for index, name in enumerate(comparison.census.counts):
        own = comparison.counted == index
        if np.count_nonzero(comparison.counts[own]) >= 10:
            spreads[name] = np.sqrt(np.mean(residuals[own] ** 2))
    if comparison.error.has_sd and spreads and max(spreads.values()) > 3 * min(spreads.values()):
        narrow, *_, wide = sorted(spreads, key=spreads.__getitem__)
        yield (
            f"The counts of {wide} scatter over 3 times as widely as those of {narrow}, but the "
            "fit gives all one variance, so the standard errors are off. Try another --error."
        )


def _serial_correlation(comparison: Comparison, residuals: np.ndarray) -> float:
    order = np.argsort(comparison.counted, kind="stable")
    series, residuals = comparison.census.series[comparison.row[order]], residuals[order]
    follows = (np.diff(series) == 0) & (np.diff(comparison.counted[order]) == 0)
    return float((residuals[1:] * residuals[:-1])[follows].sum() / np.sum(residuals**2))
