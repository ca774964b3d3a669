"""The Kalman filter against joint normal densities, closed forms and a printed reference."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.inference.filters.kalman import KalmanFilter
from popdsl.inference.filters.observed import read_observed
from popdsl.model.functions import FUNCTIONS

SERIES = Path(__file__).parents[4] / "shared" / "data" / "series"
GOMPERTZ = """time discrete
param r = 0.1
param sigma = 0.1
param tau = 0.1
species X = 1 { %s }
output logX = log(X)
observe Y = lognormal(log(X), tau)
"""
GOMPERTZ_FIELDS = [
    "next = X^exp(-r)*lognormal(0, sigma)",
    "next = exp(exp(-r)*log(X) + normal(0, sigma))",
    "growth = (exp(-r) - 1)*log(X) + normal(0, sigma)",
    "multiplier = X^(exp(-r) - 1)*lognormal(mean = exp(sigma^2/2), sd = "
    "exp(sigma^2/2)*sqrt(exp(sigma^2) - 1))",
]
T = np.arange(1.0, 7.0)
Y = np.array([1.3, 0.7, 1.9, 2.4, 1.1, 1.6])


def kalman(text, data, begin=0, **options):
    model = popdsl.parse(text) if isinstance(text, str) else text
    return KalmanFilter(read_observed(model, data, begin=begin), **options)


def density(y, mean, covariance):
    return pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(y), abs=1e-7)


def autoregression(a, sd, start, steps):
    """The mean and covariance of x' = a x + normal(0, sd), after each step."""
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    effects = np.tril(sd * a ** np.abs(lag))
    return start * a ** np.arange(1, steps + 1), effects @ effects.T


@pytest.mark.skipif(not SERIES.exists(), reason="the outside data are not beside this checkout")
@pytest.mark.parametrize("fields", GOMPERTZ_FIELDS)
def test_gompertz_reference_however_it_is_written(fields):
    filter_ = kalman(GOMPERTZ % fields, SERIES / "gompertz.csv")
    found = filter_.run()
    assert found.log_likelihood == pytest.approx(36.008548, abs=1e-6)
    assert found.mean[-1, 1] == pytest.approx(-0.054342, abs=1e-6)
    assert found.variance[-1, 1] ** 0.5 == pytest.approx(0.077355, abs=1e-6)
    size = stats.lognorm(0.077355, scale=np.exp(-0.054342))
    assert (found.mean[-1, 0], found.variance[-1, 0]) == pytest.approx(size.stats(), rel=2e-5)
    best = {"r": 0.032173, "sigma": 0.069433, "tau": 0.116849}
    assert filter_.log_likelihood(best) == pytest.approx(37.877971, abs=1e-6)


AR = """time discrete
param a = 0.8
param s = 0.5
variable x = 1 { next = a*x + normal(0, s) }
observe y = normal(x, 0.3)
"""


def test_missing_counts_repeated_rows_and_a_row_at_the_start():
    data = {"t": [0, 1, 3, 3, 4, 6], "y": [1.2, 0.4, 0.9, 1.5, np.nan, -0.2]}
    mean, covariance = autoregression(0.8, 0.5, 1, 6)
    rows = [0, 2, 2, 5]
    later = stats.multivariate_normal(mean[rows], covariance[np.ix_(rows, rows)] + 0.09 * np.eye(4))
    expected = later.logpdf([0.4, 0.9, 1.5, -0.2]) + stats.norm(1, 0.3).logpdf(1.2)
    assert kalman(AR, data).log_likelihood() == pytest.approx(expected)


def test_replicate_series_add_up():
    both = {"series": ["a"] * 3 + ["b"] * 3, "t": [1, 2, 3] * 2, "y": Y}
    apart = [kalman(AR, {"t": T[:3], "y": y}).run() for y in (Y[:3], Y[3:])]
    found = kalman(AR, both).run()
    assert found.log_likelihood == pytest.approx(sum(each.log_likelihood for each in apart))
    assert [each.mean for each in found.final] == [each.final[0].mean for each in apart]


def test_a_batch_gives_what_its_points_give_alone():
    filter_ = pickle.loads(pickle.dumps(kalman(AR, {"t": T, "y": Y})))
    found = filter_.log_likelihoods({"a": np.array([0.2, 0.9, 0.5, np.nan]), "s": [1, 2, -1, 1]})
    for place, (a, s) in enumerate([(0.2, 1), (0.9, 2)]):
        mean, covariance = autoregression(a, s, 1, 6)
        assert found[place] == density(Y, mean, covariance + 0.09 * np.eye(6))
    assert list(found[2:]) == [-np.inf] * 2
    assert "`normal` needs an sd of zero or more" in filter_.run({"s": -1}).failure.message


