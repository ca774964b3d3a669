"""An analysis, as JSON."""

from typing import Any

import numpy as np

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.json.parameters import parameter_keys
from popdsl.report.text.closed_forms import formula_text, state_text
from popdsl.report.words.growth import reproduction_notes

_OF_AN_ATTRACTOR = (
    *("kind", "min", "max", "mean", "period", "multipliers", "lyapunov_exponents", "lyapunov_se"),
    *("invasion", "invasion_se", "stability", "lost", "growing", "reason"),
)
_SAMPLED = (
    "stochastic_growth_rate",
    "stochastic_growth_rate_se",
    "stochastic_elasticities",
    "stochastic_elasticities_se",
)


def analysis_object(analysis: Analysis) -> dict[str, Any]:
    variables = set(analysis.model.variables)
    return {
        "species": [name for name in analysis.states if name not in variables],
        "variables": analysis.model.variables,
        **parameter_keys(analysis.model),
        "equilibria": [_entry(equilibrium) for equilibrium in analysis.equilibria],
        "attractor": _attractor(analysis.attractor),
        "verdict": analysis.verdict,
        "complete": analysis.complete,
        "notes": analysis.notes,
        "conserved": [vars(total) for total in analysis.conserved],
        "projection": analysis.projection and _projection(analysis.projection),
    }


def _attractor(attractor: Attractor) -> dict[str, Any]:
    figures = {key: getattr(attractor, key) for key in _OF_AN_ATTRACTOR}
    return figures | {"multipliers": _pairs(attractor.multipliers)}


def _pairs(values: np.ndarray | None) -> np.ndarray | None:
    return None if values is None else np.column_stack([values.real, values.imag])


def _projection(projection: Projection) -> dict[str, Any]:
    figures = {key: value for key, value in vars(projection).items() if key[0] != "_"}
    del figures["caveats"]
    sampled = {key: getattr(projection, key) for key in _SAMPLED}
    return figures | sampled | {"notes": projection.notes}


def _entry(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "state": equilibrium.state,
        "symbolic": state_text(equilibrium.symbolic),
        "jacobian": equilibrium.jacobian,
        "eigenvalues": _pairs(equilibrium.eigenvalues),
        "stability": equilibrium.stability,
        "period": equilibrium.period,
        "invasion": equilibrium.invasion,
        "reproduction_number": equilibrium.reproduction_number,
        "reproduction_number_symbolic": {
            name: None if formula is None else formula_text(formula)
            for name, formula in equilibrium.reproduction_number_symbolic.items()
        },
        "reproduction_number_notes": reproduction_notes(equilibrium.groups),
        "stochastic_invasion": equilibrium.stochastic_invasion,
        "stochastic_invasion_se": equilibrium.stochastic_invasion_se,
        "covariance": equilibrium.covariance,
        "passage_time": equilibrium.passage_time,
        "peak_period": equilibrium.peak_period,
        "kind": equilibrium.kind,
        "return_time": equilibrium.return_time,
        "correlation": equilibrium.correlation,
        "log10_passage_time": equilibrium.log10_passage_time,
        "continuum": equilibrium.continuum,
        "notes": equilibrium.notes,
    }
