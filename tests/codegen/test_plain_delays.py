"""The plain module with delays in continuous time."""

import math

import numpy as np
import pytest
from codegen.test_plain import assert_agrees, plain
from simulation.test_delays import FAMILY, NOISY, with_breaks_of_every_kind

import popdsl


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"h": 0.01, "y": 0.01}, 1.3672080178),
        ({"h": 0, "y": 0.1}, 1.1426840549),
        ({"y": 0.1, "tau": 0}, 1.4 / (1 + 13 * math.exp(-14))),
    ],
)
def test_pauls_first_problem(values, expected):
    _, states = plain(FAMILY, until=10, values={"r": 1.4, "K": 1.4} | values)
    assert states[0, -1, 0] == pytest.approx(expected, rel=1e-8)


def test_a_lag_that_would_need_endless_steps_is_refused():
    with pytest.raises(ValueError, match="use popdsl simulate"):
        plain(FAMILY, until=100, values={"tau": 1e-6})


@pytest.mark.slow
def test_arrays_events_inputs_and_histories_agree_with_the_tuned_module():
    model, options = with_breaks_of_every_kind(0), {"until": 3.5, "every": 0.25}
    _, states = plain(model, **options)
    assert states == pytest.approx(popdsl.simulate(model, **options).states, abs=1e-7)


def test_a_lag_within_the_step_of_the_diffusion_keeps_its_second_order():
    values = {"s": 0, "tau": 1e-9, "x": 1, "h": 1}
    times, states = plain(NOISY, until=1, every=0.5, dt=0.01, values=values)
    assert states[0, :, 0] == pytest.approx(np.exp(-times), rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["death = 1", "death = 1, noise = 0.1"])
def test_the_diffusion_agrees_with_the_tuned_module(fields):
    text = f"time continuous\nspecies N = 200 {{ {fields} }}\nflow -> N = 2*delay(N, 0.3)"
    model, options = popdsl.parse(text), {"until": 1, "every": 0.5, "replicates": 200}
    assert_agrees(*plain(model, **options), model, "normal", **options)