def test_a_delay_on_the_log_scale():
    text = """time discrete
    species N = 2 { next = exp(0.3 + 0.9*log(N) - 0.4*log(delay(N, 2)) + normal(0, 0.2)) }
    observe y = lognormal(log(N), 0.1)"""
    logs = [np.eye(7)[0] * np.log(2)] * 3  # each is a constant, and an effect of each draw
    for step in range(1, 7):
        logs.append(0.3 * np.eye(7)[0] + 0.9 * logs[-1] - 0.4 * logs[-3] + 0.2 * np.eye(7)[step])
    mean, effects = np.array(logs)[3:, 0], np.array(logs)[3:, 1:]
    found = kalman(text, {"t": T, "y": Y}).log_likelihood() + np.log(Y).sum()
    assert found == density(np.log(Y), mean, effects @ effects.T + 0.01 * np.eye(6))


def test_indices_with_a_shared_draw():
    text = """time discrete
    index site = north, south
    param a[site] = [0.5, 0.8]
    let weather = normal(0, 0.4)
    variable x[i in site] = 1 { next = a[i]*x[i] + weather + normal(0, 0.2) }
    observe y[i in site] = normal(x[i], 0.3)"""
    filter_ = kalman(text, {"t": [1, 2], "y[north]": Y[:2], "y[south]": Y[2:4]})
    for values, a in [({}, [0.5, 0.8]), ({"a[south]": 0.1}, [0.5, 0.1]), ({"a": 0.3}, [0.3] * 2)]:
        move, noise = np.diag(a), 0.16 + 0.04 * np.eye(2)
        covariance = np.block([[noise, noise @ move], [move @ noise, move @ noise @ move + noise]])
        expected = density(Y[[0, 2, 1, 3]], [*a, *np.square(a)], covariance + 0.09 * np.eye(4))
        assert filter_.log_likelihood(values) == expected


def test_events_and_a_random_initial_value():
    text = """time discrete
    param drift = 0
    param twice = 2*drift
    species N = 0 { next = N + twice }
    at begin { N = normal(50, 2) }
    at 2 { drift = normal(1, 0.5) }
    every 4 { N = N/2 }
    observe y = normal(N, 1)"""
    start, drift = np.array([1, 1, 1, 0.5, 0.5, 0.5]), np.array([0, 0, 2, 2, 4, 6])
    covariance = 4 * np.outer(start, start) + 0.25 * np.outer(drift, drift) + np.eye(6)
    y = 50 * start + drift + Y
    assert kalman(text, {"t": T, "y": y}).log_likelihood() == density(y, y - Y, covariance)


def test_ornstein_uhlenbeck_between_uneven_rows():
    text = """time continuous
    variable x = 1 { change = -0.7*x, noise = 0.5 }
    observe y = normal(x, 0.3)"""
    t = np.array([0.1, 0.5, 1.7, 2, 9, 30])
    s, u = np.meshgrid(t, t)
    covariance = 0.25 / 1.4 * (np.exp(-0.7 * abs(s - u)) - np.exp(-0.7 * (s + u)))
    expected = density(Y, np.exp(-0.7 * t), covariance + 0.09 * np.eye(6))
    assert kalman(text, {"t": t, "y": Y}).log_likelihood() == expected


