"""A filter's result, for the terminal."""

import math

import numpy as np

from popdsl.analysis.attractors.rates import Rate
from popdsl.inference.filters.results import Filtered, FilteredSweep
from popdsl.report.text.census import census_lines, warning_lines
from popdsl.report.text.layout import headline, number, page, paragraph, printable, table
from popdsl.report.words.phrases import with_error

_MOST_ROWS, _MOST_SERIES = 12, 3


def sweep_text(sweep: FilteredSweep) -> str:
    first = sweep[0]
    results = [_slice(sweep)] if sweep.axes else [_figures(first), *_last_states(first)]
    return page(
        [
            warning_lines(sweep.grid, (each.warnings for each in sweep)),
            paragraph(f"{headline(first.model)}: {how_filtered(first)}"),
            census_lines(first.census, first.model),
            *results,
        ]
    )


def how_filtered(found: Filtered) -> str:
    if found.filter != "particle":
        return "Kalman filter"
    if not found.particles:
        return "the deterministic path, which needs no particles"
    count = f"{found.replicates} filters" if found.replicates > 1 else "1 filter"
    step = f", dt {found.dt:g}" if found.dt else ""
    return (
        f"{count} of {found.particles:,} particles, method {found.method}{step}, seed {found.seed}"
    )


def likelihood_text(found: Filtered) -> str:
    value, error = found.log_likelihood, found.standard_error
    if value == -math.inf:
        return "minus infinity"
    return with_error(Rate(value, error)) if 1e-6 < error < math.inf else number(value, 9)


def figures(found: Filtered) -> list[str]:
    """Sentences on the likelihood and on how well the particles cover it."""
    text = likelihood_text(found)
    lines = [f"Log-likelihood: {text}" + " (standard error from sampling)" * ("±" in text)]
    if found.filter == "kalman":
        lines.append(
            "That is approximate, since the model is not linear and Gaussian."
            if found.is_approximate
            else "That is exact for this model."
        )
    sizes = found.effective_sample_size
    if found.particles and sizes is not None and np.isfinite(sizes).any():
        least = int(np.nanargmin(sizes))
        lines.append(
            f"Effective sample size: median {np.nanmedian(sizes):,.0f}, and least "
            f"{sizes[least]:,.0f} at {found.observed.when(least)}"
        )
    return lines


def last_states(found: Filtered) -> list[tuple[str, list[list[str]]]]:
    """For the first few series that have a likelihood: a heading, and rows of name, mean and sd."""
    names, blocks = found.model.states, []
    for stretch in found.observed.stretches[:_MOST_SERIES]:
        mean, sd = found.mean[stretch[-1]], found.sd[stretch[-1]]
        rows = [[n, number(mean[i], 5), number(sd[i], 3)] for i, n in enumerate(names[:_MOST_ROWS])]
        rows += [[f"and {len(names) - len(rows):,} more", "", ""]] * (len(names) > len(rows))
        if not np.isnan(mean).all():
            blocks.append((f"Hidden states at {found.observed.when(stretch[-1])}", rows))
    return blocks


def _figures(found: Filtered) -> list[str]:
    return [line for text in figures(found) for line in paragraph(text)]


def _last_states(found: Filtered) -> list[list[str]]:
    blocks = [
        [printable(title), *table(["", "mean", "sd"], rows)] for title, rows in last_states(found)
    ]
    more = len(found.observed.stretches) - _MOST_SERIES
    return blocks + [[f"--out and --json give the other {more} series too."]] * (more > 0)


def _slice(sweep: FilteredSweep) -> list[str]:
    rows = [
        [*map(number, point.values()), number(each.log_likelihood), number(each.standard_error, 2)]
        for point, each in zip(sweep.points, sweep, strict=True)
    ]
    header = [*sweep.axes, "log-likelihood", "standard error"]
    return ["With the other values held fixed", *table(header, rows, keys=len(sweep.axes))]
