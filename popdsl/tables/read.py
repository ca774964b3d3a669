"""A table from a text file, a workbook, a data frame or a mapping."""

import io
import os
import warnings
import zipfile
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popdsl.core.decoding import decode, tidy
from popdsl.core.diagnostics import InputError, refusal, suggest
from popdsl.core.extras import require
from popdsl.tables.layout import DelimiterRule, HeaderRule, table_from_rows, table_from_text
from popdsl.tables.table import (
    Cell,
    Row,
    Table,
    folded,
    listed,
    make_row,
    refuse_file,
    shown,
)

_MOST_COLUMNS = 2_000
_MOST_LETTERS = 100_000  # in a line
_MOST_UNPACKED = 40_000_000  # bytes of a workbook


class Limits(NamedTuple):
    size: int = 20_000_000  # in bytes
    rows: int = 200_000


_LIMITS = Limits()


def read_table(
    data: Any, find_header: HeaderRule, sheet: str | int | None = None, encoding: str | None = None
) -> Table:
    """`data` is a path, a data frame or a mapping of columns. Cells are read as numbers later."""
    if not isinstance(data, str | os.PathLike):
        return _from_columns(data)
    file = os.fspath(data)
    try:
        with Path(file).expanduser().open("rb") as stream:
            content = stream.read(_LIMITS.size + 1)
    except (OSError, ValueError) as error:
        message = f"cannot read the table: {getattr(error, 'strerror', error)}"
        raise refuse_file("E701", file, message, "check the path") from None
    return table_from_bytes(content, file, find_header, sheet, encoding)


def table_from_bytes(
    content: bytes,
    file: str,
    find_header: HeaderRule,
    sheet: str | int | None = None,
    encoding: str | None = None,
    *,
    find_delimiter: DelimiterRule | None = None,
    limits: Limits = _LIMITS,
) -> Table:
    """`file` only names the table in messages."""
    _limit(file, len(content), limits.size, "bytes")
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, file, find_header, sheet)
    if sheet is not None:
        raise refuse_file("E714", file, "this is not a workbook", "leave out --sheet")
    text = _text(content, file, encoding)
    _limit(file, text.count("\n"), limits.rows, "rows")
    _limit(file, max(map(len, text.split("\n"))), _MOST_LETTERS, "characters in a line")
    table = table_from_text(text, file, find_header, find_delimiter)
    _limit(file, len(table.names), _MOST_COLUMNS, "columns")
    if not encoding and b"\0" not in content and "\ufffd" in content.decode("utf-8", "replace"):
        table.notes.append("read as Windows-1252; if names look wrong, give --encoding")
    return table


def _limit(file: str, size: int, most: int, unit: str) -> None:
    if size > most:
        hint = "keep only the rows and columns that are needed"
        raise refuse_file("E702", file, f"the table is over the limit of {most:,} {unit}", hint)


def _text(content: bytes, file: str, encoding: str | None) -> str:
    try:
        return tidy(content.decode(encoding)) if encoding else decode(content, file)
    except InputError as error:
        message = error.diagnostics[0].message
        raise refuse_file("E701", file, message, "save it as CSV or .xlsx") from None
    except (LookupError, ValueError):
        hint = "give --encoding a name such as utf-8, cp1250 or shift_jis, or leave it out"
        raise refuse_file("E701", file, f"this cannot be read as `{encoding}`", hint) from None


def _cell(value: Any) -> Cell:
    if isinstance(value, np.timedelta64):  # which passes for a number, in a unit of its own
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return "" if value is None else str(value)


def _index_columns(data: Any) -> list[tuple[str, list]]:
    """The index of a data frame, which often holds the times."""
    index = getattr(data, "index", None)
    if index is None or not hasattr(index, "names"):
        return []
    columns = []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and hasattr(values, "year"):
            name = "date"
        is_default = name is None and list(values) == [*range(len(values))]
        if not is_default and (name is None or name not in data):
            columns.append(("" if name is None else str(name), list(values)))
    return columns


def _from_columns(data: Any) -> Table:
    file, hint = "<data>", "give a path, a DataFrame, or a mapping of names to equal-length columns"
    if hasattr(data, "to_frame"):
        data = data.to_frame(data.name or "count")
    try:
        columns = [(shown(_cell(name)), list(values)) for name, values in data.items()]
        columns = [*_index_columns(data), *columns]
    except (AttributeError, TypeError):
        raise refuse_file("E701", file, "this is not a table", hint) from None
    lengths = {len(values) for _, values in columns}
    if len(lengths) != 1:
        sizes = listed([f"`{name}` has {len(values)}" for name, values in columns]) or "none"
        raise refuse_file("E704", file, f"the columns are not of one length: {sizes}", hint)
    _limit(file, max(lengths), _LIMITS.rows, "rows")
    _limit(file, len(columns), _MOST_COLUMNS, "columns")
    records = zip(*(values for _, values in columns), strict=True)
    rows = [make_row(line, [*map(_cell, record)]) for line, record in enumerate(records, 1)]
    return Table(file, make_row(1, [name for name, _ in columns]), [r for r in rows if r.cells])


def _from_workbook(
    content: bytes, file: str, find_header: HeaderRule, sheet: str | int | None
) -> Table:
    openpyxl = require("openpyxl", "tables", "reading a workbook")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            unpacked = sum(member.file_size for member in archive.infolist())
            _limit(file, unpacked, _MOST_UNPACKED, "bytes when unpacked")
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
                for values in (True, False)
            ]
            titles = [page.title for page in books[0].worksheets]
            chosen = titles if sheet is None else [_title(titles, str(sheet))]
            pages = {title: _rows(books[0][title], books[1][title], file) for title in chosen}
    except InputError:
        raise
    except Exception:  # a damaged workbook can raise almost anything
        message = "this is not a sound .xlsx workbook"
        raise refuse_file("E701", file, message, "save it again, as .xlsx or CSV") from None
    tables, errors = {}, []
    for title, rows in pages.items():
        try:
            tables[title] = table_from_rows(rows, file, find_header)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else refuse_file("E703", file, "no sheets", "check the file")
    if len(tables) > 1:
        message = f"several sheets hold a table: {listed(list(tables))}"
        raise refuse_file("E714", file, message, "choose one with --sheet")
    ((title, table),) = tables.items()
    if len(pages) > 1:
        table.notes.append(f"read the sheet `{title}`, the only one with a table")
    return table


def _title(titles: list[str], sheet: str) -> str:
    for number, title in enumerate(titles, 1):
        if folded(title) == folded(sheet) or (sheet == str(number) and sheet not in titles):
            return title
    raise refusal("E714", f"there is no sheet `{sheet}`", suggest(sheet, titles))


def _rows(values: Any, formulas: Any, file: str) -> list[Row]:
    rows = []
    for page in (values, formulas):
        page.reset_dimensions()  # some programs record a wrong size
    for line, (stored, written) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        if any(value is not None for value in written):
            _limit(file, line, _LIMITS.rows, "rows")
            # A formula that was never calculated must not pass for an empty cell.
            cells = [_cell(b if a is None else a) for a, b in zip(stored, written, strict=True)]
            row = make_row(line, cells)
            _limit(file, len(row.cells), _MOST_COLUMNS, "columns")
            row.comment = row.text.startswith("# ")
            rows.append(row)
    return [row for row in rows if row.cells]
