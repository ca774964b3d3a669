"""The likelihood of one step of a stochastic discrete-time model, from counts to counts."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy
from scipy import special, stats

from popdsl.core.diagnostics import refusal
from popdsl.model.draws import Draw, summed_draws
from popdsl.model.methods import is_noisy
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.offspring import log_kendall, log_rounded_normal
from popdsl.model.parts import Species
from popdsl.model.rates import rates_at

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_NEGLIGIBLE = 1e-10
_CELLS = 2**18

Rates = dict[sympy.Symbol, Any]


class Transition:
    """Species are independent, given the state and at most one draw each that is no count.

    A counted species' draw is integrated out. A real-valued species' draw is recovered from its
    next size, and so must be its own.
    """

    def __init__(self, model: Model, method: str, species: list[Species]) -> None:
        self._model, self._method = model, method
        self._summed = {each: summed_draws(model, each) or [] for each in species}
        self._groups: dict[Draw | Species, list[Species]] = {}
        for each in species:
            self._groups.setdefault(self._weather(each) or each, []).append(each)
        for key, group in self._groups.items():
            real = [each for each in group if not self._is_counted(each)]
            if real and isinstance(key, Draw) and key.index:
                message = f"a `choice` leaves `{real[0].name}` a few exact sizes, so no likelihood"
                hint = "draw its next size as a count, or use --error normal or lognormal"
                raise refusal("E734", message, hint, key.origin)
            if real and (len(group) > 1 or isinstance(key, Species)):
                message = (
                    f"`{real[0].name}` has no noise of its own, so its steps have no likelihood"
                )
                hint = "give it `birth` or `death`, or use --error normal or lognormal"
                if model.has_real_sizes:
                    hint = "under `sizes real` only a draw brings noise; or use --error normal"
                if real[0].is_variable:
                    hint = "add a draw such as `normal(0, s)` to its `next`, or use --error normal"
                raise refusal("E734", message, hint, real[0].origin)

    def _is_counted(self, species: Species) -> bool:
        return is_noisy(species) or bool(self._summed[species])

    def _weather(self, species: Species) -> Draw | None:
        model, summed = self._model, self._summed[species]
        parts = [a for draw in summed for a in draw.arguments] or [
            f.expression for f in species.fields
        ]
        whole = model.inline(sympy.Tuple(*parts))
        draws = [draw for draw in model.draws if whole.has(draw.symbol)]
        others = [
            d for s in model.populations if s != species for d in summed_draws(model, s) or ()
        ]
        is_plain = all(
            (draw.law.has_scores or draw.index)
            and not model.inline(sympy.Tuple(*draw.arguments)).has(*(d.symbol for d in model.draws))
            for draw in draws
        )
        if len(draws) > 1 or not is_plain or set(summed) & set(others):
            message = (
                f"the likelihood of a step of `{species.name}` cannot be summed over its draws"
            )
            hint = (
                "use at most one normal or lognormal draw, or one `beta`, `gamma` or `choice`, "
                "and counts that are only added up"
            )
            raise refusal("E734", message, hint, species.origin)
        return draws[0] if draws else None

    def log_chances(self, values: Mapping[str, Any], time: Any, after: Mapping[str, Any]) -> Any:
        """For each step. `values` holds the parameters and the sizes before it."""
        usual, total = rates_at(self._model, values, time), 0.0
        for key, group in self._groups.items():
            if not isinstance(key, Draw):
                total += self._counted(key, usual, after[key.name])
                continue
            if key.index:
                chances, cases = self._members(key, usual, values, time)
                with np.errstate(divide="ignore"):
                    terms = np.log(chances) + self._all_counted(group, after, cases)
                total += special.logsumexp(np.where(chances == 0, -np.inf, terms), axis=0)
                continue
            rates = self._given(key, usual, values, time)
            if self._is_counted(group[0]):
                total += _averaged(rates, partial(self._all_counted, group, after))
            else:
                total += _recovered(rates, group[0], after[group[0].name])
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)

    def steps_at_once(self, after: Mapping[str, np.ndarray]) -> int:
        """So many that the terms of their sums fit in memory."""
        terms = 33.0
        for key, group in self._groups.items():
            for each in filter(self._is_counted, group):
                draws, largest = self._summed[each], after[each.name].max()
                is_kendall = not draws and self._method != "normal"
                own = largest if len(draws) > 1 else 6 * np.sqrt(largest) + 13 if is_kendall else 1
                terms = max(terms, own * (_nodes(key) if isinstance(key, Draw) else 1))
        return max(int(_CELLS // terms), 1)

    def predictions(self, values: Mapping[str, Any], time: Any, after: Mapping[str, Any]) -> Any:
        """[mean or residual, species, step]. Residuals are in standard deviations."""
        usual, found = rates_at(self._model, values, time), {}
        weights = (_WEIGHTS / _WEIGHTS.sum())[:, None]
        for key, group in self._groups.items():
            for each in group:
                size = after[each.name]
                if not isinstance(key, Draw):
                    mean, residual = _next_mean(each, usual), self._pearson(each, size, usual)
                elif key.index:
                    mean, residual = self._mixed(
                        each, size, *self._members(key, usual, values, time)
                    )
                else:
                    rates = self._given(key, usual, values, time)
                    mean = (weights * _next_mean(each, rates(_NODES[:, None]))).sum(axis=0)
                    residual = self._distance(each, size, rates)
                found[each.name] = np.broadcast_arrays(mean, residual)
        return np.stack([found[name] for name in after], axis=1)

    def _variance(self, species: Species, rates: Rates) -> Any:
        variance = sum(evaluate(draw.variance, rates) for draw in self._summed[species])
        return rates.get(species.own("variance"), variance)

    def _pearson(self, species: Species, after: np.ndarray, rates: Rates) -> np.ndarray:
        return (after - _next_mean(species, rates)) / np.sqrt(self._variance(species, rates))

    def _mixed(self, species: Species, after: np.ndarray, chances: np.ndarray, cases: Rates) -> Any:
        """The mean and the Pearson residual over the members of a `choice`."""
        means = _next_mean(species, cases)
        mean = (chances * means).sum(axis=0)
        variance = (chances * (self._variance(species, cases) + (means - mean) ** 2)).sum(axis=0)
        return mean, (after - mean) / np.sqrt(variance)

    def _members(self, draw: Draw, usual: Rates, values: Mapping, time: Any) -> tuple[Any, Rates]:
        """The chances of a `choice`, and the rates that follow: both are [member, step]."""
        chances = draw.law.chances(*(evaluate(argument, usual) for argument in draw.arguments))
        positions = np.arange(len(chances))[:, None]
        rates = rates_at(self._model, {**values, draw.name: positions}, time)
        return chances.reshape(len(chances), -1), rates

    def _distance(self, species: Species, after: np.ndarray, rates: Callable[[Any], Rates]) -> Any:
        """The shortest way to the count, in standard deviations of the draw and of the counting.

        On the scale of sizes, a wide lognormal draw would let a few steps decide the scatter.
        """
        sign = np.sign(after - _next_mean(species, rates(0.0)))
        if not self._is_counted(species):
            scores = sign * abs(_score(rates, species, after)[0])
            return np.where((after > 0) | species.is_variable, scores, np.nan)
        centre = np.zeros(len(after))
        for width in 12 / 7.0 ** np.arange(7):
            scores = centre + width * np.linspace(-1, 1, len(_NODES))[:, None]
            squares = np.fmin(scores**2 + self._pearson(species, after, rates(scores)) ** 2, np.inf)
            centre = np.take_along_axis(scores, squares.argmin(axis=0)[None], 0)[0]
        return sign * np.sqrt(squares.min(axis=0))

    def _given(
        self, draw: Draw, usual: Rates, values: Mapping, time: Any
    ) -> Callable[[Any], Rates]:
        """The rates as a function of the draw's standard score."""
        arguments = [evaluate(argument, usual) for argument in draw.arguments]
        value = draw.law.at_score
        return lambda z: rates_at(self._model, {**values, draw.name: value(z, *arguments)}, time)

    def _all_counted(self, group: list[Species], after: Mapping[str, Any], rates: Rates) -> Any:
        return sum(self._counted(species, rates, after[species.name]) for species in group)

    def _counted(self, species: Species, rates: Rates, after: np.ndarray) -> np.ndarray:
        if draws := self._summed[species]:
            return _log_of_sum(draws, rates, after)
        size = rates[species.symbol]

        def own(name: str) -> np.ndarray:
            return rates[species.own(name)]

        if self._method == "normal":
            chance = log_rounded_normal(own("mean"), own("variance"), after)
        else:
            chance = log_kendall(size, own("survival"), own("brood"), after)
        for field in species.fields:
            if field.name != "growth":
                chance = np.where(own(field.name) >= -_NEGLIGIBLE, chance, np.nan)
        return np.where(size > 0, chance, np.where(after > 0, -np.inf, 0.0))


