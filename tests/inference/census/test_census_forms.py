"""Synthetic tables in the forms that ecologists keep. In each text, `|` ends a line."""

import io
from datetime import date, time, timedelta

import numpy as np
import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.inference.census.read import read_census


def model(names):
    species = "".join(f"species {name} = 1 {{ growth = 0.1 }}\n" for name in names.split())
    return popdsl.parse("time continuous\n" + species)


ONE, TWO = model("N"), model("hare lynx")
STEPS = popdsl.parse("time discrete\nspecies N = 1 { next = N }")


@pytest.fixture
def read(tmp_path):
    def read(text, model=ONE, **options):
        (tmp_path / "census.csv").write_text(text.replace("|", "\n"))
        return read_census(tmp_path / "census.csv", model, **options)

    return read


def timed(header, cells):
    return f"{header},N|" + "|".join(f"{cell},{n}" for n, cell in enumerate(cells.split("|"), 5))


MONTHS, QUARTERS, WEEKS, HALVES = [0, 31, 92], [0, 92, 183], [0, 7, 35], [0, 0.5, 1]
TIMES = [
    ("month", "202310|202311|202401", MONTHS),
    ("month", "202310.0|2.02311e5|202 401", MONTHS),
    ("month", "202.310|202.311|202.401", MONTHS),
    ("when", "202310|202311|202401", MONTHS),
    ("month", "2023-10|2023-11|2024-01", MONTHS),
    ("month", "2023/10|2023/11|2024/1", MONTHS),
    ("month", "Oct 2023|November 2023|Jan2024", MONTHS),
    ("month", "2023 Oct|2023 Nov|2024 Jan", MONTHS),
    ("date", "Oct-23|Nov-23|Jan-24", MONTHS),
    ("time", "2023M10|2023M11|2024M01", MONTHS),
    ("time", "2023.10|2023.11|2024.01", MONTHS),
    ("year_month", "2023.1|2023.11|2024.01", MONTHS),
    ("month", "2023.10|2023.11|2024.1", MONTHS),
    ("year,date", "2023,2023-10-01|2023,2023-11-01|2024,2024-01-01", MONTHS),
    ("year,month", "2023,202310|2023,202311|2024,202401", MONTHS),
    ("year,month", "2023,Jul|2023,Aug|2023,Oct", MONTHS),
    ("year,month,date", "2023,10,5|2023,11,5|2024,1,5", MONTHS),
    ("date", "01Oct2023|01NOV2023|1jan2024", MONTHS),
    ("date", "2023274|2023305|2024001", MONTHS),
    ("date", "15102023|15112023|15012024", MONTHS),
    ("sample date", "45200|45231|45292", MONTHS),
    ("observer,survey_date", "A,2023-10-01|B,2023-11-01|A,2024-01-01", MONTHS),
    ("", "2023-10-01|2023-11-01|2024-01-01", MONTHS),
    ("quarter", "2023Q4|2024-Q1|Q2 2024", QUARTERS),
    ("quarter", "2023.4|2024.1|2024.2", QUARTERS),
    ("year,quarter", "2023,Q4|2024,Q1|2024,Q2", QUARTERS),
    ("week", "2023-W52|2024-W01|2024W05", WEEKS),
    ("week", "202352|202401|202405", WEEKS),
    ("week", "2024-01|2024-02|2024-06", WEEKS),
    ("year,week", "2023,52|2024,1|2024,5", WEEKS),
    ("week,year", "53,2020|1,2021|5,2021", WEEKS),
    ("winter", "1998/99|1999/00|2001/2002", [1998, 1999, 2001]),
    ("year", "2000-01|2001-02|2003-04", [2000, 2001, 2003]),
    ("year", "X1990|X1991|X1993", [1990, 1991, 1993]),
    ("year", "1990.1|1990.5|1991.25", [1990.1, 1990.5, 1991.25]),
    ("Unnamed: 0", "1990|1991|1993", [1990, 1991, 1993]),
    ("X,when", "1,0|2,4|3,9", [0, 4, 9]),
    ("time", "Day 0|day 3|Day 10", [0, 3, 10]),
    ("time", "0|24h|48 h", [0, 24, 48]),
    ("time", "0:00|12:30|36:00", [0, 12.5, 36]),
    ("time", "0 days 00:00:00|0 days 12:00:00|1 days", HALVES),
    ("month", "May|June|Sept.", [5, 6, 9]),
    ("week,day", "1,1|1,4|2,8", [1, 4, 8]),
    ("day,hour", "0,0|0,12|1,36", [0, 12, 36]),
    ("date,time", "2024-01-01,0|2024-01-01,0.5|2024-01-02,1", HALVES),
    ("date,time", "2024-01-01,08:00|2024-01-01,20:00|2024-01-02,08:00", HALVES),
    ("time,date", "12:00 AM,2024-01-01|12:00 p.m.,2024-01-01|12am,2024-01-02", HALVES),
    ("date,time,half", "2024-01-01,8:00,AM|2024-01-01,8:00,PM|2024-01-02,8:00,AM", HALVES),
    ("date,time", "2024-01-01,0830|2024-01-01,2030|2024-01-02,830", HALVES),
    ("date,time", "2024-01-01,8.15|2024-01-01,9.45|2024-01-02,8.15", [0, 1 / 16, 1]),
    ("date,time", "45292,0.25|45292,0.75|45293,0.25", HALVES),
    ("date,hour", "2024-01-01,8|2024-01-01,20|2024-01-02,8", HALVES),
    ("date,hour,minute", "2024-01-01,8,15|2024-01-01,9,45|2024-01-02,8,15", [0, 1 / 16, 1]),
    ("year,month,day,hour", "2023,11,30,8|2023,11,30,20|2023,12,1,8", HALVES),
    ("day,hour", "0,0|0,12|1,0", HALVES),
    ("day,time", "0,00:00|0,12:00|1,00:00", HALVES),
    ("date", "2024010108|2024010120|2024010208", HALVES),
    ("date", "13 Jan 2024 8 am|13 Jan 2024 8:00 PM|14 Jan 2024 08:00", HALVES),
    ("date,hours", "2024-01-01,3|2024-01-02,5|2024-01-04,2", [0, 1, 3]),
    ("day,plot area", "0,3|1,5|3,2", [0, 1, 3]),
]


