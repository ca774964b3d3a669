"""Saving a spec with new values."""

from contextlib import suppress
from pathlib import Path

from popdsl.core.decoding import decode
from popdsl.core.diagnostics import Diagnostic, InputError, RunError
from popdsl.core.files import replacing
from popdsl.language.rewrite import rewritten
from popdsl.model.model import Model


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
    data = rewritten(model, source.read_bytes() if source else None)
    with replacing(path) as file:
        file.write(data)
