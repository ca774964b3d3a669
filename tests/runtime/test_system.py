"""A System can be paused, read, changed and reordered."""

import math

import numpy as np
import pytest

import popdsl
from popdsl.codegen.caching.cache import load_program
from popdsl.codegen.generate import program_source
from popdsl.runtime.program import Settings
from popdsl.runtime.system import System

MAP = """time discrete
param r = 1.1, twice = 2*r
species N = 20 { next = poisson(twice*N/2) }
output double = 2*N
every 3 { N = N + 1 }"""
DEATH = """time continuous
param d = 0.5
species N = 40 { death = d }
at 1 { N = N + 10 }"""


def system(text, method, replicates, varying=(), values=None, **settings):
    model = popdsl.parse(text)
    program = load_program(program_source(model, method, frozenset(varying)))
    settings = Settings(np.array([0.0, 8.0]), seed=3, **settings)
    return System(program, model.values() | (values or {}), settings, range(replicates))


def test_a_paused_map_takes_the_path_of_one_that_runs_through():
    whole, paused = (system(MAP, "exact", 300, ["r"]) for _ in range(2))
    states = whole.run_through(np.arange(9.0)).states
    for time in (0, 1, 3, 4, 8):
        paused.run_to(time)
        assert np.array_equal(paused["N"], states[time, 0])
        assert np.array_equal(paused["double"], 2 * paused["N"])


def test_a_copy_goes_on_without_moving_the_original():
    whole, paused = (system(MAP, "exact", 300, ["r"]) for _ in range(2))
    states = whole.run_through(np.arange(9.0)).states
    paused.run_to(2)
    (ahead := paused.copy()).run_to(8)
    paused.run_to(4)
    assert np.array_equal(ahead["N"], states[8, 0])
    assert np.array_equal(paused["N"], states[4, 0])


def test_copies_part_ways_and_take_their_parameters_along():
    rates = np.repeat([0.0, 3.0], 1000)
    particles = system(MAP, "exact", 2000, ["r"], {"r": rates, "twice": 2 * rates})
    particles.run_to(1)
    assert not particles["N"][:1000].any()
    size = particles["N"][-1]
    particles.reorder(np.full(2000, 1999))
    particles.run_to(2)
    assert (particles["r"] == 3).all()
    assert particles["N"].mean() == pytest.approx(3 * size, abs=4 * math.sqrt(3 * size / 2000))
    assert particles["N"].var() == pytest.approx(3 * size, rel=4 * math.sqrt(2 / 2000))


@pytest.mark.parametrize(
    "method", ["exact", *(pytest.param(m, marks=pytest.mark.slow) for m in ("leap", "normal"))]
)
def test_pauses_and_changes_in_continuous_time_keep_the_law(method):
    many = system(DEATH, method, 4000, ["d"], dt=0.01)
    for time in (0.4, 1, 1.5):
        many.run_to(time)
    mean = (40 * math.exp(-0.5) + 10) * math.exp(-0.25)
    assert many["N"].mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / 4000))
    many["N"], many["d"] = 100, np.repeat([0.0, 1.0], 2000)
    many.run_to(2.5)
    assert (many["N"][:2000] == 100).all()
    assert many["N"][2000:].mean() == pytest.approx(100 / math.e, abs=4 * math.sqrt(25 / 2000))


def test_a_paused_ode_follows_its_solution():
    ode = system(DEATH, "deterministic", 2, values={"d": np.array([0.5, 1.0])})
    ode.run_to(1)
    expected = 40 * np.exp(-ode["d"]) + 10
    assert ode["N"] == pytest.approx(expected, rel=1e-8)
    states = ode.run_through([2.0, 3.0]).states
    assert states[:, 0] == pytest.approx(expected * np.exp(-np.outer([1, 2], ode["d"])), rel=1e-8)
    with pytest.raises(ValueError, match="cannot go back"):
        ode.run_to(2)


def test_a_replicate_that_has_stopped_stays_as_it_was():
    rates = np.array([0.0, 3.0])
    pair = system(MAP, "exact", 2, ["r"], {"r": rates, "twice": 2 * rates}, watched=("N",))
    pair.run_to(2)
    states, _, endings = pair.run_through([3.0, 4.0])
    assert states[:, 0, 0].tolist() == [0, 0]
    assert endings.extinct.tolist() == [[True, False]]
    assert states[-1, 0, 1] > states[0, 0, 1] > 100