@pytest.mark.parametrize(("header", "cells", "times"), TIMES)
def test_each_way_to_write_the_time(read, header, cells, times):
    census = read(timed(header, cells))
    np.testing.assert_allclose(census.times, times)
    assert census.counts["N"].tolist() == [5, 6, 7]
    assert (census.series_names, census.warnings) == (("",), ())


# As numbers, these lose the zeros that tell October from January.
LOSSY = ("2023.10|2023.11|2024.1", "202.310|202.311|202.401")


@pytest.mark.parametrize(("header", "cells", "times"), [t for t in TIMES if t[1] not in LOSSY])
def test_pandas_changes_no_time(header, cells, times):
    text = io.StringIO(timed(header, cells).replace("|", "\n"))
    frame = pytest.importorskip("pandas").read_csv(text)
    np.testing.assert_allclose(read_census(frame, ONE).times, times)


@pytest.mark.parametrize(
    ("header", "cells", "code", "line", "words"),
    [
        ("month", "202311|202312|202313", "E712", 4, "`202313` is not written as `202311`"),
        ("day", "0|1|2024-01-03|4", "E712", 4, "not a number, as most"),
        ("time", "0 h|12 h|2 d|60 h", "E712", 4, "`2 d`"),
        ("date", "12 May|19 May|2 June", "E712", 2, "has no year"),
        ("date", "May-12|May-19|Jun-02", "E712", 2, "has no year"),
        ("date", "231030|231106|231113", "E713", 2, "write the year in full"),
        ("month", "11|12|1|2", "E721", 4, "add a column `year`"),
        ("month", "Nov|Dec|Jan", "E721", 4, "add a column `year`"),
        ("week", "51|52|1", "E721", 4, "add a column `year`"),
        ("time", "18:00|22:00|02:00", "E721", 4, "add a column `date`"),
        ("year,week", "2023,52|2023,53|2024,1", "E712", 3, "from 1 to 52"),
        ("date,time", "2024-01-01,08:00|2024-01-01,18:00|2024-01-02,", "E712", 4, "--time date"),
        ("date,time", "2024-01-01,08:00|2024-01-01,18:00|2024-01-02,dusk", "E712", 4, "`dusk`"),
        ("", "0|1|2", "E707", 1, "head it `time`"),
        ("year,species", "1990,hare|1990,lynx|1991,hare", "E720", 1, '--where "species=hare"'),
    ],
)
def test_a_time_that_cannot_be_read_is_refused_for_its_reason(
    read, header, cells, code, line, words
):
    with pytest.raises(InputError) as caught:
        read(timed(header, cells))
    (problem,) = caught.value.diagnostics
    assert (problem.code, problem.origin.line) == (code, line)
    assert words in problem.message + problem.hint


