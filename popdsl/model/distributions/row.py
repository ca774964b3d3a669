"""What the table of distributions says of each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
import sympy
from sympy import Expr

from popdsl.model.numeric import evaluate_quickly

# Rounding can take an argument that is exactly zero, such as 0.3 - 0.1*3, this far below it.
SLACK = 1e-10


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """Each of its functions takes the arguments in the order of a spec."""

    arguments: tuple[str, ...]
    counts: bool  # whether its values are whole numbers
    mean: Callable[..., Expr]
    variance: Callable[..., Expr]
    valid: Callable[..., Any]  # of floats, arrays or nodes: comparisons, `-`, `*`, `&` and `|`
    needs: str  # the same in words
    # The names of the wrong ones, among some arguments that are written numbers and get no slack.
    out_of_range: Callable[[dict[str, float]], list[str]]
    scipy: Callable[..., Any]  # of `scipy.stats` and the arguments
    # A draw in plain code. It may call the function whose source is `numpy_helper`.
    numpy: str
    numpy_helper: str = ""
    # A draw is `from_deviate(z, *arguments)`, for a standard normal or uniform z. With no deviate
    # the runtime's `fill_<name>` samples it.
    deviate: Literal["normal", "uniform", None] = None
    from_deviate: Any = None
    # With no deviate, `quantile(special, chance, is_upper, ...)` inverts one tail's chance.
    quantile: Any = None
    ceilings: tuple[float, ...] = ()  # a sampler's arguments are held between zero and these
    spares: tuple[Expr, ...] = ()  # for a branch that is not taken, where 1 would not be valid
    by_name: bool = False  # whether a spec writes `mean = m, sd = s`
    rounded: tuple[str, ...] = ()  # the arguments that are rounded to whole numbers, halves up
    # For averaging a choice, in SymPy: a count's `chance(k, ...)` of being k, or else
    # `partial_moment(order, cut, ...)`, which is E[x^order; x <= cut], and the `spread`.
    chance: Any = None
    partial_moment: Any = None
    spread: Callable[..., Expr] = lambda *arguments: arguments[-1]
    # Of a `choice`: the weight of each member, whose position is the draw's value.
    weights: Any = None
    other_names: tuple[str, ...] = ()  # in R and NumPy

    def at(self, *arguments: Any) -> Any:
        """SciPy's distribution at these values: density, distribution function, quantiles."""
        from scipy import stats

        return self._from(stats, arguments)

    def _from(self, stats: Any, arguments: Sequence[Any]) -> Any:
        named = zip(self.arguments, arguments, strict=True)
        return self.scipy(stats, *(np.floor(x + 0.5) if n in self.rounded else x for n, x in named))

    def log_density(self, x: Any, *arguments: Any) -> Any:
        """Of a count, its log chance. It is -inf where the arguments are not valid."""
        with np.errstate(all="ignore"):
            law = self._from(_Densities(), self.clipped(arguments) if self.counts else arguments)
            found = law.logpmf(x) if self.counts else law.logpdf(x)
            return np.where(self.valid(*arguments) & ~np.isnan(found), found, -np.inf)

    def draw(self, random: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        """One for each set of valid arguments, as plain code makes it. It is quick."""
        return self._sampler(random, *arguments)

    @cached_property
    def _sampler(self) -> Callable[..., Any]:
        call, names = self.numpy.format(**{name: name for name in self.arguments}), {"np": np}
        exec(f"{self.numpy_helper}\ndraw = lambda rng, {', '.join(self.arguments)}: {call}", names)
        return names["draw"]  # type: ignore[return-value]

    def moment(self, order: int, *arguments: Expr) -> Expr:
        """E[x^order], up to the second."""
        mean = self.mean(*arguments)
        return (sympy.S.One, mean, self.variance(*arguments) + mean**2)[order]

    def clipped(self, arguments: Sequence[Any]) -> list[np.ndarray]:
        """A count's arguments, freed of the rounding errors that `valid` lets pass."""
        pairs = zip(arguments, self.ceilings, strict=True)
        return [np.fmin(np.fmax(value, 0.0), ceiling) for value, ceiling in pairs]

    def value_at(self, z: Any, *arguments: Any) -> Any:
        """`from_deviate` in numbers. NaN where the arguments are not valid."""
        names, formula = self._formula
        value = evaluate_quickly(formula, dict(zip(names, (z, *arguments), strict=True)))
        return np.where(self.valid(*arguments), value, np.nan)

    def at_score(self, z: Any, *arguments: Any) -> Any:
        """Of a draw that `has_scores`: the value that is as likely as a standard normal z."""
        if self.deviate:
            return self.value_at(z, *arguments)
        from scipy import special

        with np.errstate(all="ignore"):
            value = self.quantile(special, special.ndtr(-np.abs(z)), np.greater(z, 0), *arguments)
        return np.where(self.valid(*arguments), value, np.nan)

    @property
    def has_scores(self) -> bool:
        return self.deviate == "normal" or self.quantile is not None

    def chances(self, *arguments: Any) -> np.ndarray:
        """Of a `choice`: [member, ...]. NaN where the arguments are not valid."""
        weights = np.maximum(np.stack(np.broadcast_arrays(*self.weights(*arguments))), 0.0)
        return weights / np.where(self.valid(*arguments), weights.sum(axis=0), np.nan)

    def sample(self, random: np.random.Generator, size: int, *arguments: Any) -> Any:
        """From one deviate each, so that arguments that broadcast share their luck."""
        if self.has_scores:
            return self.at_score(random.normal(size=size), *arguments)
        z = random.random(size)
        if self.weights:
            cuts = self.chances(*arguments).cumsum(axis=0)
            return sum(np.heaviside(z - cut / cuts[-1], 0) for cut in cuts)
        return self.value_at(z, *arguments) if self.deviate else self.at(*arguments).ppf(z)

    @cached_property
    def _formula(self) -> tuple[list[sympy.Dummy], Expr]:
        names = [sympy.Dummy(name, real=True) for name in ("z", *self.arguments)]
        return names, self.from_deviate(*names)


class _Densities:
    """Stands for `scipy.stats`, which takes ten times as long to freeze a law as to evaluate it."""

    def __getattr__(self, name: str) -> Any:
        from scipy import stats

        if isinstance(family := getattr(stats, name), type):
            return family
        return lambda *shapes, **others: SimpleNamespace(
            logpdf=lambda x: family.logpdf(x, *shapes, **others),
            logpmf=lambda x: family.logpmf(x, *shapes, **others),
        )


def is_amount(x: Any) -> Any:
    return (x >= -SLACK) & (x < math.inf)


def is_chance(x: Any) -> Any:
    return (x >= -SLACK) & (x <= 1 + SLACK)


def ranges(**tests: Callable[[float], bool]) -> Callable[[dict[str, float]], list[str]]:
    return lambda given: [name for name in tests if name in given and not tests[name](given[name])]


def by_moments(**stated: Any) -> Distribution:
    """A row for `mean = m, sd = s`. A mean of zero gives zero, as its limit does."""
    usual: dict[str, Any] = {
        "valid": lambda mean, sd: is_amount(mean) & is_amount(sd),
        "needs": "a mean and an sd of zero or more",
        "out_of_range": ranges(mean=lambda mean: mean >= 0, sd=lambda sd: sd >= 0),
    }
    return Distribution(
        arguments=("mean", "sd"),
        by_name=True,
        counts=False,
        mean=lambda mean, _: mean,
        variance=lambda _, sd: sd**2,
        **usual | stated,
    )
