"""The particle filter with each method and each part of the language. Censuses are synthetic."""

import math

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.runtime.system import System
from popdsl.simulation.plan import make_plan

pytestmark = pytest.mark.slow


def assert_near(found, exact, slack=0.0):
    assert found.standard_error < 0.1
    assert found.log_likelihood == pytest.approx(exact, abs=4 * found.standard_error + slack)


def gaussian(path, shocks, counts, sd):
    """The density of counts that are linear in standard normal shocks, and their last residual."""
    mean = path(np.zeros(shocks))
    effects = np.array([path(unit) - mean for unit in np.eye(shocks)]).T
    covariance = effects @ effects.T + sd**2 * np.eye(len(mean))
    return stats.multivariate_normal(mean, covariance).logpdf(counts)


def continued(chosen, until, replicates=2000):
    """The last particles, and a System of `simulate` that has gone on from the first of them."""
    (last,), model = chosen.run(seed=1).final, chosen.observed.model
    plan = make_plan(model, chosen.method, until=until, dt=chosen.dt, seed=2)
    times = np.array([last.time, until])
    settings = type(plan.settings)(**vars(plan.settings) | {"times": times})
    system = System(plan.program, plan.values(), settings, range(replicates))
    last.start(system, np.arange(replicates) % chosen.particles)
    return last, system.run().states[-1]


@pytest.mark.parametrize(("method", "slack"), [("exact", 0), ("leap", 0.05)])
def test_jumps_with_a_named_flow_and_an_event(method, slack):
    model = popdsl.parse("""time continuous
        param m = 0.3
        species N = 30
        flow death: N -> = m*N
        at 1.5 { m = 2*m }
        observe found = binomial(death, 0.6)
        observe seen = poisson(0.5*N)""")
    times, found, seen = [0, 0.5, 1.5, 2.2], [None, 3, 4, 4], [14, None, 9, 7]
    sizes = np.arange(31)
    chances, dead = (sizes == 30) * stats.poisson.pmf(14, 15), np.subtract.outer(sizes, sizes)
    for hazard, deaths, alive in zip([0.15, 0.3, 0.42], found[1:], seen[1:], strict=True):
        moves = stats.binom.pmf(dead, sizes[:, None], -math.expm1(-hazard))
        chances = chances @ (moves * stats.binom.pmf(deaths, abs(dead), 0.6))
        chances *= 1 if alive is None else stats.poisson.pmf(alive, sizes / 2)
    census = {"t": times, "found": found, "seen": seen}
    result = popdsl.filter(model, census, method=method, seed=1, threads=2)
    assert_near(result, math.log(chances.sum()), slack)
    alone = popdsl.filter(model, census, method=method, seed=1, threads=1)
    assert alone.log_likelihood == result.log_likelihood
    if method == "exact":
        last, ends = continued(ParticleFilter(result.observed, particles=2000), 3.2)
        assert ends[0].mean() == pytest.approx(last.sizes.mean() * math.exp(-0.6), abs=0.17)


