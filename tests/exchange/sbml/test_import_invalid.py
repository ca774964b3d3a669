"""Invalid SBML is refused only where the fault bears on the mathematics."""

import json
import math
import re
from pathlib import Path

import pytest
from sbml_builder import decay

FILES = Path(__file__).parent / "synthetic"
PACKAGES = "http://www.sbml.org/sbml/level3/version1"


@pytest.mark.parametrize(("name", "code"), [("bad-layout", "W620"), ("missing-attribute", "W621")])
def test_files_that_other_tools_wrote_badly(name, code, cli, tmp_path):
    done = cli("convert", FILES / f"{name}.xml", spec := tmp_path / "out.pop")
    assert (done.returncode, code in done.stderr) == (0, True)
    done = cli("simulate", spec, "--method", "deterministic", "--until", "1", "--json")
    assert json.loads(done.stdout)["mean"]["N"][-1] == pytest.approx(10 / math.e)


def pond(*level):
    """Every attribute of the event, and both flags of `spare`, could take either value."""
    sbml = decay(*level)
    sbml.model.setName("Pond")
    sbml.species("spare", 1)
    if level[0] == 3:
        sbml.event("stock", "time >= 1", {"A": "3"}, 1, held=True)
    return sbml


@pytest.fixture
def damaged(cli, tmp_path):
    """The spec of a model, the spec after edits to its text, and what the command then said."""

    def run(sbml, *edits):
        file = sbml.save(tmp_path)
        clean = cli("convert", file, tmp_path / "clean.pop")
        assert "warning W62" not in clean.stderr
        text = file.read_text()
        for pattern, replacement in edits:
            text, count = re.subn(pattern, replacement, text, count=1, flags=re.DOTALL)
            assert count, pattern
        file.write_text(text)
        done = cli("convert", file, tmp_path / "out.pop")
        specs = (tmp_path / name for name in ("clean.pop", "out.pop"))
        return *(statements(spec) if spec.exists() else None for spec in specs), done.stderr

    return run


def statements(spec):
    return [kept for line in spec.read_text().split("\n") if (kept := line.split("#")[0].strip())]


def inside_model(xml):
    return "(<listOfCompartments>)", rf"{xml}\1"


def on(element, attributes):
    return f"<{element} ", f"<{element} {attributes} "


def without(element, attribute):
    return rf'(<{element}\b[^>]*?) {attribute}="\w*"', r"\1"


def package(name, required):
    flag = f' {name}:required="{required}"' if required else ""
    return on("sbml", f'xmlns:{name}="{PACKAGES}/{name}/version1"{flag}')


HARMLESS = {
    "notes": [inside_model("<notes>Plain <b>text</b></notes><notes/>")],
    "annotation": [inside_model("<annotation><a/><rdf:RDF/></annotation><annotation/>")],
    "units": [
        inside_model(
            '<listOfUnitDefinitions><unitDefinition id="per day"><listOfUnits><unit kind="day"/>'
            "</listOfUnits></unitDefinition></listOfUnitDefinitions>"
        ),
        on("parameter", 'units="1/day"'),
    ],
    "units of a law": [("<kineticLaw>", '<kineticLaw timeUnits="day">')],
    "SBO term": [on("species", 'sboTerm="247"')],
    "metaid": [on("species", 'metaid="1 a"'), on("parameter", 'metaid="1 a"')],
    "model id": [on("model", 'id="2 ponds"')],
    "unknown attribute": [on("species", 'colour="red"')],
    "empty list": [inside_model("<listOfFunctionDefinitions/>")],
    "modifier": [
        ("(<kineticLaw>)", r"<listOfModifiers><modifierSpeciesReference/></listOfModifiers>\1")
    ],
    "MathML namespace": [('<math xmlns="[^"]*"', "<math")],
    "SBML namespace": [('<sbml xmlns="[^"]*"', "<sbml")],
    "level": [without("sbml", "level")],
    "capitals": [('reversible="false"', 'reversible="False"')],
    "unknown element": [inside_model('<view zoom="2"><p>Text</p></view>')],
    "dimensions": [on("compartment", 'spatialDimensions="three"')],
    "no compartment": [without("species", "compartment")],
    "no reaction id": [without("reaction", "id")],
    "reaction with an unused id of a species": [('id="loss"', 'id="spare"')],
}
LEVEL_3 = {
    "layout, marked as required": [package("layout", "true")],
    "layout, not marked": [package("layout", None), inside_model("<layout:listOfLayouts/>")],
    "empty attribute": [('constant="true"', 'constant=""')],
    "fbc": [package("fbc", "false"), on("species", 'fbc:charge="high"')],
    "hasOnlySubstanceUnits": [('(id="spare"[^>]*) hasOnlySubstanceUnits="false"', r"\1")],
    "boundaryCondition": [('(id="spare"[^>]*) boundaryCondition="false"', r"\1")],
    **{
        f"{element} {attribute}": [without(element, attribute)]
        for element, attribute in [
            *((e, "constant") for e in ("compartment", "species", "parameter", "speciesReference")),
            ("reaction", "fast"),
            ("event", "useValuesFromTriggerTime"),
            ("trigger", "persistent"),
            ("trigger", "initialValue"),
        ]
    },
}


