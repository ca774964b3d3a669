"""An analysis as JSON."""

from typing import Any

import numpy as np

from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.text.closed_forms import state_text


def analysis_object(analysis: Analysis) -> dict[str, Any]:
    return {
        "species": analysis.species,
        "parameters": analysis.parameters,
        "equilibria": [_entry(equilibrium) for equilibrium in analysis.equilibria],
        "verdict": analysis.verdict,
        "complete": analysis.complete,
        "notes": analysis.notes,
        "conserved": [vars(total) for total in analysis.conserved],
        "projection": analysis.projection and vars(analysis.projection),
    }


def _entry(equilibrium: Equilibrium) -> dict[str, Any]:
    values = equilibrium.eigenvalues
    return {
        "state": equilibrium.state,
        "symbolic": state_text(equilibrium.symbolic),
        "jacobian": equilibrium.jacobian,
        "eigenvalues": None if values is None else np.column_stack([values.real, values.imag]),
        "stability": equilibrium.stability,
        "period": equilibrium.period,
        "invasion": equilibrium.invasion,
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
