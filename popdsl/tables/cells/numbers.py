"""Numbers, with either decimal mark and with thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable

from popdsl.tables.table import Cell, Row, Table, shown

_MISSING = {"", ".", "?", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>"}
_MISSING |= {"nan", "nat", "null", "none", "nd", "n.d.", "missing", "\\n", "not counted"}
_MISSING |= {"n.a", "no data", "no count", "not surveyed", "not sampled"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    number = rf"(?:\d+|{grouped}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{number})(?:[eE][+-]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}[.,]\d{3}$)\d+([.,])\d+(?:[eE][+-]?\d\d?)?")  # one reading
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_NUMERIC = re.compile(r"^\W*\d[^:/]*$")


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def readings(cell: Cell) -> dict[str, float]:
    """The value under each decimal mark that makes the cell a finite number."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell} if math.isfinite(cell) else {}
    if len(cell) > 64:
        return {}
    if cell.isdecimal():
        return dict.fromkeys(".,", float(cell))
    if plain := _PLAIN.fullmatch(cell):
        return {plain[1]: float(cell.replace(",", "."))}
    if _DOUBTFUL.fullmatch(cell):
        return {".": float(cell), ",": float(cell.replace(".", ""))}
    if not _NUMERIC.search(cell):
        return {}
    # Only full-width forms are normalised: a superscript is a footnote mark, not a digit.
    text = re.sub("[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
    text = text.translate(_SIGNS).removeprefix("'")
    found = {
        mark: float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def decimal_marks(table: Table, columns: Iterable[int]) -> set[str]:
    """The decimal marks that some cell leaves no doubt of."""
    rows = [*table.rows, *table.passed_over]
    options = map(readings, {row[column] for column in columns for row in rows})
    return {mark for option in options if len(option) == 1 for mark in option}


def settled_mark(table: Table, cell: Cell, marks: set[str]) -> str:
    """The decimal mark of a cell with two readings, given the `marks` of others, or else ""."""
    # Where commas part the cells, a point is a decimal point.
    settled = marks or ({"."} if table.delimiter == "," and "." in shown(cell) else set())
    return next(iter(settled)) if len(settled) == 1 else ""


def read_numbers(
    table: Table, rows: list[Row], column: int, used: list[int], decimal: str | None
) -> list[float]:
    """A column's values, NaN where missing. The `used` columns may settle the decimal mark."""
    values, marks, parts_thousands = [], None, False
    for row in rows:
        cell = row[column]
        options = readings(cell)
        if is_missing(cell):
            values.append(math.nan)
        elif not options:
            hint = "write a plain number, or NA if there was no count"
            if shown(cell)[0] in "<>~\u2264\u2265":
                hint = "a limit or a guess is not a count: write the value to use, or NA"
            raise table.refuse("E710", f"`{shown(cell)[:40]}` is not a number", hint, row, column)
        elif decimal:
            if decimal not in options:
                message = f"`{cell}` is not a number with `{decimal}` as the decimal mark"
                raise table.refuse("E710", message, "correct it, or --decimal", row, column)
            values.append(options[decimal])
        elif len(set(options.values())) == 1:
            values.append(next(iter(options.values())))
        else:
            if marks is None:
                marks = decimal_marks(table, [column]) or decimal_marks(table, used)
            if not (mark := settled_mark(table, cell, marks)):
                message = f"`{cell}` could be {shown(options['.'])} or {shown(options[','])}"
                hint = "name the decimal mark: `--decimal .` for the first, `--decimal ,` otherwise"
                raise table.refuse("E711", message, hint, row, column)
            values.append(options[mark])
            parts_thousands |= mark not in shown(cell)
    if parts_thousands:
        table.notes.append(f"`{table.names[column]}` is read with `{mark}` as the decimal mark")
    return values
