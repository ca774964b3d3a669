"""What a column's cells say about it."""

import re
from collections.abc import Callable, Sequence
from itertools import islice

from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.headings import is_unnamed
from popdsl.tables.layout import is_value
from popdsl.tables.table import Cell, Table, key, shown

_SAMPLE = 200
_COUNTERS = re.compile(r"x|x\.?1|v1|index|level0|id|row|rowid|no\.?|nr\.?|obs|record|#")


def sample(table: Table, column: int) -> list[Cell]:
    """The first cells that are not missing."""
    cells = (row[column] for row in table.rows)
    return [*islice((cell for cell in cells if not is_missing(cell)), _SAMPLE)]


def mostly(table: Table, column: int, test: Callable[[Cell], object] = is_value) -> bool:
    cells = sample(table, column)
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def varies(table: Table, column: int) -> bool:
    rows = (row for row in table.rows if len(row.cells) > 1 and any(map(is_value, row.cells)))
    first = next(rows, None)
    return first is not None and any(row[column] != first[column] for row in rows)


def numbers_the_rows(table: Table, column: int) -> bool:
    """Whether it counts up by one from 0 or 1, in the rows that --where left out too."""
    rows = sorted([*table.rows, *table.passed_over], key=lambda row: row.line)[:_SAMPLE]
    texts = [shown(row[column]) for row in rows if readings(row[column])]
    return texts[:1] in (["0"], ["1"]) and texts == [
        str(n) for n, _ in enumerate(texts, int(texts[0]))
    ]


def is_row_names(table: Table, column: int) -> bool:
    name = table.names[column]
    return is_unnamed(name) or bool(
        _COUNTERS.fullmatch(key(name)) and numbers_the_rows(table, column)
    )


def tells_apart(table: Table, column: int, others: Sequence[int]) -> bool:
    """Whether two rows that agree in the `others` differ in this column."""
    seen: dict[tuple[Cell, ...], Cell] = {}
    return any(
        seen.setdefault(tuple(row[at] for at in others), row[column]) != row[column]
        for row in table.rows
        if not is_missing(row[column])
    )
