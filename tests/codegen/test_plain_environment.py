"""The plain module with variables, environmental noise, inputs and delays in discrete time."""

import math

import numpy as np
import pytest

import popdsl

TABLE = {"t.csv": b"time,pulse,ramp\n0,0,0\n3.3,2e5,3.3\n3.3001,0,3.3\n10,0,0\n"}


def module(text, method=None, tables=None):
    namespace = {}
    exec(popdsl.generate(popdsl.parse(text, tables=tables), method, plain=True), namespace)
    return namespace


@pytest.mark.slow
@pytest.mark.parametrize("index", ["", "index site = a, b\nspecies M[site] = 1"])
def test_variables_pass_through_zero_and_follow_the_species(index):
    text = f"""time continuous
        variable x = 1 {{ change = v }}
        species N = 1 {{ growth = x }}
        variable v = 0 {{ change = -x }}
        variable seen = 0
        {index}
        when x < -0.5 {{ seen = -t }}"""
    made = module(text)
    times, [states] = made["simulate"](until=4, every=0.5)
    assert made["VARIABLES"] == ["x", "v", "seen"]
    assert states[:, 0] == pytest.approx(np.exp(np.sin(times)))
    assert states[:, -3] == pytest.approx(np.cos(times), abs=1e-9)
    assert states[-1, -1] == pytest.approx(-2 * math.pi / 3)


def test_a_model_may_have_variables_alone():
    text = "time continuous\nvariable T = -4 { change = -2*(T + 4), noise = 3 }"
    last = module(text)["simulate"](until=1, every=1, replicates=300, dt=0.05)[1][:, -1, 0]
    variance = -9 / 4 * math.expm1(-4)
    assert last.mean() == pytest.approx(-4, abs=4 * math.sqrt(variance / 300))
    assert last.var() == pytest.approx(variance, rel=4 * math.sqrt(2 / 300))


@pytest.mark.parametrize(("sizes", "demographic"), [("individuals", 1), ("real", 0)])
def test_environmental_noise_adds_to_any_demographic_noise(sizes, demographic):
    text = f"""time continuous
        sizes {sizes}
        index site = 1 to 2
        species N[i in site] = 100 {{ birth = 0.5, death = 0.5, noise = 0.1*(i - 1) }}"""
    last = module(text)["simulate"](until=1, every=1, replicates=400, dt=0.25)[1][:, -1]
    expected = [100 * demographic, (1 + demographic) * 1e4 * math.expm1(0.01)]
    assert last.var(axis=0) == pytest.approx(expected, rel=4 * math.sqrt(2.2 / 400), abs=1e-9)


@pytest.mark.parametrize(
    "method",
    [
        "exact",
        "normal",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("deterministic", "leap")),
    ],
)
def test_a_brief_pulse_and_a_ramp_are_felt_in_full(method):
    text = """time continuous
        input pulse from "t.csv"
        input ramp from "t.csv" linear
        species A = 1000
        species B = 1000
        flow -> A = pulse
        flow -> B = ramp"""
    simulate = module(text, method, TABLE)["simulate"]
    count, options = {"deterministic": 1, "leap": 6}.get(method, 25), {"dt": 0.5}
    _, states = simulate(10, 5, count, **(options if method == "normal" else {}))
    error = 1e-6 if method == "deterministic" else 4 * math.sqrt(20 / count)
    assert states[:, -1].mean(axis=0) - 1000 == pytest.approx([20, 3.3 * 10.0001 / 2], abs=error)
    with pytest.raises(ValueError, match="ramp covers t = 0 to 10"):
        simulate(until=11)


def test_a_step_needs_its_input_for_the_whole_step():
    text = """time discrete
        index site = a, b
        input rain[site] from "r.csv"
        variable wet[i in site] = 0 { next = wet[i] - rain[i] }
        output now = rain[a]"""
    simulate = module(text, tables={"r.csv": b"time,rain[b],rain[a]\n0,10,1\n1,20,2\n"})["simulate"]
    assert simulate(until=2)[1][0].tolist() == [[0, 0, 1], [-1, -10, 2], [-3, -30, 2]]
    blind = module(
        text.rpartition("\n")[0], tables={"r.csv": b"time,rain[a],rain[b]\n0,1,1\n1,2,2\n"}
    )
    with pytest.raises(ValueError, match="rain covers"):
        blind["simulate"](until=3)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_delays_reach_the_history(lag):
    text = """time discrete
        begin 10
        param lag = 3
        species N = 40 { growth = 0.5 - delay(N*t/1000, lag), history = 3*t }
        species M = 5
        flow made: -> M = delay(N, 1)
        output new = made"""
    n = {t: 3.0 * t for t in range(10)} | {10: 40}
    for t in range(10, 16):
        n[t + 1] = n[t] * math.exp(0.5 - n[t - lag] * (t - lag) / 1000)
    _, [states] = module(text, "deterministic")["simulate"](until=16, values={"lag": lag})
    assert states[:, 0] == pytest.approx([n[t] for t in range(10, 17)])
    assert states[1:, 2] == pytest.approx([n[t - 2] for t in range(11, 17)])
