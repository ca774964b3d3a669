"""The diffusion's default step, and the default method."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import popdsl

EPIDEMIC = """time continuous
param beta = 1, gamma = 0.02, N = 1e6
species S = N - 100
species I = 100
species R = 0
flow S -> I = beta*S*I/N
flow I -> R = gamma*I
"""
SCALE = 1e12


def test_it_suits_an_epidemic_that_starts_slowly():
    run = popdsl.simulate(
        popdsl.parse(EPIDEMIC), method="normal", until=200, every=8, replicates=1000, seed=1
    )
    leaps = popdsl.simulate(run.model, method="leap", until=8, replicates=1000, seed=1)
    error = run.sd[1, 1] / np.sqrt(1000)
    assert abs(run.mean[1, 1] - 200_900) < 4 * error
    assert abs(run.mean[1, 1] - leaps.mean[-1, 1]) < 4 * np.sqrt(2) * error


def test_it_does_not_depend_on_the_seed_or_the_outputs():
    model = popdsl.parse(EPIDEMIC)
    runs = [popdsl.simulate(model, method="normal", seed=k, every=k) for k in (1, 50)]
    assert runs[0].dt == runs[1].dt


def test_a_step_that_is_too_long_draws_a_warning():
    with pytest.warns(UserWarning, match="the step of 1 is long"):
        popdsl.simulate(popdsl.parse(EPIDEMIC), method="normal", dt=1, seed=1)


def test_it_suits_a_steep_equilibrium():
    model = popdsl.parse(
        "time continuous\nparam K = 1e6\nspecies N = K { birth = 1, death = (N/K)^40 }"
    )
    run = popdsl.simulate(model, method="normal", until=5, replicates=4000, seed=1)
    variance = 2e6 / (2 * 40)  # the linear noise approximation
    assert run.sd[-1, 0] ** 2 == pytest.approx(variance, rel=4 * np.sqrt(2 / 4000))


def random_flows(seed):
    """A spec with rates over three orders of magnitude, and its slopes for SciPy."""
    random = np.random.default_rng(seed)
    count = random.integers(2, 5)
    starts = np.round(SCALE * 10 ** random.uniform(-4, 0, count))
    lines = ["time continuous", *(f"species X{i} = {x:.0f}" for i, x in enumerate(starts))]
    flows = []
    for _ in range(random.integers(3, 7)):
        i, j = random.choice(count, 2, replace=False)
        k = float(f"{10 ** random.uniform(-2, 1):.3g}")
        left, right, rate = [
            (i, j, f"{k}*X{i}*X{j}/{SCALE}"),
            (i, j, f"{k}*X{i}*X{j}/{SCALE}"),
            (i, j, f"{k}*X{i}"),
            (i, None, f"{k}/10*X{i}"),
            (None, j, f"{k}*X{j}/(1 + (X{j}/{SCALE})**2)"),
            (None, j, f"{k}*X{i}*(1 + sin({5 * k:.3g}*t))/(1 + X{i}/{SCALE})"),
            (i, j, f"{k}*X{i}*X{j}**4/({SCALE / 10}**4 + X{j}**4)"),
        ][random.integers(7)]
        flows.append((left, right, compile(rate, "rate", "eval")))
        sides = ("" if side is None else f"X{side}" for side in (left, right))
        lines.append(f"flow {' -> '.join(sides)} = {rate}")

    def slopes(t, sizes):
        known, change = {f"X{i}": x for i, x in enumerate(sizes)}, np.zeros(count)
        for left, right, rate in flows:
            events = eval(rate, {"t": t, "sin": np.sin}, known)
            change += events * ((np.arange(count) == right) * 1.0 - (np.arange(count) == left))
        return change

    return "\n".join(lines), starts, slopes


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.5, 0.551])
def test_it_suits_a_season_about_as_long_as_the_step_that_the_rates_allow(period):
    model = popdsl.parse(
        "time continuous\nparam period = 1\nspecies N = 1e12\n"
        "flow -> N = 3e10*(1 + cos(2*pi*t/period))\nflow N -> = 0.03*N"
    )
    run = popdsl.simulate(model.with_values({"period": period}), method="normal", until=60, seed=1)
    assert run.mean[:, 0] == pytest.approx(1e12, rel=0.01)  # the true wave is under 0.3%


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 60))]
)
def test_at_large_numbers_it_follows_the_ode(seed):
    text, starts, slopes = random_flows(seed)
    run = popdsl.simulate(popdsl.parse(text), method="normal", until=60, replicates=8, seed=1)
    ode = solve_ivp(slopes, (0, 60), starts, "LSODA", run.times, rtol=1e-10, atol=1e-3).y.T
    large = np.logical_and.accumulate(ode > 1e6)  # until noise could matter
    error = np.max(abs(run.mean[large] / ode[large] - 1))
    print(f"dt {run.dt:g}, error {error:.5f}")
    assert error < 0.02


def test_a_fractional_initial_value_runs_as_deterministic_and_says_why(cli, tmp_path):
    (spec := tmp_path / "sir.pop").write_text(EPIDEMIC.replace("I = 100", "I = 0.5"))
    done = cli("simulate", spec)
    assert done.returncode == 0
    assert "method deterministic" in done.stdout
    assert "`I` starts at 0.5, which is not a count" in done.stderr
    assert "E313" in cli("simulate", spec, "--method", "exact").stderr
