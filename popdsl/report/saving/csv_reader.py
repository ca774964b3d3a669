"""Reading a CSV result back, also after a spreadsheet has saved it again."""

import csv
import math
import warnings
from pathlib import Path

import numpy as np

from popdsl.core.decoding import decode
from popdsl.core.diagnostics import InputError
from popdsl.core.sweeps import Table
from popdsl.report.saving.csv_writer import GUARDED, Fingerprints, sidecar
from popdsl.report.saving.record import Record, parse_record, unreadable
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.layout import first_row, table_from_text
from popdsl.tables.table import shown

_PLAIN_NUMBERS = "format the cells as plain numbers and save again, or use the original file"
_WORDS = {"inf": math.inf, "-inf": -math.inf, "true": 1.0, "false": 0.0}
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

    table = _as_written(path, kinds) or _as_saved_again(path, kinds, hashes)
    found = _hashes(table)
    changed = [name for name in hashes | found if hashes.get(name) != found.get(name)]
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
            if next(csv.reader([file.readline()])) != list(kinds):
                return None
            values = np.loadtxt(file, delimiter=",", ndmin=2, comments=None)
        return dict(zip(kinds, values.T, strict=True))
    except (ValueError, csv.Error):
        return None


def _as_saved_again(path: Path, kinds: dict[str, str], hashes: dict[str, str]) -> Table:
    text = decode(path.read_bytes(), str(path))
    try:
        cells = table_from_text(text, str(path), first_row)
    except InputError:
        raise unreadable(path, "it is empty") from None
    spelled = {name.casefold(): name for name in kinds}
    names = [_unguarded(name) for name in cells.names]
    names = [name if name in kinds else spelled.get(name.casefold(), name) for name in names]
    if len(set(names)) < len(names) or (kinds and not kinds.keys() & set(names)):
        hint = f"put the header first; if this is another table, remove {sidecar(path).name}"
        raise unreadable(path, "its first line does not name each column once, as saved", hint)
    for row in cells.rows:
        width = max(len(row.cells), min(row.text.count(cells.delimiter) + 1, len(names)))
        if width != len(names):
            reason = f"line {row.line} has {width} cells under a header of {len(names)}"
            raise unreadable(path, reason, "mend or remove that line")

    table = {}
    for at, name in enumerate(names):
        texts = {row.line: shown(row[at]) for row in cells.rows}
        numbers = {text: _readings(text) for text in set(texts.values())}
        wrong = next((line for line, text in texts.items() if not numbers[text]), None)
        if kinds.get(name) == "text" or (wrong and name not in kinds):
            table[name] = np.array([_unguarded(text) for text in texts.values()], dtype=str)
        elif wrong:
            reason = f"on line {wrong}, {name} is `{texts[wrong][:40]}`, which is not a number"
            raise unreadable(path, reason, _PLAIN_NUMBERS)
        else:
            table[name] = _numbers(path, texts, numbers, cells.delimiter, hashes.get(name))
    return table


def _numbers(
    path: Path,
    texts: dict[int, str],
    numbers: dict[str, dict[str, float]],
    delimiter: str,
    saved: str | None,
) -> np.ndarray:
    """A cell such as 1,234 is settled by the rest of its column, or else by the saved hash."""
    marks = {mark for each in numbers.values() if len(each) == 1 for mark in each}
    if not marks and delimiter != ";" and not any("," in text for text in numbers):
        marks = {"."}
    columns = [
        np.array([numbers[text].get(mark, min(numbers[text].values())) for text in texts.values()])
        for mark in marks or ".,"
    ]
    differs = (columns[0] != columns[-1]) & ~np.isnan(columns[0])
    for column in columns:
        if not differs.any() or _hashes({"": column})[""] == saved:
            return column
    line = list(texts)[differs.argmax()]
    reason = f"on line {line}, `{texts[line]}` may be thousands or a decimal"
    raise unreadable(path, reason, _PLAIN_NUMBERS)


def _readings(text: str) -> dict[str, float]:
    """A saved result has infinite and undefined numbers too, and a spreadsheet spells its flags."""
    special = math.nan if is_missing(text) else _WORDS.get(text.casefold().replace("−", "-"))
    return readings(text) if special is None else dict.fromkeys(".,", special)


def _hashes(table: Table) -> dict[str, str]:
    prints = Fingerprints()
    prints.add(table)
    return {name: column["sha256"] for name, column in prints.result().items()}


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(GUARDED) else text
