"""The solved Markov chain as JSON."""

from typing import Any

from popdsl.analysis.extinction.results import Extinction, ExtinctionSweep
from popdsl.report.json.parameters import parameter_keys
from popdsl.report.text.extinction import remarks

_LARGEST_EXPONENT = 308


def sweep_object(sweep: ExtinctionSweep) -> Any:
    """A sweep has risks but no survival curves, whose times would differ from point to point."""
    if sweep.axes:
        pairs = zip(sweep.points, sweep, strict=True)
        return [{"sweep": point, **_object(result)} for point, result in pairs]
    survival = sweep[0].survival
    return {**_object(sweep[0]), "survival": survival and survival._asdict()}


def _object(result: Extinction) -> dict[str, Any]:
    return {
        "species": result.species,
        **parameter_keys(result.model),
        "method": result.method,
        **_answer(result),
        "of_populations": None if result.leading is result else _answer(result.leading),
    }


def _answer(result: Extinction) -> dict[str, Any]:
    settled, rough = result.quasi_stationary, result.log10_passage_time
    moments = ("mean", "variance", "covariance", "mean_time", "truncation_error")
    return {
        "watched": result.watched,
        "groups": result.groups,
        "condition": result.condition,
        "probability": result.probability,
        "risk": result.risk and result.risk._asdict(),
        "mean_time": result.mean_time,
        "outcomes": [vars(outcome) for outcome in result.outcomes],
        "quasi_stationary": settled and {key: getattr(settled, key) for key in moments},
        "truncation_error": result.truncation_error,
        "quadrature_error": result.quadrature_error,
        "largest_sizes": result.largest_sizes,
        "passage_time": {s: 10**x if x < _LARGEST_EXPONENT else None for s, x in rough.items()}
        if rough
        else None,
        "log10_passage_time": rough or None,
        "notes": remarks(result),
    }
