import io

import numpy as np
import pytest

from popdsl import InputError
from popdsl.tables.arrays.read import open_table, read_array, read_members

STAGE = ("stage", ["egg", "small adult", "adult"])
SITE = ("site", ["north", "south"])
AGE = ("age", ["0", "1", "2"])
YEAR = ("year", ["1985", "1986"])
MATRIX = [[0, 0, 4.5], [0.3, 0.5, 0], [0, 0.2, 0.8]]
GRID = "stage,egg,small adult,adult\negg,0,0,4.5\nsmall adult,0.3,0.5,0\nadult,0,0.2,0.8\n"
BARE = "0,0,4.5\n0.3,0.5,0\n0,0.2,0.8\n"
LONG = "to,from,value\negg,adult,4.5\nsmall adult,egg,0.3\nsmall adult,small adult,0.5\n"
LONG += "adult,small adult,0.2\nadult,adult,0.8\n"
VECTOR = "stage,A\nadult,10\negg,100\nsmall adult,40.5\n"


def opened(text):
    return open_table("f.csv", text if isinstance(text, bytes) else text.encode())


def values(text, *axes, column=None):
    return read_array(opened(text), "A", axes, column).values.tolist()


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def workbook(text):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in cells(text):
        book.active.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def spaced(text):
    rows = ([f'"{cell}"' if " " in cell else cell for cell in row] for row in cells(text))
    return "\n".join("  ".join(row) for row in rows)


SAVED = {
    "plain": str,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": lambda text: spaced(text).replace(".", ","),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "spaces": spaced,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "title": lambda text: "Rates at Île Verte, 1985\n\n" + text,
    "padded title": lambda text: "Rates of 1985,,,\n" + text,
    "comments": lambda text: "# by hand, in May, twice\n" + text + "# 1,2,3\n",
    "footnote": lambda text: text + "\nSource: field notes\n",
    "empty rows and columns": lambda text: text.replace("\n", ",,\n") + ",,,\n\n,,\n",
    "case and spaces": lambda text: text.upper().replace(",", " , "),
    "workbook": workbook,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_each_form_reads_the_same_however_it_is_saved(save):
    for text in (GRID, BARE, LONG):
        assert values(save(text), STAGE, STAGE) == MATRIX
    for text in (VECTOR, "adult,egg,small adult\n10,100,40.5\n"):
        assert values(save(text), STAGE) == [100, 40.5, 10]
    members = read_members(opened(save(GRID)), "class", None)
    assert [member.lower() for member in members] == STAGE[1]


@pytest.mark.parametrize(
    "text",
    [
        ",adult,egg,small adult\nadult,0.8,0,0.2\nsmall adult,0,0.3,0.5\negg,4.5,0,0",
        '"","egg","small.adult","adult"\n"egg",0,0,4.5\n"small adult",0.3,0.5,0\n"adult",0,0.2,0.8',
        GRID.removeprefix("stage,"),
        GRID.removeprefix("stage,").replace(",", "\t"),
        ",to,egg,small adult,adult\n0,egg,0,0,4.5\n1,small adult,0.3,0.5,0\n2,adult,0,0.2,0.8",
        "egg,small adult,adult,stage\n0,0,4.5,egg\n0.3,0.5,0,small adult\n0,0.2,0.8,adult",
        ",from,,\n" + GRID,
        '"","V1","V2","V3"\n"1",0,0,4.5\n"2",0.3,0.5,0\n"3",0,0.2,0.8',
        ",0,1,2\n0,0,0,4.5\n1,0.3,0.5,0\n2,0,0.2,0.8",
        "# a Leslie matrix\n0e+00 0e+00 4.5e+00\n3.0e-01 5.0e-01 0\n0 2.0e-01 8.0e-01",
        LONG.removeprefix("to,from,value\n"),
        LONG.replace("to,from,value", ",,0"),
        "matrix," + LONG.strip().replace("\n", "\nlow,"),
    ],
)
def test_a_matrix_as_programs_write_it(text):
    assert values(text, STAGE, STAGE) == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,0,0,4.5\n1,0.3,0.5,0\n2,0,0.2,0.8",
        "age,2.0,1.0,0.0\n2.0,0.8,0.2,0\n0.0,4.5,0,0\n1.0,0,0.5,0.3",
        '"","X0","X1","X2"\n"0",0,0,4.5\n"1",0.3,0.5,0\n"2",0,0.2,0.8',
        BARE,
        "i,j,x\n0,2,4.5\n1,0,0.3\n1,1,0.5\n2,1,0.2\n2,2,0.8",
        "# i j x\n0 2 4.5\n1 0 0.3\n1 1 0.5\n2 1 0.2\n2 2 0.8",
        ",i,j,x\n0,0,2,4.5\n1,1,0,0.3\n2,1,1,0.5\n3,2,1,0.2\n4,2,2,0.8",
        "X,i,j,x\n1,0,2,4.5\n2,1,0,0.3\n3,1,1,0.5\n4,2,1,0.2\n5,2,2,0.8",
    ],
)
def test_a_matrix_with_numbers_for_labels(text):
    assert values(text, AGE, AGE) == MATRIX


