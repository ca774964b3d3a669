"""Distributions of whole numbers."""

import math
from typing import Any

import numpy as np
import sympy
from sympy import Expr, exp, factorial

from popdsl.model.distributions.row import Distribution, is_amount, is_chance, ranges


def _negative_binomial(stats: Any, mean: Any, size: Any) -> Any:
    size = np.where(size == 0, 1e-200, size)
    return stats.nbinom(size, size / (size + mean))


def _binomial_chance(k: int, n: Expr, p: Expr) -> Expr:
    ways = sympy.Mul(*(n - taken for taken in range(k))) / factorial(k)
    return ways * p**k * (1 - p) ** (n - k)


def _negative_binomial_chance(k: int, mean: Expr, size: Expr) -> Expr:
    ways = sympy.Mul(*(size + taken for taken in range(k))) / factorial(k)
    return ways * (mean / (mean + size)) ** k * (1 + mean / size) ** -size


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

COUNTS = {
    "poisson": Distribution(
        arguments=("mean",),
        counts=True,
        mean=lambda m: m,
        variance=lambda m: m,
        valid=is_amount,
        needs="a mean of zero or more",
        out_of_range=ranges(mean=lambda m: m >= 0),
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
        valid=lambda n, p: is_amount(n) & ((n < 0.5) | is_chance(p)),
        needs="n of zero or more, and p from 0 to 1",
        out_of_range=ranges(n=lambda n: n >= 0, p=lambda p: 0 <= p <= 1),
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
        valid=lambda m, size: is_amount(m) & ((m <= 0) | ((size > 0) & (size < math.inf))),
        needs="a mean of zero or more, and a size above zero",
        out_of_range=ranges(mean=lambda m: m >= 0, size=lambda size: size > 0),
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
        valid=is_chance,
        needs="p from 0 to 1",
        out_of_range=ranges(p=lambda p: 0 <= p <= 1),
        scipy=lambda stats, p: stats.binom(1, p),
        numpy="rng.binomial(1, np.clip({p}, 0, 1))",
        deviate="uniform",
        from_deviate=lambda z, p: sympy.Piecewise((1, z < p), (0, True)),
        ceilings=(1.0,),
    ),
}
