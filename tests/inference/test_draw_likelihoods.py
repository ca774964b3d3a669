"""The likelihood of a step that holds a `beta`, a `gamma` or a `choice`, against known laws."""

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.inference.likelihoods.transition import Transition

BEFORE, AFTER = np.array([20.0, 40, 35, 60]), np.array([9.0, 30, 12, 33])
HEAD = "time discrete\nindex year = wet, dry, fire\nparam r[year] = [0.9, 0.4, 0.1]\n"


def transition(rule):
    model = popdsl.parse(f"{HEAD}species N = 1 {{ next = {rule} }}").written_out()
    return Transition(model, "exact", list(model.populations)), {**model.parameters, "N": BEFORE}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("N*gamma(4, 0.2)", stats.gamma.logpdf(AFTER, 4, scale=0.2 * BEFORE)),
        ("N*gamma(mean = 0.8, sd = 0.4)", stats.gamma.logpdf(AFTER, 4, scale=0.2 * BEFORE)),
        ("N*beta(mean = 0.4, sd = 0.2)", stats.beta.logpdf(AFTER, 2, 3, scale=BEFORE)),
        (
            "N*lognormal(mean = 1, sd = 1)",
            stats.lognorm.logpdf(AFTER, np.sqrt(np.log(2)), scale=BEFORE / np.sqrt(2)),
        ),
        ("binomial(N, beta(2, 3))", stats.betabinom.logpmf(AFTER, BEFORE, 2, 3)),
        ("poisson(N*gamma(4, 0.2))", stats.nbinom.logpmf(AFTER, 4, 1 / (1 + 0.2 * BEFORE))),
        ("poisson(N*gamma(mean = 0.5, sd = 0))", stats.poisson.logpmf(AFTER, BEFORE / 2)),
        (
            "poisson(N*r[choice(year, [1, 3, 0])])",
            np.log([0.25, 0.75] @ stats.poisson.pmf(AFTER, np.outer([0.9, 0.4], BEFORE))),
        ),
    ],
)
def test_log_chances(rule, expected):
    steps, values = transition(rule)
    assert steps.log_chances(values, 0.0, {"N": AFTER}) == pytest.approx(expected, abs=1e-5)
    assert np.isfinite(steps.predictions(values, 0.0, {"N": AFTER})).all()


def test_a_choice_alone_has_no_density():
    with pytest.raises(popdsl.InputError, match="a few exact sizes"):
        transition("N*r[choice(year)]")
