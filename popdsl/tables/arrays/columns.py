"""Which columns hold an array's labels, and which its values."""

from collections.abc import Sequence

from popdsl.tables.arrays.labels import Axis, label_of
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import is_row_names, mostly, sample
from popdsl.tables.headings import is_unnamed, without_units
from popdsl.tables.table import Table, key, listed


def named_column(table: Table, name: str) -> int | None:
    """Units in the heading are ignored if nothing else matches."""
    if (found := table.find(name)) is not None:
        return found
    bare = [at for at, other in enumerate(table.names) if key(without_units(other)) == key(name)]
    return bare[0] if len(bare) == 1 else None


def chosen_column(table: Table, heading: str) -> int:
    found = named_column(table, heading)
    return table.require(heading, "the spec") if found is None else found


def is_counter(table: Table, column: int) -> bool:
    """Whether it looks like the row numbers that R and pandas write."""
    if not is_unnamed(table.names[column]):
        return False
    labels = [label_of(cell) for cell in sample(table, column)]
    return all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels) > 0


def label_columns(table: Table, name: str, axes: Sequence[Axis], column: str | None) -> list[int]:
    """For each index, the column of its name, or else the first that holds its members."""
    names = [axis.name for axis in axes]
    values = named_column(table, name) if column is None else chosen_column(table, column)
    found: list[int | None] = []
    for axis in axes:
        at = named_column(table, axis.name) if names.count(axis.name) == 1 else None
        # An index `n` must not take the column of a species `N`.
        is_taken = at is not None and at in (values, *found) and table.names[at] != axis.name
        found.append(None if is_taken else at)
    free = [at for at in range(len(table.names)) if at not in found and at != values]
    needed = found.count(None) + (values is None)
    while len(axes) > 1 and len(free) > needed and _numbers_rows(table, free[0]):
        free.pop(0)
    columns = []
    for axis, at in zip(axes, found, strict=True):
        if at is None:
            if len(free) < needed:
                message = f"`{name}` needs a column of labels for {listed(names)}, then the values"
                hint = f"rows are matched by label: head the columns `{','.join([*names, name])}`"
                raise table.refuse("E741", message, hint)
            likely = free[:-1] if axis.is_numeric and values is None else free
            at = _holding(table, axis, likely)
            if len(axes) == 1 and len(likely) > 1 and at == likely[0] and is_counter(table, at):
                at = _counter_or_next(table, axis, at, _holding(table, axis, likely[1:]))
            free.remove(at)
            needed -= 1
        columns.append(at)
    return columns


def _numbers_rows(table: Table, column: int) -> bool:
    is_named = not is_unnamed(table.names[column])
    return is_row_names(table, column) if is_named else is_counter(table, column)


def _holding(table: Table, axis: Axis, free: list[int]) -> int:
    """The first column of the members, or else the one in which they were expected."""
    for at in free:
        cells = sample(table, at)
        if axis.holds_most(cells):
            return at
        # Going past numbers could take a column of values for labels.
        if axis.is_numeric and len(set(cells)) > 1 and mostly(table, at, readings):
            return at
    return free[0]


def _counter_or_next(table: Table, axis: Axis, counter: int, other: int) -> int:
    """Row numbers are the labels only where no other column is."""
    numbered, labelled = ([axis.find(row[at]) for row in table.rows] for at in (counter, other))
    if None in numbered:
        is_text = not axis.is_numeric and not mostly(table, other, readings)
        return other if is_text or labelled.count(None) < numbered.count(None) else counter
    if None in labelled or len(set(labelled)) < len(labelled):
        return counter
    if numbered != labelled:
        message = f"the row numbers and `{table.names[other]}` could both label `{axis.name}`"
        raise table.refuse("E746", message, f"head the column of labels `{axis.name}`")
    return other


def value_column(table: Table, name: str, column: str | None, labels: Sequence[int]) -> int:
    """The column that the spec chose, or that of the array's name, or the only numeric one."""
    if column is not None:
        return chosen_column(table, column)
    at = named_column(table, name)
    if at is not None and (at not in labels or table.names[at] == name):
        return at
    others = [at for at in range(len(table.names)) if at not in labels]
    others = [at for at in others if at > max(labels) or not is_counter(table, at)]
    numeric = [at for at in others if mostly(table, at, readings)]
    if len(labels) > 1:
        numeric = [at for at in numeric if at > max(labels)] or numeric
    if len(numeric or others) == 1:
        return (numeric or others)[0]
    raise table.refuse("E741", *no_value_column(table, name, numeric, "labels"))


def no_value_column(table: Table, name: str, numeric: list[int], beside: str) -> tuple[str, str]:
    """The message and the hint, when several columns could hold the values, or none."""
    if not numeric:
        message = f"no column is named `{name}`, and none beside the {beside} holds numbers"
        return message, f"add a column `{name}`"
    choices = listed([f"`{table.names[at]}`" for at in numeric])
    message = f"no column is named `{name}`, and several hold numbers: {choices}"
    return message, f'rename one, or choose it, as with `column "{table.names[numeric[0]]}"`'
