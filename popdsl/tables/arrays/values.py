"""The numbers in a table's cells, none of which may be missing."""

from collections.abc import Sequence

import numpy as np

from popdsl.core.diagnostics import InputError
from popdsl.tables.cells.numbers import decimal_marks, readings, settled_mark
from popdsl.tables.table import Cell, Row, Table, shown


def read_values(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray:
    """A matrix of the rows by the columns."""
    cells = [row[column] for row in rows for column in columns]

    def refuse(code: str, cell: Cell, message: str, hint: str) -> InputError:
        down, across = divmod(cells.index(cell), len(columns))
        return table.refuse(code, message, hint, rows[down], columns[across])

    values, doubtful, marks = {}, {}, set()
    for cell in dict.fromkeys(cells):
        options = readings(cell)
        if not options:
            raise refuse("E745", cell, *_why_no_number(shown(cell)))
        if len(options) == 1:
            ((mark, values[cell]),) = options.items()
            marks.add(mark)
        elif options["."] == options[","]:
            values[cell] = options["."]
        else:
            doubtful[cell] = options
    if doubtful and not marks:
        marks = decimal_marks(table, range(len(table.names)))
    for cell, options in doubtful.items():
        if not (mark := settled_mark(table, cell, marks)):
            small, large = sorted(options.values())
            message = f"`{cell}` could be {shown(small)} or {shown(large)}"
            hint = f"write `{cell}0` for the first, and no thousands separators for the second"
            raise refuse("E711", cell, message, hint)
        values[cell] = options[mark]
    return np.array([values[cell] for cell in cells], float).reshape(len(rows), len(columns))


def _why_no_number(text: str) -> tuple[str, str]:
    if not text:
        return "the cell is empty", "every cell needs a number; write 0 if there is none"
    hint = "write a plain number; a model cannot run with a missing value"
    if text.endswith("%"):
        hint = "write a proportion, such as 0.25 for 25%"
    return f"`{text[:40]}` is not a number", hint
