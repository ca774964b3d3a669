"""The figures of an analysis, by array."""

from collections.abc import Iterator, Mapping

import numpy as np

from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.results import Equilibrium, not_absent
from popdsl.model.blocks import blocks
from popdsl.model.model import Model
from popdsl.report.text.summaries import label, variance_of, vector

_MOST_ENTRIES = 12
_CANCELLED = 1e-5  # as the weights of a choice do
ARRAY_KEY = "The elasticity of a whole array is for a rise of 1% in all its elements."

Figures = dict[str, np.ndarray]


def equilibrium_figures(model: Model, equilibrium: Equilibrium) -> Figures:
    """For each element."""
    figures = {"size": vector(model, equilibrium.state)}
    if not_absent(equilibrium) and equilibrium.covariance is not None:
        figures["sd"] = np.sqrt(np.diag(equilibrium.covariance).clip(0))
        figures["log10 of Θ (rough)"] = vector(model, equilibrium.log10_passage_time or {})
        if not model.has_loops:  # a spectrum for each of many elements would take long
            figures["peak period"] = vector(model, equilibrium.peak_period or {})
    if equilibrium.invasion:
        figures["growth when rare"] = vector(model, equilibrium.invasion)
    return figures


def equilibrium_totals(model: Model, equilibrium: Equilibrium) -> dict[str, dict[str, float]]:
    """Columns with a row for each declared species."""
    found = {label(block): block for block in blocks(model)}
    sizes, spread = vector(model, equilibrium.state), equilibrium.covariance
    columns = {"size": {name: block.total(sizes) for name, block in found.items()}}
    if spread is not None:
        columns["sd"] = {n: max(variance_of(b, spread), 0) ** 0.5 for n, b in found.items()}
    columns["elements"] = {name: block.size for name, block in found.items()}
    columns["above 0"] = {name: block.total(sizes > 0) for name, block in found.items()}
    return columns


def elasticity_tables(projection: Projection) -> dict[str, list[tuple[str, float]]]:
    """By the title of their column."""
    tables = {
        "stochastic elasticity": _ranked(projection.stochastic_elasticities or {}),
        "elasticity": _ranked(projection.parameter_elasticities or {}),
    }
    return {title: rows for title, rows in tables.items() if rows}


def _ranked(elasticities: Mapping[str, float | None]) -> list[tuple[str, float]]:
    """Those that move the growth rate, the strongest first. Whole arrays come before the rest."""
    moving = [(name, elasticity) for name, elasticity in elasticities.items() if elasticity]
    arrays: dict[str, list[float]] = {}
    for name, elasticity in moving:
        arrays.setdefault(name.partition("[")[0], []).append(elasticity)
    whole = [
        (f"all of {name}", sum(each) * (abs(sum(each)) > _CANCELLED * max(map(abs, each))) + 0.0)
        for name, each in arrays.items()
        if len(each) > 1
    ]
    return [item for part in (whole, moving) for item in sorted(part, key=lambda x: -abs(x[1]))]


def largest_elasticities(model: Model, projection: Projection) -> Iterator[tuple[str, float]]:
    """Of the entries of a matrix that is too large to show."""
    if projection.elasticities is None:
        return
    rows, columns = np.nonzero(projection.elasticities)
    values = projection.elasticities[rows, columns]
    for at in np.argsort(-abs(values), kind="stable")[:_MOST_ENTRIES]:
        yield f"from {model.states[columns[at]]} to {model.states[rows[at]]}", float(values[at])
