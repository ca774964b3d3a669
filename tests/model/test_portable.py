"""Values have the same bits on every processor, alone and in a sweep."""

import math

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.model import portable

RANDOM = np.random.default_rng(5)
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 5e-324, 1e308, -1e308, np.inf, -np.inf, np.nan]


def spread(low, high, count=150):
    return np.exp(RANDOM.uniform(math.log(low), math.log(high), count))


def signed(low, high):
    return spread(low, high) * RANDOM.choice([-1, 1], 150)


@pytest.mark.parametrize(
    ("name", "exact", "arguments", "ulps"),
    [
        ("exp", sympy.exp, [signed(1e-3, 700)], 0),
        ("log", sympy.log, [np.r_[spread(1e-300, 1e300), spread(0.98, 1.02)]], 0),
        ("power", sympy.Pow, [spread(1e-4, 1e4), signed(1e-2, 20)], 0),
        ("sin", sympy.sin, [np.r_[signed(1e-3, 1e9), math.pi]], 1),
        ("cos", sympy.cos, [np.r_[signed(1e-3, 1e9), math.pi / 2]], 1),
        ("tanh", sympy.tanh, [signed(1e-20, 100)], 2),
    ],
)
def test_functions_round_well_and_alike_alone_and_in_arrays(name, exact, arguments, ulps):
    function, rows = getattr(portable, name), list(zip(*arguments, strict=True))
    expected = np.array([float(exact(*(sympy.Float(x, 40) for x in row))) for row in rows])
    together = function(*arguments)
    assert (abs(together - expected) <= ulps * np.spacing(abs(expected))).all()
    assert together.tolist() == [function(*row) for row in rows]
    assert (function(*(np.tile(each, (100, 1)) for each in arguments)) == together).all()


@pytest.mark.parametrize("name", ["exp", "log", "power", "sin", "cos", "tanh"])
def test_special_values_are_those_of_ieee_754(name):
    arguments = np.meshgrid(EDGES, EDGES) if name == "power" else [np.array(EDGES)]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*arguments)
    np.testing.assert_allclose(getattr(portable, name)(*arguments), expected, rtol=1e-15)


def test_exact_powers_stay_exact():
    assert portable.power(10, np.arange(23)).tolist() == [10.0**n for n in range(23)]
    assert portable.power([-3, 81, 1024], [5, 0.25, -0.5]).tolist() == [-243, 3, 1 / 32]


def test_a_geometric_grid_has_equal_ratios_and_exact_ends():
    grid = portable.geometric_grid(-1e-3, -10, 5)
    assert grid.tolist() == pytest.approx([-1e-3, -1e-2, -0.1, -1, -10], rel=1e-15)
    assert (grid[0], grid[-1]) == (-1e-3, -10)
    assert portable.geometric_grid(3, 7, 1).tolist() == [3]


def test_a_point_has_the_same_values_alone_as_in_a_sweep():
    model = popdsl.parse(
        """time discrete
        param m = 1, s = exp(-m), a = m^1.7/(1 + m)^3, b = log(m) + tanh(m)*sin(m) + cos(m)^m
        species N = 10^s/sqrt(m)"""
    )
    points = spread(0.01, 1.5, 40)
    swept = model.values({"m": points})
    for place, m in enumerate(points):
        alone = model.with_values({"m": m}).values()
        assert alone == {name: column[place] for name, column in swept.items()}
