"""The tables that a spec names with `from`."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import sympy
from lark import Tree

from popdsl.core.diagnostics import Diagnostic, InputError, suggest
from popdsl.language import size_limits
from popdsl.language.syntax.source import Source, unquoted
from popdsl.model.expressions import exact
from popdsl.model.indices import Index, Numbers, member_key
from popdsl.tables.arrays.read import ArrayTable, open_table, read_array, read_members
from popdsl.tables.series.read import SeriesTable, read_series


class Tables:
    """Each file is read once, from the `carried` contents or else relative to the `folder`."""

    def __init__(self, source: Source, folder: Path, carried: Mapping[str, bytes]) -> None:
        self.contents: dict[str, bytes] = {}
        self.warnings: list[Diagnostic] = []
        self._source, self._folder, self._carried = source, folder, carried
        self._open = cache(open_table)
        self._missing: set[str] = set()
        self._readers: dict[tuple[int, bytes], str] = {}  # who first got these values from a clause

    def members(self, clause: Tree, index: str) -> list[str] | None:
        """None once a mistake has been reported."""
        try:
            if (content := self._content(clause)) is None:
                return None
            return read_members(self._open(file_named(clause), content), index, _column(clause))
        except InputError as error:
            self._source.errors += error.diagnostics
            return None

    def values(self, clause: Tree, name: str, indices: Sequence[Index]) -> sympy.Expr | None:
        found = self._read_for(name, clause, indices, self._array)
        if found is None:
            return None
        file = file_named(clause)
        return (
            Numbers(found.values, file, found.unlisted) if indices else exact(found.values.item())
        )

    def series(self, clause: Tree, name: str, indices: Sequence[Index]) -> SeriesTable | None:
        return self._read_for(name, clause, indices, read_series)

    def _read_for(self, name: str, clause: Tree, indices: Sequence[Index], read: Any) -> Any:
        if clause.data == "shared_column":
            message = "`column` chooses for one name, and this statement has several"
            self._source.report("E248", message, "give each its own statement", clause.children[1])
            return None
        try:
            if (content := self._content(clause)) is None:
                return None
            axes = [(index.name, index.labels) for index in indices]
            found = read(file_named(clause), content, name, axes, _column(clause))
        except InputError as error:
            self._source.errors += error.diagnostics
            return None
        self.warnings += found.warnings
        other = self._readers.setdefault((id(clause), found.values.tobytes()), name)
        if other != name:
            file = file_named(clause)
            headings = set(map(member_key, self._open(file, content).names))
            if lacking := [each for each in (other, name) if member_key(each) not in headings]:
                message = f"`{file}` has no column `{lacking[0]}`, so two names would read one"
                self._source.report(
                    "E248", message, "head each name's column with that name", clause
                )
        return found

    def _array(self, file: str, content: bytes, *wanted: Any) -> ArrayTable:
        return read_array(self._open(file, content), *wanted)

    def _content(self, clause: Tree) -> bytes | None:
        if (file := file_named(clause)) not in self.contents and file not in self._missing:
            content = self._carried[file] if file in self._carried else self._read(file, clause)
            if content is None:
                self._missing.add(file)
            else:
                self.contents[file] = content
        return self.contents.get(file)

    def _read(self, file: str, clause: Tree) -> bytes | None:
        path = table_path(self._folder, file)
        try:
            if not path.exists() or path.is_file():  # a pipe or a device might never end
                with path.open("rb") as stream:
                    return stream.read(size_limits.TABLE_BYTES + 1)
            reason = "it is not a file"
        except (OSError, ValueError) as error:
            reason = str(getattr(error, "strerror", error)).lower()
        hint = suggest(path.name, (other.name for other in path.parent.glob("*.*")))
        hint = hint if hint.endswith("?") else "a table's path is relative to the spec's folder"
        self._source.report("E248", f"cannot read the table `{file}`: {reason}", hint, clause)
        return None


def table_path(folder: Path, file: str) -> Path:
    """Where a spec in that folder finds the table that it calls `file`."""
    return folder / Path(file.replace("\\", "/")).expanduser()


def _column(clause: Tree) -> str | None:
    _, *heading = clause.scan_values(bool)
    return unquoted(heading[0]) if heading else None


def file_named(clause: Tree) -> str:
    return unquoted(next(clause.scan_values(bool)))
