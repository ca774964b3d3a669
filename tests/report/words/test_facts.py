"""Results hold facts, and report/ holds the words."""

from typing import get_args

import popdsl
from popdsl.analysis.attractors.fate import reached
from popdsl.analysis.caveats import Caveat, CaveatKind
from popdsl.report.words.notes import notes


def analysis_of(growth, start):
    return popdsl.analyze(
        popdsl.parse(f"time continuous\nspecies N = {start} {{ growth = {growth} }}")
    )


def test_every_kind_of_caveat_has_its_own_sentence():
    sentences = notes(Caveat(kind, ("N",), 2) for kind in get_args(CaveatKind))
    assert len(set(sentences)) == len(get_args(CaveatKind))


def test_the_outlook_of_an_allee_effect():
    for start, end in ((10, 0), (30, 100)):
        analysis = analysis_of("(N/20 - 1)*(1 - N/100)", start)
        outlook, states = analysis.outlook, [e.state["N"] for e in analysis.equilibria]
        assert [states[place] for place in outlook.thresholds] == [20]
        assert reached(analysis).state == {"N": end}


def test_the_outlook_of_exponential_growth():
    attractor = analysis_of("1", 1).attractor
    assert (attractor.kind, attractor.growing, attractor.lost) == ("unbounded", ("N",), {})
