"""A header and its rows, whatever kind of file they came from."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from popdsl.core.diagnostics import InputError, Origin, refusal, suggest

Cell = str | float  # a float was stored as a number, so it has no spelling to doubt


@dataclass(slots=True)
class Row:
    line: int
    cells: list[Cell]  # trimmed, and with no empty cells at the end
    text: str
    comment: bool = False
    source: "Row | None" = None  # the file's own row, if this one was rearranged from it
    moved: Mapping[int, int] | None = None  # where in the source each column was

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    file: str
    header: Row
    rows: list[Row]
    delimiter: str = ""  # "" where cells were stored apart
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    passed_over: list[Row] = field(default_factory=list)  # by --where
    source: "Table | None" = None  # the file's own table, if its times ran across

    @cached_property
    def names(self) -> list[str]:
        return [shown(cell) for cell in self.header.cells]

    def heading(self, columns: Sequence[int]) -> str:
        """As `--time` would name them."""
        return ",".join(self.names[at] for at in columns)

    def refuse(
        self, code: str, message: str, hint: str, row: Row | None = None, column: int | None = None
    ) -> InputError:
        """An error at a cell, at a row, or else at the header."""
        place, offset = row or self.header, 0
        if place.source and place.moved:
            column = None if column is None else place.moved.get(column, column)
            return (self.source or self).refuse(code, message, hint, row and place.source, column)
        if column is not None:
            end = 0
            for cell in place.cells[: column + 1]:
                offset = max(end, place.text.find(shown(cell), end))
                end = offset + len(shown(cell))
            if row:
                message = f"row {row.line}, column `{self.names[column]}`: {message}"
        origin = Origin(self.file, place.line, min(offset, len(place.text)) + 1, place.text)
        return refusal(code, message, hint, origin)

    def find(self, name: str) -> int | None:
        """The column of this name: as written, or else ignoring case and spaces."""
        names = self.names
        found = [i for i, other in enumerate(names) if other == name.strip()]
        found = found or [i for i, other in enumerate(names) if key(other) == key(name)]
        if len(found) > 1:
            message = f"columns {found[0] + 1} and {found[1] + 1} could both be `{name}`"
            raise self.refuse("E706", message, "rename one of them", column=found[1])
        return found[0] if found else None

    def require(self, name: str, option: str) -> int:
        found = self.find(str(name))
        if found is None:
            message = f"{option} names the column `{name}`, but there is none"
            raise self.refuse("E705", message, suggest(str(name), filter(None, self.names)))
        return found

    def leave_out(self, rows: Sequence[Row], why: str) -> None:
        if rows:
            self.notes.append(f"left out {name_rows(rows)}: {why}")


def make_row(line: int, cells: Sequence[Cell], text: str | None = None) -> Row:
    trimmed = [c.strip().strip("\ufeff\u200b\x1a") if isinstance(c, str) else c for c in cells]
    while trimmed and trimmed[-1] == "":
        trimmed.pop()
    return Row(line, trimmed, " | ".join(map(shown, trimmed)) if text is None else text)


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def folded(text: str) -> str:
    """Text without its case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def key(name: str) -> str:
    """What is compared of a column's name. A spec writes a space as `_`, and R as `.`."""
    return re.sub(r"[ _]|[.-](?= ?[^\W\d])", "", folded(name))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(name))


def plainly(name: str, choices: set[str]) -> bool:
    """Whether the name is one of the words, perhaps plural or with more after it."""
    first = re.split(r"[\W_]+", folded(name))[0]
    return first in choices or first.removesuffix("s") in choices


def listed(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return " ".join(", ".join(items[:most]).splitlines()) + more


def name_rows(rows: Sequence[Row]) -> str:
    lines = [*map(str, dict.fromkeys(row.line for row in rows))]
    return ("row " if len(lines) == 1 else "rows ") + listed(lines, 6)


def refuse_file(code: str, file: str, message: str, hint: str) -> InputError:
    return refusal(code, message, hint, Origin(file, 1, 1, ""))