def test_a_clock_is_joined_only_where_it_is_wanted(read):
    text = timed("date,time", "2024-01-01,06:00|2024-01-02,12:00")
    assert read(text).times.tolist() == [0, 1.25]
    assert read(text, STEPS).times.tolist() == read(text, time="date").times.tolist() == [0, 1]
    assert read(text, STEPS, time="date,time", step="6 hours").times.tolist() == [0, 5]


def test_a_part_of_the_time_that_is_unused_draws_a_warning(read):
    text = timed("year,season", "1990,spring|1990,autumn|1991,spring")
    assert "differ in `season`" in read(text).warnings[0]
    assert not read(text, time="year").warnings


YEARS = [1990, 1992, 1993]
ROWS = "|Heron,North,5,NULL,6,7|Otter,North,NULL,NULL,NULL,NULL|Wren,South,1,2,3,4"


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("1990,1991,1992,1993", YEARS),
        ("X1990,X1991,X1992,X1993", YEARS),
        ("Y1990,Y1991,Y1992,Y1993", YEARS),
        ("1990 [YR1990],1991 [YR1991],1992 [YR1992],1993 [YR1993]", YEARS),
        ("1990/91,1991/92,1992/93,1993/94", YEARS),
        ("X1990.91,X1991.92,X1992.93,X1993.94", YEARS),
        ("day 0,day 1,day 2,day 7", [0, 2, 7]),
        ("0,1,2,7", [0, 2, 7]),
        ("1/22/20,1/23/20,1/24/20,2/1/20", [0, 2, 10]),
        ("X2020.01.22,X2020.01.23,X2020.01.24,X2020.02.01", [0, 2, 10]),
        ("Oct-23,Nov-23,Dec-23,Jan-24", [0, 61, 92]),
        ("202310,202311,202312,202401", [0, 61, 92]),
    ],
)
def test_times_across_the_headings(read, headings, times):
    text = f"Wetland counts||Species,Region,{headings}{ROWS}|Total,,6,2,9,11"
    for census in (
        read(text, where={"Species": "heron"}),
        read(text, column={"N": "Heron"}),
        read(text, model("Heron")),
    ):
        assert census.times.tolist() == times
        assert [counts.tolist() for counts in census.counts.values()] == [[5, 6, 7]]
        assert census.lines.tolist() == [4, 4, 4]


def test_rows_of_a_living_planet_table_are_series(read):
    text = "ID,Binomial,Replicate,Class,Species,Latitude,Units,1990,1991,1992,Native"
    text += "|17,Ardea_cinerea,0,Aves,cinerea,52.1,pairs,5,NULL,7,1"
    text += "|23,Ardea_cinerea,0,Aves,cinerea,52.1,pairs,NULL,2,3,1"
    text += "|40,Lutra_lutra,1,Mammalia,lutra,57.3,holts,9,9,8,1"
    census = read(text, where={"Binomial": "Ardea cinerea"})
    assert (census.series_names, census.counts["N"].tolist()) == (("17", "23"), [5, 7, 2, 3])
    assert read(text, where={"ID": 40}).counts["N"].tolist() == [9, 9, 8]
    with pytest.raises(InputError, match="Binomial=Ardea_cinerea"):
        read(text)


@pytest.mark.parametrize("corner", ["year", "", "species"])
def test_a_table_on_its_side(read, corner):
    census = read(f"{corner},1990,1991,1992|hare,5,6,7|lynx,1,,3", TWO)
    assert census.times.tolist() == [1990, 1991, 1992]
    np.testing.assert_equal(census.counts, {"hare": [5, 6, 7], "lynx": [1, np.nan, 3]})


