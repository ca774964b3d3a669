"""The log density of each distribution that can be observed, with all its constants.

These are for formulas. Each has the name of its row in the table of distributions, and takes the
observed value and then valid arguments. NaN means that the value is impossible.
"""

import math
import sys

from popdsl.runtime.guards import clipped
from popdsl.runtime.maths import floor, greater, minus_log, sqrt
from popdsl.runtime.simd.formulas import Real, polynomial, where

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
_SHIFT = 8  # from here on, that series is right to the last digit


def _log(x: Real) -> Real:
    """For what is finite. Anything below the least normal number counts as zero."""
    return where(x >= sys.float_info.min, -minus_log(x), -math.inf)


def _stirling_rest(z: Real) -> Real:
    inverse = 1.0 / z
    return inverse * polynomial(inverse * inverse, _STIRLING)


def _shifted(x: Real, is_small: Real) -> tuple[Real, Real]:
    """z and p such that Γ(x) = Γ(z)/p."""
    product = x
    for step in range(1, _SHIFT):
        product = product * (x + float(step))
    return where(is_small, x + float(_SHIFT), x), where(is_small, product, 1.0)


def _log_gamma(x: Real) -> Real:
    z, product = _shifted(x, x < float(_SHIFT))
    return (z - 0.5) * _log(z) - z + _LOG_ROOT_TWO_PI + _stirling_rest(z) - _log(product)


def _log_rising(x: Real, step: Real) -> Real:
    """log Γ(x + step) - log Γ(x), which keeps its digits where x is huge."""
    is_small = x < float(_SHIFT)
    (z, lower), (end, upper) = _shifted(x, is_small), _shifted(x + step, is_small)
    rest = _stirling_rest(end) - _stirling_rest(z) + _log(lower / upper)
    return (z - 0.5) * _log1p(step / z) + step * (_log(end) - 1.0) + rest


def _log1p(x: Real) -> Real:
    total = 1.0 + x
    return where(total == 1.0, x, _log(total) * (x / (total - 1.0)))


def _times(factor: Real, logarithm: Real) -> Real:
    return where(factor == 0.0, 0.0, factor * logarithm)


def poisson(y: Real, mean: Real) -> Real:
    return _times(y, _log(mean)) - mean - _log_gamma(y + 1.0)


def binomial(y: Real, n: Real, p: Real) -> Real:
    failures, p = floor(n + 0.5) - y, clipped(p, 1.0)
    ways = _log_rising(failures + 1.0, y) - _log_gamma(y + 1.0)
    found = ways + _times(y, _log(p)) + _times(failures, _log1p(-p))
    return where(failures >= 0.0, found, -math.inf)


def negbinomial(y: Real, mean: Real, size: Real) -> Real:
    size = where(mean > 0.0, size, 1.0)
    ways = _log_rising(size, y) - _log_gamma(y + 1.0)
    return ways + _times(y, _log(mean / (mean + size))) - size * _log1p(mean / size)


def bernoulli(y: Real, p: Real) -> Real:
    return _log(where(y == 1.0, p, where(y == 0.0, 1.0 - p, 0.0)))


def normal(y: Real, mean: Real, sd: Real) -> Real:
    score = (y - mean) / sd
    return -0.5 * score * score - _log(sd) - _LOG_ROOT_TWO_PI


def lognormal(y: Real, meanlog: Real, sdlog: Real) -> Real:
    return normal(_log(y), meanlog, sdlog) - _log(y)


def lognormal_by_moments(y: Real, mean: Real, sd: Real) -> Real:
    variance = _log1p(sd / mean * (sd / mean))
    return lognormal(y, _log(mean) - 0.5 * variance, sqrt(variance))


def uniform(y: Real, lo: Real, hi: Real) -> Real:
    return where((y >= lo) & (y <= hi) & (hi > lo), -_log(hi - lo), -math.inf)


def gamma(y: Real, shape: Real, scale: Real) -> Real:
    found = _times(shape - 1.0, _log(y / scale)) - y / scale - _log_gamma(shape) - _log(scale)
    return where(y >= 0.0, found, -math.inf)


def gamma_by_moments(y: Real, mean: Real, sd: Real) -> Real:
    return gamma(y, mean / sd * (mean / sd), sd * (sd / mean))


def beta(y: Real, a: Real, b: Real) -> Real:
    found = _times(a - 1.0, _log(y)) + _times(b - 1.0, _log1p(-y))
    return where((y >= 0.0) & (y <= 1.0), found + _log_rising(a, b) - _log_gamma(b), -math.inf)


def beta_by_moments(y: Real, mean: Real, sd: Real) -> Real:
    size = greater(mean * (1.0 - mean) / (sd * sd) - 1.0, 0.0)
    return beta(y, mean * size, (1.0 - mean) * size)
