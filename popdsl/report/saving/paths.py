"""Every path of a run, written as it arrives."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.core.diagnostics import RunError
from popdsl.core.files import require_disk, unfinished
from popdsl.core.sweeps import distinct
from popdsl.model.methods import whole_species
from popdsl.report.saving.npz import npz_paths
from popdsl.report.saving.record import Record
from popdsl.report.saving.tables import ROW_WRITERS, format_of
from popdsl.simulation.gather import PathSink
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import path_table

_VALUES_AT_ONCE = 2**19


class PathSaver:
    """A sink for paths. The file appears only on `finish`.

    If a write fails, the draft is dropped and the run goes on to its summary; `finish` then raises.
    """

    def __init__(self, path: Path, plan: Plan, record: Record) -> None:
        self._path, self._plan, self._record = path, plan, record
        self._open = ExitStack()
        self._failure: RunError | None = None

    def __enter__(self) -> "PathSaver":
        form = format_of(self._path)
        hint = "raise --every, run fewer replicates, or leave out --out to get the summary alone"
        require_disk(self._path, _likely_size(self._plan, form), hint)
        writer = npz_paths if form == "npz" else _as_rows
        self._write = self._open.enter_context(writer(self._path, self._plan, self._record))
        return self

    def __call__(self, first: int, paths: np.ndarray) -> None:
        if self._failure is None:
            try:
                self._write(first, paths)
            except OSError as error:
                self._failure = unfinished(self._path, error)
                self.__exit__()

    def finish(self) -> None:
        if self._failure:
            raise self._failure
        self._open.close()

    def __exit__(self, *error: Any) -> None:
        try:
            self._open.__exit__(_Abandoned, _Abandoned(), None)
        except RunError as failure:  # the draft could not even be closed; it is gone all the same
            self._failure = self._failure or failure


class _Abandoned(Exception):
    """Tells the writers that their file is not complete."""


@contextmanager
def _as_rows(path: Path, plan: Plan, record: Record) -> Iterator[PathSink]:
    """Regroups the paths into batches of one size, as chunks can be tiny or huge."""
    times, names = plan.times, distinct(["replicate", "time", *plan.columns])
    size = min(max(_VALUES_AT_ONCE // (len(times) * len(plan.columns)), 1), plan.replicates)
    batch, held = np.empty((size, len(times), len(plan.columns))), 0

    def write(first: int, paths: np.ndarray) -> None:
        nonlocal held
        while len(paths):
            taken = min(size - held, len(paths))
            batch[held : held + taken] = paths[:taken]
            first, held, paths = first + taken, held + taken, paths[taken:]
            if held == size or first == plan.replicates:
                write_rows(path_table(first - held, times, plan.columns, batch[:held]))
                held = 0

    with ROW_WRITERS[format_of(path)](path, names, record) as write_rows:
        yield write


def _likely_size(plan: Plan, form: str) -> float:
    """In bytes: exact for NPZ. Otherwise it supposes that counts stay near their starts."""
    if form == "npz":
        return plan.path_bytes
    model, times = plan.model, plan.settings.times
    starts = model.starts
    counts = [starts[name] for name in model.shapes.elements(*whole_species(model, plan.method))]
    reals = len(plan.columns) - len(counts)
    row = len(counts) + 8 * reals
    if form == "csv":
        whole = [plan.replicates // 2, times.mean(), *counts]
        row = sum(len(f"{number:.0f},") for number in whole) + 18 * reals
    return row * plan.replicates * len(times)
