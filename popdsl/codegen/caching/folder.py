"""Where compiled models are kept, and what is there. Imports nothing heavy."""

import contextlib
import os
from pathlib import Path

import platformdirs

from popdsl.core.diagnostics import Diagnostic

KEY_DIGITS = 24

# The source comes last, so that an entry which is half removed is still recognised.
_OWN_FILES = ("__pycache__/model.*", "tmp" + "[a-z0-9_]" * 8, "checksum", "model.py")
_MACHINE_CODE = "model.run-*.nb[ci]*"  # with Numba's drafts
_KEY = "[0-9a-f]" * KEY_DIGITS


def cache_folder() -> Path:
    return Path(os.environ.get("POPDSL_CACHE_DIR") or platformdirs.user_cache_dir("popdsl"))


def numba_folder() -> Path | None:
    """Where the user has told Numba to keep machine code, ours among that of other packages."""
    return Path(name) if (name := os.environ.get("NUMBA_CACHE_DIR")) else None


def entries() -> list[Path]:
    """The folder of each compiled model. The cache may share its folder with a user's files."""
    return sorted(filter(_is_entry, cache_folder().glob(_KEY)))


def numba_entries() -> list[Path]:
    """Numba names each after our entry, and a hash of that entry's path."""
    found = root.glob(f"{_KEY}_{'[0-9a-f]' * 40}") if (root := numba_folder()) else ()
    return sorted(each for each in found if not each.is_symlink() and any(each.glob(_MACHINE_CODE)))


def passed_over(folder: Path, reason: Exception) -> Diagnostic:
    message = f"the cache in {folder} is passed over, since {reason}"
    variable = "NUMBA_CACHE_DIR" if folder == numba_folder() else "POPDSL_CACHE_DIR"
    hint = (
        f"whoever can change a cache can run code as you: set {variable} to a folder of your own, "
        "or close that one with `chmod go-w`"
    )
    return Diagnostic("W450", message, hint)


def size(entry: Path) -> int:
    total = 0
    for file in _own_files(entry):
        with contextlib.suppress(FileNotFoundError):  # another run's draft
            total += file.stat().st_size
    return total


def remove(entry: Path) -> None:
    """Deletes the files that popdsl wrote, and the entry's folders if that empties them."""
    for file in _own_files(entry):
        file.unlink(missing_ok=True)
    for folder in (entry / "__pycache__", entry):
        with contextlib.suppress(OSError):
            folder.rmdir()


def _is_entry(folder: Path) -> bool:
    try:
        return not folder.is_symlink() and b"popdsl.runtime" in (folder / "model.py").read_bytes()
    except OSError:
        return False


def _own_files(entry: Path) -> list[Path]:
    patterns = _OWN_FILES if len(entry.name) == KEY_DIGITS else (_MACHINE_CODE,)
    files = (file for pattern in patterns for file in entry.glob(pattern))
    return [file for file in files if file.is_file() and not file.parent.is_symlink()]
