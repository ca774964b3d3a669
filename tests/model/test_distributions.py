"""The parts of each row of the table of distributions must describe one distribution."""

import math

import numpy as np
import pytest
import sympy
from scipy import stats

from popdsl.model import offspring
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.expressions import exact
from popdsl.model.numeric import evaluate

ARGUMENTS = {
    "poisson": (3.5,),
    "binomial": (9, 0.3),
    "negbinomial": (4.0, 1.5),
    "bernoulli": (0.3,),
    "normal": (1.0, 2.0),
    "lognormal": (0.5, 0.4),
    "uniform": (-1.0, 3.0),
    "lognormal_by_moments": (1.5, 0.8),
    "gamma": (0.6, 2.0),
    "gamma_by_moments": (3.0, 1.2),
    "beta": (0.5, 2.5),
    "beta_by_moments": (0.7, 0.2),
}
NUMBERS = [name for name, law in DISTRIBUTIONS.items() if not law.weights]
DRAWS = 20_000


def plain_draw(law, arguments):
    names = {"np": np, "rng": np.random.default_rng(1)}
    exec(law.numpy_helper, names)
    names |= dict(zip(law.arguments, arguments, strict=True))
    return eval(law.numpy.format(**{name: name for name in law.arguments}), names)


@pytest.mark.parametrize("name", NUMBERS)
def test_moments_and_chances_are_scipy_s(name):
    law, given = DISTRIBUTIONS[name], list(map(exact, ARGUMENTS[name]))
    reference = law.at(*ARGUMENTS[name])
    assert float(law.mean(*given)) == pytest.approx(reference.mean())
    assert float(law.variance(*given)) == pytest.approx(reference.var())
    for order in range(3):
        if law.chance:
            assert float(law.chance(order, *given)) == pytest.approx(reference.pmf(order))
        elif law.partial_moment:
            found = evaluate(law.partial_moment(order, sympy.S(2), *given), {})
            assert found == pytest.approx(reference.expect(lambda x, k=order: x**k, ub=2))


@pytest.mark.parametrize("name", NUMBERS)
def test_samplers_follow_the_distribution_function(name):
    law, given = DISTRIBUTIONS[name], ARGUMENTS[name]
    cuts = law.at(*given).ppf([0.1, 0.5, 0.65])
    chances = law.at(*given).cdf(cuts)
    plain = plain_draw(law, [np.full(DRAWS, float(each)) for each in given])
    for sample in (plain, law.sample(np.random.default_rng(2), DRAWS, *given)):
        shares = (sample[:, None] <= cuts).mean(axis=0)
        assert (abs(shares - chances) <= 4 * np.sqrt(chances * (1 - chances) / DRAWS)).all()


@pytest.mark.parametrize("name", [name for name in NUMBERS if name != "beta"])
def test_zero_and_its_rounding_errors_are_valid(name):
    law = DISTRIBUTIONS[name]
    for zero in (0.0, -1e-16):
        given = [zero] * len(law.arguments)
        assert law.valid(*given)
        assert plain_draw(law, given) == pytest.approx(
            float(law.mean(0, 1e-99) if given[1:] else 0)
        )
    assert not law.valid(*[math.nan] * len(law.arguments))
    assert not law.valid(*ARGUMENTS[name][:-1], -2.0)


@pytest.mark.parametrize("name", [name for name in NUMBERS if DISTRIBUTIONS[name].by_name])
@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.0), (1.0, 0.0), (0.0, 0.0), (0.3, 1e-9)])
def test_a_narrow_draw_is_normal_about_its_mean(name, mean, sd):
    law, scores = DISTRIBUTIONS[name], np.array([-2.0, 0.0, 3.0])
    assert law.at_score(scores, mean, sd) == pytest.approx(mean + sd * scores, abs=1e-14)
    assert plain_draw(law, (mean, sd)) == pytest.approx(mean, abs=5 * sd + 1e-14)


@pytest.mark.parametrize("name", ["binomial", "negbinomial"])
def test_no_individuals_need_no_second_argument(name):
    assert DISTRIBUTIONS[name].valid(0.0, math.nan)
    assert plain_draw(DISTRIBUTIONS[name], (0.0, math.nan)) == 0


def test_kendall_s_chances_are_those_of_lineages_and_their_broods():
    size, survival, brood, after = np.array([12.0]), np.array([0.6]), np.array([0.9]), np.arange(80)
    lineages = np.arange(1, 13)[:, None]
    broods = stats.nbinom.pmf(after - lineages, lineages, 1 / (1 + brood))
    expected = (stats.binom.pmf(lineages, 12, 0.6) * broods).sum(axis=0) + (after == 0) * 0.4**12
    np.testing.assert_allclose(
        offspring.kendall_table(size, survival, brood, 79)[0], expected, 1e-9
    )
    np.testing.assert_allclose(
        offspring.log_kendall(size, survival, brood, after), np.log(expected)
    )
