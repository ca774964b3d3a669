"""A run's stationary statistics, each beside the δ-method's prediction."""

from itertools import combinations

import numpy as np

from popdsl.model.blocks import Block, blocks
from popdsl.model.support import features
from popdsl.report.text.layout import number, paragraph, table
from popdsl.report.text.summaries import by_array, is_summarised, label, variance_of, vector
from popdsl.simulation.results import Run
from popdsl.simulation.summaries.stationary import Stationary

_MOST_SPECIES_IN_FULL = 6

Row = tuple[str, float | None, float | None, float | None]  # simulated, its error, and predicted


def stationary_lines(run: Run) -> list[str]:
    if (burn_in := run.plan.burn_in) is None:
        return []
    if not (stationary := run.stationary):
        return paragraph("There are no stationary statistics: every replicate lost a species.")
    share = f"{stationary.replicates:,} of {run.replicates:,}"
    over = f", over the {share} replicates that lost no species" * bool(run.species)
    lines = paragraph(
        f"Stationary state from t = {number(burn_in)}{over * (run.replicates > 1)} "
        f"({stationary.samples:,} samples)"
    )
    is_short = is_summarised(run.model)
    figures = [] if is_short else _statistics(run.model.states, stationary)
    for block in blocks(run.model):
        figures += _totals(run, stationary, block) if is_short or block.indices else []
    rows = [
        [title, number(value, 5), number(error, 2), number(predicted, 5)]
        for title, value, error, predicted in figures
    ]
    theory, notes = stationary.theory, []
    source = "equilibrium" if theory and theory.covariance is None else "δ-method"
    header = ["", "simulated", "standard error", source]
    filled = [i for i in range(len(header)) if any(row[i] != "-" for row in rows)]
    lines += table([header[i] for i in filled], [[row[i] for i in filled] for row in rows])
    if is_short:
        own = {"mean": stationary.mean, "sd": np.sqrt(np.diag(stationary.covariance).clip(0))}
        own |= {"equilibrium": vector(run.model, theory.state)} if theory else {}
        lines += [line for part in by_array(blocks(run.model), own, 5) for line in ("", *part)]
    if run.plan.sample:
        notes.append("These pool the sample, so the δ-method for one set of values is left out.")
    elif theory is None and (is_short or any(features(run.model))):
        notes.append("No equilibrium was found to compare with.")
    elif theory is None:
        notes.append("No equilibrium has these species, so there is no prediction.")
    elif theory.covariance is None:
        notes.append(f"The nearest equilibrium is {theory.stability} and has no covariance.")
    if theory and (run.model.events or run.plan.program.follows_clock):
        notes.append("The prediction leaves out events, and takes rates as they are at t = 0.")
    if run.plan.paths_differ and np.isnan(stationary.standard_errors.mean[0]):
        lack = (
            "has too few replicates"
            if run.plan.sample
            else "is too short beside its serial correlation"
        )
        notes.append(f"The run {lack} to give standard errors.")
    return lines + paragraph(" ".join(notes), 2)


def _totals(run: Run, stationary: Stationary, block: Block) -> list[Row]:
    """A total's variance follows from the covariances, but its standard errors are not known."""
    theory, errors, place = stationary.theory, stationary.standard_errors, block.places.start
    mean = theory and block.total(vector(run.model, theory.state))
    spread = theory and theory.covariance
    variance = None if spread is None else variance_of(block, spread)
    known = (None, None) if block.indices else (errors.mean[place], errors.covariance[place, place])
    return [
        (f"mean {label(block)}", float(block.total(stationary.mean)), known[0], mean),
        (f"variance {label(block)}", variance_of(block, stationary.covariance), known[1], variance),
    ]


def _statistics(species: tuple[str, ...], stationary: Stationary) -> list[Row]:
    theory, errors, rows = stationary.theory, stationary.standard_errors, []
    spread = None if theory is None else theory.covariance
    varies = theory is not None and spread is not None

    def covariance(label: str, i: int, j: int) -> None:
        predicted = None if spread is None else spread[i, j]
        rows.append((label, stationary.covariance[i, j], errors.covariance[i, j], predicted))

    for i, name in enumerate(species):
        rows.append(
            (f"mean {name}", stationary.mean[i], errors.mean[i], theory and theory.state[name])
        )
    for i, name in enumerate(species):
        covariance(f"variance {name}", i, i)
    if len(species) > _MOST_SPECIES_IN_FULL:
        return rows
    for i, j in combinations(range(len(species)), 2):
        covariance(f"covariance {species[i]}, {species[j]}", i, j)
    for key in ("skewness", "kurtosis"):
        values = zip(species, getattr(stationary, key), getattr(errors, key), strict=True)
        label = key.replace("kurtosis", "excess kurtosis")
        rows += [
            (f"{label} {name}", x, error, 0.0 if varies else None) for name, x, error in values
        ]
    for lag, correlations in zip(
        stationary.lags[1:2], stationary.autocorrelation[1:2], strict=True
    ):
        predicted = theory.autocorrelation([lag])[0] if theory and varies else [None] * len(species)
        values = zip(species, correlations, predicted, strict=True)
        rows += [(f"autocorrelation {name}, lag {lag:g}", x, None, p) for name, x, p in values]
    peaks = (theory and theory.peak_period) or {}
    for name, period in stationary.peak_period.items():
        rough = period and float(f"{period:.3g}")  # a broad peak is hard to place
        rows.append((f"spectral peak {name}, period", rough, None, peaks.get(name)))
    return rows
