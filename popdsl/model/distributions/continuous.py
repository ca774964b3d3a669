"""Continuous distributions that are functions of one normal or uniform deviate."""

import math
from typing import Any

import numpy as np
import sympy
from sympy import Expr, exp

from popdsl.model.conditions import compared, extreme, positive
from popdsl.model.distributions.row import Distribution, by_moments, is_amount, ranges
from popdsl.model.expressions import choice

# Of sd/mean: below the first, log(1 + x²) is x² more nearly than floats can work it out.
_NARROW, _WIDEST = sympy.Rational(1, 10**4), sympy.Float(1e150)


def _normal_below(score: Expr) -> Expr:
    return sympy.erfc(-score / sympy.sqrt(2), evaluate=score == 0) / 2


def _normal_moment(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    score, whole = (cut - mean) / sd, CONTINUOUS["normal"].moment(order, mean, sd)
    edge = sd * exp(-(score**2) / 2) / sympy.sqrt(2 * sympy.pi)
    return whole * _normal_below(score) - (0, 1, mean + cut)[order] * edge


def _lognormal_share(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    """The part of a moment that lies below the cut."""
    share = _normal_below((sympy.log(positive(cut)) - mean) / sd - order * sd)
    return choice([share, sympy.S.Zero], [compared(sympy.Gt, cut), sympy.true])


def _lognormal_moment(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    return CONTINUOUS["lognormal"].moment(order, mean, sd) * _lognormal_share(order, cut, mean, sd)


def _uniform_moment(order: int, cut: Expr, low: Expr, high: Expr) -> Expr:
    top = extreme(sympy.Min, high, extreme(sympy.Max, low, cut))
    return (top ** (order + 1) - low ** (order + 1)) / ((order + 1) * (high - low))


def _log_variance(mean: Expr, sd: Expr) -> Expr:
    """The variance of the logarithm of a lognormal draw."""
    ratio = extreme(sympy.Min, sd / positive(mean), _WIDEST)
    is_narrow = compared(sympy.Le, sd, _NARROW * mean)
    return choice([ratio**2, sympy.log(1 + ratio**2)], [is_narrow, sympy.true])


def _lognormal_by_moments(z: Expr, mean: Expr, sd: Expr) -> Expr:
    variance = _log_variance(mean, sd)
    return mean * exp(sympy.sqrt(variance) * z - variance / 2)


def _lognormal_moment_by_moments(order: int, cut: Expr, mean: Expr, sd: Expr) -> Expr:
    variance = sympy.log(1 + (sd / mean) ** 2)
    share = _lognormal_share(order, cut, sympy.log(mean) - variance / 2, sympy.sqrt(variance))
    return CONTINUOUS["lognormal_by_moments"].moment(order, mean, sd) * share


def _scipy_lognormal(stats: Any, mean: Any, sd: Any) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


_LOGNORMAL = '''\
def lognormal_by_moments(rng, mean, sd):
    """The mean and the sd are those of the draw itself, not of its logarithm."""
    variance = np.log1p(np.minimum(sd / np.maximum(mean, 1e-150), 1e150) ** 2)
    return mean * rng.lognormal(-variance / 2, np.sqrt(variance))
'''

CONTINUOUS = {
    "normal": Distribution(
        arguments=("mean", "sd"),
        counts=False,
        mean=lambda m, _: m,
        variance=lambda _, sd: sd**2,
        valid=lambda m, sd: (m >= -math.inf) & is_amount(sd),
        needs="an sd of zero or more",
        out_of_range=ranges(sd=lambda sd: sd >= 0),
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
        valid=lambda m, sd: (m >= -math.inf) & is_amount(sd),
        needs="an sdlog of zero or more",
        out_of_range=ranges(sdlog=lambda sd: sd >= 0),
        scipy=lambda stats, m, sd: stats.lognorm(sd, scale=np.exp(m)),
        numpy="rng.lognormal({meanlog}, abs({sdlog}))",
        deviate="normal",
        from_deviate=lambda z, m, sd: exp(m + sd * z),
        partial_moment=_lognormal_moment,
        other_names=("rlnorm",),
    ),
    "lognormal_by_moments": by_moments(
        scipy=_scipy_lognormal,
        numpy="lognormal_by_moments(rng, {mean}, {sd})",
        numpy_helper=_LOGNORMAL,
        deviate="normal",
        from_deviate=_lognormal_by_moments,
        partial_moment=_lognormal_moment_by_moments,
        spread=lambda mean, sd: mean * sd,
    ),
    "uniform": Distribution(
        arguments=("lo", "hi"),
        counts=False,
        mean=lambda low, high: (low + high) / 2,
        variance=lambda low, high: (high - low) ** 2 / 12,
        valid=lambda low, high: is_amount(high - low),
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
