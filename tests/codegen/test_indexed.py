"""Models with indices run as loops, and give what the same models give when written by hand."""

import importlib.util
import math
import sys

import numpy as np
import pytest
from indexed_models import ByHand, Indexed, spec
from scipy import linalg, stats

import popdsl
from popdsl.codegen.generate import compiled
from popdsl.model.methods import METHODS
from popdsl.runtime import directory

CASES = [("continuous", m) for m in METHODS] + [("discrete", m) for m in METHODS[:3]]
QUICK = {
    (1, "continuous", "deterministic"),
    (2, "continuous", "exact"),
    (1, "continuous", "normal"),
    (2, "discrete", "exact"),
}

RING = """time continuous
index site = 1 to {}
param m = 0.7, d = 0.2
let near[i in site] = sum(N[j] for j in site where abs(i - j) == 1)
species N[i in site] = if i == 3 then 200 else 0 {{ death = d }}
species trace[site] = 0
flow N[i] -> N[j] = m*N[i] for i in site, j in site where j == mod(i, {}) + 1
flow -> trace[i] = 0.1*near[i] for i in site
"""


def ring(count):
    return popdsl.parse(RING.format(count, count))


@pytest.mark.parametrize(
    ("seed", "time", "method"),
    [
        case if case in QUICK else pytest.param(*case, marks=pytest.mark.slow)
        for case in ((seed, *case) for seed in range(1, 6) for case in CASES)
    ],
)
def test_random_models_agree_with_their_written_out_form(seed, time, method):
    size = 400 if method == "leap" else 40
    indexed, by_hand = (
        popdsl.parse(spec(form, time, seed, size)) for form in (Indexed(), ByHand())
    )
    options = {"method": method, "until": 2 if time == "continuous" else 4, "every": 1}
    options |= {"dt": 0.01} if (time, method) == ("continuous", "normal") else {}
    if method == "deterministic":
        expected = popdsl.simulate(by_hand, **options).mean
        for model in (indexed, indexed.written_out()):
            assert popdsl.simulate(model, **options).mean == pytest.approx(expected, rel=1e-7)
        return
    ours = popdsl.simulate(indexed, replicates=2000, seed=1, **options).states
    theirs = popdsl.simulate(by_hand, replicates=2000, seed=2, **options).states
    assert ours.shape == theirs.shape
    for a, b in zip(ours[:, -1].T, theirs[:, -1].T, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-5
        assert a.mean() == pytest.approx(b.mean(), abs=4.5 * math.sqrt((a.var() + b.var()) / 2000))


def test_the_module_does_not_depend_on_the_size_of_the_indices():
    text = (
        "time discrete\nindex site = 1 to {}\nspecies N[i in site] = i {{ next = N[i] + max(N) }}"
    )
    small, large = (popdsl.parse(text.format(count)) for count in (10, 100_000))
    assert compiled(small, "deterministic").run is compiled(large, "deterministic").run
    assert "for i in range(site_size):" in popdsl.generate(large)
    run = popdsl.simulate(large, until=2)
    assert np.array_equal(run.mean[-1], np.arange(1, 100_001) + 300_000)
    assert run.species[-1] == "N[100000]"


def test_jumps_that_change_few_rates_follow_the_linear_system():
    """Each individual moves on its own, so the means solve linear equations."""
    count, model = 150, ring(150)
    assert compiled(model, "exact").fill(model.values()).head[directory.UPDATES[1]]
    run = popdsl.simulate(model, until=3, every=3, replicates=400, seed=1)
    rates = np.zeros((2 * count, 2 * count))
    rates[:count, :count] = 0.7 * np.roll(np.eye(count), 1, axis=0) - 0.9 * np.eye(count)
    rates[count:, :count] = 0.1 * (np.eye(count, k=1) + np.eye(count, k=-1))
    expected = linalg.expm(3 * rates)[:, 2] * 200
    assert (abs(run.mean[-1] - expected) <= 4.5 * np.sqrt(2 * expected / 400) + 0.005).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "leap", "normal"])
