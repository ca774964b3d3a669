"""The summary of a run says what is informative, and no more."""

import re

import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.report.text.run import run_report
from popdsl.report.text.run_sweep import sweep_report

VISITED = popdsl.parse("time continuous\nspecies N = 1 { death = 1 }\nflow -> N = 1")


def summary(model, **options):
    return run_report(popdsl.simulate(model, seed=1, **options))


def test_stopped_replicates_give_the_answer_first():
    text = summary(VISITED, replicates=50, stop_on_extinction="any")
    assert text.split("\n\n")[1].startswith("Risk that N has fallen to zero")
    assert text.split("\n\n")[2].startswith("Mean time to the first extinction")
    assert "mean N" not in text


def test_a_lone_stopped_path_ends_at_its_loss():
    text = summary(VISITED, stop_on_extinction="any", until=1000, every=1)
    sizes = [row.split()[1] for row in text.split("\n\n")[1].splitlines()[1:]]
    assert sizes.index("0") == len(sizes) - 1


def test_a_return_from_zero_is_explained():
    assert "came back from zero" in summary(VISITED, replicates=50)


def test_a_lone_path_has_no_empty_columns():
    text = summary(VISITED, method="deterministic", burn_in=10)
    assert "standard error" not in text
    assert "1 of 1" not in text


def test_a_sweep_sets_theory_beside_each_species_in_words():
    options = {"replicates": 20, "burn_in": 50, "sweep": {"alpha2": [0.2838, 0.3]}}
    runs = popdsl.simulate(popdsl.load("predator_prey"), seed=1, **options)
    text = sweep_report(runs)
    assert "_" not in text
    assert max(map(len, text.splitlines())) <= 100
    row = text.partition("Stationary state of prey")[2].splitlines()[2].split()
    assert float(row[1]) == pytest.approx(runs[0].stationary.mean[0], abs=0.01)
    assert [float(row[4]), float(row[8])] == pytest.approx([150, 545.93], abs=0.1)


def test_outputs_too_far_apart_are_pointed_out():
    waves = popdsl.parse("time continuous\nspecies N = 1 { growth = cos(t) }")
    assert "Lower --every" in summary(waves, until=500)
    assert "Lower --every" not in summary(waves, until=50)


def test_the_hint_for_watching_a_sum_works():
    spec = "time continuous\nspecies A = 1\nspecies B = 0 { death = 1 }\nflow A -> B = A\n"
    spec += "output both = A + B\n"
    with pytest.raises(InputError) as refused:
        summary(popdsl.parse(spec), stop_on_extinction="both")
    [advised] = re.findall(r'"(.*?)"', str(refused.value))
    run = popdsl.simulate(popdsl.parse(spec), seed=1, replicates=2000, stop_on_extinction=advised)
    assert run.extinction.mean_time == pytest.approx(2, abs=4 * (2 / 2000) ** 0.5)
