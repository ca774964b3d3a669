"""Which rows have a time, and which are totals or footnotes."""

import re
from collections.abc import Callable

from popdsl.tables.cells.dates import lacks_year
from popdsl.tables.cells.numbers import is_missing
from popdsl.tables.cells.spellings import is_time
from popdsl.tables.layout import is_summary
from popdsl.tables.rows import is_prose
from popdsl.tables.table import Row, Table, listed, shown
from popdsl.tables.times.columns import TimeColumns
from popdsl.tables.times.date_parts import FILL_DOWN, has_part_of_date

_COUNT = re.compile(r"\W*\d")  # `<5` and `12?` too


def timed_rows(
    table: Table, rows: list[Row], time: TimeColumns, columns_of: Callable[[Row], list[int]]
) -> list[Row]:
    """The rows that have a time. Any other is noted, or refused if `columns_of` it hold numbers."""
    at = time.column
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
        counted = any(_COUNT.match(shown(row[each])) for each in columns_of(row))
        inside = not timed or timed[0] < row.line < timed[-1]
        if is_summary(row):
            summaries.append(row)
        elif (row.source or row).cells == table.header.cells or (
            (not counted and (len(filled) < 2 or not inside)) or (is_prose(row) and not inside)
        ):
            remarks.append(row)
        else:
            cell = "" if is_missing(row[at]) else shown(row[at])
            fault = "has no year" if lacks_year(cell) else "is not a number or a date"
            message = f"`{cell[:40]}` {fault}" if cell else "there is no time"
            hint = "give the row its time (2.5, or 2024-01-31), or start it with # to leave it out"
            if not cell and kept and (time.parts or has_part_of_date(table, row)):
                hint = FILL_DOWN.format(table.names[at])
            raise table.refuse("E712", message, hint, row, at)
    if not kept:
        raise table.refuse("E703", "no row has both a time and a count", "check --time", column=at)
    table.leave_out(summaries, "a total or other summary")
    table.leave_out(remarks, "no time and no counts")
    return kept
