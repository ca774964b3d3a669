"""Ranges, scales, profile limits and the smoothing of noisy heights, none of which compiles."""

import numpy as np
import pytest
from scipy import optimize

import popdsl
from popdsl.inference.state_space.emulator import Emulator
from popdsl.inference.state_space.surface import DROP, Surface
from popdsl.inference.state_space.transform import Transform
from popdsl.inference.state_space.uses import noise_kinds, within_ranges
from popdsl.inference.unknowns import Unknowns

INF = np.inf
SPEC = """time discrete
param s = 0.8, harvest = 0.1, hazard = 0.3, f = 2, K = 50, slope = -0.2, sd = 0.2, size = 4, p = 0.5
let weather = normal(slope*t, sd)
species A = 10 { next = binomial(A, s) + binomial(J, exp(-hazard)) }
species J = 10 { next = poisson(f*A*(1 - harvest)*exp(weather - A/K)) }
observe seen = negbinomial(p*A, size)
"""


def unknowns(guess, lower, upper):
    names = tuple("abcd"[: len(guess)])
    arrays = (np.array(each, float) for each in (guess, lower, upper))
    return Unknowns(names, *arrays, names, np.arange(len(names))[None])


def test_ranges_and_noises_follow_from_use():
    model = popdsl.parse(SPEC)
    found = within_ranges(Unknowns.of(model, None, {"f": (None, 9)}), model)
    assert dict(zip(found.names, zip(found.lower, found.upper, strict=True), strict=True)) == {
        **dict.fromkeys(["hazard", "K", "sd", "size", "p"], (0, INF)),
        **{"s": (0, 1), "harvest": (-INF, 1), "f": (0, 9), "slope": (-INF, INF)},
    }
    noises = dict(zip(found.names, noise_kinds(found, model), strict=True))
    assert {name: noise for name, noise in noises.items() if noise} == {
        "sd": ("process", 0),
        "size": ("observation", INF),
    }


def test_a_scale_has_its_inverse_and_its_slope():
    point = np.array([0.3, 5.0, -2.0, -0.7])
    transform = Transform.of(unknowns(point, [0, 1, -INF, -INF], [1, INF, 3, INF]))
    scaled = transform.scaled(point)
    assert transform.natural(scaled) == pytest.approx(point)
    slopes = (transform.natural(scaled + 1e-6) - transform.natural(scaled - 1e-6)) / 2e-6
    assert np.exp(transform.log_slopes(scaled)) == pytest.approx(slopes)


def test_the_limits_of_a_normal_sample_are_the_closed_forms():
    count, mean, sd = 12, 0.4, 2.0

    def at(points):
        m, s = points.T
        with np.errstate(all="ignore"):
            found = -count * (np.log(s) + (sd**2 + (m - mean) ** 2) / (2 * s**2))
        return np.where(s > 0, found, -INF)

    surface = Surface.about(np.array([1.0, 1.0]), unknowns([1, 1], [-INF, 0], [INF, INF]), at)
    best, top = surface.climb(surface.scaled(np.array([1.0, 1.0])))
    assert surface.natural(best) == pytest.approx([mean, sd], abs=1e-3)
    reach = sd * np.sqrt(np.expm1(2 * DROP / count))
    spreads = [
        optimize.brentq(lambda s: at(np.array([[mean, s]]))[0] - top + DROP, *ends)
        for ends in ((0.1, sd), (sd, 50))
    ]
    limits = surface.limits(best, np.full(2, DROP))
    assert limits.is_reached.all()
    assert limits.values == pytest.approx(
        np.array([[mean - reach, mean + reach], spreads]), abs=5e-3
    )


def test_the_emulator_is_as_far_off_as_it_says():
    random = np.random.default_rng(1)

    def truth(x):
        return x[:, 0] - np.exp(x[:, 0]) - (x[:, 1] - 0.3 * x[:, 0] ** 2) ** 2 / 2

    places, asked = 1.2 * random.standard_normal((400, 2)), 0.8 * random.standard_normal((50, 2))
    asked = asked[truth(asked) > -5]  # it does not follow what lies far below the top, at -1
    heights = truth(places) + 0.4 * random.standard_normal(400)
    emulator = Emulator(places, heights, np.full(400, 0.16), np.zeros(2), np.eye(2))
    misses, sds = emulator.mean(asked) - truth(asked), np.diag(emulator.covariance(asked)) ** 0.5
    assert np.sqrt(np.mean(misses**2)) < 0.12
    assert 0.4 < np.sqrt(np.mean((misses / sds) ** 2)) < 2
