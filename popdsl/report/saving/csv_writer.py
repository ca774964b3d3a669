"""Tables as CSV, with the record in a file beside it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from popdsl.core.files import is_stream, replacing_together
from popdsl.core.sweeps import Table
from popdsl.report.saving.record import Record

# A spreadsheet takes text that begins so for a formula, unless an apostrophe comes first.
GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")
_CELLS_AT_ONCE = 2**17


def sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


class Fingerprints:
    """A hash of each column's values, which ties a record to them however they are spelled."""

    def __init__(self) -> None:
        self._hashes: dict[str, hashlib._Hash] = {}
        self._kinds: dict[str, str] = {}

    def add(self, table: Table) -> None:
        for name, column in table.items():
            kind = {"U": "text", "b": "boolean", "i": "integer"}.get(column.dtype.kind, "real")
            if kind == "text":
                data = "".join(f"{text}\0" for text in column.tolist()).encode()
            else:  # one pattern of bits for NaN, and one for zero
                data = np.where(np.isnan(column), np.nan, column + 0.0).astype("<f8").tobytes()
            self._kinds[name] = kind
            self._hashes.setdefault(name, hashlib.sha256()).update(data)

    def result(self) -> dict[str, dict[str, str]]:
        return {
            name: {"kind": self._kinds[name], "sha256": digest.hexdigest()}
            for name, digest in self._hashes.items()
        }


@contextmanager
def csv_rows(path: Path, names: list[str], record: Record) -> Iterator[Callable[[Table], None]]:
    prints = Fingerprints()

    def write(table: Table) -> None:
        prints.add(table)
        step = max(_CELLS_AT_ONCE // len(names), 256)
        for start in range(0, len(table[names[0]]), step):
            file.write(_lines(column[start : start + step] for column in table.values()))
        file.flush()  # on standard output, the rows must come before the report

    with replacing_together(path, *([] if is_stream(path) else [sidecar(path)])) as (file, *beside):
        file.write(b",".join(map(_quoted, names)) + b"\n")
        yield write
        for each in beside:
            each.write(json.dumps(record | {"columns": prints.result()}, indent=1).encode() + b"\n")


def _lines(columns: Iterable[np.ndarray]) -> bytes:
    """Lays the cells side by side as bytes padded with zeros, and then drops the padding."""
    blocks = []
    for column in columns:
        blocks += [_cells(column), np.full((len(column), 1), ord(","), np.uint8)]
    blocks[-1][:] = ord("\n")
    return np.hstack(blocks).tobytes().translate(None, b"\0")


def _cells(column: np.ndarray) -> np.ndarray:
    """[row, byte]: the fewest digits that read back exactly; nothing for an undefined number."""
    if column.dtype.kind == "U":
        return _padded(map(_quoted, column.tolist()))
    column = column.astype(float)
    if column.min() >= 0 and column.max() < 1e15 and (column == np.floor(column)).all():
        return _digits(column.astype(np.uint32 if column.max() < 2**32 else np.uint64))
    values, places = np.unique(column, return_inverse=True)
    text = ",".join(map(repr, values.tolist())) + ","
    return _padded(text.replace(".0,", ",").replace("nan", "").encode().split(b","))[places]


def _digits(numbers: np.ndarray) -> np.ndarray:
    digits = np.empty((len(str(numbers.max())), len(numbers)), np.uint8)
    for place, row in enumerate(digits[::-1]):
        rest = numbers // 10
        row[:] = numbers - 10 * rest + ord("0")
        if place:
            row *= numbers > 0
        numbers = rest
    return digits.T


def _padded(cells: Iterable[bytes]) -> np.ndarray:
    return np.array(list(cells), dtype="S")[:, None].view(np.uint8)


def _quoted(text: str) -> bytes:
    if text.startswith(GUARDED):
        text = f"'{text}"
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
