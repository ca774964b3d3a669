"""The compiled densities against SciPy's."""

import math

import numpy as np
import pytest

import popdsl
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.model.distributions import DISTRIBUTIONS, word_for

# An observed value, and then the arguments.
CASES = {
    "poisson": [(0, 0), (1, 0), (3, 2.5), (0, 1e-30), (1e6, 1.001e6), (2, -1)],
    "binomial": [
        (0, 0, 7),
        (3, 2, 0.5),
        (2, 2, 1),
        (1, 2, 1),
        (0, 5, 0),
        (3, 7.5, 0.2),
        (4, 1e9, 3e-9),
    ],
    "negbinomial": [(0, 0, 0), (1, 0, 2), (5, 3, 0.01), (40, 30, 7.9), (0, 2, 50), (3e5, 2e5, 10)],
    "bernoulli": [(1, 0.3), (0, 0.3), (1, 0), (2, 0.5), (1, 1.2)],
    "normal": [(-1, 2, 0.5), (1, 1, 0), (1e3, 0, 1), (0, 0, -1)],
    "lognormal": [(2, 0.5, 0.3), (0, 0, 1), (-1, 0, 1)],
    "lognormal_by_moments": [(2, 3, 1.5), (3, 3, 1e-6), (1, 0, 1)],
    "uniform": [(1, 0, 4), (5, 0, 4), (4, 0, 4), (1, 1, 1)],
    "gamma": [(2, 0.3, 4), (0, 1, 2), (0, 2, 2), (900, 400, 2), (-1, 1, 1)],
    "gamma_by_moments": [(2, 3, 1.5), (2, 2, 0)],
    "beta": [(0.3, 2, 5), (0.9, 0.2, 0.4), (1, 3, 1), (0, 2, 2), (1.1, 1, 1), (0.5, 900, 800)],
    "beta_by_moments": [(0.3, 0.4, 0.1), (0.3, 0.4, 0.6)],
}


def statement(name):
    given = (
        "mean = u*x, sd = v"
        if DISTRIBUTIONS[name].by_name
        else ", ".join(["u*x", "v"][: len(CASES[name][0]) - 1])
    )
    return f"observe y_{name} = {word_for(name)}({given})"


LINES = ["time discrete", "param u = 0.5, v = 0.1", "variable x = 1 { next = x }"]
MODEL = popdsl.parse("\n".join([*LINES, *map(statement, CASES)]))


def compiled_density(name, value, *arguments):
    observed = read_observed(MODEL, {"t": [0, 1], f"y_{name}": [value, None]})
    return ParticleFilter(observed).log_likelihood(dict(zip("uv", arguments, strict=False)))


def test_every_distribution_that_can_be_observed_has_cases():
    assert CASES.keys() == {name for name, row in DISTRIBUTIONS.items() if not row.weights}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_density_is_scipy_s(name):
    for case in CASES[name]:
        wanted = float(DISTRIBUTIONS[name].log_density(*map(np.float64, case)))
        slack = 1e-5 if 1e9 in case else 1e-8  # SciPy subtracts huge logarithms there
        assert compiled_density(name, *case) == pytest.approx(wanted, abs=slack), case


@pytest.mark.slow
def test_a_huge_size_gives_the_poisson():
    wanted = 7 * math.log(5) - 5 - math.lgamma(8)
    assert compiled_density("negbinomial", 7, 5, 1e15) == pytest.approx(wanted, abs=1e-12)
