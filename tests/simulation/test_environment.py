"""Variables, environmental noise, recorded inputs and delays in discrete time."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.simulation.plan import make_plan


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def with_table(text, table):
    return popdsl.parse(text, tables={"t.csv": table.encode()})


def test_a_variable_has_either_sign_and_is_never_extinct():
    text = """time continuous
        param k = 1
        variable x = 1 { change = v }
        species N = 1 { growth = x }
        variable v = 0 { change = -x }
        variable follower = -1 { change = k*(x - follower) }
        at 4 { v = v - 1 }"""
    run = popdsl.simulate(popdsl.parse(text), until=4, every=0.5)
    assert run.columns == ("N", "x", "v", "follower")
    time, (size, x, v, _) = run.times, run.mean.T
    assert (size, x) == (pytest.approx(np.exp(np.sin(time))), pytest.approx(np.cos(time), abs=1e-8))
    assert v[-1] == pytest.approx(-math.sin(4) - 1)
    assert [outcome.extinct for outcome in run.extinction.outcomes] == [()]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 150])
def test_a_stiff_variable_passes_through_zero(count):
    text = f"""time continuous
        index k = 1 to {count}
        variable x[i in k] = 0 {{ change = 1e6*(sin(t + i) - x[i]) }}"""
    run = popdsl.simulate(popdsl.parse(text), until=10, every=1)
    phases = run.times[1:, None] + np.arange(1, count + 1)
    assert run.mean[1:] == pytest.approx(np.sin(phases) - 1e-6 * np.cos(phases), abs=2e-7)


@pytest.mark.parametrize("dt", [None, slow(0.01), slow(0.005)])
def test_the_noisy_logistic_settles_to_the_gamma_law_of_ito(dt):
    run = popdsl.simulate(
        popdsl.load("noisy_logistic"), until=25, every=25, replicates=10_000, seed=1, dt=dt
    )
    sizes, shape = run.states[:, -1, 0], 2 * 0.9 / 0.16 - 1
    assert sizes.mean() == pytest.approx(9111.11, abs=4 * 2845.83 / 100)
    assert sizes.std() == pytest.approx(2845.83, abs=4 * 2845.83 * math.sqrt((2 + 6 / shape) / 4e4))
    assert stats.kstest(sizes, stats.gamma(shape, scale=9111.11 / shape).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_environmental_and_demographic_noise_add_up():
    text = """time continuous
        index site = a, b
        param s[site] = [0, 0.1]
        species N[i in site] = 100 { birth = 0.5, death = 0.5, noise = s[i] }
        variable T = -4 { change = -2*(T + 4), noise = 3 }"""
    run = popdsl.simulate(popdsl.parse(text), until=3, every=3, replicates=20_000, seed=1)
    grown = math.expm1(0.03)
    assert run.mean[-1] == pytest.approx([100, 100, -4], abs=4 * 25 / math.sqrt(20_000))
    assert run.sd[-1] ** 2 == pytest.approx(
        [300, 2e4 * grown, 9 / 4], rel=4 * math.sqrt(2.5 / 20_000)
    )


def test_red_noise_has_its_variance_and_its_correlation():
    weather = popdsl.simulate(popdsl.load("red_noise"), until=30, replicates=10_000, seed=1).states[
        :, -2:, 1
    ]
    assert weather.std(axis=0) == pytest.approx(0.1, rel=4 / math.sqrt(20_000))
    assert np.corrcoef(weather.T)[0, 1] == pytest.approx(0.7, abs=4 * 0.51 / 100)


@pytest.mark.parametrize("method", ["exact", "leap"])
@pytest.mark.parametrize(
    ("state", "said"),
    [
        ("species N = 9 { birth = 1, noise = 0.1 }", "`noise` of `N`"),
        ("species N = 9 { birth = 1 }\nvariable T = 1 { change = -T }", "`change` of `T`"),
        ("species N = 9 { birth = 1, death = delay(N, 1) }", "`delay`"),
    ],
)
def test_jumps_refuse_what_changes_between_them(method, state, said):
    with pytest.raises(popdsl.InputError, match=rf"E314.*{said}(?s:.*)--method normal"):
        popdsl.simulate(popdsl.parse(f"time continuous\n{state}"), method=method)


EFFORTS = Path(popdsl.__file__).parents[1] / "specs" / "effort.csv"


def test_the_shipped_harvest_follows_its_table_and_settles_under_a_steady_effort():
    stock = [5000.0]
    for effort in np.loadtxt(EFFORTS, delimiter=",", skiprows=2)[:, 1]:
        stock.append(stock[-1] * (1.6 - 0.6 * stock[-1] / 5000 - 0.001 * effort))
    model = popdsl.load("recorded_harvest")
    assert popdsl.simulate(model).mean[:, 0] == pytest.approx(stock)
    steady = popdsl.parse(model.text, tables={"effort.csv": b"year,effort\n2000,300\n2100,300"})
    assert popdsl.simulate(steady, until=2100).mean[-1] == pytest.approx([2500, 750])


def test_a_recorded_harvest_in_continuous_time_is_logistic_within_each_year():
    text = """time continuous
        sizes real
        begin 2000
        input effort from "t.csv"
        species stock = 5000 { growth = 0.6*(1 - stock/5000) }
        flow fishing: stock -> = 0.001*effort*stock
        output landed = fishing"""
    stock, landed = [5000.0], [0.0]
    for rate in 0.001 * np.loadtxt(EFFORTS, delimiter=",", skiprows=2)[:, 1]:
        net, crowding = 0.6 - rate, 0.6 / 5000
        spread = 1 + crowding * stock[-1] * math.expm1(net) / net
        landed.append(rate * math.log(spread) / crowding)
        stock.append(stock[-1] * math.exp(net) / spread)
    run = popdsl.simulate(with_table(text, EFFORTS.read_text()), until=2020, every=1)
    assert run.mean == pytest.approx(np.transpose([stock, landed]), rel=1e-7)


@pytest.mark.parametrize("method", ["exact", *map(slow, ("deterministic", "normal", "leap"))])
def test_a_brief_pulse_and_a_ramp_are_felt_in_full(method):
    text = """time continuous
        input pulse from "t.csv"
        input ramp from "t.csv" linear
        species A = 1000
        species B = 1000
        flow -> A = pulse
        flow -> B = ramp"""
    model = with_table(text, "time,pulse,ramp\n0,0,0\n3.3,2e6,33\n3.3001,0,33\n10,0,0\n")
    run = popdsl.simulate(model, method=method, until=10, every=5, replicates=2000, seed=1)
    error = 1e-6 if method == "deterministic" else 4 * math.sqrt(200 / 2000)
    assert run.mean[-1] - 1000 == pytest.approx([200, 33 * 10.0001 / 2], abs=error)


def test_inputs_in_discrete_time_share_one_clock_of_dates():
    text = """time discrete
        index site = a, b
        input rain[site] from "rain.csv"
        input heat from "heat.csv"
        variable wet[i in site] = 0 { next = wet[i] + rain[i]*delay(heat, 1) }"""
    tables = {
        "rain.csv": b"date,rain[b],rain[a]\n2024-03-01,10,1\n2024-03-03,20,2\n",
        "heat.csv": b"date,heat\n2024-02-28,-1\n2024-03-02,3\n2024-03-09,0\n",
    }
    model = popdsl.parse(text, tables=tables)
    run = popdsl.simulate(pickle.loads(pickle.dumps(model.with_begin("2024-03-01"))), until=4)
    assert run.mean.T.tolist() == [[0, -1, -2, 4, 10], [0, -10, -20, 40, 100]]
    for options, said in (
        ({"begin": "2024-02-29", "until": 3}, r"`rain` runs from 2024-03-01 \(t = 1\)"),
        ({"begin": "2024-03-01", "until": 5}, r"`rain`.*needs it at 2024-03-05"),
    ):
        with pytest.raises(popdsl.InputError, match=rf"E328.*{said}"):
            popdsl.simulate(model, **options)
    early = popdsl.parse(text.replace("heat, 1", "heat, 3"), tables=tables)
    with pytest.raises(popdsl.InputError, match=r"`heat`.*needs it at 2024-02-27"):
        popdsl.simulate(early, begin="2024-03-01", until=2)


def test_delays_in_discrete_time_reach_the_history_and_follow_a_sweep_of_the_lag():
    text = """time discrete
        begin 10
        param lag = 2
        let crowding = N*t/1000
        species N = 40 { growth = 0.5 - delay(crowding, lag), history = 3*t }
        species M = 5 { next = delay(delay(M, 1) + N, 1) }"""
    lags = [0, 1, 3, 9]
    runs = popdsl.simulate(popdsl.parse(text), until=16, sweep={"lag": lags})
    for lag, run in zip(lags, runs, strict=True):
        n, m = {t: 3.0 * t for t in range(10)} | {10: 40}, dict.fromkeys(range(11), 5)
        for t in range(10, 16):
            n[t + 1] = n[t] * math.exp(0.5 - n[t - lag] * (t - lag) / 1000)
            m[t + 1] = m[t - 2] + n[t - 1]
        assert run.mean == pytest.approx(np.array([(n[t], m[t]) for t in range(10, 17)]))
    with pytest.raises(popdsl.InputError, match=r"E327.*1\.5"):
        popdsl.parse(text).with_values({"lag": 1.5})


@pytest.mark.slow
def test_a_delayed_draw_is_the_one_that_was_made_and_each_element_has_its_lag():
    text = """time discrete
        index site = 1 to 2
        output seeds[i in site] = poisson(10*i)
        output others[i in site] = delay(sum(seeds[j] for j in site where j != i), i)
        species N[i in site] = 0 { next = delay(seeds[i], i) }"""
    n, seeds, others = (
        popdsl.simulate(popdsl.parse(text), until=6, seed=1).states[0].T.reshape(3, 2, 7)
    )
    assert n.tolist() == [[0, 10, *seeds[0, :5]], [0, 20, 20, *seeds[1, :4]]]
    assert others.tolist() == [[20, *seeds[1, :6]], [10, 10, *seeds[0, :5]]]


def test_a_run_may_end_on_a_date():
    text = 'time discrete\ninput x from "t.csv"\nvariable total = 0 { next = total + x }\n'
    table = "date,x\n2024-02-27,1\n2024-03-09,1\n"
    assert with_table(text + 'begin "2024-02-28"\nuntil "2024-03-02"', table).until == 3
    assert make_plan(with_table(text, table), until="2024-03-02").settings.times[-1] == 4
    with pytest.raises(popdsl.InputError, match='begin "2024-02-27"'):
        popdsl.simulate(with_table(text + "begin 2024", table))


@pytest.mark.parametrize(("fields", "code"), [("noise = 0.2*N", "W201"), ("history = 3", "W205")])
def test_likely_slips_draw_a_warning(fields, code):
    model = popdsl.parse(f"time continuous\nspecies N = 1 {{ growth = 1, {fields} }}")
    assert [warning.code for warning in model.warnings] == [code]
