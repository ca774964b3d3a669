"""The mean and covariance of a discrete step with flows, as numbers, from arrays of states."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from popdsl.model.draws import Draw
from popdsl.model.flow_step import flows_by_source, reached, with_flows_apart
from popdsl.model.methods import is_noisy
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means, averaged
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.rates import rates_at
from popdsl.model.singularities import with_limits

_NUDGE = 1e-4  # standard deviations, for a central difference


class StepMoments(NamedTuple):
    mean: np.ndarray  # [species, ...]
    covariance: np.ndarray  # [species, species, ...]
    reached: np.ndarray  # [species, ...]: the mean sizes once the fields have acted
    rates: np.ndarray  # [flow, ...], at those sizes


@np.errstate(all="ignore")
def step_moments(model: Model, values: Mapping[str, Any], time: Any = 0.0) -> StepMoments:
    """`values` holds the parameters and the sizes of a model without loops.

    The noise of the flows is exact. That of the fields and draws is carried to first order.
    """
    step = _Step(model, values, time)
    rates = step.rates(step.sizes)
    sources = []  # each has its effect on every next size, and its variance
    if not model.has_real_sizes:
        sources += [(step.changes[:, flow], rate) for flow, rate in enumerate(rates)]
        for place, flows in flows_by_source(model).items():
            if place is not None:
                moved = np.tensordot(step.changes[:, flows], rates[flows], 1)
                sources.append((moved, np.where(step.sizes[place] > 0, -1 / step.sizes[place], 0)))
    for place, species in enumerate(model.populations):
        if is_noisy(species) and not species.stated("next"):
            nudge, variance = np.zeros_like(step.sizes), step.known[species.own("variance")]
            nudge[place] = np.where(step.sizes[place] > 0, _NUDGE * np.sqrt(variance), 0)
            move = step.mean(step.sizes + nudge) - step.mean(step.sizes - nudge)
            sources.append((move / (2 * _NUDGE), 1.0))
    for draw in (draw for draw in model.draws if not draw.in_event and draw.name not in values):
        if draw.index:
            sources += _between_members(step, draw, values, time)
            continue
        middle, sd = step.known[draw.symbol], np.sqrt(evaluate_quickly(draw.variance, step.known))
        high, low = (
            _Step(model, {**values, draw.name: middle + way * sd}, time)
            for way in (_NUDGE, -_NUDGE)
        )
        sources.append(((high.mean(high.sizes) - low.mean(low.sizes)) / (2 * _NUDGE), 1.0))
    covariance = np.zeros((len(step.sizes), *step.sizes.shape))
    for effects, variance in sources:
        column = effects.reshape(effects.shape + (1,) * (step.sizes.ndim - effects.ndim))
        covariance += column[:, None] * column * variance
    return StepMoments(step.mean(step.sizes), covariance, step.sizes, rates)


def _between_members(
    step: "_Step", draw: Draw, values: Mapping[str, Any], time: Any
) -> list[tuple[np.ndarray, Any]]:
    """How far each member of a `choice` moves the next sizes from their mean, and its chance."""
    chances = draw.law.chances(*(evaluate_quickly(each, step.known) for each in draw.arguments))
    steps = (_Step(step.model, {**values, draw.name: k}, time) for k in range(len(chances)))
    means = [each.mean(each.sizes) for each in steps]
    centre = sum(chance * mean for chance, mean in zip(chances, means, strict=True))
    return [(mean - centre, chance) for chance, mean in zip(chances, means, strict=True)]


class _Step:
    def __init__(self, model: Model, values: Mapping[str, Any], time: Any) -> None:
        self.model, self.known = model, rates_at(model, values, time)
        self._formulas = _flow_rates(model, any(draw.name in values for draw in model.draws))
        self.changes = np.array(
            [[flow.changes.get(s.symbol, 0) for flow in model.flows] for s in model.populations]
        )
        shape = np.broadcast_shapes(*map(np.shape, self.known.values()))
        self.sizes = np.empty((len(model.populations), *shape))
        for place, species in enumerate(model.populations):
            size = self.known[species.symbol]
            if species.stated("next"):
                size = self.known[species.own("next")]
                size = size if species.is_variable else np.maximum(size, 0)
            elif species.fields:
                size = np.where(size > 0, self.known[species.own("mean")], 0)
            self.sizes[place] = size

    def rates(self, sizes: np.ndarray) -> np.ndarray:
        known = self.known | dict(zip(map(reached, self.model.populations), sizes, strict=True))
        rates = np.empty((len(self._formulas), *sizes.shape[1:]))
        for flow, formula in enumerate(self._formulas):
            rates[flow] = evaluate_quickly(formula, known)
        return rates

    def mean(self, sizes: np.ndarray) -> np.ndarray:
        return sizes + np.tensordot(self.changes, self.rates(sizes), 1)


@lru_cache(maxsize=8)
def _flow_rates(model: Model, is_drawn: bool) -> list[sympy.Expr]:
    limited = (replace(flow, rate=with_limits(model, flow.rate)) for flow in model.flows)
    apart = with_flows_apart(replace(model, flows=tuple(limited)))
    return [flow.rate for flow in (at_means(apart) if is_drawn else averaged(apart)).flows]
