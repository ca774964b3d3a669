"""The elasticities of a linear model's stochastic growth rate (Tuljapurkar 1990, chapter 11).

A change in one step moves log λs by the mean change in log(v·A u), where u is the structure that
the past has left and v the reproductive values that the future gives. Both are independent of
that step. So one sample of steps serves for all parameters: each is nudged in turn, with common
random numbers, and only what depends on it is worked out again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.rates import Rate, Rates
from popdsl.analysis.attractors.stochastic_growth import Step
from popdsl.model.draws import Draw
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws
from popdsl.model.numeric import evaluate_quickly

_HISTORIES = 1000
_ROUNDS = 20  # of fresh steps for each history
_STEPS = 240  # for the structure to forget how it began
_NUDGE = 1e-6
_WIDE_NUDGE = 0.03  # where a draw is compared with a threshold, which few would otherwise cross

Values = Mapping[sympy.Symbol, Any]


def stochastic_elasticities(model: Model, _algebra: Dynamics) -> Rates | None:
    if not model.discrete:
        return None
    with np.errstate(all="ignore"):
        sample = _Sample(model)
        return {name.name: sample.elasticity(name) for name in sample.parameters}


class _Sample:
    def __init__(self, model: Model) -> None:
        count, random = len(model.states), np.random.default_rng(1)
        self._step = step = Step(model, range(count))
        self.parameters = step.parameters
        derived = (f for f in model.formulas.values() if f.symbol in step.parameters)
        formulas = {each.symbol: each.expression for each in (*derived, *step.lets)} | step.fields
        self._formulas = [(name, each, self._uses(name, each)) for name, each in formulas.items()]
        self._uses_of_results = [result.free_symbols for result in step.results.values()]
        is_tested = any(not draw.is_categorical for draw in choosing_draws(model))
        self._nudge = _WIDE_NUDGE if is_tested else _NUDGE

        units = np.tile(np.eye(count)[:, :, None], _HISTORIES)
        matrices = self._stepped(units, random)[1].transpose(2, 0, 1)  # [history, to, from]
        structures = _settled(matrices, random)
        self._worth = _settled(matrices.transpose(0, 2, 1), random)
        self._values, self._next = self._stepped(structures, random)
        self._total = (self._worth * self._next).sum(axis=0)
        self._growth = np.log(self._total / (self._worth * structures).sum(axis=0))

    def _uses(self, name: sympy.Symbol, formula: sympy.Expr) -> set[sympy.Symbol]:
        draw = self._step.varying.get(name)
        return (sympy.Tuple(*draw.arguments) if draw else formula).free_symbols

    def _stepped(self, sizes: np.ndarray, random: np.random.Generator) -> tuple[Values, np.ndarray]:
        values = self._step.values(sizes, random)
        for name, size in self._step.fields.items():
            values[name] = np.maximum(evaluate_quickly(size, values), 0)
        following = np.empty(sizes.shape)
        for place, size in self._step.results.items():
            following[place] = np.maximum(evaluate_quickly(size, values), 0)
        return values, following

    def elasticity(self, parameter: sympy.Symbol) -> Rate | None:
        """From one side, if the other takes a draw out of its range."""
        if not self.parameters[parameter]:
            return Rate(0.0, 0.0)
        sides = (self._response(parameter, way * self._nudge) for way in (1, -1))
        valid = (side for side in sides if np.isfinite(side).all())
        slopes = list(valid) if self._nudge == _WIDE_NUDGE else [next(valid, None)]
        if not slopes or slopes[0] is None:
            return None
        return Rate.of(np.mean(np.array(slopes), axis=0).reshape(_ROUNDS, -1).mean(axis=0))

    def _response(self, parameter: sympy.Symbol, nudge: float) -> np.ndarray:
        """[sample]: the change in log growth, over that in the logarithm of the parameter."""
        values, changed = dict(self._values), {parameter}
        values[parameter] = values[parameter] * np.exp(nudge)
        change = np.zeros(len(self._total))
        for name, formula, uses in self._formulas:
            if changed.isdisjoint(uses):
                continue
            if draw := self._step.varying.get(name):
                values[name], likelier = self._redrawn(draw, values)
                change += likelier * (self._growth - self._growth.mean())
            else:
                value = evaluate_quickly(formula, values)
                values[name] = np.maximum(value, 0) if name in self._step.fields else value
            if not np.array_equal(values[name], self._values[name]):
                changed.add(name)
        gain = np.zeros(len(self._total))
        for place, size in self._step.results.items():
            if not changed.isdisjoint(self._uses_of_results[place]):
                following = np.maximum(evaluate_quickly(size, values), 0)
                gain += self._worth[place] * (following - self._next[place])
        return (change + np.log1p(gain / self._total)) / nudge

    def _redrawn(self, draw: Draw, values: Values) -> tuple[Any, Any]:
        """The draw with new arguments, and by what share its value has become likelier.

        A real number keeps its quantile. A count or a member cannot move a little, so it stays,
        and its chance changes instead (the likelihood-ratio method).
        """
        old_factor, law, old = self._step.law_of(draw, self._values)
        factor, _, new = self._step.law_of(draw, values)
        value = self._values[draw.symbol] / np.where(old_factor == 0, 1, old_factor)
        value = np.where(law.valid(*new), value, np.nan)
        if all(map(np.array_equal, old, new)):
            return factor * value, 0.0
        if draw.index:
            was, now = (sum(w * (value == i) for i, w in enumerate(x)) / sum(x) for x in (old, new))
            return value, now / was - 1
        before, after = law.at(*old), law.at(*new)
        if law.counts or draw.is_binary:
            return value, after.pmf(value) / before.pmf(value) - 1
        chances = before.cdf(value)
        # A draw with no spread, or one at the very end of its range, moves with its mean.
        shifted = value + evaluate_quickly(draw.mean, values) / factor
        shifted -= evaluate_quickly(draw.mean, self._values) / old_factor
        return factor * np.where((chances > 0) & (chances < 1), after.ppf(chances), shifted), 0.0


def _settled(matrices: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[species, sample]: the directions to which long products of these matrices turn."""
    vectors, kept = np.ones(matrices.shape[:2]), []
    for _ in range(_STEPS + _ROUNDS):
        vectors = np.einsum("hij,hj->hi", matrices[random.permutation(len(matrices))], vectors)
        kept.append(vectors := vectors / vectors.sum(axis=1, keepdims=True))
        del kept[:-_ROUNDS]
    return np.concatenate(kept).T
