"""Small synthetic censuses, as people save and type them."""

import csv
import random
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.inference.census.read import read_census

SHARED = Path(__file__).parents[4] / "shared" / "data"


def model(*names):
    species = "".join(f"species {name} = 1 {{ growth = 0.1 }}\n" for name in names)
    return popdsl.parse("time continuous\n" + species)


ONE = model("N")


@pytest.fixture
def read(tmp_path):
    def read(content, model=ONE, **options):
        path = tmp_path / "census.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_census(path, model, **options)

    return read


def assert_clean(census):
    np.testing.assert_array_equal(census.times - census.times[0], [0, 2, 14])
    np.testing.assert_array_equal(census.counts["N"], [1250, 2.5, np.nan])


FORMS = [
    "day,N\n0,1250\n2,2.5\n14,\n",
    " DAY , n \r\n\r\n14,NA\r\n0,1250\r\n,\r\n2,2.5",
    "day;N\n0;1.250\n2;2,5\n14;-\n",
    "sep=;\nday;N\n0;1 250\n2;2,5\n14;#N/A\n",
    'day,N\n0,"1,250"\n2,2.5\n14,n/a\n',
    "day\tN\n0\t1250\n2\t2.5\n14\t\n".encode("utf-16"),
    "Étang, été\nday,N\n0,1250\n2,2.5\n14,?\n".encode("cp1252"),
    "Counts of N\nday   N\n0  1250\n2  2,5\n14  NA\nSource: the 2020 survey\n",
    "Plot,3\nYear,2020\n\nday,N\nd,mice\n0,1250\n2,2.5\n14,\nTotal,1252.5\n* wet day\n",
    "# made by a script\n# t N\n0 1.25e3\n2 2.5\n14 nan\n",
    '"day" "N"\n"1" 0 1250\n"2" 2 2.5\n"3" 14 NA\n',
    '"","when","N"\n"1",0,1250\n"2",2,2.5\n"3",14,NA\n',
    'day,N,note\n0,1250,"two\nlines"\n2,2.5,"a, b"\n14\n',
    'day,N,note\n0,1250,"\n2,2.5,"\n14,,\n',
    'note,day,N\n",0,1250\n",2,2.5\n,14,\n',
    'note,day,N\n"two\nlines",0,1250\n,2,2.5\n,14,\n',
    "year,day,N\n2020,0,1250\n2020,2,2.5\n2020,14,\n",
    "date,count\n01/02/2024,1250\n03/02/2024,2.5\n15/02/2024,\n",
    "date,N\n2/1/2024,1250\n2/3/2024,2.5\n2/15/2024,\n",
    'date,N\n28 Feb 2024,1250\n"March 1st, 2024",2.5\n2024-03-13T00:00Z,\n',
    "date,N\n20240228,1250\n20240301,2.5\n20240313,\n",
    "year,month,day,N\n2023,12,30,1250\n2024,1,1,2.5\n2024,1,13,\n",
    "Day;Month;Year;count\n28;Feb;2024;1250\n01;march;2024;2,5\n13;Mar.;2024;\n",
    "yr,doy,N\n2024,365,1250\n2025,1,2.5\n2025,13,\n",
    "day,month,year,N\n0,12,2023,1250\n2,1,2024,2.5\n14,1,2024,\n",
    "day,species,count\n0,N,1250\n0,P,3\n2,n ,2.5\n2,P,<5\n14,N,NA\n",
    "Taxon,year,month,day,temp,n\nN,24,2,28,9,1250\nN,24,3,1,8,2.5\nN,24,3,13,7,\n",
]


