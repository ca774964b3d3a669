"""Concentrations in compartments that change. All models are synthetic."""

import json
import re
from pathlib import Path

import pytest
from sbml_builder import Sbml

import popdsl

FILES = Path(__file__).parent / "synthetic"
DUE = "time >= 1"
FIRST, LAST = 9, 1


def test_an_assigned_concentration_takes_the_volume_when_it_fires(cli, convert):
    spec = convert(FILES / "event-volume.xml", "out.pop")
    done = cli("simulate", spec, "--until", "2", "--every", "2", "--json")
    assert json.loads(done.stdout)["mean"]["A"][-1] == 20


# Each has a species A of concentration 10, in a compartment V of size 2, and p = 2.
# Its rules, its events, and the amount of A at t = 2.
GROWS = (DUE, {"V": "4"}, FIRST)
CASES = {
    "value_from_the_trigger": ({}, [GROWS, (DUE, {"A": "A + V"}, LAST)], 12 * 4),
    "value_when_it_fires": ({}, [GROWS, (DUE, {"A": "A + V"}, LAST, False, True, False)], 9 * 4),
    "volume_afterwards": ({}, [(DUE, {"V": "4"}, LAST), (DUE, {"A": "5"}, FIRST)], 10),
    "strict_triggers": ({}, [("time > 1", {"V": "4"}, FIRST), ("1 < time", {"A": "5"}, LAST)], 20),
    "one_event": ({}, [(DUE, {"V": "4", "A": "5"}, FIRST)], 10),
    "one_event_species_first": ({}, [(DUE, {"A": "5", "V": "4"}, FIRST)], 10),
    "ruled_volume": ({"V": "p"}, [(DUE, {"p": "4"}, FIRST), (DUE, {"A": "5"}, LAST)], 20),
    "ruled_volume_one_event": ({"V": "p"}, [(DUE, {"A": "5", "p": "4"}, FIRST)], 10),
    "swelling_volume": ({"V'": "1"}, [(DUE, {"A": "5"}, FIRST)], 15),
    "swelling_and_set": ({"V'": "1"}, [GROWS, (DUE, {"A": "A"}, LAST)], 80 / 3),
    "rate_rule_and_event": ({"A'": "1"}, [GROWS], 26),
    "rate_rule_and_ruled_volume": ({"A'": "1", "V": "p"}, [(DUE, {"p": "4"}, FIRST)], 26),
    "two_rate_rules": ({"A'": "1", "V'": "1"}, [], 12 * 4),
    "ruled_concentration": ({"A": "3*p", "V'": "1"}, [], 6 * 4),
    "boundary": ({"V'": "1"}, [GROWS], 20),
    "constant": ({"V'": "1"}, [GROWS], 20),
}


def add_case(sbml, case, rules, events, rank=0):
    def own(text):
        return re.sub(r"\b[AVp]\b", rf"\g<0>_{case}", text)

    sbml.add("Compartment", Id=own("V"), Size=2, Constant=False)
    sbml.parameter(own("p"), 2, constant=False)
    kind = {"BoundaryCondition": case == "boundary", "Constant": case == "constant"}
    sbml.species(own("A"), 10, Compartment=own("V"), **kind)
    for target, formula in rules.items():
        kind = "RateRule" if target.endswith("'") else "AssignmentRule"
        sbml.add(kind, own(formula), Variable=own(target[0]))
    for place, (test, changes, priority, *options) in enumerate(events):
        changes = {own(target): own(value) for target, value in changes.items()}
        sbml.event(f"{case}_{place}", test, changes, priority + 10 * rank, *options)


def test_amounts_match_arithmetic_and_the_peer(convert, follows_peer, tmp_path):
    sbml = Sbml()
    for rank, (case, (rules, events, _)) in enumerate(CASES.items()):
        add_case(sbml, case, rules, events, rank)
    file = sbml.save(tmp_path)
    ids = {f"A_{case}": f"A_{case}" for case in CASES}
    paths = follows_peer(popdsl.load(convert(file, "out.pop")), file, 2, ids)
    ends = {case: paths[f"A_{case}"][-1] for case in CASES}
    assert ends == pytest.approx({case: amount for case, (*_, amount) in CASES.items()})


def said(cli, folder, rules, events):
    add_case(sbml := Sbml(), "x", rules, events)
    return cli("convert", sbml.save(folder), folder / "out.pop")


def test_at_least_comes_before_more_than_with_a_warning(cli, tmp_path):
    done = said(cli, tmp_path, {}, [("time > 1", {"V": "4"}, FIRST), (DUE, {"A": "5"}, LAST)])
    assert "fires event `x_1` (>=) before `x_0` (>)" in done.stderr
    assert popdsl.simulate(popdsl.load(tmp_path / "out.pop"), until=2).mean[-1, 0] == 10


@pytest.mark.parametrize(
    ("rules", "events", "words"),
    [
        ({}, [GROWS, (DUE, {"A": "5"}, FIRST)], "random order"),
        ({"V": "p"}, [(DUE, {"p": "4", "A": "5"}, FIRST)], "changes `V_x` through a rule"),
        ({"V": "1 + time", "A'": "1"}, [], "an assignment rule keeps changing"),
    ],
)
def test_what_has_no_one_answer_or_no_form_is_refused(rules, events, words, cli, tmp_path):
    done = said(cli, tmp_path, rules, events)
    assert (done.returncode, words in done.stderr) == (2, True)
