import math

import pytest

import popdsl
from popdsl.language.catalog import shipped
from popdsl.model.counters import tallies

libsbml = pytest.importorskip("libsbml")

QUICK = ("mice", "predator_prey_continuous", "rosenzweig_macarthur")
TEXTS = {name: path.read_text("utf-8") for name, path in shipped().items()}
# libRoadRunner has no delays, so test_convert_environment.py checks those.
CONTINUOUS = [n for n, text in TEXTS.items() if "time continuous" in text and "delay(" not in text]

AWKWARD = r"""
model "Bär & <wolf> \"&amp;\" \\ $x"
time continuous
param λ1 = 0.9, lambda1 = 0.3, K = 50, half = K/2, time = 2, exp = 1e-7, habitat = 3
let crowded = Bär > half
output total = Bär + E + (E > 5)
species Bär = half/5 { growth = λ1*(1 - Bär/K), birth = 0.4 }
species E = 4 { growth = lambda1*sin(t) - exp*E^1.5, death = if crowded then 0.1 else 0.2 }
species store = 3
flow 2 E -> store = 0.001*E^2
flow store -> = 0.5*(t < 1) + store/habitat
at time { K = 80, E = E + 2 }
every 3.3 { Bär = 0.7*Bär }
at 3.3 { Bär = Bär - 4 }
when Bär > 45 { Bär = Bär - 10, store = store + half }
when K > 0 { store = 5 }
scenario slow { λ1 = 0.7 }
"""


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in CONTINUOUS]
)
def test_shipped_specs_follow_the_peer_both_ways(name, convert, follows_peer):
    model, file = popdsl.load(name), convert(name, "out.xml")
    document = libsbml.readSBMLFromFile(str(file))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    duration = model.until - model.first_time if model.until else 100
    sbml = document.getModel()
    held = [*sbml.getListOfSpecies(), *sbml.getListOfParameters()]
    ids = {each.getName() or each.getId(): each.getId() for each in held}
    outputs = () if tallies(model) else model.outputs  # SBML has a flow's rate, not its count
    follows_peer(model, file, duration, {n: ids[n] for n in (*model.states, *outputs)})
    follows_peer(popdsl.load(convert(file, "back.pop")), file, duration)


def test_names_events_and_current_values(convert, follows_peer, tmp_path):
    (spec := tmp_path / "awkward.pop").write_text(AWKWARD, "utf-8")
    file = convert(spec, "out.xml", "--scenario", "slow", "--set", "K=60")
    model = popdsl.load(spec, "slow").with_values({"K": 60})
    same = {name: name for name in ("E", "store", "total")}
    follows_peer(model, file, 20, {"Bär": "Bar"} | same)
    back = popdsl.load(convert(file, "back.pop"))
    assert back.title == model.title
    follows_peer(back, file, 20, {"Bar": "Bar"} | same)


@pytest.mark.parametrize("lost", ["prey", "predator"])
def test_rates_that_are_singular_at_zero(lost, convert, follows_peer):
    file = convert("predator_prey_continuous", "out.xml", "--set", f"{lost}=0")
    peer = pytest.importorskip("roadrunner").RoadRunner(str(file))
    assert peer.simulate(0, 10, 3, selections=[lost, "predator"])[-1].tolist() == [0, 0]


@pytest.fixture
def export(cli, tmp_path):
    """The file that a continuous spec becomes, and what the command said."""

    def run(text):
        (spec := tmp_path / "in.pop").write_text(f"time continuous\n{text}", "utf-8")
        done = cli("convert", spec, tmp_path / "out.xml")
        assert done.returncode == 0, done.stderr
        return tmp_path / "out.xml", done.stderr

    return run


def test_a_flow_still_waits_for_its_reactants_after_a_round_trip(export, convert):
    file, _ = export("param k = 1\nspecies A = 5\nflow 2 A -> A = k*A")
    back = popdsl.load(convert(file, "back.pop"))
    assert popdsl.extinction(back).probability == 0  # the last one never dies
    peer = pytest.importorskip("roadrunner").RoadRunner(str(file))
    assert peer.simulate(0, 3, 2)[-1, 1] == pytest.approx(5 * math.exp(-3), rel=1e-4)


RULES_AT_ZERO = """
param open = 0, k = 1
species pulsed = 1
species gated = 1
species source = 5
species sink = 0
species near = 0
species far = 5
species left = 1
species right = 2
species lived = 0
species marks = 0
flow pulsed -> = 50*(t > 5 and t < 5.1)
flow gated -> = 2*(open == 2)
flow source -> sink = k*source
flow near -> far = 2 - far + 0*near
flow left -> = 1
flow right -> = 1
flow -> lived = (left != 0)
at 1 { open = 2, k = -1 }
when left + right == 0 { marks = marks + 1 }
when t == 4 { marks = marks + 10 }
"""