@pytest.mark.parametrize("content", FORMS)
def test_each_form_gives_the_clean_census(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "code", "line", "words"),
    [
        ("t;N\n0;5\n1;1.234\n", "E711", 3, "--decimal"),
        ('t,N\n0,5\n1,"1,234"\n', "E711", 3, "1234 or 1.234"),
        ("t,N\n01/02/2024,5\n01/03/2024,6\n", "E713", 2, "--dates"),
        ("t,N\n13/02/2024,5\n02/14/2024,6\n", "E712", 3, "order"),
        ("t,N\n0,5\n1,<5\n", "E710", 3, "column `N`"),
        ("t,N\n0,5\n1,12²\n", "E710", 3, "not a number"),
        ("t,N\n0,5\n1,-999\n", "E715", 3, "NA"),
        ("t,N\n0,5\n1,6\n,7\n", "E712", 4, "no time"),
        ("t,N\n0,5\n1,6\n2b,<5\n", "E712", 4, "2b"),
        ("t,N\n1,2,5\n2,3,5\n", "E704", 2, "3 cells"),
        ("t,N,note\n0,980,\n1,1,250,\n2,990,wet\n", "E704", 3, "4 cells"),
        ("t P N\n0 1 2\n1 3\n2 4 5\n", "E704", 3, "NA"),
        ("t,N\n0,5\n1,6\nN,t\n7,2\n", "E712", 4, "`N`"),
        ("t,N,N\n0,1,2\n1,3,4\n", "E706", 1, "rename"),
        ("who,x,N\nA,1,2\nB,3,4\n", "E707", 1, "--time"),
        ("figure,x,N\n7,1,2\n7,3,4\n", "E707", 1, "--time"),
        ("t,a,b\n0,1,2\n1,3,4\n", "E705", 1, "--column N="),
        ("t,plot,N\n0,A,2\n1,,4\n", "E709", 3, "series"),
        ("t,species,count\n0,N,2\n1,,4\n2,N,5\n", "E709", 3, "column `species`"),
        ("t,species,count\n0,P,2\n1,N,4\n2,N,-1\n", "E715", 4, "column `count`"),
        ("t,species,mass,area\n0,N,2,1\n1,N,4,1\n", "E706", 1, "--count"),
        ("t,species,stage,count\n0,N,N,2\n1,N,N,4\n", "E706", 1, "--species"),
        ("year,month,day,N\n2023,1,30,1\n2023,2,29,2\n", "E712", 3, "`day`: `29`"),
        ("year,month,day,N\n2023,1,3,1\n2023,2,2,2\n2023,13,1,2\n", "E712", 4, "`month`"),
        ("year,month,day,N\n2023,1,3,1\n2023,2,2,2\n2023,,1,2\n", "E712", 4, "no month"),
        ("month,day,N\n2,27,1\n3,2,2\n", "E713", 1, "`year`"),
        ("year,day,N\n2023,5,1\n2023,9,1\n2024,2,2\n", "E713", 1, "--time year,day"),
        ("0,5\n1,6\n", "E703", 1, "header"),
        ("", "E703", 1, "header"),
        pytest.param("t,N\n" + "1,2\n" * 200_001, "E702", 1, "200,000", id="long"),
    ],
)
def test_a_refusal_names_the_place_and_the_cure(read, content, code, line, words):
    with pytest.raises(InputError) as caught:
        read(content)
    (problem,) = caught.value.diagnostics
    assert (problem.code, problem.origin.line) == (code, line)
    assert words in problem.message + problem.hint


def test_options_settle_what_is_ambiguous(read):
    text = "date;N\n01/02/2024;1.234\n01/03/2024;5\n"
    european, american = read(text, dates="dmy", decimal=","), read(text, dates="mdy", decimal=".")
    assert (european.times[1], european.counts["N"][0]) == (29, 1234)
    assert (american.times[1], american.counts["N"][0]) == (1, 1.234)
    assert read("t,żubr\n0,1\n1,2".encode("cp1250"), encoding="cp1250").columns == {"N": "żubr"}


def test_serial_dates_start_at_zero(read):
    assert read("date,N\n45296,1\n45310,2\n").times.tolist() == [0, 14]


def test_rows_left_out_are_noted(read):
    notes = " ".join(read("Mice\nt,N\n0,1\n#1,2\n2,3\nTotal,4\nby Ann\n").notes)
    assert all(f"left out row {line}:" in notes for line in (1, 4, 6, 7))


def test_replicates_are_series(read):
    census = read("replicate,time,N\n0,1,5\n1,0,7\n0,0,4\n1,1,8\n")
    assert census.series_names == ("0", "1")
    assert census.series.tolist() == [0, 0, 1, 1]
    assert census.lines.tolist() == [4, 2, 3, 5]


def test_a_long_table_gives_the_census_of_the_wide_one(read):
    two = model("N", "P")
    wide = read("plot,t,N,P\nA,0,1,2\nA,1,3,\nA,1,7,\nB,0,5,6\n", two)
    text = "plot,t,who,n\nA,1,hare,3\nA,0,lynx,2\nb.,0,Hare.,5\nA,0,hare,1\nB,0,lynx,6\n"
    text += "A,1,hare,7\nA,0,owl,9\n"
    long = read(text, two, species="who", column={"N": "hare", "P": "lynx"})
    for field in ("times", "series", "counts"):
        np.testing.assert_equal(getattr(long, field), getattr(wide, field))
    assert long.count_lines["P"][[0, 3]].tolist() == [3, 6]
    notes = " ".join(long.notes)
    assert all(words in notes for words in ("row 8: no species is `owl`", "with 0", "repeats"))
    with pytest.raises(InputError, match="--column N=LABEL; its labels: hare, lynx"):
        read(text.replace("who,n", "species,count"), two)


