"""Matching the labels in a table to the members of an index."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches

from popdsl.core.diagnostics import Diagnostic, InputError, suggest
from popdsl.tables.cells.numbers import readings
from popdsl.tables.table import Cell, Row, Table, folded, key, listed, shown

_WHOLE = re.compile(r"([+-]?\d{1,18})(?:\.0*|,00?)?")
_SCIENTIFIC = re.compile(r"[+-]?\d\.\d+[eE][+-]\d\d")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt")
_MOST_COMPARED = 5_000  # labels, in the search for the nearest


def label_of(cell: Cell) -> str:
    """The text of a label. A whole number has one spelling, however it was saved."""
    text = unicodedata.normalize("NFC", shown(cell).strip())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if _SCIENTIFIC.fullmatch(text):
        return shown(float(text))
    return text.removesuffix(" 00:00:00")  # a workbook's date


class Axis:
    """An index and its members."""

    def __init__(self, name: str, members: Sequence[str]) -> None:
        self.name, self.members = name, members
        self.is_numeric = all(map(readings, members))
        self._exact = {member: at for at, member in enumerate(members)}
        self._folded = _unshared(folded(label_of(member)) for member in members)
        self._keys: dict[str, int | None] | None = None

    def __len__(self) -> int:
        return len(self.members)

    def find(self, cell: Cell) -> int | None:
        at = self._exact.get(shown(cell))
        return self._folded.get(folded(label_of(cell))) if at is None else at

    def find_heading(self, cell: Cell) -> int | None:
        """R writes the headings `1990` and `small adult` as `X1990` and `small.adult`."""
        if (at := self.find(cell)) is not None:
            return at
        if self._keys is None:
            self._keys = _unshared(map(key, self.members))
        text = re.sub(r"^X(?=\d)", "", shown(cell))
        return self._keys.get(key(text), self._keys.get(key(text.replace(".", " "))))

    def holds_most(self, cells: Sequence[Cell]) -> bool:
        return 2 * sum(self.find(cell) is not None for cell in cells) >= len(cells) > 0

    def refuse(self, table: Table, row: Row | None, column: int) -> InputError:
        """The error for a label that is no member. With no row, it is a heading."""
        label = label_of((row or table.header)[column])
        if label:
            message = f"`{label[:60]}` is not a member of `{self.name}`"
            hint = self._nearest(label)
        else:
            message, hint = f"there is no label of `{self.name}`", "fill it in"
        if row is None:
            message = f"row {table.header.line}, column {column + 1}: {message}"
        return table.refuse("E742", message, hint, row, column)

    def refuse_absent(self, table: Table, present: Iterable[int], part: str) -> InputError:
        """The error for members that have no row or no column."""
        absent = sorted(set(range(len(self))).difference(present))
        names = listed([f"`{self.members[at]}`" for at in absent], 6)
        hint = f"every member of `{self.name}` needs a {part}: add it, or shorten the index"
        return table.refuse("E744", f"there is no {part} for {names}", hint)

    def _nearest(self, label: str) -> str:
        if self.is_numeric and (found := readings(label)):
            number = min(found.values())
            nearest = min(self.members, key=lambda m: abs(min(readings(m).values()) - number))
            return f"the nearest is `{nearest}`; correct the label, or widen the index"
        known = {folded(member): member for member in self.members[:_MOST_COMPARED]}
        if close := get_close_matches(folded(label[:60]), known, n=1):
            return f"did you mean `{known[close[0]]}`?"
        return suggest("", self.members[:13])


def _unshared(keys: Iterable[str]) -> dict[str, int | None]:
    """The place of each key. Members such as `AA` and `Aa` share one, which then finds neither."""
    places: dict[str, int | None] = {}
    for at, each in enumerate(keys):
        places[each] = None if each in places else at
    return places


def positions(table: Table, column: int, axis: Axis) -> list[int]:
    """The member that each row names."""
    cells = [row[column] for row in table.rows]
    known = {}
    for cell in dict.fromkeys(cells):
        if (at := axis.find(cell)) is None:
            raise axis.refuse(table, table.rows[cells.index(cell)], column)
        known[cell] = at
    return [known[cell] for cell in cells]


def without_total(table: Table, axes: Sequence[Axis]) -> tuple[Table, tuple[Diagnostic, ...]]:
    """The table without a last row of totals, and a warning if it had one."""
    if len(table.rows) < 2:
        return table, ()
    last = table.rows[-1]
    label = shown(next(cell for cell in last.cells if cell != ""))
    is_total = _TOTAL.fullmatch(folded(label)) and len(last.cells) > 1
    if not is_total or any(axis.find(label) is not None for axis in axes):
        return table, ()
    message = f"row {last.line}, `{label}`, is taken for a total and left out"
    warning = table.refuse("W740", message, "delete the row, or start it with #", last)
    return replace(table, rows=table.rows[:-1]), warning.diagnostics
