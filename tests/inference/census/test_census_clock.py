"""`begin` and `--step`: from a census's own times to the model's. The tables are synthetic."""

from datetime import date

import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.inference.census.read import read_census

STEPS = popdsl.parse("time discrete\nspecies N = 1 { next = N }")
FLOWS = popdsl.parse("time continuous\nspecies N = 1 { growth = 0.1 }")


def read(header, times, model=STEPS, **options):
    cells = times.split(",")
    return read_census({header: cells, "N": [1] * len(cells)}, model, **options)


@pytest.mark.parametrize(
    ("header", "cells", "options", "times", "begin"),
    [
        ("day", "7,14", {}, [7, 14], 7),
        ("day", "7,14", {"begin": "0"}, [7, 14], 0),
        ("day", "7,14", {"begin": -1.5}, [7, 14], -1.5),
        ("day", "4,6,10", {"step": 2}, [0, 1, 3], 0),
        ("day", "7,14", {"step": "week", "begin": 0}, [1, 2], 0),
        ("week", "1,2,4", {"step": "1/7"}, [0, 7, 21], 0),
        ("week", "1,2", {"step": "day"}, [0, 7], 0),
        ("time (h)", "0,48", {"step": "day"}, [0, 2], 0),
        ("year", "1990,1992", {"step": "year", "begin": 1989}, [1, 3], 0),
        ("year", "1990,1990.083,1990.167", {"step": "month"}, [0, 1, 2], 0),
        ("t", "0,0.1,0.3", {"step": 0.1}, [0, 1, 3], 0),
        ("t", "0,3", {"step": 2}, [0, 1.5], 0),
        ("date", "2024-01-08,2024-01-15", {}, [0, 7], 0),
        ("date", "2024-01-08,2024-01-15", {"begin": "2024-01-01"}, [7, 14], 0),
        ("date", "2024-01-08,2024-01-15", {"begin": date(2024, 1, 1), "step": "week"}, [1, 2], 0),
        ("date", "2024-01-08,2024-01-15", {"begin": 2024}, [7, 14], 0),
        ("date", "2024-01-08,2024-01-15", {"begin": 20240101}, [7, 14], 0),
        ("date", "2024-01-08,2024-01-15", {"begin": -7}, [0, 7], -7),
        ("date", "2024-01-08,2024-02-05", {"step": "2 weeks"}, [0, 2], 0),
        ("date", "08/02/2024,15/02/2024", {"begin": "01/02/2024"}, [7, 14], 0),
        ("date", "2024-02-08,2024-02-09", {"begin": "02/01/2024", "dates": "mdy"}, [7, 8], 0),
        ("date", "2024-01-31,2024-02-29,2024-04-02", {"step": "month"}, [0, 1, 3], 0),
        ("date", "2020-05-30,2021-04-02,2024-06-01", {"step": "year"}, [0, 1, 4], 0),
        ("date", "45296,45310", {"begin": 45289}, [7, 21], 0),
        ("month", "202312,202401", {"begin": "202310", "step": "month"}, [2, 3], 0),
        ("month", "202312,202401", {"begin": 202311}, [30, 61], 0),
    ],
)
def test_times_are_put_on_the_clock_of_the_model(header, cells, options, times, begin):
    census = read(header, cells, **options)
    assert (census.times.tolist(), census.begin) == (times, begin)
    assert census.clock.stated == ("begin" in options)


@pytest.mark.parametrize(
    ("header", "cells", "options", "code", "words"),
    [
        ("day", "7,14", {"begin": "2024-01-01"}, "E716", "`day` holds numbers"),
        ("day", "7,14", {"begin": "soon"}, "E716", "not a number"),
        ("day", "7,14", {"begin": float("nan")}, "E716", "not a number"),
        ("date", "2024-01-08,2024-01-15", {"begin": "2023-02-30"}, "E716", "not a date"),
        ("date", "2024-01-08,2024-01-15", {"begin": 1e30}, "E716", "not a date"),
        ("date", "2024-03-08,2024-03-15", {"begin": "01/02/2024"}, "E713", "--dates"),
        ("day", "7,14", {"step": 7, "model": FLOWS}, "E717", "discrete time"),
        *[("day", "7,14", {"step": s}, "E717", "1/7") for s in (0, -1, "1/0", "moon", "", "inf")],
        ("t", "7,14", {"step": "week"}, "E717", "names no unit"),
        ("day", "0,30", {"step": "month"}, "E717", "counts days"),
        ("day", "7,14", {"begin": 10}, "E718", "--begin 7"),
        ("date", "2024-01-08,2024-01-15", {"begin": "2024-01-09"}, "E718", "2024-01-09"),
        ("date", "2024-01-08,2024-01-15", {"step": "month"}, "E719", "both are in 2024-01"),
    ],
)
def test_a_clock_that_cannot_be_set_is_refused(header, cells, options, code, words):
    with pytest.raises(InputError) as caught:
        read(header, cells, **options)
    (problem,) = caught.value.diagnostics
    assert problem.code == code
    assert words in problem.message + problem.hint


def test_the_clock_gives_back_the_times_of_the_census():
    assert read("year", "1990,1994", step=2).clock.describe(2) == "1994"
    assert read("date", "2024-01-08,2024-01-15", step="week").clock.describe(4) == "2024-02-05"
    assert read("month", "202311,202312", step="month").clock.describe(2) == "2024-01"


def test_months_in_two_columns_are_steps():
    table = {"year": [2023, 2024, 2024], "month": [12, 1, 3], "N": [1, 2, 3]}
    assert read_census(table, STEPS, step="month", begin="2023-11").times.tolist() == [1, 2, 4]


def test_the_beginning_is_that_of_the_spec_unless_one_is_given():
    assert read("day", "7,14", STEPS.with_begin(2)).begin == 2
    assert read("day", "7,14", STEPS.with_begin(2), begin=5).begin == 5
    dated = STEPS.with_begin("2024-01-01")
    assert read("date", "2024-01-08,2024-01-15", dated).times.tolist() == [7, 14]
    assert read("time", "7,14", dated).begin == 0
    with pytest.raises(InputError, match="`year` holds numbers"):
        read("year", "2024,2025", dated)


def test_rows_without_counts_may_precede_the_beginning():
    census = read_census({"year": [1990, 1991, 1992], "N": [None, 4, 5]}, STEPS, begin=1991)
    assert (census.times.tolist(), census.lines.tolist()) == ([1991, 1992], [2, 3])


def test_a_date_to_begin_joins_parts_of_which_only_one_varies():
    table = {"year": [2023, 2023], "month": [10, 11], "N": [1, 2]}
    for begin in ("2023-09", 202309, 9):
        assert read_census(table, STEPS, step="month", begin=begin).times.tolist() == [1, 2]
