"""Tables in which each species has a time column of its own: `day,prey,day,predator`."""

import re
from collections.abc import Mapping
from dataclasses import replace

from popdsl.tables.cells.numbers import is_missing
from popdsl.tables.headings import names_time, without_copy_number
from popdsl.tables.table import Row, Table, key, listed, words
from popdsl.tables.times.columns import TimeColumns


def find_own_times(table: Table, left: list[int], counts: Mapping[str, int]) -> TimeColumns | None:
    names = table.names
    owners = {key(text): name for name, at in counts.items() for text in (name, names[at])}
    families: dict[str, dict[int, str | None]] = {}
    for at in left:
        stem, owner = _stem(names[at], owners, [*map(key, names)])
        if names_time(stem):
            families.setdefault(key(stem), {})[at] = owner
    several = [family for family in families.values() if len(family) > 1]
    if not several:
        return None
    family = several[0]
    if all(row[at] == row[min(family)] for row in table.rows for at in family):
        return TimeColumns(min(family))
    own = {name: at for at, name in family.items() if name}
    side = "left" if min(family) < min(counts.values()) else "right"
    are_apart = not any(at + 1 in family for at in family)
    if not (own or are_apart):
        return None
    for name, column in counts.items():
        beside = [at for at in family if (at < column) == (side == "left")]
        if not beside and name not in own:
            return None
        own.setdefault(name, min(beside or family, key=lambda at: abs(at - column)))
    if len(several) > 1:
        headings = listed([f"`{names[min(each)]}`" for each in several])
        message = f"{headings} each come more than once, and only one column can be a species' own"
        hint = "join them into one column of times for each species, such as 2024-01-31 14:30"
        raise table.refuse("E706", message, hint, column=max(several[1]))
    pairs = [f"`{names[own[name]]}` (column {own[name] + 1}) for {name}" for name in counts]
    table.notes.append(f"each species has its own times: {listed(pairs)}")
    return TimeColumns(min(own.values()), own=own if len(set(own.values())) > 1 else {})


def _stem(name: str, owners: Mapping[str, str], headings: list[str]) -> tuple[str, str | None]:
    """The heading without what marks it off from its like, and the species that it names."""
    parts = words(name)
    for at in range(1, len(parts)):
        before, after = "_".join(parts[:at]), "_".join(parts[at:])
        for stem, mark in ((before, key(after)), (after, key(before))):
            if names_time(stem) and (mark in owners or mark in headings):
                return stem, owners.get(mark)
    return re.sub(r"[ _]?\d$", "", without_copy_number(name)), None


def stacked(table: Table, time: TimeColumns, counts: Mapping[str, int]) -> list[Row]:
    """Each row once for each time column that it fills, with that time in the first's place."""
    rows = []
    for at in dict.fromkeys(time.own.values()):
        filled = [at, *(counts[name] for name in counts if time.own[name] == at)]
        sources = {time.column: at}
        for row in table.rows:
            if not all(is_missing(row[each]) for each in filled):
                cells = [row[sources.get(each, each)] for each in range(len(table.names))]
                rows.append(replace(row, cells=cells, source=row, moved=sources))
    return sorted(rows, key=lambda row: row.line)
