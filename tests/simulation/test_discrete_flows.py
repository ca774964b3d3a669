"""Flows in discrete time, named flows and real sizes, against their distributions."""

import math

import numpy as np
import pytest

import popdsl

FATES = """time discrete
param to_b = 0.3, to_c = 0.5, arrivals = 4, growth = 1
species A = 100 { next = growth*A }
species B = 0
species C = 0
let crowd = A
flow moved: A -> B = to_b*crowd
flow A -> 2 C = to_c*A
flow born: -> B = arrivals
output moves = moved, births = born"""

STAGES = """time discrete
index stage = young, old
param U[stage, stage] = [[0.1, 0.7], [0.9, 0.3]]
species N[stage] = [70, 31]
flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage"""


def fates(method="exact", replicates=1, until=1, **values):
    model = popdsl.parse(FATES).with_values(values)
    return popdsl.simulate(model, method=method, until=until, replicates=replicates, seed=1)


def test_the_flows_out_of_a_species_are_one_multinomial_draw():
    count = 20_000
    a, b, c, moves, births = fates(replicates=count).states[:, 1].T
    assert np.array_equal(a + moves + c / 2, np.full(count, 100))
    assert np.array_equal(b, moves + births)
    chances = np.array([0.2, 0.3, 0.5])
    expected = 100 * (np.diag(chances) - np.outer(chances, chances))
    assert np.mean([a, moves, c / 2], axis=1) == pytest.approx(
        100 * chances, abs=4 * 5 / math.sqrt(count)
    )
    assert np.cov([a, moves, c / 2]) == pytest.approx(expected, abs=4 * 25 * math.sqrt(2 / count))
    assert (births.mean(), births.var()) == pytest.approx((4, 4), abs=4 * 6 / math.sqrt(count))


def test_fields_act_first_and_a_fraction_stays():
    assert fates("deterministic", growth=2).mean[1].tolist() == pytest.approx([40, 64, 200, 60, 4])
    a, b, c, moves, _ = fates(growth=0.105, to_b=0.5, arrivals=0, replicates=50).states[:, 1].T
    assert a == pytest.approx(0.5)
    assert np.array_equal(b + c / 2, np.full(50, 10)) and moves.std() > 1


def test_a_named_flow_counts_since_the_last_output():
    model = popdsl.parse(FATES).with_values({"to_b": 0.5, "to_c": 0})
    run = popdsl.simulate(model, method="deterministic", until=5, every=2)
    assert run.mean[:, 3:].tolist() == [[0, 0], [75, 8], [18.75, 8], [3.125, 4]]


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_chances_beyond_one_and_negative_rates_are_refused(method):
    with pytest.raises(popdsl.RunError, match=r"E408.*out of `A`.*at t = 0"):
        fates(method, to_c=0.72)
    with pytest.raises(popdsl.RunError, match=r"E401.*`A -> B`"):
        fates(method, to_b=-0.01)


@pytest.mark.parametrize("method", ["exact", pytest.param("deterministic", marks=pytest.mark.slow)])
def test_a_column_that_adds_up_to_one_conserves_individuals(method):
    model = popdsl.parse(STAGES)
    rounded = model.with_values({"U": np.array([[0.3333334, 0.7], [0.6666667, 0.1 + 0.2]])})
    run = popdsl.simulate(rounded, method=method, until=50, replicates=20, seed=1)
    assert run.states.sum(axis=2) == pytest.approx(101, rel=1e-13)
    with pytest.raises(popdsl.RunError, match=r"out of `N\[old\]` add up to more than its size"):
        popdsl.simulate(model.with_values({"U[old,old]": 0.32}), method=method)


@pytest.mark.parametrize(
    "method",
    [
        "exact",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("leap", "normal", "deterministic")),
    ],
)
def test_a_named_flow_in_continuous_time(method):
    text = "time continuous\nspecies N = 4000\nflow loss: N -> = 0.5*N\noutput lost = loss"
    run = popdsl.simulate(
        popdsl.parse(text), method=method, until=3, every=1, replicates=300, seed=1
    )
    assert run.states[:, 1:, 1] == pytest.approx(-np.diff(run.states[:, :, 0]), abs=1e-6)
    expected = -np.diff(4000 * np.exp(-0.5 * np.arange(4)))
    assert run.mean[1:, 1] == pytest.approx(expected, abs=4 * 31 / math.sqrt(300))
    assert run.columns == ("N", "lost")


def test_real_sizes_have_only_the_noise_that_is_written():
    text = """time discrete
        sizes real
        species A = 0.5 { birth = 1, death = 0.5 }
        species B = 0.25
        flow A -> B = uniform(0, 1)*A"""
    a, b = popdsl.simulate(popdsl.parse(text), until=1, replicates=2000, seed=1).states[:, 1].T
    assert a + b == pytest.approx(0.25 + 0.5 * math.exp(0.5))
    assert a.var() == pytest.approx(0.25 * math.e / 12, rel=4 * math.sqrt(0.8 / 2000))
    with pytest.raises(popdsl.InputError, match=r"E312(?s:.*)sizes real"):
        popdsl.simulate(popdsl.parse(text.replace("uniform(0, 1)", "0.5")), method="exact")
