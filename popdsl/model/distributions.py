"""The distributions that a spec can draw from: their moments, samplers and densities."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import sympy
from sympy import Expr, exp, factorial

from popdsl.model.conditions import compared, extreme, positive
from popdsl.model.expressions import choice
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
    valid: Callable[..., Any]  # of floats, arrays or nodes: only comparisons, `-`, `&` and `|`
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
    ceilings: tuple[float, ...] = ()  # a count's arguments are held between zero and these
    rounded: tuple[str, ...] = ()  # the arguments that are rounded to whole numbers, halves up
    # For averaging a choice, in SymPy: a count's `chance(k, ...)` of being k, or else
    # `partial_moment(order, cut, ...)`, which is E[x^order; x <= cut], and the `spread`.
    chance: Any = None
    partial_moment: Any = None
    spread: Callable[..., Expr] = lambda *arguments: arguments[-1]
    other_names: tuple[str, ...] = ()  # in R and NumPy

    def at(self, *arguments: Any) -> Any:
        """SciPy's distribution at these values: density, distribution function, quantiles."""
        from scipy import stats

        named = zip(self.arguments, arguments, strict=True)
        return self.scipy(stats, *(np.floor(x + 0.5) if n in self.rounded else x for n, x in named))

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

    def sample(self, random: np.random.Generator, size: int, *arguments: Any) -> Any:
        """From one deviate each, so that arguments that broadcast share their luck."""
        z = random.normal(size=size) if self.deviate == "normal" else random.random(size)
        return self.value_at(z, *arguments) if self.deviate else self.at(*arguments).ppf(z)

    @cached_property
    def _formula(self) -> tuple[list[sympy.Dummy], Expr]:
        names = [sympy.Dummy(name, real=True) for name in ("z", *self.arguments)]
        return names, self.from_deviate(*names)


def _is_amount(x: Any) -> Any:
    return (x >= -SLACK) & (x < math.inf)


def _is_chance(x: Any) -> Any:
    return (x >= -SLACK) & (x <= 1 + SLACK)


def _ranges(**tests: Callable[[float], bool]) -> Callable[[dict[str, float]], list[str]]:
    return lambda given: [name for name in tests if name in given and not tests[name](given[name])]


def _negative_binomial(stats: Any, mean: Any, size: Any) -> Any:
    size = np.where(size == 0, 1e-200, size)
    return stats.nbinom(size, size / (size + mean))


def _binomial_chance(k: int, n: Expr, p: Expr) -> Expr:
    ways = sympy.Mul(*(n - taken for taken in range(k))) / factorial(k)
    return ways * p**k * (1 - p) ** (n - k)


def _negative_binomial_chance(k: int, mean: Expr, size: Expr) -> Expr:
    ways = sympy.Mul(*(size + taken for taken in range(k))) / factorial(k)
    return ways * (mean / (mean + size)) ** k * (1 + mean / size) ** -size


def _normal_below(score: Expr) -> Expr:
    return sympy.erfc(-score / sympy.sqrt(2), evaluate=score == 0) / 2


