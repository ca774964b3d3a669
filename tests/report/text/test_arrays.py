"""Reports on models with indices, in the user's own names."""

import json
import re

import numpy as np
import pytest

import popdsl
from popdsl.report.json.parameters import parameter_keys
from popdsl.report.json.strict import dumps
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.equations import equations

PATCHES = """time continuous
index site = north, "St. Kilda", south
param D[site, site] from "moves.csv"
species N[site] = [5, 10, 20]
flow N[i] -> N[j] = D[{}]*N[i] for i in site, j in site
"""
MOVES = {"moves.csv": b"from,to,rate\nnorth,south,0.25\n"}
AGES = """time discrete
index age = 3 to {}
index year = 1990, 1995, 2001
param s[a in age] = 1/a, w[y in year] = y - 1990
species N[a in age] = 20 {{ next = if a == 3 then w[1995]*sum(N) else binomial(N[a - 1], s[a]) }}
every 2 {{ N[4] = 0 }}
"""
LESLIE = r"""time discrete
index age = 1 to 4
index lake = "a$b_%&\x", "Øy, nord"
param s[age] = 0.5, f[lake] = [2, 1]
species N[a in age, p in lake] = 8 {
  next = if a == 1 then sum(f[q]*N[4, q] for q in lake) else s[a - 1]*N[a - 1, p]
}
"""


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("subscripts", "move"), [("i, j", "N[north] -> N[south]"), ("j, i", "N[south] -> N[north]")]
)
def test_check_tells_a_dispersal_matrix_from_its_transpose(subscripts, move):
    text = flat(equations(popdsl.parse(PATCHES.format(subscripts), tables=MOVES)))
    assert f"for example, {move} = D[north, south]*{move[:8]}, with D[north, south] = 0.25" in text
    assert "3 × 3 values from moves.csv; 8 cells are not listed, and so 0" in text
    assert 'site = north, "St. Kilda", south (3 members)' in text


def test_check_turns_positions_back_into_members():
    text = flat(equations(popdsl.parse(AGES.format(7))))
    assert "if a == 3 then w[1995]*sum(N) else binomial(N[a - 1], s[a])" in text
    assert "s[a in age] = 1/a" in text and "w[y in year] = y - 1990" in text
    assert "1990: 0, 1995: 5, 2001: 11" in text and "every 2 { N[4] = 0 }" in text


def test_check_and_the_notebook_do_not_grow_with_an_index():
    small, large = (popdsl.parse(AGES.format(last)) for last in (100, 100_000))
    for show in (equations, popdsl.Model._repr_markdown_):
        assert len(show(large)) < len(show(small)) + 100
    assert "species" not in vars(large)  # the names of the elements were never made


def test_check_shows_flows_in_discrete_time_after_the_fields():
    spec = "time discrete\nsizes real\nspecies A = 1 { multiplier = 2 }\nspecies B = 0\n"
    text = flat(equations(popdsl.parse(spec + "flow A -> B = A/4")))
    assert "A(t + 1) = 2*A - flows out" in text and "B(t + 1) = B + flows in" in text
    assert "Sizes are real" in text and "multinomial" not in text


def test_an_analysis_is_reported_by_array():
    analysis = popdsl.analyze(popdsl.parse(LESLIE))
    text = flat(analysis_text(analysis))
    # λ^4 = s^3 (f1 + f2), so scaling all of s has elasticity 3/4, and all of f has 1/4.
    assert f"λ = {(3 / 8) ** 0.25:.6g}" in text
    assert "all of s 0.75 all of f 0.25" in text and "N[age, lake], stable share:" in text
    latex = analysis_latex(analysis).replace("\\allowbreak ", "")
    assert r"a\$b\_\%\&\textbackslash{}x" in latex and "a$b" not in latex and latex.isascii()


def test_labels_are_not_markup_in_a_notebook():
    model = popdsl.parse(LESLIE + r'output first = N[1, "a$b_%&\x"]')
    text = model._repr_markdown_()
    assert text.count("$") == 4 and r"\x" not in text
    assert not re.search(r"(?<!\\)%", text.split("$$")[1])


def test_json_leaves_out_only_very_large_arrays():
    spec = "time discrete\nindex i = 1 to 101\nparam r = 2, K[j in i] = j, D[i, i] = 1\n"
    model = popdsl.parse(spec + "species N = 1 { next = r*K[1]*D[1, 1]*N }")
    found = json.loads(dumps(parameter_keys(model)))
    assert found["omitted_parameters"] == {"D": [101, 101]}
    assert found["parameters"] == {"r": 2} | {f"K[{n}]": n for n in np.arange(1, 102).tolist()}
