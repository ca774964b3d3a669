import math

import pytest
from sbml_builder import decay

import popdsl


@pytest.mark.slow
@pytest.mark.parametrize(("number", "until"), [(911, 100), (922, 100), (1045, 200)])
def test_curated_models_follow_the_peer(number, until, data, convert, follows_peer):
    file = data / "sbml" / f"BIOMD{number:010}.xml"
    follows_peer(popdsl.load(convert(file, "out.pop")), file, until)


def test_reactions_rules_and_functions(convert, follows_peer, tmp_path):
    sbml = decay()
    sbml.parameter("yield", 1.5)
    sbml.species("t", 1, ConversionFactor="yield")
    sbml.species("food", 3, BoundaryCondition=True)
    sbml.species("helper", 0, HasOnlySubstanceUnits=True)
    sbml.species("C", 1)
    sbml.species("D", 0)
    sbml.add("FunctionDefinition", "lambda(A, k, A/(k + A))", Id="holling")
    law = sbml.reaction("eat", {"food": 1, "A": 0.5}, {"t": 2}, "k*holling(A - -A, food)")
    sbml.add("LocalParameter", to=law, Id="k", Value=0.2)
    sbml.reaction("swap", {"A": 1}, {"D": 1}, "k*A - D", Reversible=True)
    sbml.reaction("make", {"helper": 1}, {"helper": 1, "D": 1}, "first")
    for name in ("first", "x", "v", "y", "seen"):
        sbml.parameter(name, 1, constant=False)
    sbml.add("InitialAssignment", "seen/100 + time", Symbol="first")
    sbml.add("InitialAssignment", "A/4", Symbol="C")
    sbml.add("AssignmentRule", "A + eat - (2^3)^2/-(t - 40) + log(2, 8) + cosh(x)", Variable="seen")
    for name, rate in {"x": "v", "v": "-x", "y": "y*(2 - y)", "C": "1 - C"}.items():
        sbml.add("RateRule", rate, Variable=name)
    file = sbml.save(tmp_path)
    model = popdsl.load(convert(file, "out.pop"))
    assert model.method == "deterministic"
    assert model.parameters["eat_k"] == 0.2
    assert "y" in model.species
    names = ("A", "food", "helper", "C", "D", "x", "v", "y", "seen")
    follows_peer(model, file, 7, {"t_": "t"} | {name: name for name in names})


@pytest.mark.slow
def test_the_options_of_events(convert, follows_peer, tmp_path):
    sbml = decay()
    names = ("p", "early", "late", "kept", "dropped", "skipped", "begun", "copy")
    for name in names:
        sbml.parameter(name, 0, constant=False)
        sbml.parameter(f"{name}_seen", 0, constant=False)
        sbml.add("AssignmentRule", name, Variable=f"{name}_seen")
    sbml.add("InitialAssignment", "p + 7", Symbol="copy")
    sbml.event("e1", "time >= 1", {"early": "p + 1"}, 1)
    sbml.event("e2", "time >= 1", {"late": "p + 1"}, 2, early=False)
    sbml.event("e3", "time >= 1 && p < 1", {"kept": "1"}, 3)
    sbml.event("e4", "time >= 1 && p < 1", {"dropped": "1"}, 4, persists=False)
    sbml.event("e5", "time >= 1", {"p": "5"}, 5)
    sbml.event("e6", "A > 5", {"skipped": "skipped + 1"}, 6, held=True)
    sbml.event("e7", "A > 5", {"begun": "begun + 1"}, 7)
    sbml.event("e8", "time >= 3", {"A": "8"}, 8)
    file = sbml.save(tmp_path)
    paths = follows_peer(popdsl.load(convert(file, "out.pop")), file, 4)
    assert [paths[f"{name}_seen"][-1] for name in names] == [5, 1, 6, 1, 0, 1, 2, 7]