def test_three_columns_of_numbers_are_a_grid_unless_they_have_a_header():
    text = "0,1,5\n1,0,6\n2,2,7\n"
    assert values(text, AGE, AGE) == [[0, 1, 5], [1, 0, 6], [2, 2, 7]]
    assert values("to,from,A\n" + text, AGE, AGE) == [[0, 5, 0], [6, 0, 0], [0, 0, 7]]
    two = ("age", ["0", "1"])
    assert values(",0,1\n0,1,5\n1,0,6", two, two) == [[1, 5], [0, 6]]
    assert values(",,0\n0,1,5\n1,0,6", two, two) == [[0, 5], [6, 0]]


def test_a_long_table_counts_its_gaps_and_follows_headings_that_name_indices():
    table = opened("site,year,A,B\nsouth,1985,1,2\nnorth,1986.0,3,4\nsouth,1986,5,6")
    found = read_array(table, "A", [YEAR, SITE], None)
    assert (found.values.tolist(), found.unlisted) == ([[0, 1], [3, 5]], 1)
    assert read_array(table, "C", [SITE, YEAR], "b").values.tolist() == [[0, 4], [2, 6]]
    plot = ("plot", AGE[1])
    assert values("plot,age,x\n0,2,7", AGE, plot)[2] == [7, 0, 0]
    text = "matrix,to,from,value\n1986,north,south,2\n1985,south,south,3"
    assert values(text, YEAR, SITE, SITE) == [[[0, 0], [0, 3]], [[0, 2], [0, 0]]]


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("x,site,A (ha),y\n5,south,2,6\n7,north,1,8", SITE),
        ("name,habitat,size\nsouth,wet,2\nnorth,dry,1", SITE),
        ("site,size\n,ha\nsouth,2\nnorth,1", SITE),
        ("patch,2020\nsouth,2\nnorth,1", SITE),
        ("south,2\nnorth,1", SITE),
        ('"x"\n"south" 2\n"north" 1', SITE),
        ('"","name","size"\n"3","south",2\n"7","north",1', SITE),
        ("rate,south,north\nB,5,6\nA,2,1", SITE),
        (",south,north\n0,2,1", SITE),
        ("year x y A\n\n1986 5 6 2\n1985 7 8 1", YEAR),
        ("1986,1985\n2,1", YEAR),
        ("1986,2\n1985,1", YEAR),
        (",0\n1986,2\n1985,1", YEAR),
        (",yr,rain\n0,1986,2\n1,1985,1", YEAR),
        ("genotype,w\nAa,2\nAA,1", ("genotype", ["AA", "Aa"])),
        ("a,A\ny,2\nx,1", ("a", ["x", "y"])),
    ],
)
def test_one_index(text, axis):
    assert values(text, axis) == [1, 2]


@pytest.mark.parametrize(
    "text",
    ["r,A\n0.5,2.5", "A\n2,5", "2.5", "name,value,se\na,1,0\nA,2.5,0.1", "r;1\nA;2,5", "size\n2.5"],
)
def test_one_number(text):
    assert read_array(opened(text), "A", [], None).values == np.array(2.5)


