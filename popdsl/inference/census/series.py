"""Replicate series, and rows that share a time."""

import re
from collections.abc import Collection, Sequence

from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.columns import is_row_names, mostly, tells_apart, varies
from popdsl.tables.headings import SERIES_NAMES, TAXON_NAMES, hints_at_time, names_time
from popdsl.tables.table import (
    Cell,
    Row,
    Table,
    folded,
    key,
    listed,
    plainly,
    shown,
    words,
)


def names_series(table: Table, column: int) -> bool:
    """As `plot` and `plot_id` do, but not the numbers under `plot area`."""
    name = table.names[column]
    is_bare = re.fullmatch(r"|id|no|nr|num|number|code|\d+", "".join(words(name)[1:]))
    return plainly(name, SERIES_NAMES) and bool(is_bare or not mostly(table, column, readings))


def series_column(table: Table, grouping: list[int]) -> int | None:
    grouping = [at for at in grouping if varies(table, at)]
    # `site` and `site_name` part the rows alike.
    grouping = grouping[:1] + [
        at
        for at in grouping[1:]
        if tells_apart(table, at, grouping[:1]) or tells_apart(table, grouping[0], [at])
    ]
    names = [f"`{table.names[at]}`" for at in grouping]
    if len(grouping) > 1:
        message = f"{listed(names)} could each be the series"
        raise table.refuse("E706", message, "choose with --series, or pick rows with --where")
    table.notes += [f"{name} is taken as the series" for name in names]
    return grouping[0] if grouping else None


def column_of_rows(table: Table, left: Sequence[int], same: Sequence[int]) -> int | None:
    """Where times ran across, the column that parts the rows which agree in the `same` columns."""
    moments = len({tuple(row[at] for at in same) for row in table.rows})
    if moments == len(table.rows):
        return None
    for at in sorted(left, key=lambda at: (not names_series(table, at), mostly(table, at))):
        parted = {(row[at], *(row[each] for each in same)) for row in table.rows}
        is_named = all(row[at] != "" for row in table.rows)
        if len(parted) == len(table.rows) and is_named and not _names_taxa(table, at):
            table.notes.append(f"`{table.names[at]}` is taken as the series")
            return at
    return None


def read_series(table: Table, rows: list[Row], at: int | None) -> tuple[list[int], tuple[str, ...]]:
    """Each row's position among the names of the series, and those names."""
    if at is None:
        return [0] * len(rows), ("",)
    names: dict[str, tuple[int, str]] = {}
    positions: dict[Cell, int] = {}
    for row in rows:
        if (cell := row[at]) in positions:
            continue
        if cell == "" or (not isinstance(cell, str) and is_missing(cell)):
            raise table.refuse("E709", "the series is not named", "fill it in on each row", row, at)
        name = folded(shown(cell)).rstrip(".")
        positions[cell] = names.setdefault(name, (len(names), shown(cell)))[0]
    groups, spelled = [positions[row[at]] for row in rows], [name for _, name in names.values()]
    if len(names) == 1:
        return groups, ("",)
    table.notes.append(f"the series are {listed(spelled)}")
    return groups, tuple(spelled)


def _names_taxa(table: Table, column: int) -> bool:
    return key(table.names[column]) in TAXON_NAMES


def require_one_species(table: Table, left: Sequence[int], same: Sequence[int]) -> None:
    """Rows of several species must not pass for counts of one."""
    for at in (at for at in left if _names_taxa(table, at)):
        cells = dict.fromkeys(shown(row[at]) for row in table.rows)
        labels = {key(cell): cell for cell in cells}
        labels.pop("", None)
        if len(labels) > 1 and not mostly(table, at) and tells_apart(table, at, same):
            name, there = table.names[at], [*labels.values()]
            message = f"`{name}` names several species, none of them in the model: {listed(there)}"
            hint = f'choose one with --where "{name}={there[0]}", or give --series "{name}"'
            raise table.refuse("E720", message, hint, column=at)


def note_repeats(table: Table, rows: list[Row], used: Collection[int], repeats: int) -> None:
    """`used` are the columns that have a role."""
    varying = []
    for at, name in enumerate(table.names):
        if at in used or is_row_names(table, at):
            continue
        cells = {row[at] for row in rows if not is_missing(row[at])}
        if len(cells) > 1 and not all(map(readings, cells)):
            varying.append(f"`{name}` varies ({listed(sorted(map(shown, cells)), 4)}); ")
    table.notes.append(
        f"a time repeats in {repeats} of the rows, and all are kept as counts of one population; "
        f"{''.join(varying)}to part them, give --where or --series"
    )


def warn_of_finer_times(table: Table, same: Sequence[int]) -> None:
    """`same` are the columns of time, series and species."""
    for at, name in enumerate(table.names):
        is_time = names_time(name) or hints_at_time(name)
        if is_time and at not in same and tells_apart(table, at, same):
            table.warnings.append(
                f"Rows that differ in `{name}` are taken as counts at one time, since it is not "
                "part of the time. If it should be, put the whole time in one column, and name "
                "that with --time."
            )