@pytest.mark.parametrize("kind", ["species", "parameter", "reaction"])
def test_begin_is_an_ordinary_id(kind, convert, tmp_path):
    sbml = decay()
    if kind == "reaction":
        sbml.reaction("begin", {}, {"A": 1}, "1.5")
    else:
        sbml.species("begin", 1.5) if kind == "species" else sbml.parameter("begin", 1.5, False)
        sbml.event("later", "time >= begin", {"begin": "0"}, 1)
    sbml.species("copy", 0)
    sbml.add("InitialAssignment", "begin", Symbol="copy")
    model = popdsl.load(convert(sbml.save(tmp_path), "out.pop"))
    assert (model.begin, model.starts["copy"]) == (None, 3)


@pytest.mark.slow
@pytest.mark.parametrize("level", [(1, 2), (2, 1), (2, 4), (3, 2)])
def test_every_level(level, convert, tmp_path):
    sbml = decay(2, 4)
    assert sbml.document.setLevelAndVersion(*level, False)
    model = popdsl.load(convert(sbml.save(tmp_path), "out.pop"))
    run = popdsl.simulate(model, method="deterministic", until=2)
    assert run.mean[-1, 0] == pytest.approx(20 / math.e)


def test_all_refusals_come_at_once_and_spare_the_old_file(cli, tmp_path):
    sbml = decay()
    sbml.species("debt", -1)
    sbml.reaction("borrow", {}, {"debt": 1}, "k")
    sbml.reaction("quick", {"A": 1}, {}, "delay(A, A) + arcsin(k) + mystery(A) + typo", Fast=True)
    sbml.add("AlgebraicRule", "A - k")
    sbml.add("Constraint", "A > 0")
    sbml.add("Delay", "2", to=sbml.event("later", "time > 1", {"A": "1"}, 1))
    file = sbml.save(tmp_path)
    package = (
        'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
    )
    file.write_text(file.read_text().replace("<sbml ", f"<sbml {package} "))
    (old := tmp_path / "out.pop").write_text("old")
    done = cli("convert", file, old)
    assert (done.returncode, old.read_text()) == (2, "old")
    for word in ("`debt`", "`delay`", "`arcsin`", "`mystery`", "`typo`", "fast reaction `quick`"):
        assert word in done.stderr
    for words in ("algebraic rule", "the constraint", "delay of event `later`", "package `comp`"):
        assert words in done.stderr
    line = next(i for i, text in enumerate(file.read_text().split("\n"), 1) if '"debt"' in text)
    assert f"in.xml:{line}:" in done.stderr


def test_a_size_that_may_turn_negative_is_warned_of(cli, tmp_path):
    sbml = decay()
    assert "W601" not in cli("convert", sbml.save(tmp_path), tmp_path / "out.pop").stderr
    sbml.reaction("harvest", {"A": 1}, {}, "k")
    assert "`harvest`" in cli("convert", sbml.save(tmp_path), tmp_path / "out.pop").stderr


def test_what_a_run_that_counts_would_change_is_warned_of(cli, tmp_path):
    sbml = decay()
    sbml.reaction("fight", {"A": 2}, {}, "k*A^2")
    sbml.event("cull", "time > 1", {"A": "A/3"}, 1)
    said = cli("convert", sbml.save(tmp_path), tmp_path / "out.pop").stderr
    assert all(words in said for words in ('"fight"', "fewer than 2 A", '"cull"', "rounds"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "windows-1252"])
def test_encodings_give_the_same_spec(encoding, convert, tmp_path):
    sbml = decay()
    sbml.model.setName("Bär")
    file = sbml.save(tmp_path)
    clean, text = convert(file, "a.pop").read_bytes(), file.read_text("utf-8")
    text = text.replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n")
    file.write_bytes(text.encode(encoding))
    assert convert(file, "b.pop").read_bytes() == clean


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "", "well-formed"),
        (lambda text: text[:500], "well-formed"),
        (lambda text: "<html><body/></html>", "not SBML"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE s [<!ENTITY a "b">]><sbml'), "entities"),
        (lambda text: text.replace('value="0.5"', 'value="0,5"'), "invalid SBML"),
        (lambda text: text.replace(' value="0.5"', ""), "`k`, which has no finite value"),
    ],
)
def test_damaged_files(damage, words, cli, tmp_path):
    file = decay().save(tmp_path)
    file.write_text(damage(file.read_text()))
    done = cli("convert", file, tmp_path / "out.pop")
    assert done.returncode == 2
    assert words in done.stderr