def test_the_rules_at_zero_hold_in_the_peer_and_come_back(export, convert, cli, tmp_path):
    file, _ = export(RULES_AT_ZERO)
    moved = 3 * (1 - math.exp(-6))
    expected = {"pulsed": 0, "gated": 0, "source": 5, "sink": 0, "near": moved, "far": 5 - moved}
    expected |= {"lived": 1, "marks": 11}
    peer = pytest.importorskip("roadrunner").RoadRunner(str(file))
    peer.integrator.maximum_time_step = 0.01
    ends = peer.simulate(0, 6, 98, selections=list(expected))[-1]
    assert dict(zip(expected, ends, strict=True)) == pytest.approx(expected, abs=1e-4)
    assert cli("convert", file, tmp_path / "back.pop").stderr.startswith("wrote")
    ours, back = (popdsl.load(tmp_path / name).flows[:6] for name in ("in.pop", "back.pop"))
    assert [(flow.label, flow.rate) for flow in back] == [(flow.label, flow.rate) for flow in ours]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("flow 2 A -> A = A", "`2 A -> A` cannot fire with fewer than 2 A"),
        ("flow 3 A -> = A*(A - 1)", "fewer than 3 A"),
        ("flow 2 A -> = A*(A - 1)", None),
        ("flow 2 A -> = A*(A >= 2)", None),
        ("flow A -> = A\nevery 2 { A = 0.8*A }", "rounds what this event gives `A`"),
        ("flow A -> = A\nevery 2 { A = floor(0.8*A + 0.5) + n }", None),
        ("flow -> A = 1\nflow A -> = n", "once `A` is empty"),
        ("flow -> A = 1\nflow A -> = n*A", None),
        ("when t == 2 and A > 1 { A = 0 }", "`==` on t"),
    ],
)
def test_what_sbml_cannot_state_is_named(export, lines, words):
    _, said = export(f"param n = 2\nspecies A = 5\n{lines}")
    assert ("W602" in said) == bool(words)
    assert (words or "") in said


def test_the_method_comes_back_and_scenarios_are_named(export, convert):
    file, said = export("method normal\nspecies A = 1.5 { birth = 1 }\nscenario few { A = 1 }")
    assert "`method`" in said
    assert "left out: few" in said
    assert popdsl.load(convert(file, "back.pop")).method == "normal"


def test_a_case_with_no_value_is_refused(cli, tmp_path):
    (spec := tmp_path / "in.pop").write_text(
        "time continuous\nlet open = t > 1\nspecies A = 1\nflow -> A = (1 - A)/open"
    )
    done = cli("convert", spec, tmp_path / "out.xml")
    assert (done.returncode, "no finite real value" in done.stderr) == (2, True)


CALENDAR = """
begin BEGIN
until BEGIN + 12
param gap = 4, early = BEGIN - 3
species N = 20 { growth = 0.1*sin(t) - 0.01*(t - begin) }
species marks = 0
flow -> marks = (t > BEGIN + 7.25)
output year = t
at begin { N = N + 1 }
at early { N = 0 }
at BEGIN - 1 { N = 0 }
at BEGIN + 2.5 { N = 2*N }
every 5 { N = N + 3 }
every gap { N = 0.9*N }
when t == BEGIN + 1.5 { marks = marks + 10 }
"""


@pytest.mark.filterwarnings("ignore:(?s).*W311")
@pytest.mark.parametrize("begin", [1965, pytest.param(1961.5, marks=pytest.mark.slow)])
def test_a_later_beginning_becomes_time_zero(begin, export, convert, follows_peer, tmp_path):
    file, said = export(CALENDAR.replace("BEGIN", str(begin)))
    assert f"its time 0 is the spec's `begin {begin}`" in said
    paths = follows_peer(popdsl.load(tmp_path / "in.pop"), file, 11.5)
    assert paths["year"][-1] == begin + 11.5
    assert paths["marks"][-1] == pytest.approx(14.25)
    back = popdsl.load(convert(file, "back.pop"))
    assert (back.first_time, back.until) == (0, 12)


def test_a_beginning_before_zero(export):
    file, _ = export(
        "begin -3\nspecies N = 1\nflow -> N = t\nat -1 { N = N + 1 }\nevery 1 { N = N + 10 }"
    )
    peer = pytest.importorskip("roadrunner").RoadRunner(str(file))
    # N is held at zero until -1, then gains 1, and 10 at t = 1.
    end = peer.simulate(0, 4.5, 2, selections=["N"])[-1, 0]
    assert end == pytest.approx(1 - 0.5 + 1.5**2 / 2 + 10, rel=1e-4)


def test_a_date_is_named(export):
    _, said = export('begin "2024-03-01"\nspecies N = 1 { growth = t }')
    assert "days since `begin`, 2024-03-01" in said


def test_discrete_time_is_refused(cli, tmp_path):
    done = cli("convert", "predator_prey", tmp_path / "out.xml")
    assert done.returncode == 2
    assert "discrete time" in done.stderr
    assert not list(tmp_path.iterdir())