def test_months_across_and_years_down(read):
    census = read("Year,Jan,Feb,Mar,Total|2023,1,2,3,6|2024,4,,6,10", STEPS, step="month")
    assert (census.times.tolist(), census.counts["N"].tolist()) == (
        [0, 1, 2, 12, 14],
        [1, 2, 3, 4, 6],
    )


def test_a_title_with_years_is_no_header(read):
    with pytest.raises(InputError, match="the header is row 2"):
        read("Counts of 1990,1991,1992|year,N|1990,1|1991,2")


def test_a_region_is_not_taken_for_a_species_of_its_letter(read):
    census = read("Region,1990,1991|N,1,2|S,3,4")
    assert (census.series_names, census.counts["N"].tolist()) == (("N", "S"), [1, 2, 3, 4])


def test_numbered_plots_are_not_times(read):
    census = read("day,1,2,3|0,5,6,7|4,8,9,10", column={"N": "2"})
    assert (census.times.tolist(), census.counts["N"].tolist()) == ([0, 4], [6, 9])


def test_an_error_in_a_rearranged_table_names_the_cell_of_the_file(read):
    with pytest.raises(InputError, match=r"census.csv:2:8: .*row 2, column `1991`: `<5`"):
        read("site,1990,1991,1992|Fen,12,<5,7")
    with pytest.raises(InputError, match=r"census.csv:3:5: .*row 3, column `day.1`: `x`"):
        read("day,hare,day.1,lynx|0,5,0,1|1,6,x,2|2,7,3,3", TWO)


@pytest.mark.parametrize(
    "header",
    [
        "day,hare,day,lynx",
        "day,hare,day.1,lynx",
        "day...1,hare,day...3,lynx",
        "Time,hare,time,lynx",
        "t1,hare,t2,lynx",
        "hare_day,hare,lynx_day,lynx",
        "time (h),hare,time (h),lynx",
    ],
)
def test_each_species_takes_its_own_times(read, header):
    census = read(f"{header}|0,5,0,1|1,6,1.5,2|2,7,,", TWO)
    assert census.times.tolist() == [0, 1, 1.5, 2]
    expected = {"hare": [5, 6, np.nan, 7], "lynx": [1, np.nan, 2, np.nan]}
    np.testing.assert_equal(census.counts, expected)
    assert (census.count_lines["lynx"][2], census.warnings) == (3, ())


def test_other_layouts_with_two_time_columns(read):
    assert read("day,hare,day,lynx|0,5,0,1|1,6,3,2", column={"N": "lynx"}).times.tolist() == [0, 3]
    assert read("hare,day,lynx,day|5,0,1,0|6,1,2,3", TWO).counts["lynx"][2] == 2
    assert read("t_lynx,t_hare,hare,lynx|0,0,5,1|3,1,6,2", TWO).counts["lynx"][2] == 2
    assert read("day,hare,day,lynx|0,5,0,1|1,6,3,2", TWO, time="day").counts["lynx"][2] == 2
    with pytest.raises(InputError, match="rename"):
        read("day,day,hare,lynx|0,0,5,1|1,3,6,2", TWO)


@pytest.mark.parametrize("first", ["", "rownames", "X", "Unnamed: 0", "index", "ID", "...1"])
def test_row_names_and_constants_are_no_counts(read, first):
    census = read(f"{first},Figure,year,month,voles|1,4,2001,5,9|2,4,2002,5,3|3,4,2003,5,8")
    assert (census.columns, census.times.tolist()) == ({"N": "voles"}, [2001, 2002, 2003])


def test_names_that_differ_in_case_or_punctuation(read):
    cells = model("T V")
    assert read("t,V|0,1|2,3", cells).columns == {"V": "V"}
    assert read("T,t,V|9,0,1|8,2,3", cells).times.tolist() == [0, 2]
    assert read("day,t,V|0,9,1|2,8,3", cells).columns == {"T": "t", "V": "V"}
    assert (
        read("t,P..x,P.aurelia|0,1,2|1,3,4", model("P_aurelia")).columns["P_aurelia"] == "P.aurelia"
    )
    assert read("t,Hare (n),Lynx (n)|0,1,2|1,3,4", TWO).counts["lynx"].tolist() == [2, 4]
    with pytest.raises(InputError, match="--time T"):
        read("T,V|0,1|2,3", cells)


