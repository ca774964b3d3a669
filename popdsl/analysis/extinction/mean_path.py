"""Where the sizes go on average, far beyond any cut-off that a chain could have."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA

from popdsl.analysis.extinction.question import Question
from popdsl.model.noiseless import averaged
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.rates import rates_at
from popdsl.model.singularities import with_limits

_BOUNDLESS = 1e15
_MOST_STEPS = 800


class Path(NamedTuple):
    times: np.ndarray
    sizes: np.ndarray  # [time, species]


def grows_without_bound(question: Question, sizes: np.ndarray) -> bool:
    """Whether, on average from these sizes, all that is watched grows for ever with no event."""
    path = mean_path(question, sizes, 1e30, _BOUNDLESS).sizes
    groups = question.members[question.members @ question.varies > 0]
    totals = path[-1] @ (groups if groups.size else question.is_watched[None]).T
    is_boundless = path[-1].max() >= _BOUNDLESS and (totals > 100 * sizes.max()).all()
    return bool(is_boundless and not question.holds(path).any())


def is_critical(question: Question, sizes: np.ndarray) -> bool:
    """Whether, far above these sizes, the total neither grows nor declines on average."""
    far, span = 1e6 * sizes, 1e7
    times, path = mean_path(question, far, span, 1e3 * far.sum())
    return bool(times[-1] >= span and 1e-2 < path[-1].sum() / far.sum() < 1e2)


def mean_path(question: Question, sizes: np.ndarray, span: float, ceiling: float) -> Path:
    """It stops at the ceiling, or where it cannot be followed.

    A discrete step's change is taken as a rate, so that slow growth needs few evaluations. That
    overstates the pace of growth, but not whether there is any.
    """
    times, states = [0.0], [sizes]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        solver = LSODA(_drift(question), 0.0, sizes, span, rtol=1e-4, atol=1e-9)
        while solver.status == "running" and len(times) < _MOST_STEPS:
            if solver.step() or not np.isfinite(solver.y).all():
                break
            times.append(solver.t)
            states.append(np.maximum(solver.y, 0))
            if solver.y.max() >= ceiling:
                break
    return Path(np.array(times), np.array(states))


def _drift(question: Question) -> Callable[[float, np.ndarray], np.ndarray]:
    model, means = question.model, averaged(question.model)
    flows = [
        (
            np.array([flow.changes.get(s.symbol, 0) for s in means.populations]),
            with_limits(means, flow.rate),
        )
        for flow in means.flows
    ]

    def rates(time: float, sizes: np.ndarray) -> dict[Any, Any]:
        return rates_at(model, question.values_at(sizes), model.first_time + time)

    def drift(time: float, sizes: np.ndarray) -> np.ndarray:
        known = rates(time, sizes := np.maximum(sizes, 0))
        after = sizes.copy()
        for place, species in enumerate(model.populations):
            if species.stated("next"):
                after[place] = known[species.own("next")]
            elif species.fields and sizes[place] > 0:
                after[place] *= (
                    known[species.own("multiplier")]
                    if model.discrete
                    else 1 + known[species.own("growth")]
                )
        if model.discrete and flows:
            known = rates(time, after)
        return after - sizes + sum(change * evaluate_quickly(f, known) for change, f in flows)

    return drift
