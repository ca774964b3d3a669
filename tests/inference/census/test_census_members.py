# ruff: noqa: E501
import pytest

import popdsl
from popdsl.inference.census.read import read_census

STAGES = """time continuous
index stage = egg, adult
species N[stage] = 1 { growth = 0 }
output total = sum(N)
"""
PATCHES = """time continuous
index stage = egg, adult
index site = north, south
species N[stage, site] = 1 { growth = 0 }
output pooled[s in stage] = sum(N[s, i] for i in site)
"""
AGES = """time continuous
index age = 0 to 1
species S[age] = 1 { growth = 0 }
species I[age] = 1 { growth = 0 }
"""
BY_STAGE = {"N[egg]": [5, 7], "N[adult]": [6, 8]}
BY_SITE = {"N[egg,north]": [5, 7], "N[adult,south]": [6, 8]}
BY_AGE = {"S[0]": [5, 7], "S[1]": [6, 8], "I[0]": [1, 3], "I[1]": [2, 4]}
ROWS = "\n0,egg,5\n0,Adult,6\n1,adult,8\n1,egg,7"


def counts(tmp_path, spec, text, **options):
    (file := tmp_path / "census.csv").write_text(text + "\n")
    census = read_census(file, popdsl.parse(spec), **options)
    assert census.series_names == ("",) or "series" in options or "plot" in text
    return {name: values.tolist() for name, values in census.counts.items()}


@pytest.mark.parametrize(
    ("spec", "text", "options", "expected"),
    [
        (STAGES, "day,N[egg],N[Adult]\n0,5,6\n1,7,8", {}, BY_STAGE),
        (STAGES, "day,N.egg.,N_adult\n0,5,6\n1,7,8", {}, BY_STAGE),
        (STAGES, "day,adult,egg\n0,6,5\n1,8,7", {}, BY_STAGE),
        (STAGES, "day,a,b\n0,5,6\n1,7,8", {"column": {"N[ egg]": "a", "N[ADULT]": "b"}}, BY_STAGE),
        (STAGES, "day,stage,count" + ROWS, {}, BY_STAGE),
        (STAGES, "day,form,N" + ROWS, {}, BY_STAGE),
        (STAGES, "day,stage,total" + ROWS, {}, BY_STAGE),
        (STAGES, "day,stage,n" + ROWS + "\n1,pupa,9", {}, BY_STAGE),
        (STAGES, "day,stage,n" + ROWS.replace("egg", "ova"), {"column": {"N[egg]": "ova"}}, BY_STAGE),
        (STAGES, "day,species,count\n0,N[egg],5\n0,N[adult],6\n1,N[adult],8\n1,N[egg],7", {}, BY_STAGE),
        (STAGES, "stage,2001,2002,2003\negg,5,7,9\nadult,6,8,9", {}, {"N[egg]": [5, 7, 9], "N[adult]": [6, 8, 9]}),
        (STAGES, "day,N[egg],total\n0,5,6\n1,7,8", {"column": {"N": None}}, {"total": [6, 8]}),
        (PATCHES, 'day,"N[egg,north]","N[adult, south]"\n0,5,6\n1,7,8', {}, BY_SITE),
        (PATCHES, "day,site,stage,count\n0,north,egg,5\n0,south,adult,6\n1,south,adult,8\n1,north,egg,7", {}, BY_SITE),
        (PATCHES, "day,stage,count" + ROWS, {}, {"pooled[egg]": [5, 7], "pooled[adult]": [6, 8]}),
        (AGES, "day,age,S,I\n0,0,5,1\n0,1,6,2\n1,0,7,3\n1,1,8,4", {}, BY_AGE),
        (AGES, "day,age,well,ill\n0,0,5,1\n0,1,6,2\n1,0,7,3\n1,1,8,4", {"column": {"S": "well", "I": "ill"}}, BY_AGE),
        (AGES, "day,class,age,count\n0,S,0,5\n0,I,1,2\n1,S,0,7\n1,I,1,4", {}, {"S[0]": [5, 7], "I[1]": [2, 4]}),
    ],
)  # fmt: skip
def test_forms_of_an_indexed_census(tmp_path, spec, text, options, expected):
    assert counts(tmp_path, spec, text, **options) == expected


def test_a_misspelt_member_is_warned_of():
    table = {"day": [0, 1, 1], "age": ["0.0", "1e0", "l"], "S": [5, 6, 7]}
    census = read_census(table, popdsl.parse(AGES))
    assert [*census.counts] == ["S[0]", "S[1]"] and "no element for `l`" in census.warnings[-1]


def test_replicates_stay_series(tmp_path):
    text = "day,plot,stage,count\n0,A,egg,5\n1,A,egg,7\n0,B,egg,6\n1,B,egg,8"
    assert counts(tmp_path, STAGES, text) == {"N[egg]": [5, 7, 6, 8]}


@pytest.mark.parametrize(
    ("spec", "text", "options", "words"),
    [
        (AGES, "day,age,count\n0,0,5\n1,1,6", {}, "could be of S, I"),
        (STAGES, "day,a\n0,5\n1,6", {"column": {"N": "a"}}, "--column 'N[egg]=COLUMN'"),
        (STAGES, "day,a,b\n0,5,1\n1,6,3", {}, "--column 'N[egg]=COLUMN'"),
        (STAGES, "day,stage,count" + ROWS + "\n2,,4", {}, "not named"),
    ],
)
def test_refusals(tmp_path, spec, text, options, words):
    with pytest.raises(popdsl.InputError) as refused:
        counts(tmp_path, spec, text, **options)
    assert words in str(refused.value)
