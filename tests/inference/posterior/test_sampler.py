"""The sampler on plain log-densities, whose posteriors are known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.inference.posterior.priors import Prior
from popdsl.inference.posterior.sampler import Sampler
from popdsl.inference.posterior.summary import Summary
from popdsl.inference.posterior.target import LIKELIHOOD, Target
from popdsl.inference.unknowns import Unknowns
from popdsl.simulation.execution.tasks import Workers

SPEC = "time discrete\nparam a = 1, b = 1\nspecies N = 1 { next = a*b*N }\n"


@dataclass(frozen=True)
class Plain:
    """With `particles`, it is multiplied by noise of mean 1 and log variance `noise`/particles."""

    function: Any
    particles: int | None = None
    noise: Any = None
    is_batched = True

    def with_particles(self, particles):
        return replace(self, particles=particles)

    def at(self, points, seed=0):
        if not self.particles:
            return self.function(*points.T)
        variance = self.noise(*points.T) / self.particles
        return self.function(*points.T) + np.random.default_rng(seed).normal(
            -variance / 2, np.sqrt(variance)
        )


def chains_of(priors, likelihood, draws=2000, bounds=None):
    model = popdsl.parse(SPEC + "".join(f"prior {n} = {law}\n" for n, law in priors.items()))
    prior = Prior(model, Unknowns.of(model, [*priors], bounds or {}))
    return Sampler(Target(prior, likelihood), Workers(1), seed=1).run(draws, searches=8)


def draws_of(*arguments, **options):
    return chains_of(*arguments, **options).states[..., :LIKELIHOOD].reshape(2000, -1).T


def assert_follows(draws, law):
    """At 600 effective draws, a distribution function strays by 0.08 once in a thousand."""
    at = np.unique(draws)
    assert abs(np.searchsorted(np.sort(draws), at, "right") / len(draws) - law.cdf(at)).max() < 0.07


@pytest.mark.parametrize(
    ("prior", "likelihood", "posterior"),
    [
        ("beta(2, 3)", lambda p: stats.binom.logpmf(1, 6, p), stats.beta(3, 8)),
        ("gamma(2, 1)", lambda m: stats.poisson.logpmf(0, m), stats.gamma(2, scale=0.5)),
        ("normal(-3, 2)", lambda m: -((m - 1) ** 2) / 8, stats.norm(-1, 2**0.5)),
        ("normal(0, 1e6)", lambda m: -((m - 7e4) ** 2) / 2e-4, stats.norm(7e4, 0.01)),
        ("poisson(4)", lambda n: stats.binom.logpmf(2, n, 0.5), stats.poisson(2, loc=2)),
    ],
)
def test_conjugate_posteriors_on_each_scale(prior, likelihood, posterior):
    (draws,) = draws_of({"a": prior}, Plain(likelihood))
    assert_follows(draws, posterior)


def test_a_bound_cuts_the_prior_and_impossible_proposals_are_rejected():
    wall = Plain(lambda a: np.where(a > -1, 0.0, np.where(a > -2, -np.inf, np.nan)))
    (draws,) = draws_of({"a": "normal(0, 1)"}, wall, bounds={"a": (None, 0.5)})
    assert draws.min() > -1
    assert_follows(draws, stats.truncnorm(-1, 0.5))


@pytest.mark.slow
def test_a_prior_whose_range_is_another_unknown():
    a, b = draws_of({"a": "gamma(2, 1)", "b": "uniform(0, a)"}, Plain(lambda a, b: 0 * a))
    assert_follows(a, stats.gamma(2))
    assert_follows(b, stats.expon())


@pytest.mark.slow
def test_a_thin_curved_ridge():
    ridge = Plain(lambda a, b: -((b - a**2) ** 2) / (2 * 0.2**2))
    a, b = draws_of({"a": "normal(0, 1)", "b": "normal(0, 1000)"}, ridge)
    assert_follows(a, stats.norm())
    assert_follows(b - a**2, stats.norm(0, 0.2))


def test_two_far_modes_get_their_weights():
    modes = Plain(
        lambda a: np.logaddexp(stats.norm.logpdf(a, -5, 0.1), stats.norm.logpdf(a, 5, 0.1) + 1)
    )
    (a,) = draws_of({"a": "uniform(-10, 10)"}, modes)
    assert (a > 0).mean() == pytest.approx(np.e / (1 + np.e), abs=0.06)


def test_noise_that_varies_leaves_the_posterior_exact_and_sets_the_particles():
    noisy = Plain(lambda a: 0 * a, particles=384, noise=lambda a: 3000 * (1 + 0.8 * np.tanh(a)))
    chains = chains_of({"a": "normal(0, 1)"}, noisy)
    assert 1500 < chains.target.likelihood.particles < 12_000
    assert_follows(chains.states[..., 0].ravel(), stats.norm())


def test_chains_that_disagree_are_said_first():
    chains = chains_of({"a": "normal(0, 1)"}, Plain(lambda a: -(a**2)), draws=400)
    assert not [*Summary(chains, 400, seed=1).doubts()]
    chains.states[0, :, 0] += 1
    first = next(Summary(chains, 400, seed=1).doubts())
    assert first.startswith("The chains have not mixed")
    assert "for a," in first


@pytest.mark.parametrize(
    ("prior", "likelihood", "words"),
    [
        ("uniform(1, 2)", lambda a: 0 * a, "close to the prior for a"),
        ("uniform(1, 2)", lambda a: 20 * a, "piled against its upper limit"),
        ("normal(0, 1)", lambda a: -50 * (a - 6) ** 2, "far in the tail of its prior"),
        ("uniform(0, 2)", lambda a: -20 * a, None),
        ("uniform(1, 2)", lambda a: -50 * (a - 1.4) ** 2, None),
    ],
)
def test_what_the_prior_decides_is_said(prior, likelihood, words):
    doubts = [*Summary(chains_of({"a": prior}, Plain(likelihood), 1000), 1000, seed=1).doubts()]
    assert [words in doubt for doubt in doubts] == [True] * bool(words)
