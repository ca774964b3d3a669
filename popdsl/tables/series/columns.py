"""Which columns hold an input's times, labels and values."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from popdsl.tables.arrays.columns import chosen_column, named_column, no_value_column
from popdsl.tables.arrays.labels import Axis
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import is_row_names, mostly, sample
from popdsl.tables.headings import names_time, without_units
from popdsl.tables.table import Table, key, listed, shown, words
from popdsl.tables.times.columns import Needs, TimeColumns, found_time


class Columns(NamedTuple):
    time: TimeColumns
    values: list[int]  # one for each element, or one in all if there are `labels`
    labels: list[int]  # one for each index of a long table


def rows_of_input(table: Table, name: str) -> Table:
    """A table may name the input in its rows, as `date,variable,value` does."""
    if named_column(table, name) is None:
        for at in range(len(table.names)):
            cells = {row[at] for row in table.rows} if not mostly(table, at) else set()
            if own := {cell for cell in cells if key(without_units(shown(cell))) == key(name)}:
                rows = [row for row in table.rows if row[at] in own]
                others = [row for row in table.rows if row[at] not in own]
                return replace(table, rows=rows, passed_over=others)
    return table


def find_columns(table: Table, name: str, axes: Sequence[Axis], column: str | None) -> Columns:
    """`column` is the heading that the spec chose."""
    wide = _element_columns(table, column or name, axes, by_member=column is None) if axes else []
    if wide:
        return Columns(_time(table, wide, []), wide, [])
    if table.source:
        named: int | None = len(table.names) - 1
    else:
        named = named_column(table, name) if column is None else chosen_column(table, column)
    taken = [] if named is None else [named]
    labels = _label_columns(table, name, axes, taken)
    time = _time(table, taken, labels)
    last = len(table.names) - 1
    is_spent = not taken and len({*time.all, *labels}) > last and len(time.all) > 1
    if is_spent and last in time.all and not names_time(table.names[last]):
        # In `year,mm` the values are millimetres, not months.
        time, taken = _time(table, [last], labels), [last]
    return Columns(time, taken or [_only_numbers(table, name, [*time.all, *labels])], labels)


def _time(table: Table, values: list[int], labels: list[int]) -> TimeColumns:
    taken = {*values, *labels}
    left = [at for at in range(len(table.names)) if at not in taken]
    return found_time(table, left, Needs(labels, whole_steps=False, dates=False))


def _element_columns(table: Table, name: str, axes: Sequence[Axis], by_member: bool) -> list[int]:
    """The column of each element: `rain[north]`, `rain_north` or `north`. Empty if none has one."""
    elements = [",".join(each) for each in product(*(axis.members for axis in axes))]
    exact = Axis(name, [f"{name}[{element}]" for element in elements])
    loose = Axis(name, [" ".join(words(element)) for element in exact.members])
    bare = Axis(name, elements)

    def by_name(heading: str) -> int | None:
        options = (
            exact.find(heading),
            *(loose.find(" ".join(words(text))) for text in (heading, without_units(heading))),
        )
        return next((at for at in options if at is not None), None)

    def by_label(heading: str) -> int | None:
        at = bare.find_heading(heading)
        return bare.find_heading(without_units(heading)) if at is None else at

    is_long = named_column(table, name) is not None or named_column(table, axes[0].name) is not None
    for find in (by_name, by_label) if by_member else (by_name,):
        found: dict[int, int] = {}
        for at, heading in enumerate(table.names):
            if (element := find(heading)) is not None and found.setdefault(element, at) != at:
                both = f"columns {found[element] + 1} and {at + 1}"
                message = f"{both} could both be `{exact.members[element]}`"
                raise table.refuse("E760", message, "rename one of them", column=at)
        if len(found) == len(elements):
            return [found[element] for element in range(len(elements))]
        if found and not is_long:
            wanted = exact.members if find is by_name else elements
            absent = [f"`{each}`" for at, each in enumerate(wanted) if at not in found]
            hint = f"every element of `{name}` needs a column: add it, or shorten the index"
            raise table.refuse("E763", f"there is no column for {listed(absent, 6)}", hint)
    return []


def _label_columns(table: Table, name: str, axes: Sequence[Axis], values: list[int]) -> list[int]:
    """For each index, the column of its name, or else the first that holds its members."""
    names = [axis.name for axis in axes]
    named = [named_column(table, each) if names.count(each) == 1 else None for each in names]
    named = [None if at in values else at for at in named]
    found: list[int] = []
    for axis, at in zip(axes, named, strict=True):
        holding = (
            each
            for each, heading in enumerate(table.names)
            if each not in (*values, *named, *found)
            and not (names_time(heading) or (axis.is_numeric and is_row_names(table, each)))
            and axis.holds_most(sample(table, each))
        )
        if (at := next(holding, None) if at is None else at) is None:
            first = ",".join(each.members[0] for each in axes)
            message = f"no heading and no column holds the members of `{axis.name}`"
            hint = (
                f"give each element a column, such as `{name}[{first}]`, "
                f"or head the columns `{','.join(['time', *names, name])}`"
            )
            raise table.refuse("E760", message, hint)
        found.append(at)
    return found


def _only_numbers(table: Table, name: str, taken: list[int]) -> int:
    others = [at for at in range(len(table.names)) if at not in taken]
    others = [at for at in others if at > min(taken) or not is_row_names(table, at)]
    numeric = [at for at in others if mostly(table, at, readings)]
    numeric = [at for at in numeric if not names_time(table.names[at])]
    if len(numeric) == 1:
        return numeric[0]
    raise table.refuse("E760", *no_value_column(table, name, numeric, "times"))
