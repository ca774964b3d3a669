"""Synthetic censuses on every scale, fitted from guesses that are wrong by up to a hundredfold."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import popdsl

MODELS = {
    "logistic": """time continuous
        param r = 1, K = 100
        species N = 1 { growth = r*(1 - N/K) }""",
    "epidemic": """time continuous
        param beta = 0.001, gamma = 0.2
        species S = 1000
        species I = 1
        flow S -> I = beta*S*I
        flow I -> = gamma*I""",
    "predator-prey": """time continuous
        param r = 1, a = 0.1, b = 0.1, m = 1
        species N = 10 { growth = r - a*P }
        species P = 10 { growth = b*N - m }""",
}
MODELS = {name: popdsl.parse(text) for name, text in MODELS.items()}
ERRORS = ("normal", "lognormal", "poisson")


def between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def logistic(rng, rate, size):
    start = size * between(rng, 1e-6, 0.1)
    span = np.log(size / start) / rate * rng.uniform(1.4, 2.5)
    return {"r": rate, "K": size, "N": start}, span, lambda n: [rate * (1 - n / size)], ["N"]


def epidemic(rng, rate, size):
    r0, start = rng.uniform(1.5, 6), max(size * between(rng, 1e-7, 1e-2), 1)
    beta, span = r0 * rate / size, (np.log(size / start) / (r0 - 1) + rng.uniform(3, 6)) / rate
    truth = {"beta": beta, "gamma": rate, "S": size, "I": start}
    counted = ["I"] if rng.random() < 0.6 else ["S", "I"]
    return truth, span, lambda s, i: [-beta * i, beta * s - rate], counted


def predator_prey(rng, rate, size):
    m, predators = rate * between(rng, 0.3, 3), size * between(rng, 0.1, 1)
    a, b = rate / predators, m / size
    n, p = np.array([size, predators]) * rng.uniform(1.5, 3, 2) ** rng.choice([-1, 1], 2)
    span = 2 * np.pi / np.sqrt(rate * m) * rng.uniform(1.5, 4)
    truth = {"r": rate, "a": a, "b": b, "m": m, "N": n, "P": p}
    counted = ["N"] if rng.random() < 0.25 else ["N", "P"]
    return truth, span, lambda n, p: [rate - a * p, b * n - m], counted


def case(seed):
    """The true model, the guess, the census and the options. SciPy solves the true path."""
    rng = np.random.default_rng(seed)
    model, error = list(MODELS.values())[seed % 3], ERRORS[seed // 3 % 3]
    make = (logistic, epidemic, predator_prey)[seed % 3]
    is_density = error != "poisson" and make is not epidemic and rng.random() < 0.25
    size = between(rng, 1e-8, 1) if is_density else between(rng, 300, 1e9)
    truth, span, growth, counted = make(rng, between(rng, 1e-3, 10), size)
    times = np.linspace(0, span, rng.integers(20, 61))
    logs = np.log([truth[name] for name in model.species])
    path = solve_ivp(
        lambda _, x: growth(*np.exp(x)), (0, span), logs, "DOP853", times, rtol=1e-11, atol=1e-11
    )
    path = np.exp(path.y[[model.species.index(name) for name in counted]])
    counts = {
        "normal": abs(rng.normal(path, rng.uniform(0.01, 0.08) * path.max(axis=1).min())),
        "lognormal": path * rng.lognormal(0, rng.uniform(0.05, 0.3), path.shape),
        "poisson": rng.poisson(path),
    }[error]
    free = [*model.parameters, *(counted if rng.random() < 0.6 else [])]
    guess = truth | {name: truth[name] * between(rng, 0.01, 100) for name in free}
    data = {"time": times} | dict(zip(counted, counts, strict=True))
    return model.with_values(truth), model.with_values(guess), data, {"free": free, "error": error}


def outcome(seed):
    """By how much the log-likelihood falls short of a fit from the truth, and the fit."""
    truth, guess, data, options = case(seed)
    reference = popdsl.fit(truth, data, tries=1, **options)
    fit = popdsl.fit(guess, data, **options)
    return reference.log_likelihood - fit.log_likelihood, fit


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_each_model_and_error_is_fitted_from_afar(seed):
    assert outcome(seed)[0] < 0.01


@pytest.mark.slow
def test_95_in_100_reach_the_best_fit_and_most_others_say_that_they_may_not_have():
    outcomes = [outcome(seed) for seed in range(5000, 5200)]
    missed = [fit for shortfall, fit in outcomes if not shortfall < 0.01]
    assert len(missed) <= 10
    assert sum(not fit.warnings for fit in missed) <= len(missed) // 2