def _nodes(draw: Draw) -> int:
    return len(draw.weights if draw.index else _NODES)


def _next_mean(species: Species, rates: Rates) -> np.ndarray:
    if species.is_variable:
        return rates[species.own("next")]
    if species.stated("next"):
        return np.maximum(rates[species.own("next")], 0)
    return np.where(rates[species.symbol] > 0, rates[species.own("mean")], 0.0)


def _log_of_sum(draws: list[Draw], rates: Rates, after: np.ndarray) -> np.ndarray:
    laws = [
        draw.law.at(*(np.asarray(evaluate(each, rates))[..., None] for each in draw.arguments))
        for draw in draws
    ]
    if len(laws) == 1:
        return laws[0].logpmf(after[:, None])[..., 0]
    counts = np.arange(after.max() + 1)

    def add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = np.broadcast_arrays(a, b)
        return np.stack(
            [
                special.logsumexp(a[..., : k + 1] + b[..., k::-1], axis=-1)
                for k in range(len(counts))
            ],
            -1,
        )

    others = reduce(add, (law.logpmf(counts) for law in laws[1:]))
    return special.logsumexp(others + laws[0].logpmf(after[:, None] - counts), axis=-1)


def _averaged(rates: Callable[[Any], Rates], log_chance: Callable[[Rates], Any]) -> np.ndarray:
    """Over the draw, by Gauss-Hermite quadrature centred on each step's likeliest score."""

    def height(scores: np.ndarray) -> np.ndarray:
        return np.nan_to_num(log_chance(rates(scores)), nan=-1e300, neginf=-1e300) - scores**2 / 2

    grid = np.linspace(-6, 6, 9)[:, None]
    centre, width = grid[height(grid).argmax(axis=0), 0], 0.5
    for _ in range(3):
        below, here, above = height(centre + width * np.array([[-1.0], [0.0], [1.0]]))
        curvature = np.clip((2 * here - below - above) / width**2, 0.5, 1e12)
        centre = centre + np.clip((above - below) / (2 * width) / curvature, -1, 1)
        width = curvature**-0.5
    terms = height(centre + width * _NODES[:, None]) + (_NODES**2 / 2 + np.log(_WEIGHTS))[:, None]
    return special.logsumexp(terms, axis=0) + np.log(width / np.sqrt(2 * np.pi))


