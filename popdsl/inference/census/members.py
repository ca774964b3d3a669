"""Censuses that name an array's elements by their members, in headings or in columns of labels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from popdsl.inference.census.long import Labels
from popdsl.model.indices import Index, Shapes
from popdsl.tables.cells.numbers import readings
from popdsl.tables.headings import names_time
from popdsl.tables.table import Table, key, listed, shown, words


def element_headings(table: Table, shapes: Shapes, species: Sequence[str]) -> dict[str, str]:
    """The column of each element that is headed `N_adult`, `N.adult.` as by R, or `adult`."""
    meanings: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for element in species:
        name, _, labels = element.partition("[")
        if labels:
            meanings[tuple(words(element))].append(element)
            if not any(index.is_numeric for index in shapes.of(name)):
                meanings[tuple(words(labels))].append(element)
    found = defaultdict(list)
    for heading in table.names:
        if len(elements := meanings.get(tuple(words(heading)), [])) == 1 and not names_time(
            heading
        ):
            found[elements[0]].append(heading)
    return {element: each[0] for element, each in found.items() if len(each) == 1}


def find_members(
    table: Table,
    shapes: Shapes,
    species: Sequence[str],
    known: Sequence[str],
    column: Mapping[str, str],
    free: Sequence[int],
    chosen: int | None,
) -> tuple[Labels, dict[str, int]] | None:
    """The labels of a long table that has a column for each index, and any columns of counts.

    `chosen` is the column of --species. `column` may give an array's counts, or an element's label.
    """
    declared = [*dict.fromkeys(name.partition("[")[0] for name in known)]
    arrays = [name for name in declared if name in shapes.axes]
    headings = set(map(key, table.names))
    is_wide = any(key(name) in headings for name in known if "[" in name)
    if is_wide or any(key(text) in headings for name, text in column.items() if name not in arrays):
        return None
    cells = {at: {shown(row[at]) for row in table.rows} - {""} for at in free}
    renamed = {key(text): shapes.find(name) for name, text in column.items()}
    placed = {name: _columns(table, shapes.of(name), cells, chosen, renamed) for name in arrays}
    if not (widest := max(placed.values(), key=len, default=[])):
        return None
    arrays = [name for name in arrays if {*placed[name]} == {*widest}]
    rest = [at for at in free if at not in widest]
    counts = {name: table.require(column[name], "--column") for name in arrays if name in column}
    naming = [at for at in rest if {*map(key, cells[at])} & {*map(key, arrays)}][:1]
    if not naming:
        by_heading = {key(table.names[at]): at for at in rest if at not in counts.values()}
        counts = {n: by_heading[key(n)] for n in arrays if key(n) in by_heading} | counts
        arrays = [*counts] or [_only(table, arrays, species, widest)]

    meanings, columns, is_known = {}, (*naming, *widest), set(known).__contains__
    scalars = {key(name): name for name in declared if name not in shapes.axes}
    for label in dict.fromkeys(tuple(shown(row[at]) for at in columns) for row in table.rows):
        cell, elements = dict(zip(columns, label, strict=True)), []
        for name in (name for name in arrays if not naming or key(name) == key(label[0])):
            indices = zip(shapes.of(name), placed[name], strict=True)
            positions = [_position(index, cell[at]) for index, at in indices]
            if None not in positions:
                elements.append(shapes.element(name, positions))  # type: ignore[arg-type]
        if found := renamed.get(key(label[0])):
            elements = [shapes.element(*found)]
        if not elements and key(label[0]) in scalars and len(counts) < 2:
            elements = [scalars[key(label[0])]]
        if kept := tuple(filter(is_known, elements)):
            meanings[label] = kept
    return Labels(columns, meanings), counts


def _columns(
    table: Table,
    indices: Sequence[Index],
    cells: Mapping[int, set[str]],
    chosen: int | None,
    renamed: Mapping[str, object],
) -> list[int]:
    """The column of each index, or none. Numbers are members only under the index's name."""
    found: list[int] = []
    for index in indices:
        named, likely = [], []
        for at in (at for at in cells if at not in found and not names_time(table.names[at])):
            members = [c for c in cells[at] if _position(index, c) is not None or key(c) in renamed]
            if members and (at == chosen or key(table.names[at]) == key(index.name)):
                named.append(at)
            elif 2 * len(members) > len(cells[at]) and not index.is_numeric:
                likely.append(at)
        if not (named or likely):
            return []
        found.append((named or likely)[0])
    return found


def _position(index: Index, cell: str) -> int | None:
    """A number may be written as 2.0 or 2e0."""
    if index.is_numeric and len(numbers := {*readings(cell).values()}) == 1:
        return index.position(f"{numbers.pop():.15g}")
    return index.position(cell)


def _only(table: Table, arrays: list[str], species: Sequence[str], columns: list[int]) -> str:
    populations = {name.partition("[")[0] for name in species}
    likely = [name for name in arrays if name in populations] or arrays
    if len(likely) > 1:
        message = f"the counts by `{table.names[columns[0]]}` could be of {listed(likely)}"
        hint = f"say which with --column {likely[0]}=COLUMN"
        raise table.refuse("E706", message, hint, column=columns[0])
    return likely[0]
