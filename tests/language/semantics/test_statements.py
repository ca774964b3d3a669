import io
import pickle
import subprocess
import sys

import pytest
import sympy

import popdsl
from popdsl.language.settings import parse_settings
from popdsl.model.expressions import TIME, symbol

SMALLEST = "time continuous\nspecies N = 10 { growth = 0.1 }\n"


def test_statements_come_in_any_order():
    model = popdsl.parse("""
        scenario big { K = 2*half, N = K/4 }
        output total = crowding + N
        species N = K/10
        {
            growth = r*(1 -   # a comment inside brackets
                        crowding),
            birth = 1,
        }
        let crowding = N/K
        param r = half/100, K = 100
        param half = 50
        until 2*365
        method exact
        time discrete
    """)
    assert model.parameters == {"r": 0.5, "K": 100, "half": 50}
    assert [let.name for let in model.lets] == ["crowding", "total"]
    assert (model.outputs, model.until, model.method) == (("total",), 730, "exact")
    assert model.starts == {"N": 10}
    assert model.with_scenario("big").with_values({"half": 100}).starts == {"N": 50}
    assert [(f.origin.line, f.origin.column) for f in model.populations[0].fields] == [
        (6, 13),
        (8, 13),
    ]


NAMES = """S E I N beta gamma lambda exp np rng i def infection nanny λ1 pi time model param at
every when output let species scenario until method birth growth mean min iffy order notes android
µ _x größe 个体"""


@pytest.mark.parametrize("name", NAMES.split())
def test_awkward_names_are_ordinary(name):
    as_parameter = popdsl.parse(
        f"time discrete\nparam {name} = 2\nspecies X = exp({name} - 2)*{name} "
        f" {{ birth = {name} }}\nat {name} {{\n{name} = 3\n}}"
    )
    assert (as_parameter.parameters, as_parameter.starts) == ({name: 2}, {"X": 2})
    as_species = popdsl.parse(f"time discrete\nspecies {name} = 1 {{ growth = 1 - {name} }}")
    assert as_species.populations[0].fields[0].expression == 1 - symbol(name)


def test_spellings_that_look_alike_are_one_name():
    model = popdsl.parse("time discrete\nparam \u00b5 = 2, k₁ = 3\nspecies 𝑁 = \u03bc*k1")
    assert (model.parameters, model.starts) == ({"\u00b5": 2, "k1": 3}, {"N": 6})


def test_own_words_have_their_meaning_only_in_variance():
    model = popdsl.parse(
        "time discrete\nparam birth = 1\nspecies N = 1 { variance = birth*mean, birth = birth }"
    )
    species = model.populations[0]
    assert species.stated("birth").expression == symbol("birth")
    assert species.stated("variance").expression == species.own("birth") * species.own("mean")


def test_events_keep_their_order_and_see_through_a_named_condition():
    model = popdsl.parse(
        SMALLEST + "param T = 5\nlet late = t >= 25\n"
        "when late { N = 50, T = 1 }\nevery T { N = N/2 }\nat 2*T { N = late }"
    )
    assert [(event.kind, event.trigger) for event in model.events] == [
        ("when", sympy.Ge(TIME, 25)),
        ("every", symbol("T")),
        ("at", 2 * symbol("T")),
    ]
    assert [assigned.name for assigned in model.events[0].assignments] == ["N", "T"]


@pytest.mark.parametrize(
    ("written", "title"),
    [
        ('"a # b" # a "comment"', "a # b"),
        (r'"say \"hi\""', 'say "hi"'),
        ('"the """ and $x$; import os"', 'the """ and $x$; import os'),
        (r'"$\alpha$ (C:\new"', r"$\alpha$ (C:\new"),
        ('"ends in \\"', "ends in \\"),
        ("“Calhoun’s mice − ×”", "Calhoun’s mice − ×"),
    ],
)
def test_a_title_stays_text(written, title):
    assert popdsl.parse(f"model {written}\n{SMALLEST}").title == title


def test_a_model_survives_pickling():
    model = popdsl.load("mice")
    assert pickle.loads(pickle.dumps(model)) == model


def test_load_takes_a_path_a_name_or_standard_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "voles.pop").write_text(SMALLEST)
    (tmp_path / "mice").mkdir()
    assert popdsl.load(tmp_path / "voles.pop").title == popdsl.load("voles").title == "voles"
    assert popdsl.load("mice", "as_printed").parameters["k2"] == 0.63e-3
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SMALLEST.encode("utf-16"))))
    assert popdsl.load("-").species == ("N",)


@pytest.mark.parametrize(
    ("spec", "words"),
    [("refgue", "did you mean `refuge`"), ("/", "cannot read"), (SMALLEST, "popdsl.parse")],
)
def test_a_spec_that_cannot_be_read(spec, words):
    with pytest.raises(popdsl.InputError, match=words):
        popdsl.load(spec)


def test_settings_are_constant_expressions():
    values = parse_settings(["a=5", " b = −2e-3 ", "c=log(2)", "a=1/3"])
    assert values["a"] == sympy.Rational(1, 3)
    assert (float(values["b"]), float(values["c"])) == pytest.approx((-0.002, 0.69314718056))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("a", "NAME=VALUE"),
        ("=1", "NAME=VALUE"),
        ("a=0,5", "write 0.5"),
        ("a=1,b=2", "its own --set"),
        ("a=nan", "with a number"),
        ("a=t", "only numbers"),
        ("a=1/0", "divides by zero"),
        ("a=9^9^9^9", "floating point"),
        ("a=(1", "never closed"),
    ],
)
def test_bad_settings(setting, words):
    with pytest.raises(popdsl.InputError, match=f"(?s)E306.*{words}"):
        parse_settings([setting])


def test_listing_the_specs_imports_nothing_heavy():
    script = (
        "import sys; from popdsl.cli import popdsl; popdsl(['specs'], standalone_mode=False);"
        "assert not {'sympy', 'numba', 'numpy', 'lark'} & set(sys.modules)"
    )
    listing = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"system_iii" in listing.stdout
