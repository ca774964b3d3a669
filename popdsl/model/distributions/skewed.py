"""The gamma and the beta, by their shapes or by their mean and sd."""

import math
from typing import Any

import numpy as np
import sympy

from popdsl.model.distributions.row import (
    SLACK,
    Distribution,
    by_moments,
    is_amount,
    is_chance,
    ranges,
)

_LEAST, _MOST = 1e-300, 1e300  # of a shape
_AS_NORMAL = 1e12  # from this shape on, a quantile is the normal's to a millionth of an sd


def _gamma_shape_and_scale(mean: Any, sd: Any) -> tuple[Any, Any]:
    shape = np.clip(np.nan_to_num(np.divide(mean, sd) ** 2), _LEAST, _MOST)
    return shape, mean / shape


def _beta_shapes(mean: Any, sd: Any) -> tuple[Any, Any]:
    size = np.clip(
        np.where(sd > SLACK, mean * (1 - mean) / np.square(sd) - 1, _MOST), _LEAST, _MOST
    )
    return mean * size, (1 - mean) * size


def _normal_quantile(special: Any, chance: Any, is_upper: Any) -> Any:
    return np.where(is_upper, -1, 1) * special.ndtri(np.maximum(chance, _LEAST))


def _gamma_quantile(special: Any, chance: Any, is_upper: Any, shape: Any, scale: Any) -> Any:
    held = np.clip(shape, _LEAST, _AS_NORMAL)
    tails = special.gammainccinv(held, chance), special.gammaincinv(held, chance)
    normal = shape + np.sqrt(shape) * _normal_quantile(special, chance, is_upper)
    return scale * np.where(shape < _AS_NORMAL, np.where(is_upper, *tails), normal)


def _beta_quantile(special: Any, chance: Any, is_upper: Any, a: Any, b: Any) -> Any:
    held = [np.clip(each, _LEAST, _AS_NORMAL) for each in (a, b)]
    near = special.betaincinv(np.where(is_upper, *held[::-1]), np.where(is_upper, *held), chance)
    mean = a / (a + b)
    sd = np.sqrt(mean * (1 - mean) / (a + b + 1))
    normal = np.clip(mean + sd * _normal_quantile(special, chance, is_upper), 0, 1)
    return np.where(np.maximum(a, b) < _AS_NORMAL, np.where(is_upper, 1 - near, near), normal)


def _beta_variance(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return a * b / ((a + b) ** 2 * (a + b + 1))


def _unfit_for_beta(given: dict[str, float]) -> list[str]:
    mean, sd = given.get("mean", 0.5), given.get("sd", 0.0)
    unfit = ranges(mean=lambda m: 0 <= m <= 1, sd=lambda s: s >= 0)(given)
    return unfit or (list(given) if sd > 0 and sd**2 >= mean * (1 - mean) else [])


_GAMMA = '''\
def gamma_by_moments(rng, mean, sd):
    """The shape is (mean/sd)^2. An sd of zero gives the mean."""
    shape = np.maximum(np.minimum(mean / np.maximum(sd, 1e-150), 1e150) ** 2, 1e-300)
    return mean * (rng.gamma(shape) / shape)
'''
_BETA = '''\
def beta_by_moments(rng, mean, sd):
    """The shapes add up to mean (1 - mean)/sd^2 - 1. An sd of zero gives the mean."""
    size = mean * (1 - mean) / np.maximum(sd**2, 1e-300) - 1
    drawn = rng.beta(np.maximum(mean * size, 1e-300), np.maximum((1 - mean) * size, 1e-300))
    return np.where((sd > 0) & (size > 0), drawn, mean)[()]
'''

SKEWED = {
    "gamma": Distribution(
        arguments=("shape", "scale"),
        counts=False,
        mean=lambda shape, scale: shape * scale,
        variance=lambda shape, scale: shape * scale**2,
        valid=lambda shape, scale: is_amount(shape) & is_amount(scale),
        needs="a shape and a scale of zero or more",
        out_of_range=ranges(shape=lambda shape: shape >= 0, scale=lambda scale: scale >= 0),
        scipy=lambda stats, shape, scale: stats.gamma(shape, scale=scale),
        numpy="rng.gamma(np.maximum({shape}, 0), np.maximum({scale}, 0))",
        quantile=_gamma_quantile,
        ceilings=(math.inf, math.inf),
        other_names=("rgamma",),
    ),
    "gamma_by_moments": by_moments(
        scipy=lambda stats, m, sd: stats.gamma((m / sd) ** 2, scale=sd**2 / m),
        numpy="gamma_by_moments(rng, {mean}, {sd})",
        numpy_helper=_GAMMA,
        quantile=lambda special, chance, is_upper, mean, sd: _gamma_quantile(
            special, chance, is_upper, *_gamma_shape_and_scale(mean, sd)
        ),
        ceilings=(math.inf, math.inf),
    ),
    "beta": Distribution(
        arguments=("a", "b"),
        counts=False,
        mean=lambda a, b: a / (a + b),
        variance=_beta_variance,
        valid=lambda a, b: is_amount(a) & is_amount(b) & ((a > 0) | (b > 0)),
        needs="a and b of zero or more, and not both zero",
        out_of_range=lambda x: (
            ["a", "b"] if x == {"a": 0, "b": 0} else [name for name in x if x[name] < 0]
        ),
        scipy=lambda stats, a, b: stats.beta(a, b),
        numpy="rng.beta(np.maximum({a}, 1e-300), np.maximum({b}, 1e-300))",
        quantile=_beta_quantile,
        ceilings=(_MOST, _MOST),
        other_names=("rbeta",),
    ),
    "beta_by_moments": by_moments(
        valid=lambda m, sd: is_chance(m) & is_amount(sd) & ((sd <= SLACK) | (sd * sd < m - m * m)),
        needs="a mean from 0 to 1, and an sd of zero or else below sqrt(mean*(1 - mean))",
        out_of_range=_unfit_for_beta,
        scipy=lambda stats, m, sd: stats.beta(*_beta_shapes(m, sd)),
        numpy="beta_by_moments(rng, {mean}, {sd})",
        numpy_helper=_BETA,
        quantile=lambda special, chance, is_upper, mean, sd: _beta_quantile(
            special, chance, is_upper, *_beta_shapes(mean, sd)
        ),
        ceilings=(1.0, 1.0),
        spares=(sympy.S.Half, sympy.S.Zero),
    ),
}
