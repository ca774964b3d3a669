"""Awkward models whose answers are known in closed form."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import popdsl
from popdsl.analysis.equilibria import survey


def analyze(*rates, time="continuous", field="growth", split=", birth = 5", extra=""):
    lines = [
        f"species {n} = 10 {{ {field} = {r}{split} }}" for n, r in zip("NPQ", rates, strict=False)
    ]
    return popdsl.analyze(popdsl.parse("\n".join([f"time {time}", extra, *lines])))


def listing(analysis):
    return {
        tuple(round(size, 6) for size in e.state.values()): e.stability for e in analysis.equilibria
    }


@pytest.mark.parametrize(
    ("growth", "expected", "complete"),
    [
        ("(N/20 - 1)*(1 - N/100)", {0: "stable", 20: "unstable", 100: "stable"}, True),
        ("1 - N/100 - 25/N", {0: "stable", 50: "marginal"}, True),
        ("log(2)*(1 - N/100 - 25/N)", {0: "stable", 50: "marginal"}, True),
        ("(3 - N)^3/100", {0: "unstable", 3: "marginal"}, True),
        ("log(100/N)", {0: "unstable", 100: "stable"}, True),
        ("exp(-N)", {0: "unstable"}, True),
        (
            "if N < 50 then 1 - N/30 else 1 - N/80",
            {0: "unstable", 30: "stable", 80: "stable"},
            True,
        ),
        ("if N < 50 then 1 - N/70 else -1", {0: "unstable"}, True),
        ("min(1 - N/50, 2 - N/25)", {0: "unstable", 50: "undefined"}, True),
        ("1 - abs(N - 10)", {0: "stable", 9: "unstable", 11: "stable"}, True),
        ("1 - (N/100)^0.7", {0: "unstable", 100: "stable"}, False),
        ("1 - tanh(N)", {0: "unstable"}, False),
        ("-(N^0.5 - 3)^2", {0: "stable", 9: "marginal"}, False),
        ("6.001*N^0.5 - N - 9.003", {0: "stable", 9: "unstable", 9.006001: "stable"}, False),
    ],
)
def test_one_species(growth, expected, complete):
    analysis = analyze(growth)
    assert listing(analysis) == {(size,): verdict for size, verdict in expected.items()}
    assert analysis.complete is complete
    assert ("numerical search" in " ".join(analysis.notes)) is not complete


def test_a_decimal_is_the_fraction_it_spells():
    rates = ["1 - {}*N - P/50", "1 - P/10 - {}*Q", "1 - Q/10 - {}*N"]
    decimal, fraction = (analyze(*(r.format(c) for r in rates)) for c in ("0.07", "7/100"))
    assert listing(decimal) == listing(fraction)
    interior = np.linalg.solve([[0.07, 0.02, 0], [0, 0.1, 0.07], [0.07, 0, 0.1]], np.ones(3))
    assert tuple(interior.round(6)) in listing(decimal)


@pytest.mark.parametrize(
    "crowding", ["(N + 2*P)/100", "(N^2 + 2*P^2)/100", "sqrt(N + 2*P)/10", "log(3)*N/100 + P/50"]
)
def test_a_line_of_equilibria(crowding):
    analysis = analyze(f"1 - ({crowding})", f"2 - 2*({crowding})")
    (line,) = (e for e in analysis.equilibria if len(e.present) == 2)
    assert (line.continuum, line.stability, line.covariance) == (1, "marginal", None)
    assert np.isfinite(line.jacobian).all()
    assert len(analysis.equilibria) == 4


def test_parallel_isoclines_never_meet():
    analysis = analyze("1 - (N + P)/100", "1 - (N + P)/50")
    assert listing(analysis) == {(100, 0): "stable", (0, 50): "unstable", (0, 0): "unstable"}
    assert analysis.complete


@pytest.mark.parametrize("growth", ["-P/10", "P*(1 - N/5)", "1/(1 + N/P)", "exp(-1/P)"])
def test_a_line_that_appears_only_without_another_species(growth):
    (alone,) = (e for e in analyze(growth, "-1").equilibria if e.present == ("N",))
    assert alone.continuum == 1


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_equal_birth_and_death_and_pure_death(time):
    neutral = analyze("1", time=time, field="death", split=", birth = 1")
    assert listing(neutral) == {(10,): "marginal", (0,): "marginal"}
    assert neutral.equilibria[0].continuum == 1
    assert listing(analyze("1", time=time, field="death", split="")) == {(0,): "stable"}


def test_an_eigenvalue_of_minus_one():
    flip = analyze("2*(1 - N/70)", time="discrete").equilibria[0]
    assert (flip.stability, flip.covariance, flip.period) == ("marginal", None, 2)
    assert flip.eigenvalues == approx([-1])


@pytest.mark.parametrize("split", ["birth", "death"])
def test_logistic_variance(split):
    found = analyze(
        "2.5/(1 + N/100)", time="discrete", field="multiplier", split=f", {split} = 1.1"
    )
    assert found.equilibria[0].covariance[0, 0] == approx(2 * 1.1 * 150 * 2.5**2 / (2.5**2 - 1))


def test_a_held_rate_limits_invasion():
    assert analyze("1 - N/10", split=", birth = 0.25").equilibria[1].invasion == {"N": 0.25}


def test_nicholson_bailey_takes_its_limit():
    hosts, parasitoids = "exp(0.5*(1 - N/100) - 0.05*P)", "N*(1 - exp(-0.05*P))/P"
    found = analyze(hosts, parasitoids, time="discrete", field="multiplier").equilibria
    (alone,) = (e for e in found if e.present == ("N",))
    assert alone.invasion["P"] == approx(math.log(5))
    assert alone.jacobian == approx(np.array([[0.5, -5], [0, 5]]))


def test_a_resident_whose_rate_is_zero_over_zero_without_the_invader():
    found = analyze("(1 - exp(-P))/P - N/10", "-1").equilibria[0]
    assert found.state == {"N": 10, "P": 0}
    assert found.jacobian == approx(np.array([[-1, -5], [0, -1]]))


def test_an_infinite_slope_leaves_invasion_and_covariance():
    found = analyze("1 - N/100 - sqrt(P)", "N/50 - 1").equilibria
    (alone,) = (e for e in found if e.present == ("N",))
    assert (alone.stability, alone.eigenvalues, alone.invasion) == ("undefined", None, {"P": 1})
    assert alone.covariance == approx(np.array([[500, 0], [0, 0]]))


def test_very_different_scales():
    first = analyze("1e-12*(1 - N/1e9)", "1 - 1000*P").equilibria[0]
    assert (first.state, first.stability) == ({"N": 1e9, "P": 1e-3}, "stable")
    assert np.diag(first.covariance) == approx([5e21, 5e-3])


def test_time_and_events_are_mentioned():
    analysis = analyze("1 + sin(t) - N/10", extra="every 5 { N = N/2 }")
    assert (10,) in listing(analysis)
    assert "t = 0" in " ".join(analysis.notes)
    assert "Events" in " ".join(analysis.notes)


def test_a_rate_with_no_value_is_an_error():
    with pytest.raises(popdsl.InputError, match="E501"):
        analyze("(1 - N^a)/a", extra="param a = 0")


def test_past_the_budget_the_search_takes_over_in_any_thread(monkeypatch):
    rates = "1 - N/100 - N*P/(9 + N^2)", "N^2/(9 + N^2) - 0.3 - P^2/50"
    exact = analyze(*rates)
    monkeypatch.setattr(survey, "_CALLS_PER_TASK", 20_000)
    with ThreadPoolExecutor(1) as pool:
        searched = pool.submit(analyze, *rates).result()
    assert (exact.complete, searched.complete) == (True, False)
    assert listing(searched) == listing(exact)
    assert "numerical search" in " ".join(searched.notes)


def test_a_large_model_gets_its_stable_community():
    count = 35
    matrix = np.random.default_rng(1).uniform(0, 0.004, (count, count)).round(5)
    matrix = np.maximum(matrix, matrix.T)
    np.fill_diagonal(matrix, 0.012)
    sums = [" + ".join(f"{a:.5f}*N{j}" for j, a in enumerate(row)) for row in matrix]
    lines = [f"species N{i} = 5 {{ growth = 1 - ({total}) }}" for i, total in enumerate(sums)]
    analysis = popdsl.analyze(popdsl.parse("\n".join(["time continuous", *lines])))
    first = analysis.equilibria[0]
    state = np.array(list(first.state.values()))
    assert first.stability == "stable"
    assert 0 < len(first.present) < count
    assert (1 - matrix @ state)[state > 0] == approx(0, abs=1e-12)
    assert not analysis.complete
    assert "partial" in analysis.notes[0]
