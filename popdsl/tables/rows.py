"""Rows whose cells have slipped, and the rows that `--where` keeps."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from popdsl.tables.cells.dates import date_readings
from popdsl.tables.cells.numbers import readings
from popdsl.tables.layout import is_summary, is_value
from popdsl.tables.table import Cell, Row, Table, folded, listed, name_rows, shown


def check_widths(table: Table, is_aside: Callable[[Row], bool] | None = None) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns, unless it is an aside."""
    is_aside = is_aside or is_prose
    width, delimiter, short = len(table.names), table.delimiter, []
    slipped = _slipped(table)
    for row in table.rows:
        extra = len(row.cells) - width + (row.line in slipped)
        if not extra or not any(map(is_value, row.cells)) or is_aside(row):
            continue
        if extra > 0 and delimiter:
            hint = "name every column, and quote any cell that holds the separator (as 1,5 may)"
        elif extra < 0 and delimiter == " ":
            hint = "write NA for each missing value, and quote names that hold spaces"
        else:
            if delimiter and row.text.count(delimiter) < width - 1:
                short.append(row)
            continue
        message = f"row {row.line} has {width + extra} cells, but the header has {width}"
        raise table.refuse("E704", message, hint, row)
    if short:
        table.notes.append(f"too few cells in {name_rows(short)}: the last are taken as missing")


def _slipped(table: Table) -> set[int]:
    """Lines where a bare 1,250 seems to have pushed a number into an empty last column."""
    commas, last = table.header.text.count(","), len(table.names) - 1
    if table.delimiter != "," or not any(row.text.count(",") > commas for row in table.rows):
        return set()
    numeric = [row for row in table.rows if readings(row[last])]
    long = {row.line for row in numeric if '"' not in row.text and row.text.count(",") > commas}
    return long if len(long) == len(numeric) < len(table.rows) / 2 else set()


def is_prose(row: Row) -> bool:
    first = folded(shown(row[0]))
    return bool(
        (first and is_summary(row)) or re.match(r"[*†]|(source|notes?)\b|\w+:(?!\d)", first)
    )


def select(table: Table, where: Mapping[str, Any]) -> Table:
    """The table of the rows that `--where` keeps."""
    rows, passed_over = table.rows, []
    for heading, value in where.items():
        column = table.require(heading, "--where")
        name = table.names[column]
        same = {cell for cell in {row[column] for row in rows} if _same(cell, str(value).strip())}
        kept = [row for row in rows if row[column] in same]
        passed_over += [row for row in rows if row[column] not in same]
        if not kept:
            there = listed(list(dict.fromkeys(shown(row[column]) or "(empty)" for row in rows)))
            message = f"no row has `{name}` = `{value}`"
            raise table.refuse("E708", message, f"give --where one of: {there}", column=column)
        note = f"kept {len(kept)} of {len(rows)} rows, where `{name}` is `{value}`"
        if blank := [row for row in rows if row[column] == "" != value]:
            note += f"; it is empty in {name_rows(blank)}"
        table.notes.append(note)
        rows = kept
    return replace(table, rows=rows, passed_over=passed_over)


def _same(cell: Cell, value: str) -> bool:
    ours, theirs = readings(cell), readings(value)
    if ours and theirs:
        return next(iter(ours.values())) == next(iter(theirs.values()))
    if (date := date_readings(value)) and date == date_readings(cell):
        return True
    return folded(shown(cell).replace("_", " ")) == folded(value.replace("_", " "))
