"""Paths and tables as NumPy archives, which hold no pickles."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np

from popdsl.core.files import replacing
from popdsl.core.sweeps import Table, distinct
from popdsl.report.saving.record import Record, parse_record, unreadable
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import path_table

_VALUES_AT_ONCE = 2**20


@contextmanager
def npz_paths(path: Path, plan: Plan, record: Record) -> Iterator[Callable[..., None]]:
    shape = (plan.replicates, len(plan.settings.times), len(plan.columns))
    step = max(_VALUES_AT_ONCE // (shape[1] * shape[2]), 1)

    def write(first: int, paths: np.ndarray) -> None:
        for start in range(0, len(paths), step):
            states.write(paths[start : start + step].astype("<f8", copy=False).tobytes())

    arrays = {"columns": np.array(plan.columns), "times": plan.times}
    with (
        _archive(path, arrays, record | {"layout": "paths"}) as archive,
        archive.open("states.npy", "w", force_zip64=True) as states,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(states, header)
        yield write


def save_npz(path: Path, table: Table, record: Record) -> None:
    arrays = dict(zip(_keys(list(table)), table.values(), strict=True))
    with _archive(path, {"columns": np.array(list(table))} | arrays, record | {"layout": "table"}):
        pass


def read_npz(path: Path) -> tuple[Table, Record]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            text, contents = str(arrays["record"]), dict(arrays)
    except (BadZipFile, ValueError, KeyError, EOFError):
        raise unreadable(path, "it is damaged, or popdsl did not write it") from None
    record = parse_record(text, path)
    try:
        names = contents["columns"].tolist()
        if record["layout"] == "paths":
            return path_table(0, contents["times"], names, contents["states"]), record
        return {name: contents[key] for name, key in zip(names, _keys(names), strict=True)}, record
    except KeyError as error:
        raise unreadable(path, f"it lacks {error}") from None


def _keys(names: list[str]) -> list[str]:
    return distinct(["record", "columns", *names])[2:]


@contextmanager
def _archive(path: Path, arrays: Mapping[str, np.ndarray], record: Record) -> Iterator[ZipFile]:
    with replacing(path) as file, ZipFile(file, "w") as archive:
        for name, array in {"record": np.array(json.dumps(record)), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        yield archive
