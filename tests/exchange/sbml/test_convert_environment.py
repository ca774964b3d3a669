"""Variables, delays, noise and inputs, in both directions."""

import math

import numpy as np
import pytest
from sbml_builder import decay

import popdsl

pytest.importorskip("libsbml")

from popdsl.exchange.sbml.differences import of_export
from popdsl.exchange.sbml.exporting import to_sbml
from popdsl.exchange.sbml.importing import from_sbml


def imported(file):
    return from_sbml(file.read_bytes(), file.name).model


def round_trip(text):
    return from_sbml(to_sbml(popdsl.parse(text)).encode(), "in.xml").model


@pytest.mark.slow
def test_what_may_go_negative_becomes_a_variable(follows_peer, tmp_path):
    sbml = decay()
    sbml.species("debt", -1)
    sbml.species("level", 1)
    sbml.species("store", 1, BoundaryCondition=True)
    sbml.species("safe", 1)
    sbml.parameter("x", 1, constant=False)
    for name, rate in {"x": "level - x", "level": "debt + store/4", "safe": "1 - 2*safe"}.items():
        sbml.add("RateRule", rate, Variable=name)
    sbml.event("drain", "time >= 1", {"store": "-3"}, 1)
    model = imported(file := sbml.save(tmp_path))
    assert set(model.variables) == {"debt", "level", "store", "x"}
    paths = follows_peer(model, file, 4)
    assert max(paths[name][-1] for name in model.variables) < 0


@pytest.mark.slow
def test_variables_and_inputs_follow_the_peer_both_ways(follows_peer, tmp_path):
    text = """time continuous
        begin 5
        index site = a, b
        input heat[site] from "t.csv" linear
        input rain from "r.csv"
        species N = 5 { growth = 0.1*T[a]/(1 + exp(T[b])) + 1/T[b] }
        variable T[i in site] = -4 { change = heat[i] - T[i] }
        variable wet = 0 { change = delay(rain, 1) }
        variable mark = 1
        when T[a] > 0 { mark = -2 }"""
    tables = {
        "t.csv": b"time,heat[a],heat[b]\n5,-1,-2\n7,6,-3\n9,2,-9\n",
        "r.csv": b"time,rain\n4,-1\n6,3\n8,0\n",
    }
    model, file = popdsl.parse(text, tables=tables), tmp_path / "out.xml"
    file.write_text(to_sbml(model))
    follows_peer(model, file, 4, {name: name for name in ("N", "wet", "mark")} | {"T[a]": "T_a"})
    back = imported(file)
    assert back.variables == ("T_a", "T_b", "wet", "mark")
    follows_peer(back, file, 4, {name: name for name in back.species})


def test_noise_is_left_out_aloud_and_a_long_input_is_refused():
    model = popdsl.load("noisy_logistic")
    assert any("`noise` of `N` is left out" in each.message for each in of_export(model))
    table = "time,rain\n" + "".join(f"{n},1\n" for n in range(51))
    text = 'time continuous\ninput rain from "r.csv"\nspecies N = 1 { growth = rain }'
    with pytest.raises(popdsl.InputError, match=r"E640.*`rain`.*51 rows"):
        to_sbml(popdsl.parse(text, tables={"r.csv": table.encode()}))


def test_a_history_makes_the_round_trip():
    back = round_trip(
        """time continuous
        begin 10
        param tau = 2
        species N = 7 { growth = 1 - delay(N, tau), history = t/tau }"""
    )
    history = back.populations[0].history.expression
    assert (
        history.subs({each: {"t": -4, "tau": 2}[each.name] for each in history.free_symbols}) == 3
    )
    assert (back.starts, back.has_delays) == ({"N": 7}, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "history", "expected"),
    [(0.01, "", 1.3672080178), (0.1, ", history = 0", 1.1426840549)],
)
def test_delays_make_the_round_trip_to_the_values_of_pauls_test_set(start, history, expected):
    back = round_trip(
        f"time continuous\nspecies y = {start} {{ growth = 1.4 - delay(y, 1){history} }}"
    )
    assert popdsl.simulate(back, until=10).mean[-1, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_initial_assignments_hold_before_the_start(tmp_path):
    sbml = decay()
    sbml.parameter("wave", 0)
    sbml.parameter("twice", 0)
    sbml.add("InitialAssignment", "sin(time)", Symbol="wave")
    sbml.add("InitialAssignment", "2*wave", Symbol="twice")
    sbml.parameter("total", 0, constant=False)
    sbml.add("RateRule", "delay(twice, 2)", Variable="total")
    run = popdsl.simulate(imported(sbml.save(tmp_path)), until=3, every=1)
    expected = 2 * (math.cos(2) - np.cos(np.minimum(run.times - 2, 0)))
    assert run.mean[:, run.columns.index("total")] == pytest.approx(expected, abs=1e-6)