def test_any_cell_of_a_grid_settles_the_decimal_mark():
    assert values("1.250;3\n2;0,5", SITE, SITE) == [[1250, 3], [2, 0.5]]
    assert values("1.250;3\n2;0.5", SITE, SITE) == [[1.25, 3], [2, 0.5]]


def test_a_row_of_totals_is_left_out_with_a_warning():
    table = opened(VECTOR + "Total,150.5")
    found = read_array(table, "A", [STAGE], None)
    assert found.values.tolist() == [100, 40.5, 10]
    assert [(each.code, each.origin.line) for each in found.warnings] == [("W740", 5)]
    assert len(read_members(table, "stage", None)) == 3
    assert values(VECTOR + "Total,7", ("stage", [*STAGE[1], "total"]))[-1] == 7


SQUARE = [STAGE, STAGE]


@pytest.mark.parametrize(
    ("text", "axes", "words"),
    [
        ("", [STAGE], ["E740"]),
        ("stage,A", [STAGE], ["E740"]),
        (VECTOR.replace("egg", "eggs"), [STAGE], ["f.csv:3:1", "row 3, column `stage`", "`egg`?"]),
        (VECTOR + "larva,3", [STAGE], ["E742", "row 5", "`larva`"]),
        (VECTOR + " EGG,3", [STAGE], ["E743", "row 5", "row 3"]),
        (VECTOR.replace("egg,100\n", ""), [STAGE], ["E744", "`egg`"]),
        (VECTOR.replace("100", ""), [STAGE], ["E745", "row 3, column `A`", "empty"]),
        (VECTOR.replace("100", "NA"), [STAGE], ["E745", "`NA`"]),
        (VECTOR.replace("100", "1,5"), [STAGE], ["E704", "row 3"]),
        ("site,A\nnorth,1,5\nsouth,2,5", [SITE], ["E704"]),
        ("site;A\nnorth;1.250\nsouth;2", [SITE], ["E711", "1.25 or 1250"]),
        ("site,x,y\nnorth,1,2\nsouth,3,4", [SITE], ["E741", "`x`, `y`"]),
        ("nrth,1\nsouth,2", [SITE], ["E742", "row 1", "`north`?"]),
        ("nrth,south\n1,2", [SITE], ["E742", "column 1", "`north`?"]),
        ("A\n1\n2\n0", [AGE], ["E741", "matched by label"]),
        ("1,2,3", [STAGE], ["E741", "matched by label"]),
        ("age,A\n1,5\n2,6\n3,7", [AGE], ["E742", "row 4", "nearest is `2`"]),
        ("class,B,A\n10,0,5\n20,1,6\n30,2,7", [AGE], ["E742", "`10`"]),
        (",class,A\n0,2,5\n1,1,6\n2,0,7", [AGE], ["E746"]),
        ("0,1\n1,5", [("age", ["0", "1"])], ["E746"]),
        (GRID.replace("egg,small", "eg,small"), SQUARE, ["E742", "row 1, column 2", "`egg`?"]),
        (GRID.replace("\nadult", "\nadlt"), SQUARE, ["E742", "row 4", "`adult`?"]),
        (GRID.replace("adult,adult", "adult,egg"), SQUARE, ["E743", "column 2", "column 4"]),
        (GRID.replace("0.5", ""), SQUARE, ["E745", "row 3, column `small adult`"]),
        (",egg,adult\negg,0,1\nadult,1,0", SQUARE, ["E744", "`small adult`"]),
        ("egg,small adult,adult\n" + BARE, SQUARE, ["E747", "none beside its rows"]),
        (BARE + "1,2,3", SQUARE, ["E747", "4 rows and 3 columns"]),
        (BARE.replace("0.5,0", "0.5"), SQUARE, ["E745", "row 2, column `3`"]),
        (BARE.replace("0,0,4.5", "0,0,"), SQUARE, ["E745", "row 1, column `3`"]),
        ("NA" + BARE[1:], SQUARE, ["E745", "row 1, column `1`"]),
        (BARE[1:], SQUARE, ["E745", "row 1, column `1`"]),
        (",1985,1986\nnorth,1,2\nsouth,3,4", [YEAR, SITE], ["E747", "`A[site, year]`"]),
        ("age,0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9", [("plot", AGE[1]), AGE], ["E747", "across"]),
        (LONG + "egg,Adult,1", SQUARE, ["E743", "row 7", "row 2"]),
        ("set,to,from,x\nlow,egg,egg,1\nhigh,egg,egg,2", SQUARE, ["E743", "`set`"]),
        ("eg,adult,1\nadult,egg,2", SQUARE, ["E742", "row 1"]),
        ("egg,adult,NA\nadult,egg,2", SQUARE, ["E745", "row 1"]),
        ("to,from,1985", SQUARE, ["E740"]),
        ("name,value\nr,0.5", [], ["E741", "`A`"]),
        ("A\n1\n2", [], ["E747", "2 rows"]),
    ],
)
def test_a_mistake_is_named_with_its_place(text, axes, words):
    with pytest.raises(InputError) as caught:
        values(text, *axes)
    for word in words:
        assert word in str(caught.value)


