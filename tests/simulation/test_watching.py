"""A watched condition stops a replicate at the first time that it holds, under every method."""

import pickle

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.simulation.plan import make_plan

DEATH = popdsl.parse("""time continuous
species A = 30 { death = 1 }
species B = 20 { death = 1 }
output total = A + B
""")
STAGES = popdsl.parse("""time discrete
index stage = young, old
species N[stage] = [4, 4]
flow N[young] -> N[old] = 0.5*N[young]
flow N[young] -> = 0.5*N[young]
flow N[old] -> = 0.5*N[old]
flow -> N[young] = 0.8*N[old]
""")


def assert_near(run, expected):
    error = np.sqrt(expected * (1 - expected) / run.replicates)
    assert (abs(run.extinction.risk - expected) <= 4 * error + 1 / run.replicates).all()


def died_down(run, start, below):
    """Each of a pure death process's individuals is still alive with chance exp(-t)."""
    return stats.binom.cdf(below - 1, start, np.exp(-run.times))


@pytest.mark.parametrize(("watch", "below"), [("total < 10", 10), ("total < 25", 25), ("all", 1)])
def test_the_risk_between_outputs(watch, below):
    options = {"until": 6, "every": 0.5, "replicates": 4000, "seed": 1}
    run = popdsl.simulate(DEATH, stop_on_extinction=watch, **options)
    assert_near(run, died_down(run, 50, below))
    assert run.states[:, -1, 2].min() == below - 1
    assert pickle.loads(pickle.dumps(run)).extinction.risk.tolist() == run.extinction.risk.tolist()


def test_one_module_serves_every_threshold():
    def source(watch):
        return make_plan(DEATH, stop_on_extinction=watch).source

    assert source("total < 10") == source("total < 25.5")
    assert source("all") == source("total == 0") == source(None)


def test_a_condition_may_hold_from_the_beginning():
    run = popdsl.simulate(DEATH, stop_on_extinction="total < 60", replicates=5, seed=1)
    assert run.extinction.risk.min() == 1
    assert run.extinction.mean_time == 0


@pytest.mark.slow
def test_an_ode_stops_at_the_crossing():
    run = popdsl.simulate(DEATH, method="deterministic", stop_on_extinction="total < 10", until=4)
    assert run.extinction.mean_time == pytest.approx(np.log(5), rel=1e-8)
    assert (run.extinction.risk == (run.times > np.log(5))).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["normal", "leap"])
def test_the_approximate_methods(method):
    model = DEATH.with_values({"A": 3000, "B": 2000})
    options = {"until": 1, "replicates": 500, "seed": 2, "method": method}
    run = popdsl.simulate(model, stop_on_extinction="total < 2500", **options)
    assert run.extinction.mean_time == pytest.approx(np.log(2), rel=0.03)


def test_the_risk_is_that_of_the_paths():
    options = {"until": 40, "replicates": 3000, "seed": 3}
    free = popdsl.simulate(STAGES, **options)
    totals = free.states.sum(axis=2)
    assert free.extinction.risk == pytest.approx((totals == 0).mean(axis=0))
    [population] = free.extinction.populations
    gone = totals[:, -1] == 0
    assert population.probability == pytest.approx(gone.mean())
    assert population.mean_time == pytest.approx((totals[gone] == 0).argmax(axis=1).mean())
    assert free.extinction.mean_time < population.mean_time  # a stage is empty sooner
    for watch, holds in [("all", totals == 0), ("sum(N) < 4", totals < 4)]:
        run = popdsl.simulate(STAGES, stop_on_extinction=watch, **options)
        assert run.extinction.risk == pytest.approx(np.maximum.accumulate(holds, 1).mean(axis=0))


def ring(count, indexed):
    if indexed:
        return f"""time continuous
index site = 1 to {count}
species N[site] = 2 {{ death = 1 }}
flow N[i] -> N[mod(i, {count}) + 1] = N[i] for i in site
output total = sum(N)"""
    lines = [f"species N{i} = 2 {{ death = 1 }}" for i in range(count)]
    lines += [f"flow N{i} -> N{(i + 1) % count} = N{i}" for i in range(count)]
    total = " + ".join(f"N{i}" for i in range(count))
    return "\n".join(["time continuous", *lines, f"output total = {total}"])


@pytest.mark.slow
@pytest.mark.parametrize(("count", "indexed"), [(12, False), (12, True), (400, True)])
def test_a_large_network_misses_no_crossing(count, indexed):
    model, watch = popdsl.parse(ring(count, indexed)), f"total < {count}"
    assert "has_leeway" in make_plan(model, stop_on_extinction=watch).source
    run = popdsl.simulate(
        model, stop_on_extinction=watch, until=4, every=0.1, replicates=400, seed=4
    )
    assert (run.states[:, -1, -1] == count - 1).all()
    assert_near(run, died_down(run, 2 * count, count))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "field", "watch", "expected"),
    [
        ("discrete", "multiplier = 0.5", "delay(N, 3) < 20 and t > begin", 6),
        ("continuous", "growth = -1", "delay(N, 3) < 20 or x > 9", 3 + np.log(5)),
    ],
)
def test_delays_variables_and_the_clock(time, field, watch, expected):
    step = "next = x + 1" if time == "discrete" else "change = 1"
    text = f"time {time}\nbegin 1990\nspecies N = 100 {{ {field} }}\nvariable x = 0 {{ {step} }}"
    run = popdsl.simulate(popdsl.parse(text), stop_on_extinction=watch, until=2000)
    assert run.extinction.mean_time == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "chance"),
    [
        ("time discrete\nspecies Z = 1 { next = poisson(1.5*Z) }", 0.417188),
        pytest.param(
            "time continuous\nspecies Z = 2 { birth = 2, death = 1 }", 0.25, marks=pytest.mark.slow
        ),
    ],
)
def test_survivors_that_explode_leave_the_risk_standing(text, chance):
    model, options = popdsl.parse(text), {"replicates": 600, "seed": 5}
    with pytest.raises(popdsl.RunError, match="add --stop-on-extinction all"):
        popdsl.simulate(model, **options)
    with pytest.warns(UserWarning, match="grew without bound"):
        found = popdsl.simulate(model, stop_on_extinction="all", **options).extinction
    assert found.risk[-1] == pytest.approx(chance, abs=0.08)
    assert 0.9 * found.censored < found.escaped <= found.censored


@pytest.mark.slow
def test_workers_watch_the_same_condition():
    pytest.importorskip("distributed")
    options = {"stop_on_extinction": "sum(N) < 4", "replicates": 300, "seed": 6, "threads": 1}
    here, there = (popdsl.simulate(STAGES, scheduler=s, **options) for s in (None, "local"))
    assert here.extinction.risk.tolist() == there.extinction.risk.tolist()
    assert here.extinction.populations == there.extinction.populations


@pytest.mark.parametrize(
    ("method", "condition", "codes"),
    [
        ("deterministic", "total == 10", ["W313"]),
        ("deterministic", "A < 3 or B == 5", ["W313"]),
        ("deterministic", "A == 0", []),
        ("deterministic", "floor(A) == 10", []),
        ("exact", "total == 10", []),
    ],
)
def test_an_equality_that_real_sizes_may_step_over_is_warned_of(method, condition, codes):
    plan = make_plan(DEATH, method, stop_on_extinction=condition)
    assert [warning.code for warning in plan.warnings] == codes


def test_a_bare_number_is_shown_how_to_be_a_threshold():
    with pytest.raises(popdsl.InputError, match='"A < 10"'):
        make_plan(DEATH, stop_on_extinction="10")
