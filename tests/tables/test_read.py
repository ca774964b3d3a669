"""Tables that are no census: grids, long tables and lists of labels."""

import pytest

from popdsl.tables.cells.numbers import read_numbers
from popdsl.tables.layout import above_numbers, first_row
from popdsl.tables.read import read_table


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


def numbers(table, columns):
    return [read_numbers(table, table.rows, at, columns, None) for at in columns]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_grid_labelled_by_numbers(saved, encoding):
    table = read_table(saved("# ages\r\n;0;1\r\nœuf;0;2,5\r\nadult;0,3;0\r\n", encoding), first_row)
    assert table.names == ["", "0", "1"]
    assert [row[0] for row in table.rows] == ["œuf", "adult"]
    assert numbers(table, [1, 2]) == [[0, 0.3], [2.5, 0]]


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_bare_numbers(saved, delimiter):
    table = read_table(saved("0 2.5\n0.3 0\n".replace(" ", delimiter)), first_row)
    assert [row.cells for row in (table.header, *table.rows)] == [["0", "2.5"], ["0.3", "0"]]


def test_a_long_table_under_a_title(saved):
    text = "Transitions\nto,from,value\nsmall plant,seed,0.25\nseed,large plant,40\n"
    table = read_table(saved(text), above_numbers({"value"}))
    assert [row[table.find("From")] for row in table.rows] == ["seed", "large plant"]
    assert numbers(table, [2]) == [[0.25, 40]]
