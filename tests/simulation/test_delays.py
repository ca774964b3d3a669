"""Delays in continuous time."""

import math

import numpy as np
import pytest
from scipy.special import factorial

import popdsl
from popdsl.codegen.generate import compiled
from popdsl.runtime import past_memory
from popdsl.runtime.program import Settings
from popdsl.runtime.system import System

FAMILY = popdsl.parse("""time continuous
    method deterministic
    param r = 0, K = 1, b = 0, n = 1, m = 0, tau = 1, h = 1
    let z = delay(y, tau)
    species y = h { growth = r*(1 - z/K) - m, history = h }
    flow -> y = b*z/(1 + z^n)""")
MACKEY_GLASS = {"b": 0.2, "n": 10, "m": 0.1, "tau": 17, "h": 1.2}
NOISY = popdsl.parse("""time continuous
    param a = 1, tau = 1, s = 0.5, h = 0
    variable x = 0 { change = -a*delay(x, tau), noise = s, history = h }""")


def path(until, every=None, **values):
    return popdsl.simulate(FAMILY.with_values(values), until=until, every=every)


def response(time, lag, integrals=0, rate=1.0):
    """Of x' = -rate x(t - lag) to a unit jump at 0, or with one integral to a unit inflow."""
    count = np.arange(60)
    since, power = time[:, None] - count * lag, count + integrals
    terms = (-rate) ** count * since**power / factorial(power)
    return np.where(since > -1e-12, terms, 0).sum(axis=1)