@pytest.mark.parametrize(
    ("level", "fault"),
    [*(((2, 4), fault) for fault in HARMLESS), *(((3, 1), fault) for fault in HARMLESS | LEVEL_3)],
)
def test_a_harmless_fault_gives_the_same_spec_and_a_warning(level, fault, damaged):
    clean, spec, said = damaged(pond(*level), *(HARMLESS | LEVEL_3)[fault])
    assert spec == clean, said
    assert "warning W62" in said


def test_an_unknown_optional_package_is_left_out(damaged):
    clean, spec, said = damaged(pond(3, 2), package("maps", "false"), inside_model("<maps:site/>"))
    assert spec == clean
    assert "the package `maps`" in said


def test_the_order_of_lists_is_idle(damaged):
    swap = ("(<listOfSpecies>.*</listOfSpecies>)(.*</listOfReactions>)", r"\2\1")
    clean, spec, said = damaged(pond(2, 4), swap)
    assert (spec, "W620" in said) == (clean, True)


def test_a_note_in_another_encoding_is_warned_of(cli, tmp_path):
    file = pond(3, 1).save(tmp_path)
    file.write_bytes(file.read_bytes().replace(b"<listOfC", b"<!-- 5 \xb5m --><listOfC"))
    done = cli("convert", file, tmp_path / "out.pop")
    assert (done.returncode, "in.xml:4:1: warning W620" in done.stderr) == (0, True)


def test_a_lost_formula_is_warned_of(damaged):
    *_, said = damaged(pond(3, 1), ('(variable="A">).*?</math>', r"\1"))
    assert "<eventAssignment> has no formula" in said


def test_fast_is_idle_in_version_2(damaged):
    clean, spec, said = damaged(pond(3, 2), on("reaction", 'fast="false"'))
    assert (spec, "W620" in said) == (clean, True)


def test_an_id_that_sbml_forbids_is_renamed(damaged):
    clean, spec, _ = damaged(pond(3, 1), ('id="k"', 'id="k-1"'), ("<ci> k <", "<ci> k-1 <"))
    assert spec == [re.sub(r"\bk\b", "k_1", line) for line in clean]


def test_amount_or_concentration_is_idle_in_a_compartment_of_size_one(damaged):
    sbml = pond(3, 1)
    sbml.model.getCompartment(0).setSize(1)
    clean, spec, _ = damaged(sbml, without("species", "hasOnlySubstanceUnits"))
    assert spec == clean


RANDOM = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([without("species", "hasOnlySubstanceUnits")], "`A` does not state `hasOnlySubstance"),
        ([without("species", "boundaryCondition")], "`A` does not state `boundaryCondition`"),
        ([without("trigger", "initialValue")], "does not state `initialValue`"),
        ([without("trigger", "persistent")], "does not state `persistent`"),
        ([without("event", "useValuesFromTriggerTime")], "`cull` does not state `useValues"),
        ([without("speciesReference", "stoichiometry")], "stoichiometry of `A`"),
        ([without("speciesReference", "species")], "'species'"),
        ([without("eventAssignment", "variable")], "'variable'"),
        ([on("species", 'conversionfactor="k"')], "did you mean `conversionFactor`"),
        ([('size="2"', 'volume="2"')], "'volume'"),
        ([('fast="false"', 'fast="maybe"')], "fast"),
        ([("<listOfReactants>(.*)</listOfReactants>", r"<reactants>\1</reactants>")], "reactants"),
        ([("(<kineticLaw>.*</kineticLaw>)", r"\1\1")], "invalid SBML"),
        ([("<speciesReference ", "<speciesRefrence ")], "invalid SBML"),
        ([on("species", 'initialAmount="3"')], "amount and concentration of `A` disagree"),
        ([('id="loss"', 'id="k"')], "`k` is declared twice"),
        ([package("maps", "true")], "package `maps`"),
        (
            [
                package("comp", "false"),
                inside_model("<comp:listOfSubmodels><comp:submodel/></comp:listOfSubmodels>"),
            ],
            "package `comp`",
        ),
        ([('(id="half">)', rf"\1{RANDOM}")], "random function `half`"),
    ],
)
def test_a_fault_that_bears_on_the_result_is_refused(edits, words, damaged):
    sbml = decay()
    sbml.add("FunctionDefinition", "lambda(x, x/2)", Id="half")
    sbml.event("cull", "A > 5", {"A": "half(A)"}, 1, held=True)
    sbml.event("stock", "time >= 1", {"A": "30"}, 2)
    _, spec, said = damaged(sbml, *edits)
    assert spec is None
    assert words in said