@pytest.mark.parametrize("linear", ["", "linear"])
def test_geometric_brownian_motion_with_an_input_a_pulse_and_a_harvest(tmp_path, linear):
    (tmp_path / "rain.csv").write_text("t,rain\n0,0.1\n2.5,-0.3\n4,0.2\n6,0\n")
    (tmp_path / "a.pop").write_text(f"""time continuous
    input rain from "rain.csv" {linear}
    species N = 1 {{ growth = rain + (if mod(t, 2) > 1.99 then 20 else 0), noise = 0.4 }}
    at 3.3 {{ N = 0.8*N }}
    observe y = lognormal(log(N), 0.3)""")
    knots, rain = [0, 2.5, 4, 6], [0.1, -0.3, 0.2, 0]

    def rate(t):
        return np.interp(t, knots, rain) if linear else rain[np.searchsorted(knots, t) - 1]

    mean = np.array([integrate.quad(rate, 0, t, points=knots)[0] for t in T])
    mean += 0.2 * (T // 2) - 0.08 * T + np.log(0.8) * (T > 3.3)
    found = kalman(popdsl.load(tmp_path / "a.pop"), {"t": T, "y": Y}).log_likelihood()
    covariance = 0.16 * np.minimum.outer(T, T) + 0.09 * np.eye(6)
    assert found + np.log(Y).sum() == density(np.log(Y), mean, covariance)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_named_flows_are_counted_since_the_row_before(time):
    text = f"""time {time}
    species N = 1000
    flow deaths: N -> = 0.1*N
    flow N -> = 0.2*N
    observe y = normal(deaths, 2)"""
    left = (0.7 if time == "discrete" else np.exp(-0.3)) ** np.array([0, 2, 3, 6])
    chances = -np.diff(left) / 3
    fates = stats.multinomial(1000, [chances[0], chances[2], 1 - chances[0] - chances[2]])
    y = [1000 * chances[0], 100]  # a first count at its mean leaves the later noise as it was
    found = kalman(text, {"t": [2, 3, 6], "y": [y[0], np.nan, y[1]]}).log_likelihood()
    assert found == density(y, fates.mean()[:2], fates.cov()[:2, :2] + 4 * np.eye(2))


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_kendalls_birth_and_death_moments(time):
    text = f"time {time}\nspecies N = 40 {{ birth = 0.5, death = 0.3 }}\nobserve y = poisson(N)"
    found = kalman(text, {"t": [1, 3], "y": [np.nan, 60]}).run()
    mean, variance = 40 * np.exp(0.6), 40 * 4 * np.exp(0.6) * np.expm1(0.6)
    assert found.log_likelihood == density(60, mean, variance + mean)


def test_an_epidemics_moment_equations():
    text = """time continuous
    species S = 990
    species I = 10
    flow S -> I = 0.002*S*I
    flow I -> = I
    observe y = normal(I, 1e9)"""

    def rates(_, y):
        (s, i), covariance = y[:2], y[2:].reshape(2, 2)
        slopes, a = np.array([[-0.002 * i, -0.002 * s], [0.002 * i, 0.002 * s - 1]]), 0.002 * s * i
        change = slopes @ covariance + covariance @ slopes.T + [[a, -a], [-a, a + i]]
        return [-a, a - i, *change.ravel()]

    end = integrate.solve_ivp(rates, (0, 5), [990, 10, 0, 0, 0, 0], rtol=1e-11, atol=1e-11).y[:, -1]
    [found] = kalman(text, {"t": [2, 5], "y": [np.nan, 100]}).run().final
    assert [*found.mean, *found.covariance.ravel()] == pytest.approx(end, rel=1e-7)


def test_a_choice_is_averaged_over_its_cases():
    text = """time discrete
    variable x = 0 { next = x + (if uniform(0, 1) < 0.2 then 3 else 1) + round(normal(0, 2)) }
    observe y = normal(x, 1)"""
    covariance = (0.16 * 4 + 4) * np.minimum.outer(T, T) + np.eye(6)
    assert kalman(text, {"t": T, "y": Y}).log_likelihood() == density(Y, 1.4 * T, covariance)


@pytest.mark.parametrize(
    ("law", "moments", "y"),
    [
        ("poisson(x)", stats.poisson(20), 23),
        ("binomial(x, 0.3)", stats.binom(20, 0.3), 5),
        ("negbinomial(x, 4)", stats.nbinom(4, 4 / 24), 31),
        ("bernoulli(x/50)", stats.bernoulli(0.4), 1),
        ("gamma(x, 2)", stats.gamma(20, scale=2), 33),
        ("gamma(mean = x, sd = 2)", stats.norm(20, 2), 18),
        ("beta(x, 5)", stats.beta(20, 5), 0.7),
        ("uniform(0, x)", stats.uniform(0, 20), 3),
    ],
)
def test_each_observation_is_taken_by_its_moments(law, moments, y):
    text = f"time discrete\nvariable x = 20 {{ next = x }}\nobserve y = {law}"
    found = kalman(text, {"t": [1, 2], "y": [y, np.nan]}).log_likelihood()
    assert found == density(y, *moments.stats())


def test_a_count_far_from_a_log_state_is_linearised_again():
    text = "time discrete\nspecies N = 1 { growth = normal(0, 1) }\nobserve y = poisson(N)"
    z = np.linspace(-8, 8, 20001)
    weights = stats.norm.pdf(z) * stats.poisson.pmf(50, np.exp(z))
    found = kalman(text, {"t": [1, 2], "y": [50, np.nan]}).run()
    assert found.log_likelihood == pytest.approx(np.log(integrate.trapezoid(weights, z)), abs=0.1)
    assert found.mean[0, 0] == pytest.approx(np.average(np.exp(z), weights=weights), rel=0.02)


def test_counts_of_an_absent_species():
    text = "time discrete\nspecies N = 0 { birth = 1, death = 1 }\nobserve y = poisson(N)"
    found = kalman(text, {"t": [1, 2, 3], "y": [0, 4, 0]}).run()
    assert (found.conditional[0], found.log_likelihood, found.impossible) == (0, -np.inf, 1)
    assert np.isnan(found.mean[1:]).all()


def test_an_output_has_the_variance_of_its_own_draws_too():
    found = kalman(f"{AR}output z = x + normal(0, 2)", {"t": T, "y": Y}).run()
    assert found.variance[:, 1] == pytest.approx(found.variance[:, 0] + 4)


def test_without_noise_it_is_the_likelihood_of_the_path():
    found = kalman(AR, {"t": T, "y": Y}, method="deterministic").log_likelihood()
    assert found == density(Y, 0.8**T, 0.09 * np.eye(6))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_value_and_its_slope(name):
    row = FUNCTIONS[name]
    call = f"{name}(x, 2)" if row.variadic or len(row.arguments) > 1 else f"{name}(x)"
    text = f"""time discrete
    param at_ = 0
    param wanted = {call.replace("(x", "(at_ + 1")}
    variable x = 1.3 {{ next = x + normal(0, 1) }}
    output found = {call}
    observe y = normal(x, 1e9)"""
    model = popdsl.parse(text)
    low, value, high = (
        model.with_values({"at_": 0.3 + h}).parameters["wanted"] for h in (-1e-6, 0, 1e-6)
    )
    found = kalman(model, {"t": [1, 2], "y": [1.3, 1.3]}).run()
    assert found.mean[0, 1] == pytest.approx(value)
    assert found.variance[0, 1] == pytest.approx(((high - low) / 2e-6) ** 2, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "logs"),
    [
        ("species N = 5 { growth = 1 - N + normal(0, 1) }", ("N",)),
        ("species N = 5 { next = 2*N/(1 + N)*gamma(5, 0.2) }", ("N",)),
        ("species N = 5 { next = 0.5*N + normal(3, 1) }", ()),
        ("species N = 5 { next = poisson(N) }", ()),
        ("species N = 5 { birth = 1, death = N }", ()),
        ("species N = 5 { growth = 0.1 }\nat begin { N = normal(5, 1) }", ()),
        ("species N = 5 { next = M }\nspecies M = 5 { next = N + normal(0, 1) }", ()),
    ],
)
def test_which_states_are_on_the_log_scale(lines, logs):
    text = f"time discrete\n{lines}\nobserve y = normal(N, 1)"
    assert kalman(text, {"t": T, "y": Y}).log_states == logs


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("species N = 5 { growth = 1, noise = 1 }\nwhen N > 9 { N = 1 }", "a `when`"),
        ("species N = 5 { growth = 1 - delay(N, 1), noise = 1 }", "`delay` in continuous time"),
        ("index k = 1 to 400\nspecies M[k] = 1 { growth = 1 }\nlet N = M[1]", "up to 300 states"),
    ],
)
def test_what_it_cannot_do_is_refused(lines, words):
    with pytest.raises(InputError, match=words) as caught:
        kalman(f"time continuous\n{lines}\nobserve y = normal(N, 1)", {"t": T, "y": Y})
    assert "--filter particle" in str(caught.value)


def test_draws_of_the_final_state_have_its_moments_and_keep_its_totals():
    text = """time continuous
    species A = 500
    species B = 500
    flow A -> B = A
    flow B -> A = B
    observe y = normal(A, 20)"""
    [final] = kalman(text, {"t": [1, 2], "y": [520, 490]}).run().final
    drawn = final.sample(np.random.default_rng(1), 20000)
    assert drawn.sum(axis=0) == pytest.approx(1000)
    assert linalg.norm(np.cov(drawn) / final.covariance - 1) < 0.08
