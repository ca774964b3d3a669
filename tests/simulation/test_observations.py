"""Synthetic data from `observe`."""

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.codegen.generate import compiled
from popdsl.model.observations import argument_names, with_arguments_shown
from popdsl.runtime.program import Settings
from popdsl.runtime.system import System
from tests.sampling import assert_mean, assert_variance
from tests.simulation.test_sample import RING

DEATHS = """time continuous
param d = 0.5, p = 0.3
species N = 40
flow death: N -> = d*N
output died = death
"""
SEEN = "observe seen = binomial(N, p), found = poisson(p*died)\n"
SITES = """time discrete
index site = a, b
param p[site] = [0.2, 0.9], s = 0.1
species N[site] = [30, 10] { birth = 0.2, death = 0.2 }
flow moved: N[i] -> N[j] = 0.1*N[i] for i in site, j in site where i != j
observe count[i in site] = binomial(delay(N[i], 1), p[i]), gone = negbinomial(sum(moved), 2)
observe index = lognormal(log(sum(N)), s)
"""
PATCHES = """time continuous
index site = 0 to 299
species N[site] = 5 { birth = 1, death = 1 }
flow N[i] -> N[mod(i + 1, 300)] = N[i] for i in site"""
slow = pytest.mark.slow


def plain_states(model, method, **options):
    module = {}
    exec(popdsl.generate(model, method, plain=True), module)
    return module["simulate"](**options)[1]


@pytest.mark.parametrize(
    "method", ["exact", *(pytest.param(m, marks=slow) for m in ("deterministic", "normal", "leap"))]
)
def test_observing_changes_no_path(method):
    options = {"method": method, "until": 12, "every": 1, "seed": 1}
    run = popdsl.simulate(popdsl.parse(DEATHS + SEEN), replicates=4000, **options)
    bare = popdsl.simulate(popdsl.parse(DEATHS), replicates=4000, **options)
    assert run.columns == ("N", "died", "seen", "found")
    assert np.array_equal(run.states[..., :2], bare.states)
    sizes, died, seen, found = run.states.T
    errors = seen - 0.3 * np.round(sizes)
    assert_mean(errors[1], 0)
    assert_variance(errors[1], 0.21 * np.round(sizes[1]).mean())
    for other in (errors[2], found[1] - 0.3 * died[1], sizes[2] - sizes[1] * np.exp(-0.5)):
        assert_mean(errors[1] * other, 0)
    assert_mean(found[2], 0.3 * 40 * (np.exp(-0.5) - np.exp(-1)))
    assert np.allclose(run.mean, run.states.mean(axis=0))
    for count in (1, 9):
        few = popdsl.simulate(popdsl.parse(DEATHS + SEEN), replicates=count, threads=1, **options)
        assert np.array_equal(few.states, run.states[:count])


@slow
@pytest.mark.parametrize(
    ("text", "observed"), [(RING, "N1"), (PATCHES, "N[1]")], ids=["table", "tree"]
)
def test_observing_leaves_a_large_model_s_sums_of_rates_alone(text, observed):
    bare, seen = (
        popdsl.simulate(popdsl.parse(text + more), until=3, every=1, replicates=50, seed=1).states
        for more in ("", f"\nobserve y = binomial({observed}, 0.5)")
    )
    assert np.array_equal(seen[..., :-1], bare)
    assert_mean(seen[:, -1, -1] - bare[:, -1, 1] / 2, 0)


@slow
def test_every_distribution_under_deterministic():
    laws = {
        "normal(N, 2)": stats.norm(4, 2),
        "lognormal(log(N), 0.5)": stats.lognorm(0.5, scale=4),
        "lognormal(mean = N, sd = N)": stats.lognorm(np.log(2) ** 0.5, scale=8**0.5),
        "uniform(1, N)": stats.uniform(1, 3),
        "gamma(N, 2)": stats.gamma(4, scale=2),
        "gamma(mean = N, sd = 2)": stats.gamma(4),
        "beta(N, 2)": stats.beta(4, 2),
        "beta(mean = N/8, sd = 0.1)": stats.beta(12, 12),
        "negbinomial(N, 4)": stats.nbinom(4, 0.5),
        "bernoulli(1/N)": stats.bernoulli(0.25),
    }
    lines = (f"observe y{number} = {law}" for number, law in enumerate(laws))
    model = popdsl.parse("\n".join(["time discrete", "species N = 2 { multiplier = 2 }", *lines]))
    run = popdsl.simulate(model, until=1, replicates=5000, seed=2)
    assert run.method == "deterministic"
    for states in (run.states, plain_states(model, "deterministic", until=1, replicates=2000)):
        for drawn, law in zip(states[:, 1, 1:].T, laws.values(), strict=True):
            assert_mean(drawn, law.mean())
            assert_mean(drawn > law.ppf(0.3), law.sf(law.ppf(0.3)))


@slow
def test_indices_flows_and_delays_in_both_modules():
    model = popdsl.parse(SITES)
    run = popdsl.simulate(model, until=2, replicates=3000, seed=3)
    for states in (run.states, plain_states(model, "exact", until=2, replicates=600)):
        column = dict(zip(run.columns, states.T, strict=True))
        assert (column["count[b]"][2] <= column["N[b]"][1]).all()
        assert_mean(column["count[a]"][2], 0.2 * 28)
        assert_mean(column["gone"][2], 4)
        assert_variance(np.log(column["index"][2] / states[:, 2, :2].sum(axis=1)), 0.01)


def test_a_plain_module_observes_apart_from_its_paths():
    observed, bare = (
        plain_states(popdsl.parse(text), "exact", until=3, every=1, replicates=300)
        for text in (DEATHS + SEEN, DEATHS)
    )
    assert np.array_equal(observed[..., :2], bare)
    assert_mean(observed[:, 1, 2], 12 * np.exp(-0.5))


def test_a_bad_argument_names_the_observation():
    with pytest.raises(popdsl.RunError, match="to observe `seen`, `binomial` needs"):
        popdsl.simulate(popdsl.parse(DEATHS + SEEN).with_values({"p": 2}), until=1)


@slow
def test_a_system_gives_each_particle_s_arguments():
    model = popdsl.parse(SITES)
    shown, settings = with_arguments_shown(model), Settings(np.array([0.0, 9]), seed=1)
    system = System(compiled(shown, "exact"), shown.values(), settings, range(2000))
    system.run_to(1)
    before = system["N"]
    system.run_to(2)
    count, gone, _ = model.observations
    n, p = (system[name] for name in argument_names(count))
    assert np.array_equal(n, before) and (p.T == [0.2, 0.9]).all()
    assert np.allclose(count.law.log_density(3, n, p), stats.binom.logpmf(3, n, p))
    assert_mean(system[argument_names(gone)[0]], 4)