def _score(
    rates: Callable[[Any], Rates], species: Species, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draw's standard score that gives the size, whether one does, and whether sizes rise."""

    def size(scores: Any) -> np.ndarray:
        return _next_mean(species, rates(scores))

    low, high = np.full(len(after), -200.0), np.full(len(after), 200.0)
    rising = size(0.5) > size(-0.5)
    # Few steps cost least in few rounds, and many in few sizes. Both narrow it 2^25 times or so.
    parts, rounds = (32, 5) if len(after) < 200 else (3, 16)
    for _ in range(rounds):
        scores = np.linspace(low, high, parts + 1)
        passed = ((size(scores[1:-1]) <= after) == rising).sum(axis=0)
        low, high = (np.take_along_axis(scores, passed[None] + k, 0)[0] for k in (0, 1))
    before, beyond = size(low), size(high)
    share = np.nan_to_num((after - before) / (beyond - before))
    return low + (high - low) * np.clip(share, 0, 1), abs(share - 0.5) < 1, rising


def _recovered(rates: Callable[[Any], Rates], species: Species, after: np.ndarray) -> np.ndarray:
    """The density of a next size that rises or falls steadily with the draw."""
    score, is_reached, rising = _score(rates, species, after)
    below, above, *others = (
        _next_mean(species, rates(scores))
        for scores in (score - 1e-4, score + 1e-4, 0.0, 5.0, -5.0)
    )
    derivative = abs(above - below) / 2e-4
    density = np.where(
        is_reached & (derivative > 0), stats.norm.logpdf(score) - np.log(derivative), -np.inf
    )
    floored = np.where(sum(others) > 0, special.log_ndtr(np.where(rising, score, -score)), 0.0)
    return np.where((after > 0) | species.is_variable, density, floored)
