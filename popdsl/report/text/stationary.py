"""A run's stationary statistics, each beside the δ-method's prediction."""

from itertools import combinations

from popdsl.report.text.layout import number, paragraph, table
from popdsl.simulation.results import Run
from popdsl.simulation.summaries.stationary import Stationary

_MOST_SPECIES_IN_FULL = 6


def stationary_lines(run: Run) -> list[str]:
    if (burn_in := run.plan.burn_in) is None:
        return []
    if not (stationary := run.stationary):
        return paragraph("There are no stationary statistics: every replicate lost a species.")
    share = f"{stationary.replicates:,} of {run.replicates:,}"
    over = f", over the {share} replicates that lost no species"
    lines = paragraph(
        f"Stationary state from t = {number(burn_in)}{over * (run.replicates > 1)} "
        f"({stationary.samples:,} samples)"
    )
    rows = [
        [label, number(value, 5), number(error, 2), number(predicted, 5)]
        for label, value, error, predicted in _statistics(run.species, stationary)
    ]
    theory, notes = stationary.theory, []
    source = "equilibrium" if theory and theory.covariance is None else "δ-method"
    header = ["", "simulated", "standard error", source]
    filled = [i for i in range(len(header)) if any(row[i] != "-" for row in rows)]
    lines += table([header[i] for i in filled], [[row[i] for i in filled] for row in rows])
    if theory is None:
        notes.append("No equilibrium has these species, so there is no prediction.")
    elif theory.covariance is None:
        notes.append(f"The nearest equilibrium is {theory.stability} and has no covariance.")
    if theory and (run.model.events or run.plan.program.follows_clock):
        notes.append("The prediction leaves out events, and takes rates as they are at t = 0.")
    if run.seed is not None and rows[0][2] == "-":
        notes.append("The run is too short beside its serial correlation to give standard errors.")
    return lines + paragraph(" ".join(notes), 2)


def _statistics(
    species: tuple[str, ...], stationary: Stationary
) -> list[tuple[str, float | None, float | None, float | None]]:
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
