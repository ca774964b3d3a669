"""Tables whose times run across the headings, with a row for each population."""

from collections.abc import Collection
from dataclasses import replace

from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.cells.spellings import is_time
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.columns import mostly
from popdsl.tables.headings import is_unnamed, names_time, time_headings
from popdsl.tables.layout import is_summary
from popdsl.tables.table import Row, Table, key, refuse_file

_MOST_COUNTS = 1_000_000


def turned(table: Table, claimed: Collection[str], time: str | None) -> Table | None:
    """The table with a row for each count, whose last two columns are the time and the count.

    `claimed` holds the keys of the names that the model and the options give to columns of counts.
    """
    names = table.names
    times, heading = time_headings(table.header.cells)
    kept = [at for at in range(len(names)) if at not in times]
    if not times or any(
        key(name) in claimed and mostly(table, at) for at, name in enumerate(names)
    ):
        return None
    timed = [at for at in kept if names_time(names[at]) and mostly(table, at, is_time)]
    named = None if time is None else table.find(str(time).split(",")[0])
    if named is not None and mostly(table, named, is_time):
        timed.append(named)
    # Months across go with years down. Any other time column makes the headings mere labels.
    if any(heading != "month" or unit_of(names[at]) != "year" for at in timed):
        return None
    if not any(mostly(table, at, readings) for at in times):
        return None
    totals = [row for row in table.rows if is_summary(row)]
    table.leave_out(totals, "a total or other summary")
    rows: list[Row] = []
    sources = {at: dict(enumerate([*kept, at, at])) for at in times}
    for row in table.rows:
        if not is_summary(row) and row.cells != table.header.cells:
            labels = [row[at] for at in kept]
            rows += [
                Row(row.line, [*labels, when, row[at]], row.text, source=row, moved=sources[at])
                for at, when in times.items()
                if not is_missing(row[at])
            ]
        if len(rows) * (len(kept) + 2) > 10 * _MOST_COUNTS or len(rows) > _MOST_COUNTS:
            message = "the table holds too many counts to fit at once"
            raise refuse_file("E702", table.file, message, "choose the populations with --where")
    if not rows:
        raise table.refuse("E703", "every count is missing", "check --where")
    first, last = names[min(times)], names[max(times)]
    table.notes.append(f"the times run across the headings, from `{first}` to `{last}`")
    # A corner headed `year` speaks of the headings beside it, not of the labels beneath.
    labels = ["species" if not at and not timed and _is_corner(table) else names[at] for at in kept]
    cells = [*labels, heading, f"{first} to {last}"]
    header = replace(table.header, cells=cells, source=table.header, moved=sources[min(times)])
    return replace(table, header=header, rows=rows, passed_over=[], source=table)


def _is_corner(table: Table) -> bool:
    return names_time(table.names[0]) or (is_unnamed(table.names[0]) and not mostly(table, 0))
