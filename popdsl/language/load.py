"""From a file, a shipped spec's name or a string to a Model."""

import copyreg
import gc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from popdsl.core.decoding import decode, tidy
from popdsl.core.diagnostics import refusal, suggest
from popdsl.language import catalog, size_limits
from popdsl.language.semantics.build import build
from popdsl.language.semantics.tables import Tables, table_path
from popdsl.language.syntax.parser import read_tree
from popdsl.language.syntax.source import Source
from popdsl.model.model import Model


def load(spec: str | os.PathLike[str], scenario: str | None = None) -> Model:
    """The model in a .pop file, in the shipped spec of that name, or on standard input for "-".

    Raises InputError, which lists every mistake with its place.
    """
    if spec == "-":
        file, folder, data = "<stdin>", Path(), sys.stdin.buffer.read(size_limits.SPEC_BYTES + 1)
    else:
        file, folder, data = _read(os.fspath(spec))
    if len(data) > size_limits.SPEC_BYTES:
        raise size_limits.too_large(file)
    return _parse(decode(data, file), scenario, file, folder, {})


def parse(
    text: str,
    scenario: str | None = None,
    *,
    file: str = "<spec>",
    tables: Mapping[str, bytes] | None = None,
) -> Model:
    """The model that a spec's text describes. Messages call the text `file`.

    A table is read from the folder of `file`, unless `tables` has its content under its name.
    """
    return _parse(text, scenario, file, Path(file).parent, tables or {})


def table_files(model: Model) -> list[Path]:
    """Where the model's spec looks for its tables."""
    return [table_path(Path(model.file).parent, file) for file, _ in model.tables]


def _parse(
    text: str, scenario: str | None, file: str, folder: Path, tables: Mapping[str, bytes]
) -> Model:
    if len(text) > size_limits.SPEC_BYTES:
        raise size_limits.too_large(file)
    source = Source(tidy(text), file)
    title = "model" if file.startswith("<") else Path(file).stem
    with _collector_paused():
        model = build(read_tree(source), source, title, Tables(source, folder, tables))
    return model if scenario is None else model.with_scenario(scenario)


def _as_text(model: Model) -> Any:
    """A model is pickled as its text, since SymPy would simplify expressions as it unpickled."""
    settings = model.begin, model.clock, model.scenario, model.overrides
    parts = (model.text, model.file, model.tables, *settings)
    if model.text and model.indexed is None and _from_text(*parts) == model:
        return _from_text, parts
    if model.indexed:
        made = (model.indexed, model.varied, *settings)
        if _written_out(*made) == model:
            return _written_out, made
    return model.__reduce_ex__(2)  # one that popdsl derived from the spec's, such as `noiseless`


def _from_text(text: str, file: str, tables: Any, *settings: Any) -> Model:
    return _as_set(_parsed(text, file, tables), *settings)


def _written_out(indexed: Model, varied: frozenset[str], *settings: Any) -> Model:
    return _as_set(indexed.written_out(varied), *settings)


def _as_set(model: Model, begin: Any, clock: Any, scenario: str | None, overrides: Any) -> Model:
    return replace(
        model.with_begin(begin).with_clock(clock), scenario=scenario, overrides=overrides
    )


@lru_cache(maxsize=4)
def _parsed(text: str, file: str, tables: tuple[tuple[str, bytes], ...]) -> Model:
    """Once for all the points of a sweep."""
    return parse(text, file=file, tables=dict(tables))


copyreg.pickle(Model, _as_text)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large spec makes a million objects that all live on; searching them for garbage is slow."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read(spec: str) -> tuple[str, Path, bytes]:
    """What messages should call the file, its folder, and its bytes up to just past the limit."""
    file, path = spec, Path(spec)
    try:
        # A file here comes before a shipped spec, but a folder of results does not.
        if not path.exists() or path.is_dir():
            if shipped := catalog.shipped().get(spec):
                file, path = shipped.name, shipped
            elif Path(f"{spec}.pop").is_file():
                file, path = f"{spec}.pop", Path(f"{spec}.pop")
        with path.open("rb") as stream:
            return file, path.parent, stream.read(size_limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        if "\n" in spec:
            hint = "for the text of a spec, use popdsl.parse"
            raise refusal("E101", "this is not the name of a file", hint) from None
        if isinstance(error, FileNotFoundError):
            message = f"there is no file or shipped spec called `{spec}`"
            raise refusal("E101", message, _nearest(path)) from None
        message = f"cannot read `{spec}`: {getattr(error, 'strerror', error)}"
        raise refusal("E101", message, "give the path of a .pop file that you may read") from None


def _nearest(path: Path) -> str:
    beside = {other.name: other for other in sorted(path.parent.glob("*.pop*"))}
    for candidates in (beside, catalog.shipped()):
        hint = suggest(path.name, candidates)
        if hint.endswith("?"):
            return hint
    return "check the path; `popdsl specs` lists the shipped specs"