def test_a_treatment_that_shares_a_name_with_a_species_is_no_label(read):
    census = read("t,fertiliser,count\n0,N,1\n0,NP,2\n1,N,3\n")
    assert census.counts["N"].tolist() == [1, 2, 3]


def test_one_date_a_year_stays_in_years_unless_the_parts_are_named(read):
    text = "year,month,day,N\n2023,5,1,1\n2024,5,3,2\n"
    assert read(text).times.tolist() == [2023, 2024]
    assert read(text, time="day,month,year").times.tolist() == [0, 368]
    assert read("an,mois,N\n2023,12,1\n2024,2,2\n", time="an,mois").times.tolist() == [0, 62]


def test_species_that_differ_by_case(read):
    assert read("t,n,N\n0,1,2\n1,3,4\n", model("N", "n")).columns == {"N": "N", "n": "n"}
    assert read("t,n\n0,1\n1,3\n", model("N", "n")).columns == {"n": "n"}


def test_where(read):
    text = "dose,food,t,N\n1.0,Oats,0,1\n1,oats ,1,2\n2,Oats,0,3\n1,Rye,0,4\n"
    assert read(text, where={"Dose": 1, "food": "OATS"}).counts["N"].tolist() == [1, 2]
    assert "`food` varies" in read(text).notes[-1]
    with pytest.raises(InputError, match="Oats, oats, Rye"):
        read(text, where={"food": "wheat"})


def test_frames_and_mappings():
    assert_clean(read_census({"t": np.array([0, 2, 14]), "N": [1250, 2.5, None]}, ONE))
    pandas = pytest.importorskip("pandas")
    days = pandas.to_datetime(["2024-01-01", "2024-01-03", "2024-01-15"])
    frame = pandas.DataFrame({"N": [1250, 2.5, pandas.NA]}, index=days)
    assert_clean(read_census(frame, ONE))


def test_workbooks(tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "census.xlsx"
    book.active.append(["About these counts"])
    page = book.create_sheet("Counts")
    rows = [[date(2024, 1, day), count] for day, count in [(1, 1250), (3, 2.5), (15, None)]]
    for row in [["Mice"], [], ["Date", "N"], *rows, ["Total", "=SUM(B4:B6)"]]:
        page.append(row)
    book.save(path)
    assert_clean(read_census(path, ONE))
    book.copy_worksheet(page)["B5"] = "=1+1"
    book.save(path)
    assert_clean(read_census(path, ONE, sheet="counts"))
    with pytest.raises(InputError, match="--sheet"):
        read_census(path, ONE)
    with pytest.raises(InputError, match="not a number"):
        read_census(path, ONE, sheet=3)


@pytest.mark.skipif(not SHARED.exists(), reason="the outside data are absent")
def test_published_censuses():
    tits = read_census(SHARED / "parus.csv", ONE)
    assert tits.times.tolist() == list(range(1960, 1987))
    assert tits.counts["N"][[0, -1]].tolist() == [148, 211]
    for name in ("book_f22", "book_f32", "science_f02_03"):
        path = SHARED / "gause" / f"gause_1934_{name}.csv"
        rows = list(csv.DictReader(path.read_text().splitlines()))
        header = list(rows[0])[4]
        census = read_census(path, ONE, column={"N": header})
        assert len(census.lines) == len(rows)
        for line, time, count in zip(census.lines, census.times, census.counts["N"], strict=True):
            row = rows[line - 2]
            expected = [float(row["Day"]), float(row[header].replace("NA", "") or "nan")]
            np.testing.assert_array_equal([time, count], expected)


def test_damaged_files_give_a_census_or_a_located_error(read):
    rng = random.Random(7)
    pieces = [*(bytes([byte]) for byte in b',;\t "\n\r#-./:e019N\0\xff'), b"", b"1e999", b"NA"]
    for _ in range(1500):
        form = rng.choice(FORMS)
        content = bytearray(form.encode() if isinstance(form, str) else form)
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.randrange(4)] = rng.choice(pieces)
        try:
            census = read(bytes(content))
        except InputError as error:
            assert error.diagnostics[0].origin.line >= 1
        else:
            assert np.isfinite(census.times).all()
            assert len(census.times) == len(census.counts["N"]) == len(set(census.lines))
            assert not (census.counts["N"] < 0).any()
