"""Reading a CSV result back, also after a spreadsheet has saved it again."""

import csv
import io
import re
import warnings
from pathlib import Path

import numpy as np

from popdsl.core.decoding import decode
from popdsl.core.sweeps import Table
from popdsl.report.saving.csv_writer import GUARDED, Fingerprints, sidecar
from popdsl.report.saving.record import Record, parse_record, unreadable

_PLAIN_NUMBERS = "format the cells as plain numbers and save again, or use the original file"
_WORDS = {"": "nan", "na": "nan", "#n/a": "nan", "true": "1", "false": "0"}
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")
_TYPES = {"integer": np.int64, "boolean": bool}


def read_csv(path: Path) -> tuple[Table, Record | str]:
    """The columns, and their record or else the reason that they have none."""
    beside = sidecar(path)
    record = parse_record(beside.read_bytes(), beside) if beside.exists() else None
    try:
        saved = record.pop("columns") if record else {}
        kinds = {name: column["kind"] for name, column in saved.items()}
        hashes = {name: column["sha256"] for name, column in saved.items()}
    except (KeyError, TypeError, AttributeError):
        raise unreadable(beside, "it does not describe any columns") from None

    doubts: dict[str, str] = {}
    table = _as_written(path, kinds) or _as_saved_again(path, kinds, doubts)
    prints = Fingerprints()
    prints.add(table)
    found = {name: column["sha256"] for name, column in prints.result().items()}
    changed = [name for name in hashes | found if hashes.get(name) != found.get(name)]
    for name in changed:
        if name in doubts:
            raise unreadable(path, doubts[name], _PLAIN_NUMBERS)
    for name in table.keys() - changed:
        table[name] = table[name].astype(_TYPES.get(kinds[name], table[name].dtype), copy=False)
    if record is None:
        return table, f"{beside.name} is not beside it"
    if changed:
        return table, (
            f"it differs from what {beside.name} describes, in {', '.join(changed[:8])}: "
            "it was replaced, edited, extended or sorted, or a spreadsheet rounded its numbers"
        )
    return table, record


def _as_written(path: Path, kinds: dict[str, str]) -> Table | None:
    """The quick way, for a file of plain numbers under the header that was saved."""
    if not kinds or "text" in kinds.values():
        return None
    try:
        with path.open(encoding="utf-8-sig") as file, warnings.catch_warnings(action="ignore"):
            if file.readline().rstrip("\n") != ",".join(kinds):
                return None
            values = np.loadtxt(file, delimiter=",", ndmin=2, comments=None)
        return dict(zip(kinds, values.T, strict=True))
    except ValueError:
        return None


def _as_saved_again(path: Path, kinds: dict[str, str], doubts: dict[str, str]) -> Table:
    """Notes in `doubts` the columns whose numbers can be read in two ways."""
    text = re.sub(r"\Asep=.\n", lambda _: "\n", decode(path.read_bytes(), str(path)))
    delimiter = max(",;\t", key=text.lstrip("\n").partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = ((reader.line_num, row) for row in reader)
        rows = {line: row for line, row in numbered if "".join(row).strip()}
    except csv.Error as error:
        raise unreadable(path, f"line {reader.line_num} is not CSV: {error}") from None
    if not rows:
        raise unreadable(path, "it is empty")
    names = [_unguarded(name.strip()) for name in rows.pop(min(rows))]
    while names and not names[-1]:
        names.pop()
    spelled = {name.casefold(): name for name in kinds}
    names = [name if name in kinds else spelled.get(name.casefold(), name) for name in names]
    if len(set(names)) < len(names) or (kinds and not kinds.keys() & set(names)):
        hint = f"put the header first; if this is another table, remove {sidecar(path).name}"
        raise unreadable(path, "its first line does not name each column once, as saved", hint)
    for line, row in rows.items():
        if len(row) < len(names) or "".join(row[len(names) :]).strip():
            reason = f"line {line} has {len(row)} cells under a header of {len(names)}"
            raise unreadable(path, reason, "mend or remove that line")

    table = {}
    for index, name in enumerate(names):
        cells = {line: row[index] for line, row in rows.items()}
        numbers = {line: _number(cell) for line, cell in cells.items()}
        wrong = next((line for line, number in numbers.items() if number is None), None)
        if kinds.get(name) == "text" or (wrong and name not in kinds):
            table[name] = np.array([_unguarded(cell) for cell in cells.values()], dtype=str)
            continue
        if wrong:
            reason = f"on line {wrong}, {name} is `{cells[wrong][:40]}`, which is not a number"
            raise unreadable(path, reason, _PLAIN_NUMBERS)
        table[name] = np.array(list(numbers.values()), dtype=float)
        marks = {",", "."} if delimiter == ";" else {","}
        marked = {line: cell.strip() for line, cell in cells.items() if marks & set(cell)}
        if marked and all(map(_MAYBE_THOUSANDS.fullmatch, marked.values())):
            line = min(marked)
            doubts[name] = f"on line {line}, `{marked[line]}` may be thousands or a decimal"
    return table


def _number(cell: str) -> float | None:
    cell = cell.strip().lower().replace(",", ".").replace("−", "-")
    try:
        return float(_WORDS.get(cell, cell))
    except ValueError:
        return None


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(GUARDED) else text