@pytest.mark.parametrize(
    ("text", "spec", "words"),
    [
        ("year,hares,lynx|1,5,1|2,6,2", TWO, "`--column hare=hares`"),
        ("year,snowshoe,lynx|1,5,1|2,6,2", TWO, "nothing uses the column `snowshoe`"),
        ("year,species,n|1,hares,5|1,lynx,1|2,hares,6|2,lynx,2", TWO, "`--column hare=hares`"),
        ("year,figure,voles|1,4,|2,4,|3,4,", ONE, "the same in every row"),
        ("year,N,N.1|1,5,1|2,6,2", ONE, "`N.1`"),
        ("year,n,density|1,5,1|2,6,2", ONE, "sample size"),
        ("X,year,Y|1,1990,5|2,1991,6|3,1992,4|4,1993,7", model("X Y"), "numbers the rows"),
    ],
)
def test_a_doubtful_match_draws_a_warning(read, text, spec, words):
    (warning,) = read(text, spec).warnings
    assert words in warning


def test_columns_that_cannot_be_counts_draw_no_warning(read):
    assert not read("X,year,figure,note,lynx|1,1,4,a,1|2,2,4,b,2|3,3,4,c,5", TWO).warnings


def test_a_matched_column_can_be_dropped(read):
    for nothing in ("", None):
        census = read("hare,when,lynx,rain|x,0,1,3|6,1,2,4", TWO, column={"hare": nothing})
        assert (census.columns, census.time_column) == ({"lynx": "lynx"}, "when")
        assert not census.warnings


def test_where_may_choose_among_the_species_and_settle_the_series(read):
    text = "t,species,site,plot,n|0,hare,A,1,5|1,hare,A,1,6|0,lynx,B,2,1|1,lynx,B,2,2"
    assert read(text, TWO, where={"species": "lynx"}).counts["lynx"].tolist() == [1, 2]


def test_the_index_of_a_frame():
    pandas = pytest.importorskip("pandas")
    for index, times in [
        ([1990, 1991, 1993], [1990, 1991, 1993]),
        (pandas.period_range("2023-10", periods=3, freq="M"), [0, 31, 61]),
        (pandas.period_range("2023-10", periods=3, freq="Q"), QUARTERS),
        (pandas.period_range("2023-10", periods=3, freq="W"), [0, 7, 14]),
        (pandas.to_timedelta([0, 12, 24], unit="h"), HALVES),
    ]:
        counts = pandas.Series([5, 6, 7], index)
        for data in (counts, counts.to_frame("N")):
            assert read_census(data, ONE).times.tolist() == times
    wide = pandas.DataFrame([[5, 6, 7], [1, 2, 3]], ["hare", "lynx"], YEARS)
    assert read_census(wide, TWO).counts["lynx"].tolist() == [1, 2, 3]
    hours = np.array([0, 12, 24], "timedelta64[h]")
    assert read_census({"t": hours, "N": [5, 6, 7]}, ONE).times.tolist() == HALVES


def test_workbooks_with_cells_of_their_own_types(tmp_path):
    def read(*rows):
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "census.xlsx")
        return read_census(tmp_path / "census.xlsx", ONE).times.tolist()

    first, second = date(2024, 1, 1), date(2024, 1, 2)
    rows = [first, time(8), 5], [first, time(20), 6], [second, time(8), 7]
    assert read(["date", "time", "N"], *rows) == HALVES
    assert read(["time", "N"], *([timedelta(hours=h), 5] for h in (0, 12, 24))) == HALVES
    assert read(["Birds"], ["site", *YEARS], ["Fen", 5, 6, 7]) == YEARS
    assert read(["site", first, second], ["Fen", 5, 6]) == [0, 1]
    assert read(["month", "N"], [2023.10, 5], [2023.11, 6], [2024.01, 7]) == MONTHS
