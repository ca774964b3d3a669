"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from popdsl.core import drafts
from popdsl.core.diagnostics import Diagnostic, InputError, RunError, refusal, warn


def is_stream(path: Path) -> bool:
    """A pipe or a device, which is written to and not replaced."""
    return os.path.exists(path) and not path.is_file() and not path.is_dir()  # noqa: PTH110


def require_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    if is_stream(path):
        return
    try:
        for source in inputs:
            if source.is_file() and path.exists() and path.samefile(source):
                message = f"writing {path} would replace the input {source}"
                raise refusal("E330", message, "give the result another name")
        if path.is_dir():
            raise _unwritable(path, "it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise _unwritable(path, "it is read-only")
        draft = drafts.draft_of(path.resolve())
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def require_disk(path: Path, size: float, hint: str) -> None:
    if not is_stream(path) and size > (free := shutil.disk_usage(path.resolve().parent).free):
        message = f"{path} would take about {size / 1e9:,.3f} GB, and {free / 1e9:,.3f} GB are free"
        raise refusal("E331", message, hint)


def unfinished(path: Path, error: OSError) -> RunError:
    message = f"could not finish writing {path}: {error.strerror or error}"
    hint = "free some space, or close the file if it is open; an earlier one is untouched"
    return RunError(Diagnostic("E420", message, hint))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path's place only if the block ends well."""
    with replacing_together(path) as (file,):
        yield file


@contextmanager
def replacing_together(path: Path, *companions: Path) -> Iterator[list[BinaryIO]]:
    """All are complete before any takes its place. A companion's name extends that of `path`."""
    unplaced = {each: drafts.draft_of(each.resolve()) for each in (path, *companions)}
    unplaced = {each: draft for each, draft in unplaced.items() if not is_stream(each)}
    _clear_abandoned(list(unplaced))
    try:
        with ExitStack() as stack:
            files = {
                each: stack.enter_context(_opened(unplaced.get(each, each), each))
                for each in (path, *companions)
            }
            yield list(files.values())
            for each in unplaced:
                files[each].flush()
                os.fsync(files[each].fileno())
        _place(unplaced, path)
    except OSError as error:
        raise unfinished(path, error) from None
    finally:
        for draft in unplaced.values():
            with suppress(OSError):
                draft.unlink()


def _opened(draft: Path, path: Path) -> BinaryIO:
    try:
        return draft.open("wb")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def _place(unplaced: dict[Path, Path], first: Path) -> None:
    """Takes out of `unplaced` each draft that is not to be deleted."""
    for path, draft in list(unplaced.items()):
        with suppress(OSError):  # there is no earlier file, or this disk has no modes
            if path.is_file():
                shutil.copymode(path, draft)
        try:
            draft.replace(path.resolve())
        except OSError as error:
            if not draft.exists():
                raise
            # Companions stay companions under the new name, so that `read` finds a CSV's record.
            name = f"{first.stem[:50]}.kept-{secrets.token_hex(3)}"
            kept = [
                str(drafts.keep(unplaced.pop(each), name + each.name.removeprefix(first.stem)))
                for each in list(unplaced)
            ]
            message = (
                f"the finished file could not be named {path} ({error.strerror or error}), "
                f"and is kept as {' with '.join(kept)}"
            )
            hint = f"close {path.name} if another program has it open, and rename the kept file"
            raise RunError(Diagnostic("E451", message, hint)) from None
        del unplaced[path]


def _clear_abandoned(paths: list[Path]) -> None:
    targets = [path.resolve() for path in paths]
    for folder in {target.parent for target in targets}:
        if removed := drafts.remove_abandoned(folder):
            message = f"removed what a killed run left unfinished: {', '.join(map(str, removed))}"
            warn(Diagnostic("W451", message, "none is needed; that run's result was not saved"))
    if left := [str(draft) for target in targets for draft in drafts.others_of(target)]:
        message = f"another run, which may still be going, left {', '.join(left)}"
        hint = "once that run has ended, delete this; if it reported E451, rename it instead"
        warn(Diagnostic("W451", message, hint))


def _unwritable(path: Path, reason: str | None) -> InputError:
    hint = "give the name of a file, in a folder that exists and that you may write to"
    return refusal("E330", f"cannot write {path}: {reason}", hint)