def test_a_replicate_does_not_depend_on_the_width_of_the_block(method):
    options = {"method": method, "until": 0.5, "every": 0.5, "seed": 3}
    options |= {"dt": 0.05} if method == "normal" else {}
    alone, few, many = (popdsl.simulate(ring(300), replicates=n, **options) for n in (1, 3, 20))
    assert np.array_equal(alone.states[0], many.states[0])
    assert np.array_equal(few.states, many.states[:3])


def test_a_where_follows_sweeps_and_events():
    text = """time discrete
        index site = 1 to 5
        param reach = 1, late = 0
        species N[i in site] = 0 {
            next = sum(j for j in site where abs(i - j) <= reach and j > late)
        }
        at 1 { late = 3 }"""
    runs = popdsl.simulate(popdsl.parse(text), until=2, sweep={"reach": [0, 1]})
    assert runs[0].mean[1:].tolist() == [[1, 2, 3, 4, 5], [0, 0, 0, 4, 5]]
    assert runs[1].mean[1:].tolist() == [[3, 6, 9, 12, 9], [0, 0, 4, 9, 9]]


def test_a_subscript_from_the_time_is_checked_as_it_runs():
    text = """time discrete
        begin 2001
        index year = 2001, 2002, 2004
        index site = a, b
        param gain[year, site] = [[1, 2], [10, 20], [100, 200]], skipped = 2003
        species N[i in site] = 0 { next = N[i] + if t == skipped then 0 else gain[t, i] }"""
    model = popdsl.parse(text)
    assert popdsl.simulate(model, until=2005).mean[-1].tolist() == [111, 222]
    with pytest.raises(
        popdsl.RunError, match=r"E407.*`gain` is not in `year` for i = a at t = 2003"
    ):
        popdsl.simulate(model.with_values({"skipped": 0}), until=2005)


SEASONAL = """time continuous
index season = 0 to 3
index site = a, b
param rate[season, site] = [[1, 0], [30, 2], [0, 0], [4, 50]]
let now[i in site] = rate[floor(mod(t, 4)), i]
species N[site] = 0
flow -> N[i] = now[i] + sum(now)/10 for i in site"""


@pytest.mark.parametrize("method", ["exact", pytest.param("deterministic", marks=pytest.mark.slow)])
def test_a_seasonal_table_in_continuous_time(method):
    run = popdsl.simulate(
        popdsl.parse(SEASONAL), method=method, until=5.5, every=5.5, replicates=1000, seed=1
    )
    expected = np.array([51, 53]) + 10.4
    assert run.mean[-1] == pytest.approx(
        expected, abs=4 * math.sqrt(63 / 1000) if method == "exact" else 1e-7
    )


def test_two_reactants_that_are_one_element_need_two_of_it():
    text = """time continuous
        index site = 1 to 2
        species N[site] = [1, 2]
        flow N[i] + N[j] -> = 9*N[i]*N[j] for i in site, j in site where i == j"""
    run = popdsl.simulate(popdsl.parse(text), until=9, replicates=20, seed=1)
    assert run.mean[-1].tolist() == [1, 0]
    with pytest.raises(popdsl.RunError, match="E401"):
        popdsl.simulate(popdsl.parse(text.replace("9*", "-9*")), until=9)


def test_the_module_runs_on_its_own(tmp_path, monkeypatch):
    model = ring(150)
    (path := tmp_path / "alone.py").write_text(popdsl.generate(model), encoding="utf-8")
    found = importlib.util.spec_from_file_location("alone", path)
    monkeypatch.setitem(sys.modules, "alone", module := importlib.util.module_from_spec(found))
    found.loader.exec_module(module)
    _, states = module.simulate(until=1, every=1, replicates=9, seed=5, values={"N[1]": 33})
    run = popdsl.simulate(model.with_values({"N[1]": 33}), until=1, every=1, replicates=9, seed=5)
    assert np.array_equal(states, run.states)
