"""Equilibria as rows of a tidy table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from popdsl.core.sweeps import Table, distinct

if TYPE_CHECKING:
    from popdsl.analysis.attractors.attractor import Attractor
    from popdsl.analysis.results import Analysis, Equilibrium

_FIGURES = ("continuum", "eigenvalue_re", "eigenvalue_im", "period", "return_time")
_BY_SPECIES = (
    "invasion",
    "variance",
    "passage_time",
    "log10_passage_time",
    "peak_period",
    "reproduction_number",
)
_OF_PROJECTION = ("reproduction_number", "generation_time", "damping_ratio")
_SAMPLED = ("stochastic_growth_rate", "stochastic_growth_rate_se")

# Pairs, as a species may share its name with another column.
Row = list[tuple[str, Any]]


def who(present: Sequence[str]) -> str:
    return "+".join(present) or "(none)"


def row_of(equilibrium: "Equilibrium") -> Row:
    """The same columns for every equilibrium of a model; None where there is no value."""
    names, values, spread = equilibrium.state, equilibrium.eigenvalues, equilibrium.covariance
    leading = None if values is None or not values.size else values[0]
    variance = None if spread is None else dict(zip(names, np.diag(spread), strict=True))
    by_species = {
        key: variance if key == "variance" else getattr(equilibrium, key) for key in _BY_SPECIES
    }
    figures = [
        who(equilibrium.present),
        *names.values(),
        equilibrium.stability,
        equilibrium.kind or "",
        equilibrium.continuum,
        *((None, None) if leading is None else (leading.real, leading.imag)),
        equilibrium.period,
        equilibrium.return_time,
        *((of or {}).get(s) for of in by_species.values() for s in names),
    ]
    return [(key, x) for (key, _), x in zip(blank_row(list(names)), figures, strict=True)]


def blank_row(names: Sequence[str]) -> Row:
    """The columns of an equilibrium, where there is none."""
    return [
        ("present", ""),
        *((name, None) for name in names),
        ("stability", ""),
        ("kind", ""),
        *((key, None) for key in _FIGURES),
        *((f"{key}_{name}", None) for key in _BY_SPECIES for name in names),
    ]


def projection_row(analysis: "Analysis", sampled: bool) -> Row:
    projection = analysis.projection
    groups = {
        "stable_distribution": ("stable_distribution", analysis.states),
        "reproductive_value": ("reproductive_values", analysis.states),
        "elasticity": ("parameter_elasticities", tuple(analysis.parameters)),
    }
    return [
        ("growth_rate", projection and projection.growth_rate),
        *(
            (f"{key}_{name}", (getattr(projection, attribute, None) or {}).get(name))
            for key, (attribute, names) in groups.items()
            for name in names
        ),
        *((key, getattr(projection, key, None)) for key in _OF_PROJECTION + _SAMPLED * sampled),
    ]


def attractor_row(attractor: "Attractor", names: Sequence[str]) -> Row:
    largest = [
        None if x is None or not len(x) else x[0]
        for x in (attractor.lyapunov_exponents, attractor.lyapunov_se)
    ]
    return [
        ("attractor", attractor.kind),
        ("attractor_period", attractor.period),
        *zip(("lyapunov_exponent", "lyapunov_se"), largest, strict=True),
        *(
            (f"{key}_{name}", (getattr(attractor, key) or {}).get(name))
            for key in ("min", "max", "mean")
            for name in names
        ),
    ]


def columns_of(swept: Table, rows: Sequence[Row], blank: Row) -> Table:
    """The swept values, then the rows' columns. A name that is taken gains a `_`."""
    names = [name for name, _ in (rows[0] if rows else blank)]
    columns = [
        np.array([np.nan if row[i][1] is None else row[i][1] for row in rows])
        for i in range(len(names))
    ]
    return dict(zip(distinct([*swept, *names]), [*swept.values(), *columns], strict=True))
