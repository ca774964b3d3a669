"""Saving any table, in the format that the file's suffix names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.core.files import is_stream, require_writable
from popdsl.core.sweeps import Table
from popdsl.report.saving.csv_writer import csv_rows, sidecar
from popdsl.report.saving.npz import save_npz
from popdsl.report.saving.parquet import arrow, parquet_rows
from popdsl.report.saving.record import Record

ROW_WRITERS = {"csv": csv_rows, "parquet": parquet_rows}


def format_of(path: Path) -> str:
    if (suffix := path.suffix.lower()[1:]) in (*ROW_WRITERS, "npz"):
        return suffix
    if is_stream(path):
        return "csv"
    hint = "end the name in .csv, .parquet or .npz; spreadsheets open .csv"
    raise refusal("E330", f"the name {path} does not give a format for results", hint)


def check_destination(path: Path, inputs: Sequence[Path]) -> None:
    require_writable(path, inputs)
    if (form := format_of(path)) == "parquet":
        arrow()
    elif form == "csv" and not is_stream(path):
        require_writable(sidecar(path), inputs)


def save_table(path: Path, table: Table, record: Record) -> None:
    table = {name: _plain(column) for name, column in table.items()}
    if (form := format_of(path)) == "npz":
        save_npz(path, table, record)
    else:
        with ROW_WRITERS[form](path, list(table), record) as write:
            write(table)


def _plain(column: np.ndarray) -> np.ndarray:
    """Numbers or text, with no Python objects."""
    if column.dtype.kind in "biufU":
        return column
    if any(isinstance(cell, str) for cell in column):
        return np.array([cell if isinstance(cell, str) else "" for cell in column])
    return column.astype(float)
