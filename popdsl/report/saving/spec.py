"""Saving a spec with new values."""

import csv
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from popdsl.core.decoding import decode
from popdsl.core.diagnostics import Diagnostic, InputError, RunError
from popdsl.core.files import replacing
from popdsl.language.load import table_files
from popdsl.language.rewrite import rewritten
from popdsl.language.semantics.tables import table_path
from popdsl.model.inputs import MODEL_TIME, all_series
from popdsl.model.model import Model
from popdsl.model.series import Series


def source_of(model: Model) -> Path | None:
    """The file that holds the model's text. A shipped spec may only share its name with one."""
    path = Path(model.file)
    with suppress(OSError, InputError):
        if path.is_file() and decode(path.read_bytes(), model.file) == model.text:
            return path
    return None


def save_spec(path: Path, model: Model, source: Path | None) -> None:
    """`source` is what `source_of` gave before the work began."""
    if source and not source_of(model):
        if path.resolve() == source.resolve():
            message = f"{path} was changed during the fit, so it was not replaced"
            raise RunError(Diagnostic("E753", message, "fit again, or copy the estimates by hand"))
        source = None
    moved, files = _place_tables(path, model)
    retimed = {}
    for series in all_series(model) if model.clock else ():
        content = _series_table(series, model.shapes.elements(series.name))
        place = _place_copy(path, f"{series.name}.csv", content, files)
        retimed[series.name] = place.name, content
    files[path] = rewritten(model, source.read_bytes() if source else None, moved, retimed)
    for place, content in files.items():
        with replacing(place) as file:
            file.write(content)


def _place_tables(spec: Path, model: Model) -> tuple[dict[str, str], dict[Path, bytes]]:
    """The new path of each table that a spec there would miss, and any copies that it needs.

    A table is copied if it was a shipped spec's, or has changed since the model was read.
    """
    moved, copies = {}, dict[Path, bytes]()
    for (name, content), place in zip(model.tables, table_files(model), strict=True):
        if _holds(table_path(spec.parent, name), content):
            continue
        if not _holds(place, content):
            place = _place_copy(spec, place.name, content, copies)
        place = place.parent.resolve() / place.name
        with suppress(ValueError):  # on another drive the path stays absolute
            place = Path(os.path.relpath(place, spec.parent.resolve()))
        moved[name] = place.as_posix()
    return moved, copies


def _place_copy(spec: Path, name: str, content: bytes, copies: dict[Path, bytes]) -> Path:
    """Adds a file to `copies`, beside the spec and where it replaces no other."""
    tries = (spec.with_name(f"{spec.stem}{-n or ''}-{name}") for n in count())
    unused = (each for each in tries if each not in copies)
    place = next(p for p in unused if not os.path.lexists(p) or _holds(p, content))
    copies[place] = content
    return place


def _series_table(series: Series, elements: Sequence[str]) -> bytes:
    """An input with the model's own t as its time."""
    text = io.StringIO()
    rows = np.vstack([series.times, series.values]).T.tolist()
    csv.writer(text, lineterminator="\n").writerows([[MODEL_TIME, *elements], *rows])
    return text.getvalue().encode()


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        return path.is_file() and path.read_bytes() == content
    return False
