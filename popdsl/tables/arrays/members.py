"""The members of an index, from a column of labels."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from popdsl.tables.arrays.columns import chosen_column, is_counter, named_column
from popdsl.tables.arrays.labels import label_of, without_total
from popdsl.tables.arrays.layout import check_rows, holds_values, with_header_as_row
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import mostly
from popdsl.tables.headings import names_time
from popdsl.tables.table import Table, folded, key

_UNFIT = re.compile(r"[\[\]\n]")


def read_members(table: Table, index: str, column: str | None) -> list[str]:
    """The distinct labels of a column, in order and as they are first spelled."""
    table, at = _labels(table, index, column)
    table, _ = without_total(table, ())
    check_rows(table)
    members: dict[str, str] = {}
    first_rows = {row[at]: row for row in reversed(table.rows)}
    for cell in dict.fromkeys(row[at] for row in table.rows):
        label = label_of(cell)
        if not label:
            message = f"there is no label of `{index}`"
            raise table.refuse("E742", message, "fill it in", first_rows[cell], at)
        if _UNFIT.search(label):
            message = "a label cannot hold square brackets or a line break"
            hint = "results have names such as `N[label]`, so use round brackets and one line"
            raise table.refuse("E748", message, hint, first_rows[cell], at)
        members.setdefault(folded(label), label)
    if not members:
        hint = f"write the heading `{index}`, and one label in each row beneath it"
        raise table.refuse("E740", "there are no labels beneath the header", hint)
    return [*members.values()]


def _labels(table: Table, index: str, column: str | None) -> tuple[Table, int]:
    if column is not None:
        return table, chosen_column(table, column)
    if (at := named_column(table, index)) is not None:
        return table, at
    if len(table.names) == 1:  # a title above a lone column looks like its heading
        for at, row in enumerate(table.rows[:5]):
            if key(label_of(row[0])) == key(index):
                return replace(table, header=row, rows=table.rows[at + 1 :]), 0
    if holds_values(table.header, table.rows[0] if table.rows else table.header):
        table = with_header_as_row(table)
        is_numbers = len(table.names) > 1 and mostly(table, 0, readings)
        if is_numbers and not _counts_up(table, 0):
            hint = f"label the rows, or list the members in the spec, as in `index {index} = a, b`"
            raise table.refuse("E741", f"the table has no labels for `{index}`", hint)
        return table, 0
    if len(table.names) > 1 and is_counter(table, 0):
        return table, int(_labels_follow(table))
    return table, 0


def _labels_follow(table: Table) -> bool:
    """Whether the second column holds the labels, and the first only numbers the rows."""
    heading = table.names[1]
    if re.fullmatch(r"[XV]?[\d.]+", heading):  # a grid's
        return False
    if not mostly(table, 1, readings) or names_time(heading):
        return True
    return len(table.names) > 2 and _counts_up(table, 1)


def _counts_up(table: Table, column: int) -> bool:
    """Whether it holds evenly spaced whole numbers, each as often as the others."""
    counts = Counter(label_of(row[column]) for row in table.rows)
    if not all(re.fullmatch(r"-?\d{1,18}", label) for label in counts):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(counts)}
    return len(steps) == 1 and min(steps) > 0 and len(set(counts.values())) == 1
