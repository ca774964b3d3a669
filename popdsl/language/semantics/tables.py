"""The tables that a spec names with `from`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import sympy
from lark import Token, Tree

from popdsl.core.diagnostics import Diagnostic, InputError, suggest
from popdsl.language import size_limits
from popdsl.language.syntax.source import Source, unquoted
from popdsl.model.expressions import exact
from popdsl.model.indices import Index, Numbers, member_key
from popdsl.tables.arrays.read import open_table, read_array, read_members
from popdsl.tables.table import Table


class Tables:
    """Each file is read once, from the `carried` contents or else relative to the `folder`."""

    def __init__(self, source: Source, folder: Path, carried: Mapping[str, bytes]) -> None:
        self.contents: dict[str, bytes] = {}
        self.warnings: list[Diagnostic] = []
        self._source, self._folder, self._carried = source, folder, carried
        self._opened: dict[str, Table | None] = {}
        self._readers: dict[tuple[int, bytes], str] = {}  # who first got these values from a clause

    def members(self, clause: Tree, index: str) -> list[str] | None:
        """None once a mistake has been reported."""
        try:
            table = self._table(clause)
            return None if table is None else read_members(table, index, _column(clause))
        except InputError as error:
            self._source.errors += error.diagnostics
            return None

    def values(self, clause: Tree, name: str, indices: Sequence[Index]) -> sympy.Expr | None:
        if clause.data == "shared_column":
            message = "`column` chooses for one name, and this statement has several"
            self._source.report("E248", message, "give each its own statement", clause.children[1])
            return None
        try:
            if (table := self._table(clause)) is None:
                return None
            axes = [(index.name, index.labels) for index in indices]
            values, unlisted, warnings = read_array(table, name, axes, _column(clause))
        except InputError as error:
            self._source.errors += error.diagnostics
            return None
        self.warnings += warnings
        headings = set(map(member_key, table.names))
        other = self._readers.setdefault((id(clause), values.tobytes()), name)
        if other != name and (
            lacking := [n for n in (other, name) if member_key(n) not in headings]
        ):
            message = f"`{table.file}` has no column `{lacking[0]}`, so two names would read one"
            self._source.report("E248", message, "head each name's column with that name", clause)
        return Numbers(values, table.file, unlisted) if indices else exact(values.item())

    def _table(self, clause: Tree) -> Table | None:
        token = next(clause.scan_values(bool))
        if (file := unquoted(token)) not in self._opened:
            self._opened[file] = None
            content = self._carried[file] if file in self._carried else self._read(file, token)
            if content is not None:
                self.contents[file] = content
                self._opened[file] = open_table(file, content)
        return self._opened[file]

    def _read(self, file: str, token: Token) -> bytes | None:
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
        self._source.report("E248", f"cannot read the table `{file}`: {reason}", hint, token)
        return None


def table_path(folder: Path, file: str) -> Path:
    """Where a spec in that folder finds the table that it calls `file`."""
    return folder / Path(file.replace("\\", "/")).expanduser()


def _column(clause: Tree) -> str | None:
    _, *heading = clause.scan_values(bool)
    return unquoted(heading[0]) if heading else None
