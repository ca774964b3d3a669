"""The hidden names under which files are written, and what killed runs leave under them.

A name tells which process on which machine wrote the draft, so no other run's work is removed.
"""

import hashlib
import os
import platform
import re
import secrets
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path

_WRITER = r"(?P<machine>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{8}\.popdsl-draft"
_LONGEST_STEM = 50


def draft_of(target: Path) -> Path:
    writer = f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    return target.with_name(f".{target.name[:_LONGEST_STEM]}.{writer}.popdsl-draft")


def keep(draft: Path, name: str) -> Path:
    """Saves a finished draft from removal: under this name, or else by making it read-only."""
    try:
        return draft.rename(draft.with_name(name))
    except OSError:
        with suppress(OSError):
            draft.chmod(stat.S_IRUSR)
        return draft


def remove_abandoned(folder: Path) -> list[Path]:
    """Removes the unfinished drafts of this machine's processes that have ended."""
    removed = []
    for draft, writer in _matching(folder, rf"\..*\.{_WRITER}"):
        with suppress(OSError):
            is_kept = not draft.lstat().st_mode & stat.S_IWUSR
            if writer["machine"] == _machine() and not is_kept and _ended(int(writer["process"])):
                draft.unlink()
                removed.append(draft)
    return removed


def others_of(target: Path) -> list[Path]:
    """The drafts of this file that are there now. Those of popdsl 0.1 name no writer."""
    stem = re.escape(target.name[:_LONGEST_STEM])
    return [draft for draft, _ in _matching(target.parent, rf"\.{stem}\.({_WRITER}|[0-9a-f]{{8}})")]


def _matching(folder: Path, pattern: str) -> list[tuple[Path, re.Match[str]]]:
    try:
        hidden = sorted(each for each in folder.iterdir() if each.name.startswith("."))
    except OSError:
        return []
    return [(each, found) for each in hidden if (found := re.fullmatch(pattern, each.name, re.S))]


@cache
def _machine() -> str:
    """Containers on one host number their processes apart."""
    name = platform.node()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").readlink())
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def _ended(process: int) -> bool:
    if os.name != "posix":  # on Windows, the question would itself end the process
        return False
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False
