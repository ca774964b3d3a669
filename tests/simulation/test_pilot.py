"""The diffusion's step where events switch the rates, and conditions that a step passes over."""

import math
import warnings

import pytest

import popdsl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
slow = pytest.mark.slow

DECAY = "time continuous\nparam d = 0.01\nspecies G = 1000 { death = d }\n"
THRESHOLDS = DECAY + "when G < 800 { d = 20 }\nwhen G < 400 { d = 0.01 }"


def diffuse(text, **options):
    return popdsl.simulate(popdsl.parse(text), method="normal", seed=1, **options)


@pytest.mark.slow
def test_the_step_suits_a_rate_that_thresholds_switch_on_and_off():
    run = diffuse(THRESHOLDS, until=40, replicates=400)
    left = 40 - math.log(1000 / 800) / 0.01 - math.log(2) / 20
    overshoot = 20 * run.dt / 2  # the second event waits for the end of a step
    assert run.dt <= 0.001
    expected = 400 * (1 - overshoot) * math.exp(-0.01 * left)
    assert abs(run.mean[-1, 0] - expected) < 4 * run.sd[-1, 0] / math.sqrt(400)


def test_a_given_step_is_judged_by_the_switched_rate():
    with pytest.warns(UserWarning, match=r"(?s)up to 20 per unit time.*--dt 0\.001"):
        diffuse(THRESHOLDS, until=40, dt=0.2)


@pytest.mark.parametrize(
    ("death", "events"),
    [
        ("d", "at a { d = 140 }\nat b { d = 0.01 }"),
        pytest.param("e", "param e = d\nat a { d = 140 }\nat b { d = 0.01 }", marks=slow),
        pytest.param("d", "every a { d = 140 }\nevery b { d = 0.01 }", marks=slow),
        pytest.param("d", "when t > a { d = 140 }\nwhen t > b { d = 0.01 }", marks=slow),
        pytest.param("d + 140*P", "species P = 0\nat a { P = 1 }\nat b { P = 0 }", marks=slow),
        pytest.param("if t > a and t < b then 140 else d", "", marks=slow),
    ],
)
def test_the_step_suits_a_pulse_that_falls_between_the_pilots_outputs(death, events):
    text = DECAY.replace("death = d", f"death = {death}") + "param a = 20.002, b = 20.007\n"
    run = diffuse(text + events, until=30, replicates=16, every=30)
    expected = 1000 * math.exp(-0.3 - 0.7)
    assert 140 * run.dt < 0.02
    assert abs(run.mean[-1, 0] - expected) < 4 * math.sqrt(expected * (1 - expected / 1000) / 16)


GROWTH = "time continuous\nparam width = 10\nspecies N = 100000 { birth = 1 }\nspecies seen = 0\n"


@pytest.mark.parametrize(
    "condition",
    [
        "N > 150000 and N < 150000 + width",
        pytest.param("abs(N - 150000) < width", marks=slow),
        pytest.param("not (N < 150000 or N > 150000 + width)", marks=slow),
    ],
)
def test_a_band_that_steps_pass_over_draws_a_warning_and_a_wide_one_fires(condition):
    model = popdsl.parse(GROWTH + f"when {condition} {{ seen = 1 }}")
    options = {"method": "normal", "until": 1, "replicates": 50, "seed": 1}
    with pytest.warns(UserWarning, match=r"(?s)W313.*pass over this `when`.*--method exact"):
        assert popdsl.simulate(model, **options).mean[-1, 1] < 0.2
    assert popdsl.simulate(model.with_values({"width": 5000}), **options).mean[-1, 1] == 1
    assert popdsl.simulate(model, **options, dt=2e-6).mean[-1, 1] > 0.9


@slow
def test_a_size_that_is_never_met_exactly_draws_the_warning():
    with pytest.warns(UserWarning, match="W313"):
        diffuse(GROWTH + "when N == 150000 { seen = 1 }", until=1)


@slow
def test_an_event_that_jumps_over_a_band_draws_none():
    events = "at 0.1 { N = 2*N }\nwhen N > 150000 and N < 150010 { seen = 1 }"
    with warnings.catch_warnings(record=True) as caught:
        diffuse(GROWTH + events, until=1)
    assert not caught