def test_indices_delays_inputs_and_events_in_steps(tmp_path):
    rain = [0.3, -0.2, 0.5, 0.1, 0.0, 0.4, 0.2, 0.1, 0.0]
    (tmp_path / "rain.csv").write_text(
        "t,rain\n" + "".join(f"{t},{x}\n" for t, x in enumerate(rain))
    )
    (tmp_path / "m.pop").write_text("""time discrete
        begin 0
        index site = north, south
        input rain from "rain.csv"
        param a[site] = [0.5, -0.3], lag = 1, push = 0
        variable x[i in site] = 1 { next = a[i]*delay(x[i], lag) + rain + push + normal(0, 0.3) }
        every 2 { push = push + 0.1 }
        when t >= 3 { x[north] = x[north] + 1 }
        observe y[i in site] = normal(x[i], 0.5)""")

    def path(shocks, lag, a=(0.5, -0.3)):
        x = [np.ones(2)]
        for t, shock in enumerate(shocks.reshape(6, 2)):
            step = a * x[max(t - lag, 0)] + rain[t] + 0.1 * (t // 2) + 0.3 * shock
            x.append(step + np.array([t == 2, 0]))
        return np.ravel(x[1:])

    counts = path(np.random.default_rng(1).normal(size=12), 1)
    census = {"t": np.repeat(range(1, 7), 2), "site": ["north", "south"] * 6, "y": counts}
    found = popdsl.filter(popdsl.load(tmp_path / "m.pop"), census, sweep={"lag": [1, 3]}, seed=1)
    for lag, each in zip((1, 3), found, strict=True):
        assert_near(each, gaussian(lambda z, lag=lag: path(z, lag), 12, counts, 0.5))

    chosen = ParticleFilter(found[0].observed, free=["a[south]"], particles=10_000)
    exact = gaussian(lambda z: path(z, 1, (0.5, 0.2)), 12, counts, 0.5)
    assert_near(chosen.run({"a[south]": 0.2}), exact)
    last, ends = continued(chosen.with_particles(2000), 7)
    earlier = next(x for name, x in last.hidden.items() if "north" in name)
    assert ends[0].mean() == pytest.approx(0.5 * earlier.mean() + rain[6] + 0.3, abs=0.03)


def test_a_diffusion_with_a_delay():
    model = popdsl.parse("""time continuous
        begin 0
        param k = 0.8
        variable x = 1 { change = -k*delay(x, 1), noise = 0.4 }
        observe y = normal(x, 0.3)""")

    def path(shocks):
        x = [1.0]
        for step, shock in enumerate(shocks):
            x.append(x[-1] - 0.008 * x[max(step - 100, 0)] + 0.04 * shock)
        return np.array(x)[[70, 150, 200, 300]]

    census = {"t": [0.7, 1.5, 2, 3], "y": [0.7, 0.1, -0.5, -0.2]}
    found = popdsl.filter(model, census, dt=0.01, particles=2000, seed=1)
    assert_near(found, gaussian(path, 300, census["y"], 0.3), slack=0.03)
    last, ends = continued(ParticleFilter(found.observed, dt=0.01, particles=2000), 3.3)
    # Until t = 3.3 the delay reads the states from 2 to 2.3, which are near -0.3, and not the 1.
    assert ends[0].mean() - last.sizes.mean() == pytest.approx(0.8 * 0.3 * 0.3, abs=0.04)


def test_a_stiff_path_needs_no_particles():
    model = popdsl.parse("""time continuous
        variable x = 1 { change = -0.5*x }
        variable z = 1 { change = 1e7*(x - z) }
        observe y = normal(z, 0.1)""")
    times, counts = np.array([0, 1, 2.5]), [1.1, 0.5, 0.3]
    found = popdsl.filter(model, {"t": times, "y": counts})
    exact = stats.norm(np.exp(-0.5 * times), 0.1).logpdf(counts).sum()
    assert found.log_likelihood == pytest.approx(exact, abs=1e-5)
    assert (found.standard_error, found.particles, found.warnings) == (0, None, ())


def test_particles_carry_parameters_of_their_own():
    """With a normal prior that is never perturbed, they give the conjugate posterior."""
    model = popdsl.parse("""time discrete
        begin 0
        param half = 1, mu = 2*half
        variable x = 0 { next = mu + normal(0, 0.6) }
        observe y = normal(x, 0.8)""")
    counts = np.array([0.5, 1.4, 0.9, 1.6])
    observed = read_observed(model, {"t": [1, 2, 3, 4], "y": counts})
    chosen = ParticleFilter(observed, free=["half"], particles=20_001, perturbed=True)
    for is_set in (False, True):
        half, total = np.random.default_rng(1).normal(0, 0.5, 20_001), 0.0
        swarm = chosen.swarm({"half": 0 * half if is_set else half}, seed=1)
        for _ in counts:
            if is_set:
                swarm.set({"half": half})
            conditional, ancestors = swarm.advance()
            half, total = half[ancestors], total + conditional
        assert total == pytest.approx(
            stats.multivariate_normal(cov=np.eye(4) + 1).logpdf(counts), abs=0.05
        )
        assert (2 * half.mean(), 4 * half.var()) == pytest.approx((counts.sum() / 5, 0.2), abs=0.02)