def _normal_moment(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    score, whole = (cut - mean) / sd, DISTRIBUTIONS["normal"].moment(order, mean, sd)
    edge = sd * exp(-(score**2) / 2) / sympy.sqrt(2 * sympy.pi)
    return whole * _normal_below(score) - (0, 1, mean + cut)[order] * edge


def _lognormal_moment(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    share = _normal_below((sympy.log(positive(cut)) - mean) / sd - order * sd)
    reached = choice([share, sympy.S.Zero], [compared(sympy.Gt, cut), sympy.true])
    return DISTRIBUTIONS["lognormal"].moment(order, mean, sd) * reached


def _uniform_moment(order: int, cut: Expr, low: Expr, high: Expr) -> Expr:
    top = extreme(sympy.Min, high, extreme(sympy.Max, low, cut))
    return (top ** (order + 1) - low ** (order + 1)) / ((order + 1) * (high - low))


_BINOMIAL = '''\
def binomial(rng, n, p):
    """n is rounded to a whole number. Where it is zero, p need have no value."""
    trials = np.int64(np.floor(n + 0.5))
    return rng.binomial(trials, np.where(trials > 0, np.clip(p, 0, 1), 0))
'''
_NEGATIVE_BINOMIAL = '''\
def negbinomial(rng, mean, size):
    """A Poisson count whose mean has a gamma distribution."""
    shape = np.where(mean > 0, size, 1)
    return rng.poisson(rng.gamma(shape, np.maximum(mean, 0) / shape))
'''

DISTRIBUTIONS = {
    "poisson": Distribution(
        arguments=("mean",),
        counts=True,
        mean=lambda m: m,
        variance=lambda m: m,
        valid=_is_amount,
        needs="a mean of zero or more",
        out_of_range=_ranges(mean=lambda m: m >= 0),
        scipy=lambda stats, m: stats.poisson(m),
        numpy="rng.poisson(np.maximum({mean}, 0))",
        ceilings=(math.inf,),
        chance=lambda k, m: exp(-m) * m**k / factorial(k),
        other_names=("rpois",),
    ),
    "binomial": Distribution(
        arguments=("n", "p"),
        counts=True,
        mean=lambda n, p: n * p,
        variance=lambda n, p: n * p * (1 - p),
        valid=lambda n, p: _is_amount(n) & ((n < 0.5) | _is_chance(p)),
        needs="n of zero or more, and p from 0 to 1",
        out_of_range=_ranges(n=lambda n: n >= 0, p=lambda p: 0 <= p <= 1),
        scipy=lambda stats, n, p: stats.binom(n, p),
        numpy="binomial(rng, {n}, {p})",
        numpy_helper=_BINOMIAL,
        ceilings=(math.inf, 1.0),
        rounded=("n",),
        chance=_binomial_chance,
        other_names=("rbinom",),
    ),
    "negbinomial": Distribution(
        arguments=("mean", "size"),
        counts=True,
        mean=lambda m, _: m,
        variance=lambda m, size: m + m**2 / size,
        valid=lambda m, size: _is_amount(m) & ((m <= 0) | ((size > 0) & (size < math.inf))),
        needs="a mean of zero or more, and a size above zero",
        out_of_range=_ranges(mean=lambda m: m >= 0, size=lambda size: size > 0),
        scipy=_negative_binomial,
        numpy="negbinomial(rng, {mean}, {size})",
        numpy_helper=_NEGATIVE_BINOMIAL,
        ceilings=(math.inf, 1e300),
        chance=_negative_binomial_chance,
        other_names=("rnbinom", "negative_binomial"),
    ),
    "bernoulli": Distribution(
        arguments=("p",),
        counts=True,
        mean=lambda p: p,
        variance=lambda p: p * (1 - p),
        valid=_is_chance,
        needs="p from 0 to 1",
        out_of_range=_ranges(p=lambda p: 0 <= p <= 1),
        scipy=lambda stats, p: stats.binom(1, p),
        numpy="rng.binomial(1, np.clip({p}, 0, 1))",
        deviate="uniform",
        from_deviate=lambda z, p: sympy.Piecewise((1, z < p), (0, True)),
        ceilings=(1.0,),
    ),
    "normal": Distribution(
        arguments=("mean", "sd"),
        counts=False,
        mean=lambda m, _: m,
        variance=lambda _, sd: sd**2,
        valid=lambda m, sd: (m >= -math.inf) & _is_amount(sd),
        needs="an sd of zero or more",
        out_of_range=_ranges(sd=lambda sd: sd >= 0),
        scipy=lambda stats, m, sd: stats.norm(m, sd),
        numpy="rng.normal({mean}, abs({sd}))",
        deviate="normal",
        from_deviate=lambda z, m, sd: m + sd * z,
        partial_moment=_normal_moment,
        other_names=("rnorm", "gauss"),
    ),
    "lognormal": Distribution(
        arguments=("meanlog", "sdlog"),
        counts=False,
        mean=lambda m, sd: exp(m + sd**2 / 2),
        variance=lambda m, sd: (exp(sd**2) - 1) * exp(2 * m + sd**2),
        valid=lambda m, sd: (m >= -math.inf) & _is_amount(sd),
        needs="an sdlog of zero or more",
        out_of_range=_ranges(sdlog=lambda sd: sd >= 0),
        scipy=lambda stats, m, sd: stats.lognorm(sd, scale=np.exp(m)),
        numpy="rng.lognormal({meanlog}, abs({sdlog}))",
        deviate="normal",
        from_deviate=lambda z, m, sd: exp(m + sd * z),
        partial_moment=_lognormal_moment,
        other_names=("rlnorm",),
    ),
    "uniform": Distribution(
        arguments=("lo", "hi"),
        counts=False,
        mean=lambda low, high: (low + high) / 2,
        variance=lambda low, high: (high - low) ** 2 / 12,
        valid=lambda low, high: _is_amount(high - low),
        needs="lo no greater than hi",
        out_of_range=lambda x: ["lo", "hi"] if len(x) == 2 and x["lo"] > x["hi"] else [],
        scipy=lambda stats, low, high: stats.uniform(low, high - low),
        numpy="rng.uniform({lo}, np.maximum({lo}, {hi}))",
        deviate="uniform",
        from_deviate=lambda z, low, high: low + (high - low) * z,
        partial_moment=_uniform_moment,
        spread=lambda low, high: high - low,
        other_names=("runif",),
    ),
}
