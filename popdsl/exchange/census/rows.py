"""Which rows are counts, and which are totals, footnotes or another treatment."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from popdsl.exchange.census.dates import date_readings, lacks_year
from popdsl.exchange.census.layout import is_summary, is_value
from popdsl.exchange.census.matching import Roles
from popdsl.exchange.census.numbers import is_missing, readings
from popdsl.exchange.census.spellings import is_time
from popdsl.exchange.census.table import Cell, Row, Table, folded, listed, name_rows, shown

_COUNT = re.compile(r"\W*\d")  # `<5` and `12?` too


def check_widths(table: Table) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    width, delimiter, short = len(table.names), table.delimiter, []
    slipped = _slipped(table)
    for row in table.rows:
        extra = len(row.cells) - width + (row.line in slipped)
        if not extra or not any(map(is_value, row.cells)) or _is_prose(row):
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


def _is_prose(row: Row) -> bool:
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


def counted_rows(table: Table, rows: list[Row], roles: Roles) -> list[Row]:
    """The rows that have a time. Any other is noted, or refused if it may hold counts."""
    at = roles.time.column
    times = {cell for cell in {row[at] for row in rows} if is_time(cell)}
    timed = [row.line for row in rows if row[at] in times]
    if not timed and not any(lacks_year(shown(row[at])) for row in rows[:5]):
        message = f"the time column `{table.names[at]}` holds no numbers or dates"
        hint = f"name the right one with --time; the columns are {listed(table.names)}"
        if example := next((shown(row[at])[:40] for row in rows if row[at] != ""), ""):
            message += f" in a form that is known, but cells like `{example}`"
            hint = f"write dates as 2024-01-31, or {hint}"
        raise table.refuse("E707", message, hint, column=at)
    kept, summaries, remarks = [], [], []
    for row in rows:
        if row[at] in times:
            kept.append(row)
            continue
        filled = [cell for cell in row.cells if not is_missing(cell)]
        columns = [roles.counts[name] for name in roles.counted_in(row) or roles.counts]
        counted = any(_COUNT.match(shown(row[each])) for each in columns)
        inside = not timed or timed[0] < row.line < timed[-1]
        if is_summary(row):
            summaries.append(row)
        elif (row.source or row).cells == table.header.cells or (
            (not counted and (len(filled) < 2 or not inside)) or (_is_prose(row) and not inside)
        ):
            remarks.append(row)
        else:
            cell = "" if is_missing(row[at]) else shown(row[at])
            fault = "has no year" if lacks_year(cell) else "is not a number or a date"
            message = f"`{cell[:40]}` {fault}" if cell else "there is no time"
            hint = "give the row its time (2.5, or 2024-01-31), or start it with # to leave it out"
            raise table.refuse("E712", message, hint, row, at)
    if not kept:
        raise table.refuse("E703", "no row has both a time and a count", "check --time", column=at)
    table.leave_out(summaries, "a total or other summary")
    table.leave_out(remarks, "no time and no counts")
    return kept
