"""`read`: a saved result, with the means to get it again."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from popdsl import __version__
from popdsl.core.diagnostics import refusal
from popdsl.core.reported import Displayed
from popdsl.core.sweeps import Table
from popdsl.model.model import Model
from popdsl.report.saving.csv_reader import read_csv
from popdsl.report.saving.npz import read_npz
from popdsl.report.saving.parquet import read_parquet
from popdsl.report.saving.record import Record, record_model, unreadable

_READERS = {".csv": read_csv, ".parquet": read_parquet, ".npz": read_npz}
_REPEATABLE = ("simulate", "analyze", "extinction")  # a file may name no other function


@dataclass(frozen=True, eq=False, repr=False)
class Saved(Displayed):
    """A file that `--out` wrote. `columns` holds an array for each name."""

    path: Path
    columns: Table
    _record: Record | str  # or the reason that there is none

    def __repr__(self) -> str:
        return f"<Saved {self.path.name!r}: {', '.join(self.columns)}>"

    @property
    def has_record(self) -> bool:
        return not isinstance(self._record, str)

    @property
    def record(self) -> Record:
        """How the result was made. Raises InputError if no record describes these columns."""
        if isinstance(self._record, str):
            hint = "use `columns` alone, or the file and its record as popdsl wrote them"
            raise refusal("E332", f"{self.path} has no record, since {self._record}", hint)
        return self._record

    @cached_property
    def model(self) -> Model:
        """The model, with the scenario and the values that were set."""
        return record_model(self.record)

    def repeat(self) -> Any:
        """Does the work again, and returns what the function of the command's name returns."""
        command, version = self.record["command"], self.record.get("popdsl")
        if command not in _REPEATABLE:
            message = f"a saved `{command}` cannot be repeated from the file alone"
            raise refusal("E332", message, "run the command again with the options in `record`")
        if version != __version__:
            message = f"popdsl {version} wrote {self.path}; {__version__} may draw other numbers"
            warnings.warn(message, stacklevel=2)
        return getattr(import_module("popdsl"), command)(self.model, **self.record["options"])


def read(path: str | os.PathLike[str]) -> Saved:
    """Opens a CSV, Parquet or NPZ file that `--out` wrote."""
    file = Path(path)
    if (reader := _READERS.get(file.suffix.lower())) is None:
        raise unreadable(file, "its name does not end in .csv, .parquet or .npz")
    try:
        columns, record = reader(file)
    except OSError as error:
        raise unreadable(file, error.strerror or "it is damaged") from None
    if isinstance(record, str):
        warnings.warn(f"{file} has no record, since {record}", stacklevel=2)
    return Saved(file, columns, record)
