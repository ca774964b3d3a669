import itertools

import mpmath
import numpy as np
import pytest
from numba import njit

from popdsl.runtime import maths
from popdsl.runtime.simd.block import allocate, as_block

INF, NAN = np.inf, np.nan
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, 5e-324, 1e-310, INF, -INF, NAN]
HUGE = [709.7, 710.0, -745.0, -746.0, 1e300, -1e300, 1.7e308, 2.0**53 - 1]


def over_arrays(function, arguments):
    @njit(error_model="numpy")
    def unary(x):
        out = np.empty(x.size)
        for i in range(x.size):
            out[i] = function(x[i])
        return out

    @njit(error_model="numpy")
    def binary(x, y):
        out = np.empty(x.size)
        for i in range(x.size):
            out[i] = function(x[i], y[i])
        return out

    return unary if arguments == 1 else binary


UNARY = {
    name: over_arrays(getattr(maths, name), 1)
    for name in ("exp", "log", "sqrt", "floor", "sin", "cos", "tanh")
}
BINARY = {
    name: over_arrays(getattr(maths, name), 2) for name in ("power", "larger", "smaller", "exprel")
}


def spread(low, high, seed=1):
    return np.random.default_rng(seed).uniform(low, high, 1000)


def worst_ulps(results, exact, *arguments):
    with mpmath.workprec(200):
        truths = [exact(*map(mpmath.mpf, row)) for row in zip(*arguments, strict=True)]
        pairs = zip(results.tolist(), truths, strict=True)
        errors = [float(abs(got - true) / np.spacing(abs(float(true)))) for got, true in pairs]
    return np.max(errors)


@pytest.mark.parametrize(
    ("name", "x", "ulps"),
    [
        ("exp", spread(-745, 709.7), 1),
        ("exp", spread(-1, 1), 1),
        ("log", np.exp(spread(-744, 709)), 1),
        ("log", spread(0.4, 3), 1.5),
        ("log", 1 + spread(-1e-9, 1e-9), 1),
        ("tanh", spread(-25, 25), 2.5),
        ("tanh", np.exp(spread(-30, 1)), 2.5),
        *itertools.product(
            ["sin", "cos"],
            [spread(-7, 7), spread(-1e9, 1e9), np.floor(spread(1, 6e8)) * (np.pi / 2)],
            [2.5],
        ),
    ],
)
def test_accuracy_and_identity_of_scalar_and_vector_code(name, x, ulps):
    results = UNARY[name](x)
    assert worst_ulps(results, getattr(mpmath, name), x) <= ulps
    assert results.tolist() == [UNARY[name](x[i : i + 1])[0] for i in range(x.size)]


@pytest.mark.parametrize(
    ("x", "y", "ulps"),
    [
        (spread(0, 1000), spread(-4, 4, seed=2), 1),
        (np.exp(spread(-700, 700)), spread(-1, 1, seed=2), 1),
        (spread(0.5, 2), spread(-100, 100, seed=2), 2),
        (1 + spread(-1e-9, 1e-9), spread(-1e11, 1e11, seed=2), 1),
    ],
)
def test_power_accuracy(x, y, ulps):
    assert worst_ulps(BINARY["power"](x, y), mpmath.power, x, y) <= ulps


def test_whole_powers_and_roots_are_exact():
    cases = [(x, y, x**y) for x in range(-300, 301) for y in range(23) if abs(x**y) < 2**53]
    cases += [(x * x, 0.5, x) for x in range(1000)]
    x, y, expected = map(np.array, zip(*cases, strict=True))
    np.testing.assert_array_equal(BINARY["power"](x, y), expected)  # x is an array of integers


@pytest.mark.parametrize("name", UNARY)
def test_special_cases(name):
    x = np.array(SPECIAL if name in ("sin", "cos") else SPECIAL + HUGE)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(UNARY[name](x), getattr(np, name)(x), rtol=5e-16)


def test_an_angle_too_large_to_have_a_phase_gives_nan():
    assert np.isnan(UNARY["sin"](np.array([1e16, -1e300]))).all()


@pytest.mark.parametrize(
    ("name", "peer"), [("power", np.power), ("larger", np.maximum), ("smaller", np.minimum)]
)
def test_special_pairs(name, peer):
    x, y = np.array(list(itertools.product(SPECIAL + HUGE, repeat=2))).T.copy()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(BINARY[name](x, y), peer(x, y), rtol=5e-16)


def test_logmean():
    m = np.exp(np.concatenate([spread(-30, 30), spread(-1, 1), spread(-1e-9, 1e-9)]))

    @njit
    def fill(memory):
        maths.fill_logmean(as_block(memory), 1, 0, 0, 1)

    def logmean(values):
        memory, results = allocate(3), []
        for memory[0, 0] in values:
            fill(memory)
            results.append(memory[1, 0])
        return np.array(results)

    assert worst_ulps(logmean(m), lambda m: (m - 1) / mpmath.log(m), m) <= 4
    assert logmean(np.ones(1)) == 1


def test_exprel():
    r = np.concatenate([spread(-30, 30), spread(-1, 1), spread(-1e-9, 1e-9)])
    assert worst_ulps(BINARY["exprel"](r, np.exp(r)), lambda r: mpmath.expm1(r) / r, r) <= 4
    r = np.array([0.0, -INF, INF, NAN])
    np.testing.assert_array_equal(BINARY["exprel"](r, np.exp(r)), [1.0, 0.0, INF, NAN])