@pytest.mark.parametrize(
    ("values", "until", "expected"),
    [
        ({"r": 1.4, "K": 1.4, "h": 0.01}, 10, 1.3672080178),
        ({"r": 3.5, "K": 19, "tau": 0.74, "h": 19.001}, 40, 24.76454864),
        ({"b": 2, "n": 7, "m": 1, "tau": 2, "h": 0.5}, 20, 1.2026177501),
        ({"r": 1.4, "K": 1.4, "h": 0, "y": 0.1}, 10, 1.1426840549),
        (MACKEY_GLASS, 100, 1.0137240165),
        (MACKEY_GLASS, 1000, 0.94720232),
    ],
)
def test_pauls_problems_and_mackey_glass(values, until, expected):
    assert path(until, **values).mean[-1, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("lag", [0, 1e-300, 1e-13, 1e-6])
def test_a_tiny_lag_gives_the_logistic_curve_in_few_steps(lag):
    model = FAMILY.with_values({"r": 0.1, "h": 0.01, "tau": lag})
    settings = Settings(times := np.linspace(0, 100, 11), most_steps=200)
    states, _, endings = System(compiled(model, "deterministic"), model.values(), settings).run()
    assert not endings.faults.any()
    assert states[:, 0, 0] == pytest.approx(1 / (1 + 99 * np.exp(-0.1 * times)), rel=2e-7)


def test_a_lag_longer_than_the_run_reads_the_history_alone():
    run = path(100, r=0.1, h=0.5, y=2, tau=1e9)
    assert run.mean[:, 0] == pytest.approx(2 * np.exp(0.05 * run.times), rel=1e-8)


@pytest.mark.parametrize("lag", [0.003, 0.02, 0.11])
def test_a_lag_within_the_step_gives_the_series_of_the_linear_equation(lag):
    run = path(3, 0.25, b=2, n=0, tau=lag, h=0, y=1)
    assert run.mean[:, 0] == pytest.approx(response(run.times, lag, rate=-1.0), rel=1e-8)


def test_each_point_of_a_sweep_is_as_it_would_be_alone():
    lags, model = [0, 1e-6, 0.01, 0.3, 1, 50, 2, 0.05, 1.5], FAMILY.with_values({"r": 1, "h": 0.1})
    settings, program = Settings(np.linspace(0, 30, 7)), compiled(model, "deterministic")
    values = model.values({"tau": np.tile(lags, 16)})
    together = System(program, values, settings, range(16 * len(lags))).run().states
    for point, lag in enumerate(lags):
        alone = System(program, model.with_values({"tau": lag}).values(), settings).run().states
        assert (together[:, :, point :: len(lags)] == alone).all()


def test_a_paused_system_keeps_and_reorders_its_past(monkeypatch):
    monkeypatch.setattr(past_memory, "_FIRST_CELLS", 16)
    lags, model = np.array([0.4, 1, 1.7]), FAMILY.with_values({"b": 2, "n": 0, "h": 0, "y": 1})
    program, times = compiled(model, "deterministic"), np.array([0.0, 8.0])
    system = System(program, model.values({"tau": lags}), Settings(times), range(3))
    system.run_to(0.1)
    system.run_to(2.5)
    system.reorder(np.array([2, 0, 0]))
    system["y"] = system["y"] + [1, 0, 3]
    system.run_to(8)
    first, second = np.transpose([response(np.array([8, 5.5]), lag, rate=-1.0) for lag in lags])
    assert system["y"] == pytest.approx(first[[2, 0, 0]] + [1, 0, 3] * second[[2, 0, 0]], rel=1e-8)
    with pytest.raises(ValueError, match="sets a lag"):
        system["tau"] = 3


def test_a_past_that_outgrows_its_memory_changes_nothing_or_is_refused(monkeypatch):
    roomy = path(300, **MACKEY_GLASS).mean
    monkeypatch.setattr(past_memory, "_FIRST_CELLS", 16)
    monkeypatch.setattr(past_memory, "MOST_CELLS", 1024)  # far too few for the whole run
    assert (path(300, **MACKEY_GLASS).mean == roomy).all()
    monkeypatch.setattr(past_memory, "MOST_CELLS", 64)
    with pytest.raises(popdsl.RunError, match="within the longest lag") as refused:
        path(300, **MACKEY_GLASS)
    assert "E409" in str(refused.value)


@pytest.mark.slow
def test_a_stiff_equation_stays_on_the_explicit_solver():
    run = path(10, b=1e5, n=0, m=1e5, tau=4, h=1, y=0.5, every=1)
    assert run.mean[[3, 7, 10], 0] == pytest.approx([0.5, 0.25, 0.125], rel=1e-7)


def with_breaks_of_every_kind(begin):
    text = """time continuous
        index site = 1 to 3
        param lag[site] = [0.7, 1, 1.9], inflow = 0, start = 0
        input rain from "t.csv"
        variable clock = 0 { change = 1 }
        variable x[i in site] = 1 {
            change = inflow + rain + (if t > start + 1.25 then 2 else 0) - delay(x[i], lag[i])
            history = if t < start - 0.3 then inflow else 5
        }
        output seen[i in site] = delay(x[i], lag[i])
        at start + 0.5 { x[i in site] = x[i] + 3 }
        when delay(clock, 0.2) > 0.65 { inflow = -4 }"""
    table = f"t,rain\n{begin},0\n{begin + 1.45},1\n{begin + 9},1\n"
    model = popdsl.parse(text, tables={"t.csv": table.encode()}).with_begin(begin)
    return model.with_values({"start": begin})


@pytest.mark.slow
@pytest.mark.parametrize("begin", [0, -1.3, 1960])
def test_steps_stop_at_every_break_so_a_piecewise_polynomial_is_exact(begin):
    run = popdsl.simulate(with_breaks_of_every_kind(begin), until=begin + 3.5, every=0.1, rtol=1e-3)

    def exact(time, lag):
        inflows = {0.85: -4, 1.25: 2, 1.45: 1, lag - 0.3: -5, lag: 5}
        jumps = response(time, lag) + 3 * response(time - 0.5, lag)
        found = jumps + sum(size * response(time - at, lag, 1) for at, size in inflows.items())
        return np.where(time > -1e-12, found, 5.0 * (time > -0.3 - 1e-12))

    for site, lag in enumerate([0.7, 1, 1.9]):
        time = np.round(run.times - begin, 9)
        assert run.mean[:, 1 + site] == pytest.approx(exact(time, lag), abs=1e-9)
        is_clear = abs(time - lag + 0.3) > 0.01  # rounding decides the history's own test there
        assert run.mean[is_clear, 4 + site] == pytest.approx(
            exact(time - lag, lag)[is_clear], abs=1e-9
        )


@pytest.mark.slow
def test_a_ring_that_is_written_out_and_its_smooth_history():
    """Each x is exp(-t) times a sign that the delay hands on."""
    lines = (
        f"variable x{i} = {(-1) ** i} {{ change = exp(-{lag})*delay(x{(i + 1) % 12}, {lag})\n"
        f"history = {(-1) ** i}*exp(-t) }}"
        for i, lag in enumerate(np.round(np.linspace(0.1, 1.2, 12), 1))
    )
    run = popdsl.simulate(popdsl.parse("time continuous\n" + "\n".join(lines)), until=3)
    assert run.mean == pytest.approx(np.outer(np.exp(-run.times), [1, -1] * 6), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lag", "dt"), [(1, 0.02), (0.73, 0.02), (0.004, 0.02), (0, 0.02), (1, None)]
)
def test_the_stationary_variance_of_kuechler_and_mensch(lag, dt):
    model, count = NOISY.with_values({"tau": lag}), 3000 if dt else 500
    run = popdsl.simulate(model, until=60, every=10, dt=dt, replicates=count, seed=1)
    expected = 0.5**2 * (1 + math.sin(lag)) / (2 * math.cos(lag))
    assert np.mean(run.sd[2:] ** 2) == pytest.approx(expected, rel=4 * math.sqrt(2 / (5 * count)))


@pytest.mark.slow
def test_the_diffusion_stops_where_the_jump_from_its_history_returns():
    model = NOISY.with_values({"s": 0, "h": 2, "tau": 0.73})
    run = popdsl.simulate(model, until=1.4, every=0.1, dt=0.1, seed=1)
    exact = -2 * (response(run.times, 0.73, 1) - response(run.times - 0.73, 0.73, 1))
    assert run.mean[:, 0] == pytest.approx(exact, abs=1e-12)


@pytest.mark.slow
def test_a_replicate_of_the_diffusion_is_the_same_in_any_company():
    program, values = compiled(NOISY, "normal"), NOISY.values()
    settings = Settings(np.array([0, 1.5, 3]), seed=3, dt=0.001)
    together = System(program, values, settings, range(200)).run(keep_moments=True)
    alone = System(program, values, settings, range(150, 151))
    assert (alone.run_through([0, 1.5]).states == together.states[:2, :, 150:151]).all()
    assert (alone.run_to(3).sizes == together.states[2, :, 150]).all()
    assert (together.moments[0, :, 0, 0] == 200).all()


@pytest.mark.slow
def test_demographic_noise_about_hutchinsons_equilibrium():
    """Near K, deviations follow the linear equation, with s² the births and the deaths."""
    text = """time continuous
        species N = 10000 { birth = 1, death = delay(N, 0.8)/10000 }"""
    run = popdsl.simulate(popdsl.parse(text), until=50, every=10, replicates=2000, seed=1)
    expected = 2e4 * (1 + math.sin(0.8)) / (2 * math.cos(0.8))
    assert np.mean(run.sd[2:] ** 2) == pytest.approx(expected, rel=4 * math.sqrt(2 / 8000))
