"""The papers' models against values recomputed independently with NumPy and SciPy."""

import math
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import popdsl


def equilibria(spec, scenario=None, **values):
    return popdsl.analyze(popdsl.load(spec, scenario).with_values(values)).equilibria


def having(found, *names):
    (only,) = (equilibrium for equilibrium in found if equilibrium.present == names)
    return only


def sizes(equilibrium):
    return list(equilibrium.state.values())


@pytest.mark.parametrize(
    ("spec", "state", "moments"),
    [
        ("competition", (150, 100), (465.533, 437.415, -136.113)),
        ("competition_continuous", (150, 100), (242.046, 270.743, -99.779)),
        ("predator_prey", (150, 100), (545.928, 227.580, 56.581)),
        ("predator_prey_continuous", (150, 100), (432.396, 170.278, 37.187)),
        ("refuge", (120.471, 24.094), (302.755, 36.483, 9.411)),
    ],
)
def test_state_and_covariance(spec, state, moments):
    first = equilibria(spec)[0]
    assert first.stability == "stable"
    assert sizes(first) == approx(state, abs=5e-4)
    assert first.covariance[[0, 1, 0], [0, 1, 1]] == approx(moments, abs=5e-4)


def test_competition_jacobian():
    assert equilibria("competition")[0].jacobian == approx(
        np.array([[0.52, -0.18], [-0.125, 0.6875]])
    )


def test_the_saddle_merges_with_the_boundary():
    saddle = having(equilibria("competition", "unstable"), "N1", "N2")
    assert (sizes(saddle), saddle.stability, saddle.covariance) == ([150, 100], "unstable", None)
    merged = equilibria("competition", "borderline")
    assert len(merged) == 3
    edge = having(merged, "N2")
    assert (sizes(edge), edge.stability, edge.invasion) == ([0, 400], "marginal", {"N1": 0})


def test_system_i():
    first = equilibria("predator_prey", "system_i")[0]
    assert sizes(first) == approx([22.727, 15.152], abs=5e-4)
    assert first.covariance[[0, 1, 0], [0, 1, 1]] == approx([100.527, 37.675, 19.688], abs=5e-4)


def to_its_digits(text):
    return None if text == "-" else approx(float(text), abs=10.0 ** Decimal(text).as_tuple()[2] / 2)


@pytest.mark.parametrize(
    "row",
    [
        "0 250 0 5.700e40 -",
        "0.05 230.086 11.504 9.643e34 617.1",
        "0.10 193.973 19.397 5.972e25 12794",
        "0.15 155.751 23.363 7.467e17 47150",
        "0.20 120.471 24.094 1.120e12 43201",
        "0.25 90.715 22.679 1.510e8 16688",
        "0.35 50.372 17.630 22488 1493.8",
        "0.50 23.298 11.649 336.7 161.9",
        "0.65 12.846 8.350 77.52 57.51",
        "0.80 8.044 6.435 36.74 32.87",
        "1.00 4.902 4.902 20.33 21.33",
    ],
)
def test_refuge(row):
    k, prey, predator, *passages = row.split()
    first = equilibria("refuge", k=float(k))[0]
    assert first.stability == "stable"
    assert sizes(first) == approx([float(prey), float(predator)], abs=5e-4)
    assert list(first.passage_time.values()) == list(map(to_its_digits, passages))


@pytest.mark.parametrize(
    ("spec", "scenario", "state"),
    [
        ("predator_prey", "system_ii", "18.519 9.259"),
        ("predator_prey", "system_iii", "4.902 4.902"),
        ("two_prey", "light_predation", "0 247.68 164.42"),
        ("two_prey", "heavy_predation", "140.83 0 93.49"),
        ("two_prey", "competition", "72.140 77.131 99.095"),
        ("two_prey", "small", "22.505 30.464 35.164"),
    ],
)
def test_stable_states(spec, scenario, state):
    first = equilibria(spec, scenario)[0]
    assert first.stability == "stable"
    assert sizes(first) == list(map(to_its_digits, state.split()))


