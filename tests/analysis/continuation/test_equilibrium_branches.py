"""Equilibria along coarse sweeps, against bifurcation points in closed form and AUTO's pp2."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx

import popdsl
from popdsl.analysis import points
from popdsl.report.text.analysis_sweep import sweep_text

PP2 = """
param p = 0.69
species u = 0.4 { growth = 3*(1 - u) - v - p*(1 - exp(-5*u))/u }
species v = 0.35 { growth = 3*u - 1 }
"""
TOGGLE = """
param v = 1
species X = 1
species Y = 0.5
flow -> X = v/(1 + Y^2)
flow -> Y = v/(1 + X^2)
flow X -> = X
flow Y -> = Y
"""
EPIDEMIC = """
param beta = 0.5, gamma = 0.2, N = 1e7
species S = N - 10
species I = 10
species R = 0
flow S -> I = beta*S*I/N
flow I -> R = gamma*I
"""
ALLEE = "param p = 1\nspecies N = 10 { growth = N/(30 + N) - N/270 - p }"


def swept(text, time="continuous", **values):
    return popdsl.analyze(popdsl.parse(f"time {time}\n{text}"), sweep=values, threads=1)


def found(sweep):
    return [(change.kind, approx(change.value, rel=1e-6, abs=1e-9)) for change in sweep.changes]


def test_autos_pp2_from_its_two_ends():
    sweep = swept(PP2, p=[0, 1])
    assert [c.kind for c in sweep.changes] == ["invasion", "Hopf", "invasion", "fold"]
    assert [c.value for c in sweep.changes] == approx([0.6, 0.671594, 0.821904, 0.832929], abs=1e-6)
    assert {c.of for c in sweep.changes} == {"equilibrium"}
    assert all(c.refined for c in sweep.changes)


@pytest.mark.parametrize("values", [[0.5, 4], [0.5, 2, 4]])
def test_a_toggle_switch_has_a_pitchfork(values):
    (change,) = swept(TOGGLE, v=values).changes
    assert (change.kind, change.value) == ("pitchfork", approx(2, rel=1e-7))
    assert "two stable equilibria branch off" in change.description


def test_a_closed_epidemic_has_one_threshold():
    (change,) = swept(EPIDEMIC, beta=np.linspace(0.1, 0.5, 9)).changes
    assert (change.value, change.description) == (approx(0.2), "I can now invade S")


@pytest.mark.parametrize(
    ("rate", "values", "expected"),
    [
        ("x*(h - x)", [-3, 2], [("stability", 0)]),
        ("h*x + x^3 - x^5", [-1, 1], [("fold", -0.25), ("fold", -0.25), ("pitchfork", 0)]),
        ("1 - h^2 - x^2", [-3, 0.2, 3], [("fold", -1), ("fold", 1)]),
        ("h + 0.03*x - x^3", [-1, 3], [("fold", -0.002), ("fold", 0.002)]),
    ],
)
def test_normal_forms(rate, values, expected):
    assert found(swept(f"param h = 0\nvariable x = 0 {{ change = {rate} }}", h=values)) == expected


@pytest.mark.parametrize(
    ("growth", "values", "expected"),
    [
        ("1e-4 - (p - 0.413)^2 - N", [0, 1], [("invasion", 0.403), ("invasion", 0.423)]),
        ("min(1, N/10) - N/100 - p", [0.1, 1.2], [("fold", 0.9)]),
        ("if N > 5 then 1 - N/p else -1", [1, 10], [("existence", 5)]),
        ("p - 0.5 - N", [0, 1e6], [("invasion", 0.5)]),
        ("p - 2e-5 - N", [1e-9, 1e3], [("invasion", 2e-5)]),
        ("exp(-40*p) - N", [0, 1], []),
    ],
)
def test_narrow_windows_corners_jumps_and_wide_ranges(growth, values, expected):
    assert found(swept(f"param p = 1\nspecies N = 1 {{ growth = {growth} }}", p=values)) == expected


def test_a_branch_that_reaches_no_point_is_found_from_the_one_it_leaves():
    # The predator persists while K > 3/7, and the Hopf point is at K = 13/7, with K = 2 - (p - 2)².
    text = """param p = 2, K = 2 - (p - 2)^2
    species N = 1 { growth = 1 - N/K - P/(1 + N) }
    species P = 1 { growth = N/(1 + N) - 0.3 }"""
    far, near = math.sqrt(2 - 3 / 7), math.sqrt(2 - 13 / 7)
    assert found(swept(text, p=[0.65, 3.35])) == [
        ("invasion", 2 - far),
        ("Hopf", 2 - near),
        ("Hopf", 2 + near),
        ("invasion", 2 + far),
    ]


def test_each_pair_of_characteristic_roots_is_seen_to_cross():
    text = "param tau = 1\nspecies N = 0.5 { growth = 1 - delay(N, tau) }"
    assert found(swept(text, tau=[0, 9])) == [("Hopf", math.pi / 2), ("Hopf", 5 * math.pi / 2)]


def test_a_lag_of_whole_steps_gives_an_interval():
    text = "param tau = 1\nspecies N = 0.5 { growth = 0.3*(1 - delay(N, tau)) }"
    sweep = swept(text, "discrete", tau=[1, 3, 6])  # 2 cos(4π/9) > 0.3 > 2 cos(5π/11)
    assert [change.interval for change in sweep.changes] == [approx((4, 5))]
    assert "tau between 4 and 5" in sweep_text(sweep)


def test_the_stages_of_an_infection_invade_together():
    text = "param b = 1\nspecies S = 1\nspecies E = 0.01\nspecies I = 0\nspecies R = 0\n"
    text += "flow -> S = 0.02\nflow S -> E = b*S*I\nflow E -> I = 0.3*E\nflow I -> R = 0.2*I\n"
    text += "".join(f"flow {name} -> = 0.02*{name}\n" for name in "SEIR")
    (change,) = swept(text, b=[0.01, 5]).changes
    assert change.value == approx(0.32 * 0.22 / 0.3, rel=1e-7)
    assert change.description.startswith("E and I can now invade S; a stable equilibrium")


def test_a_total_whose_weights_are_swept_is_compared_from_point_to_point():
    text = "param y = 1\nspecies R = 1\nspecies N = 1\nflow R -> = y*R*N\nflow -> N = R*N\n"
    sweep = swept(text + "flow N -> = 3*N\nflow -> R = 3*y*N", y=[0.5, 1.2, 4])
    assert found(sweep) == [("invasion", 2)]  # where R + y N reaches 3
    assert "compared from point to point" in sweep_text(sweep)


def test_a_sweep_pickles_with_its_changes():
    sweep = swept(ALLEE, p=[0.1, 0.9])
    assert sweep.changes
    assert pickle.loads(pickle.dumps(sweep)).changes == sweep.changes


@pytest.mark.parametrize(
    ("text", "name"), [(ALLEE, "p"), pytest.param(TOGGLE, "v", marks=pytest.mark.slow)]
)
def test_followed_points_match_exact_ones_and_claim_no_proof(monkeypatch, text, name):
    values = {name: np.linspace(0.1, 3 if name == "v" else 0.7, 12)}
    exact = swept(text, **values)
    monkeypatch.setattr(points, "_DEAR", 0)
    followed = swept(text, **values)
    assert np.flatnonzero(followed.table()["complete"]).tolist() == [0, 6, 11]
    assert "were followed from points" in followed[1].notes[0]
    for one, other in zip(exact, followed, strict=True):
        assert [(e.stability, approx(e.state, rel=1e-10)) for e in one.equilibria] == [
            (e.stability, e.state) for e in other.equilibria
        ]
    assert found(exact) == [(change.kind, change.value) for change in followed.changes]