@pytest.mark.parametrize(
    ("text", "members"),
    [
        ("x,Site\n1, North  Bay\n2,north bay\n3,NA", ["North  Bay", "NA"]),
        ("site\nplot 1\nplot 2", ["plot 1", "plot 2"]),
        ("plot name\nplot 1\nplot 2", ["plot 1", "plot 2"]),
        ("site\nBay, north\nBay, south", ["Bay, north", "Bay, south"]),
        ('site\n"Bay, north"\n"the ""Gut"""', ["Bay, north", 'the "Gut"']),
        ("Our sites\nsite\nSource Creek\nMean Bay\nNotes", ["Source Creek", "Mean Bay", "Notes"]),
        ("site\nNorth Bay\nplot 2\nplot 3 a", ["North Bay", "plot 2", "plot 3 a"]),
        ("site,,\na,,\nb,,", ["a", "b"]),
        ("name,habitat\nNorth Bay,wet heath\nplot 2,dry", ["North Bay", "plot 2"]),
        ("site;x\nÎle;1\nœ;2".encode("cp1252"), ["Île", "œ"]),
        ("year,x\n1985.0,1\n1985,2\n1.986e+03,3", ["1985", "1986"]),
        ("1985\n1986", ["1985", "1986"]),
        ("a,10\nb,20", ["a", "b"]),
        ("place,1990,1991\na,1,2\nb,3,4", ["a", "b"]),
        ('"","name","x"\n"1","a",5\n"2","b",6', ["a", "b"]),
        (",yr,rain\n0,1985,3\n1,1986,4", ["1985", "1986"]),
        (",F,S\n0,0,0.5\n1,0,0.6\n2,1,0.7", ["0", "1", "2"]),
        (",0,1\n0,5,6\n1,7,8", ["0", "1"]),
        ("site,x\na,1\nb", ["a", "b"]),
    ],
)
def test_members(text, members):
    assert read_members(opened(text), "site", None) == members


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("site,x\na[1],2", "E748"),
        ('site,x\n"a\nb",2', "E748"),
        ("site,x\na,1\n,2", "E742"),
        ("site", "E740"),
        (BARE, "E741"),
    ],
)
def test_labels_that_cannot_be_members(text, code):
    with pytest.raises(InputError, match=code):
        read_members(opened(text), "site", None)


def test_reading_leaves_the_table_as_it_was():
    text = "egg,1\nadult,3\nsmall adult,2\nTotal,6"
    table = opened(text)
    read_members(table, "stage", None)
    read_array(table, "A", [STAGE], None)
    assert table == opened(text)


def test_a_large_grid_and_its_long_form_agree():
    random = np.random.default_rng(1)
    matrix, order = random.normal(size=(60, 60)) * 1e-3, random.permutation(60)
    axis = ("site", [str(at) for at in range(60)])
    grid = [["", *order], *([i, *matrix[i, order]] for i in order[::-1])]
    long = [["to", "from", "value"], *([i, j, matrix[i, j]] for i in order for j in order)]
    for rows in (grid, long):
        text = "\n".join(",".join(map(str, row)) for row in rows)
        assert values(text, axis, axis) == matrix.tolist()
