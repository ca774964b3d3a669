"""Tests on t at an output time, and conditions that hold only briefly."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import popdsl

HARVEST = """time continuous
param stop = 2
let effort = if t > stop then 0 else 0.5
species N = 1000000 { death = effort }
species marker = 1
output yield = effort*N, after = t > stop, since = t >= stop
when t > stop { marker = 2 }
"""
DIPS = """time continuous
param threshold = 0.7932, dips = 0, fast = 0
species H = 40 { growth = 1 - 0.1*L }
species L = 10 { growth = 0.05*H - 0.5 }
species X = 1 { growth = fast*(H - X) }
output count = dips
when H < threshold { dips = dips + 1 }
"""


@pytest.mark.parametrize("method", ["deterministic", "exact", "normal", "leap"])
@pytest.mark.parametrize(("stop", "every"), [(2, 1), (0.3, 0.1)])
def test_an_output_sees_its_own_time(method, stop, every):
    model = popdsl.parse(HARVEST).with_values({"stop": stop})
    run = popdsl.simulate(model, method=method, until=4, every=every, seed=1)
    at = run.times.tolist().index(stop)
    _, marker, caught, after, since = run.mean[at]
    assert (marker, after, since) == (1, 0, 1)
    assert caught == pytest.approx(0.5e6 * math.exp(-0.5 * stop), rel=0.01)
    assert run.mean[at + 1, 1:].tolist() == [2, 0, 1, 1]


def lowest_prey():
    def slopes(_, y):
        return [y[0] * (1 - 0.1 * y[1]), y[1] * (0.05 * y[0] - 0.5)]

    options = {"events": lambda _, y: y[1] - 10, "rtol": 1e-13, "atol": 1e-13, "method": "DOP853"}
    prey = solve_ivp(slopes, (0, 100), [40, 10], **options).y_events[0][:, 0]
    return prey[prey < 10]


@pytest.mark.parametrize("fast", [0, 1e7], ids=["explicit", "stiff"])
@pytest.mark.parametrize("depth", [1e-4, 1e-7, -1e-7])
def test_every_shallow_dip_fires(depth, fast):
    troughs = lowest_prey()
    values = {"threshold": troughs[0] * (1 + depth), "fast": fast}
    run = popdsl.simulate(popdsl.parse(DIPS).with_values(values), until=100)
    assert len(troughs) == 9
    assert run.mean[-1, -1] == (9 if depth > 0 else 0)


def test_a_sweep_counts_dips_in_every_lane():
    thresholds = lowest_prey()[0] * (1 + np.linspace(-1e-5, 1e-5, 20))
    runs = popdsl.simulate(popdsl.parse(DIPS), until=100, sweep={"threshold": thresholds})
    assert [run.mean[-1, -1] for run in runs] == [0] * 10 + [9] * 10


def test_narrow_windows_in_size_and_in_time_fire():
    model = popdsl.parse(
        """time continuous
        method deterministic
        param a = 0, b = 0
        species N = 0
        flow -> N = 1
        output passed = a, peaks = b
        when abs(N - 50.123) < 1e-5 { a = a + 1 }
        when sin(3*t) > 0.9999 + 1e-9*N { b = b + 1 }"""
    )
    assert popdsl.simulate(model, until=100).mean[-1, 1:].tolist() == [1, 48]