def test_two_prey_without_the_predator():
    pair = having(equilibria("two_prey", "competition"), "N1", "N2")
    assert sizes(pair) == approx([394.2, 201.0, 0], abs=0.05)


@pytest.mark.parametrize(
    ("spec", "scenario", "words"),
    [
        ("competition", None, "N1 and N2 coexist"),
        ("competition", "unstable", "lead there. N2 excludes N1"),
        ("two_prey", "light_predation", "N2 and N3 exclude N1"),
        ("two_prey", "heavy_predation", "N1 and N3 exclude N2"),
        ("two_prey", "equal_predation", "exclude N1"),
        ("two_prey", "exclusion", "exclude N1"),
        ("two_prey", "weak_exclusion", "exclude N1"),
        ("two_prey", "unstable", "lead there. N1 and N3 exclude N2"),
        ("lotka_volterra", None, "neutral cycles"),
    ],
)
def test_verdicts(spec, scenario, words):
    assert words in popdsl.analyze(popdsl.load(spec, scenario)).verdict


def test_the_slow_prey_and_the_spectral_peak_of_the_predator():
    first = equilibria("two_prey")[0]
    assert first.autocorrelation([50])[0, 0] == approx(0.249, abs=5e-4)

    # The reference is 33.95, but the density is higher at 33.944, as a search shows.
    noise = first.covariance - first.jacobian @ first.covariance @ first.jacobian.T

    def density(period):
        response = np.linalg.inv(np.exp(2j * np.pi / period) * np.eye(3) - first.jacobian)
        return (response @ noise @ response.conj().T)[2, 2].real

    best = minimize_scalar(lambda period: -density(period), bracket=(20, 34, 60), tol=1e-10).x
    assert first.peak_period["N3"] == approx(best, abs=1e-4)
    assert first.peak_period["N3"] == approx(33.95, abs=0.01)
    assert density(first.peak_period["N3"]) > density(33.945) > density(33.95)


@pytest.mark.parametrize(
    ("scenario", "y1", "y2"),
    [
        (None, 0.9712, 0.8873),
        ("light_predation", 1.0568, 0.8174),
        ("heavy_predation", 0.8439, 1.4463),
        ("competition", 0.9806, 0.9748),
        ("equal_predation", 1.0109, 0.9399),
        ("unstable", 1.0105, 1.1142),
        ("exclusion", 1.0639, 0.9494),
        ("weak_exclusion", 1.0639, 0.9872),
        ("small", 0.9823, 0.9708),
        ("fragile", 1.1933, 1.1329),
    ],
)
def test_invasion_of_two_prey(scenario, y1, y2):
    found = equilibria("two_prey", scenario)
    rates = having(found, "N2", "N3").invasion["N1"], having(found, "N1", "N3").invasion["N2"]
    assert np.exp(-np.array(rates)) == approx([y1, y2], abs=5e-5)


def test_two_prey():
    first = equilibria("two_prey")[0]
    assert sizes(first) == approx([37.788, 141.848, 119.253], abs=5e-4)
    assert np.diag(first.covariance) == approx([393.739, 648.322, 277.725], abs=5e-4)
    assert first.eigenvalues[0] == approx(0.9743, abs=5e-5)


def test_mice():
    spiral, empty = equilibria("mice")
    assert sizes(spiral) == approx([293.338, 120.968], abs=5e-4)
    assert spiral.eigenvalues[0] == approx(0.00034614 + 0.00804868j, abs=1e-8)
    assert spiral.period == approx(2 * math.pi / 0.00804868, rel=1e-6)
    assert spiral.kind == "spiral"
    assert (spiral.stability, empty.stability) == ("unstable", "unstable")  # the young grow at k1
    assert having(equilibria("mice", epsilon=0), "young", "old").kind == "centre"


def test_lotka_volterra_is_a_centre():
    centre = having(equilibria("lotka_volterra"), "prey", "predator")
    assert (centre.stability, centre.covariance) == ("marginal", None)
