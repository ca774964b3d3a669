from datetime import datetime

import pytest

from popdsl.core.diagnostics import InputError
from popdsl.tables.series.read import read_series

SITE = [("site", ["north", "south"])]
YEARS = (1990.0, 1991.0, 1992.0)


def read(text, axes=(), column=None, name="rain"):
    return read_series("f.csv", text.encode(), name, axes, column)


@pytest.mark.parametrize(
    "text",
    [
        "year,rain,heat\n1990,1.5,7\n1991,-2,8\n1992,3,9\n",
        "heat,Rain (mm),Year\n9,3,1992\n7,1.5,1990\n8,-2,1991\n",
        "year;precipitation\n1990;1,5\n1991;-2\n1992;3\n",
        '"","year","mm"\n"1",1990,1.5\n"2",1991,-2\n"3",1992,3\n',
        "Synthetic rain\n\nyear\train\n\tmm\n1990\t1.5\n1991\t-2\n1992\t3\nTotal\t2.5\n",
        "variable,1990,1991,1992\nheat,7,,9\nrain,1.5,-2,3\n",
        "year,variable,value\n1990,rain,1.5\n1990,heat,7\n1991,rain,-2\n1992,rain,3\n",
    ],
)
def test_forms_of_one_series(text):
    series = read(text)
    assert (series.times, series.values.tolist(), series.warnings) == (YEARS, [[1.5, -2, 3]], ())


@pytest.mark.parametrize(
    "text",
    [
        "date,rain\n2020-02-01,2\n2020-01-01,1\n2020-03-01,3\n",
        "year,month,day,mm\n2020,1,1,1\n2020,2,1,2\n2020,3,1,3\n",
        "year,Jan,Feb,Mar\n2020,1,2,3\n",
    ],
)
def test_dates(text):
    series = read(text)
    assert series.times == tuple(datetime(2020, month, 1) for month in (1, 2, 3))
    assert series.values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "year,rain[south],heat[north],rain[north]\n1990,4,0,1\n1991,5,0,2\n1992,6,0,3\n",
        "year,rain.north.,rain_south\n1990,1,4\n1991,2,5\n1992,3,6\n",
        "year,South (mm),North (mm)\n1992,6,3\n1990,4,1\n1991,5,2\n",
        "site,1990,1991,1992\nsouth,4,5,6\nnorth,1,2,3\n",
        "place,year,mm\nsouth,1990,4\nnorth,1990,1\nnorth,1992,3\n"
        "north,1991,2\nsouth,1991,5\nsouth,1992,6\n",
    ],
)
def test_forms_with_an_index(text):
    series = read(text, SITE)
    assert (series.times, series.values.tolist()) == (YEARS, [[1, 2, 3], [4, 5, 6]])


def test_numbered_members_head_columns():
    series = read("year,2,1,3\n1990,2,1,3\n1991,5,4,6\n", [("plot", ["1", "2", "3"])])
    assert series.values.tolist() == [[1, 4], [2, 5], [3, 6]]


def test_the_last_index_varies_fastest():
    sites = {"north": 100, "south": 200}
    rows = [f"{t},{d},{s},{sites[s] + 10 * d + t}" for t in (0, 1) for d in (2, 1) for s in sites]
    series = read("\n".join(["t,depth,site,rain", *rows]), [*SITE, ("depth", ["1", "2"])])
    assert series.values.tolist() == [[110, 111], [120, 121], [210, 211], [220, 221]]


def test_a_chosen_column_and_several_names_from_one_file():
    text = "t,rain,air temp\n0,1,7\n1,2,8\n"
    assert read(text, column="air temp").values.tolist() == [[7, 8]]
    assert read(text, name="air_temp").values.tolist() == [[7, 8]]
    assert read(text).values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "axes", "code", "line", "words"),
    [
        ("t,a,b\n0,1,2\n1,1,2\n", (), "E760", 1, 'column "a"'),
        ("t,rain\n0,1\n1,1\n", SITE, "E760", 1, "rain[north]"),
        ("t,rain\n0,1\n1,\n2,1\n", (), "E761", 3, "column `rain`"),
        ("name,1990,1991,1992\nrain,1,NA,2\n", (), "E761", 2, "column `1991`"),
        ("t,rain\n0,1\n1,2\n1,3\n", (), "E762", 4, "in row 3"),
        ("t,site,rain\n0,a,1\n0,b,2\n1,a,3\n", (), "E762", 3, "differ in `site`"),
        ("t,north\n0,1\n1,2\n", SITE, "E763", 1, "`south`"),
        ("t,site,rain\n0,north,1\n0,south,1\n1,north,2\n", SITE, "E763", 4, "rain[south]"),
        ("t,site,rain\n0,north,1\n1,suoth,1\n", SITE, "E742", 3, "`south`?"),
        ("t,rain\n0,1\n", (), "E764", 2, "param rain"),
        ("t,rain\n0,1\n1,trace\n2,1\n", (), "E745", 3, "`trace`"),
        ("date,rain\n01/02/2020,1\n03/04/2020,2\n", (), "E713", None, "2024-01-31"),
        ("", (), "E703", 1, "time,rain"),
    ],
)
def test_faults_name_the_place_and_the_cure(text, axes, code, line, words):
    with pytest.raises(InputError) as caught:
        read(text, axes)
    (fault,) = caught.value.diagnostics
    assert (fault.code, fault.origin.file) == (code, "f.csv")
    assert line in (None, fault.origin.line)
    assert words in str(fault)
    assert "--" not in fault.hint


def test_doubts_are_warned_of():
    assert [w.code for w in read("x,rain\n5,1\n7,-9999\n").warnings] == ["W760", "W761"]
