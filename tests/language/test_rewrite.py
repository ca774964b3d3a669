from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import popdsl
from popdsl.core.decoding import decode
from popdsl.language.rewrite import rewritten
from popdsl.report.saving.spec import save_spec, source_of

SPEC = """# Mésange: r = 1 is a guess
time continuous
param r   =  {r}, K = {K}   # per year (roughly
param half = K/2
species N = {N} {{ growth = r*(1 - N/K) }}
scenario rich {{ K = 400*r }}
at 5 {{ r = 1 }}"""
OLD = SPEC.format(r="1", K="((2 + 3)*sqrt(400))", N="(half)")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "codec"),
    [
        ("", "utf-8"),
        ("\ufeff", "utf-8"),
        ("", "cp1252"),
        ("\ufeff", "utf-16-be"),
        ("", "utf-16-le"),
    ],
)
def test_only_the_values_change(end, mark, codec):
    def saved(text):
        return (mark + text.replace("\n", end)).encode(codec)

    model = popdsl.parse(decode(saved(OLD), "old.pop")).with_values({"r": -0.25, "K": 80, "N": 3})
    assert rewritten(model, saved(OLD)) == saved(SPEC.format(r="-0.25", K="80", N="3"))


def test_a_scenario_is_written_and_derived_values_stay_formulas():
    model = popdsl.parse(OLD, "rich").with_values({"r": Fraction(1, 3)})
    assert rewritten(model).decode() == SPEC.format(r="1/3", K=repr(400 * (1 / 3)), N="(half)")


def test_comments_inside_an_expression_survive():
    model = popdsl.parse(SPEC.format(r="(2  # births :)\n - 1  # deaths\n)", K="9", N="1"))
    expected = SPEC.format(r="(4  # births :)\n  # deaths\n)", K="9", N="1")
    assert rewritten(model.with_values({"r": 4})).decode() == expected


@given(st.floats(-1e30, 1e30).filter(lambda value: abs(value) > 1e-30))
def test_every_digit_is_kept(value):
    text = rewritten(popdsl.parse(OLD).with_values({"r": value})).decode()
    assert popdsl.parse(text).parameters["r"] == value


def test_an_edit_made_meanwhile_is_not_lost(tmp_path):
    path = tmp_path / "model.pop"
    path.write_text(OLD, "utf-8")
    model = popdsl.load(path).with_values({"r": 2})
    source = source_of(model)
    path.write_text(OLD + "\n# a new thought", "utf-8")
    with pytest.raises(popdsl.RunError, match="E753"):
        save_spec(path, model, source)
    assert path.read_text("utf-8").endswith("a new thought")
