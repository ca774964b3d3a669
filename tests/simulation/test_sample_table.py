"""The columns of a sample, as samplers and spreadsheets write them."""

import numpy as np
import pytest

import popdsl
from popdsl.core.sweeps import Grid
from popdsl.simulation.sample import make_sample
from popdsl.simulation.sample_table import read_sample

MODEL = popdsl.parse(
    "time discrete\nindex site = north, south\nparam r = 1, K[site] = 5\nspecies N[site] = 3"
)
WANTED = {"r": [0.5, 0.25], "K[north]": [10, 20]}


def read(tmp_path, text):
    (file := tmp_path / "draws.csv").write_text(text)
    columns, warnings = read_sample(MODEL, file)
    return {name: x.tolist() for name, x in columns.items()}, [w.message for w in warnings]


@pytest.mark.parametrize(
    "text",
    [
        "chain,draw,r,K[north],log_likelihood\n0,0,0.5,10,-3\n0,1,0.25,20,NA\n",
        '"",".chain","r","K[ north ]"\n"1",1,0.5,10\n"2",1,0.25,20\n',
        "r;K[north]\r\n0,5;10\r\n\r\n0,25;20\r\n",
        "lp__\tr\tK[north]\n-1\t5e-1\t10\n-2\t.25\t20\n",
    ],
)
def test_forms_that_need_no_remark(tmp_path, text):
    assert read(tmp_path, text) == (WANTED, [])


def test_what_is_guessed_or_left_out_is_said(tmp_path):
    columns, said = read(tmp_path, "Draws\nr,K.north.,rr\n0.5,10,a\n0.25,20,b\nmean,15,\n")
    assert columns == WANTED and len(said) == 4
    for words in ("`K.north.` is taken as `K[north]`", "parameter: `rr`", "row 1", "row 5"):
        assert words in " ".join(said)


def test_one_column(tmp_path):
    assert read(tmp_path, "r\n0.5\n0.25\n") == ({"r": [0.5, 0.25]}, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n", "no column of the sample names"),
        ("0.5,1\n0.2,2\n", "no column of the sample names"),
        ("r,K[east]\n1,2\n", "`east` is not in `site`"),
        ("r,r\n1,2\n", "two columns"),
        ("K[north],K\n1,2\n", "two columns"),
        ("r,K\n1,2\n1,NA\n", "row 3, column `K`"),
        ("r,K\n", "no rows"),
        ("r\n0,5\n0,7\n", "row 2 has 2 cells"),
        ("", "parameters' names"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(popdsl.InputError) as caught:
        read(tmp_path, text)
    assert words in str(caught.value) and "draws.csv" in str(caught.value)


def test_arrays_and_data_frames():
    columns, _ = read_sample(MODEL, {"K": [[10, 1], [20, 2]], "chain": "ab"})
    assert columns["K[north]"].tolist() == [10, 20] and columns["K[south]"].tolist() == [1, 2]
    for wrong in ({"r": 1}, {"r": [1, np.nan]}, {"r": [1], "K": [1, 2]}, {"r": ["a"]}, [1, 2]):
        with pytest.raises(popdsl.InputError, match="E370"):
            read_sample(MODEL, wrong)
    frame = pytest.importorskip("pandas").DataFrame(WANTED, index=[7, 3])
    assert {name: list(x) for name, x in read_sample(MODEL, frame)[0].items()} == WANTED


def test_what_is_set_or_swept_is_not_sampled():
    model, grid = MODEL.with_values({"K[north]": 1}), Grid.of(MODEL, {"r": [1, 2]})
    sample, [warning] = make_sample(model, grid, {"r": [3], "K": [4]})
    assert sample.names == ("K[south]",) and "`r`, `K[north]`" in warning.message
    with pytest.raises(popdsl.InputError, match="nothing is left to sample"):
        make_sample(model, grid, {"r": [3]})
    with pytest.raises(popdsl.InputError, match="has no `prior`"):
        make_sample(model, grid, "prior")


def test_the_case_of_a_name_matters(tmp_path):
    columns, said = read(tmp_path, "R,K.North\n0.5,10\n0.25,20\n")
    assert columns == {"K[north]": [10, 20]}
    assert "no such parameter: `R`" in said[-1]


def test_a_missing_file_may_have_meant_the_priors():
    with pytest.raises(popdsl.InputError, match="the word `prior`"):
        read_sample(MODEL, "priors")
