"""Models and analyses in a notebook, in pandas, and with no parameters to show."""

import html
import re

import pytest

import popdsl
from popdsl.report.text.analysis import analysis_text

LOGISTIC = "time continuous\nspecies N = 5 { birth = 2, death = 1 + N/100 }"


def test_a_model_shows_its_equations():
    spec = "time continuous\nparam alpha1 = 2\nspecies my_N = 5 { growth = 0.07 - alpha1*my_N }"
    shown = popdsl.parse(spec)._repr_latex_()
    assert all(part in shown for part in (r"\frac{d\,\mathit{my\_N}}{dt}", r"\alpha_{1}", "0.07"))


def test_a_title_stays_text():
    title = "$5 *or* <b>[x](y)</b> & $6_a_"
    model = popdsl.parse(f'model "{title}"\n{LOGISTIC}')
    for shown in (model, popdsl.analyze(model)):
        written = re.sub("</?span>", "", shown._repr_markdown_().split("**")[1])
        assert html.unescape(written) == title
        assert not set(written) & set("$*<[_")


def test_a_large_model_is_cut_short():
    lines = [f"species N{i} = 5 {{ growth = 1 - N{i}/100 }}" for i in range(200)]
    shown = popdsl.parse("\n".join(["time continuous", *lines]))._repr_markdown_()
    assert len(shown) < 2000
    assert "192 more species" in shown


def test_pandas_has_a_row_for_each_equilibrium():
    pytest.importorskip("pandas")
    frame = popdsl.analyze(popdsl.parse(LOGISTIC)).to_pandas()
    assert frame["N"].tolist() == [100, 0]
    assert frame["variance_N"][0] == pytest.approx(200)


def test_equations_without_parameters_stand_once():
    text = analysis_text(popdsl.analyze(popdsl.parse(LOGISTIC)))
    assert text.count("z + 1 = 0") == 1
    assert "in numbers" not in text
    assert "> 0" not in text
