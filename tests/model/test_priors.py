"""The joint prior, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.model.priors import JointPrior

HEAD = "time discrete\nindex site = a, b\nparam x = 1, K[site] = 5, mu = 0, twice = 2*mu\n"
HEAD += "species N[site] = 3\n"
LAWS = {
    "normal(1, 2)": stats.norm(1, 2),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "lognormal(mean = 2, sd = 2)": stats.lognorm(np.log(2) ** 0.5, scale=2**0.5),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "gamma(2, 3)": stats.gamma(2, scale=3),
    "gamma(mean = 6, sd = 3)": stats.gamma(4, scale=1.5),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(mean = 0.5, sd = 0.1)": stats.beta(12, 12),
    "poisson(4)": stats.poisson(4),
    "binomial(10, 0.3)": stats.binom(10, 0.3),
    "negbinomial(6, 2)": stats.nbinom(2, 0.25),
    "bernoulli(0.2)": stats.bernoulli(0.2),
}


@pytest.mark.parametrize("written", LAWS)
def test_draws_density_and_support(written):
    prior, law = JointPrior(popdsl.parse(f"{HEAD}prior x = {written}")), LAWS[written]
    x = prior.draw(20_000, seed=1)["x"]
    cuts = law.ppf([0.1, 0.5, 0.9])
    assert (x[:, None] <= cuts).mean(axis=0) == pytest.approx(law.cdf(cuts), abs=4 * 0.0036)
    assert np.array_equal(prior.draw(7, seed=1)["x"], x[:7])
    density = law.logpmf if prior.counts else law.logpdf
    assert prior.log_density({"x": x[:5]}) == pytest.approx(density(x[:5]))
    assert prior.support() == {"x": law.support()}
    assert prior.log_density({"x": law.support()[0] - 1}) == -np.inf


def test_a_prior_sees_the_draws_of_the_parameters_that_it_uses():
    text = f"{HEAD}prior K[i in site] = normal(twice, 1), mu = normal(3, 1), N[b] = poisson(2)"
    prior = JointPrior(popdsl.parse(text))
    drawn = prior.draw(40_000, seed=2)
    assert set(prior.names) == set(drawn) == {"mu", "K[a]", "K[b]", "N[b]"}
    assert np.cov(drawn["K[a]"], drawn["K[b]"]) == pytest.approx(4 + np.eye(2), abs=4 * 0.035)
    expected = stats.norm.logpdf([2 - 3, 5 - 4, 1 - 4]).sum() + stats.poisson.logpmf(1, 2)
    assert prior.log_density({"mu": 2, "K[a]": 5, "K[b]": 1, "N[b]": 1}) == pytest.approx(expected)
    assert prior.uses(["mu"]) and not prior.uses(["x"])


def test_holding_one_value_leaves_the_draws_of_the_others():
    model = popdsl.parse(f"{HEAD}prior K = gamma(2, 1), x = beta(1, 1)")
    every, held = JointPrior(model).draw(5, 3), JointPrior(model, ["x", "K[a]"]).draw(5, 3)
    assert list(held) == ["K[b]"] and np.array_equal(held["K[b]"], every["K[b]"])


def test_an_argument_that_a_draw_spoils():
    prior = JointPrior(popdsl.parse(f"{HEAD}prior mu = normal(0, 1), x = normal(0, mu)"))
    assert prior.log_density({"mu": -1, "x": 0}) == -np.inf
    with pytest.raises(popdsl.InputError, match="in the prior of `x`, `normal` needs an sd"):
        prior.draw(10, 0)
