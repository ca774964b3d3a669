"""Whether only this user can decide what a folder holds. To load a pickle is to run its author."""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

_MOST_LINKS = 40


class Untrusted(Exception):
    """Says which file or folder another user could change."""


def private_folder(folder: Path, create: bool = True) -> Path:
    """The folder's real path. Raises Untrusted if another user could fill it, or swap it.

    Every folder and link on the way there is checked before anything is made beneath it.
    """
    if not hasattr(os, "geteuid"):  # Windows has no such owners and modes
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        return folder
    here, ahead, links = Path("/"), list(folder.absolute().parts[1:]), 0
    while ahead:
        # In a sticky folder such as /tmp, others can add files but not replace ours.
        _require_closed(here, status := here.lstat(), bool(status.st_mode & stat.S_ISVTX))
        step = here.parent if (name := ahead.pop(0)) == ".." else here / name
        if create and not os.path.lexists(step):
            step.mkdir(0o700, exist_ok=True)
        if not stat.S_ISLNK((status := step.lstat()).st_mode):
            here = step
            continue
        _require_closed(step, status, may_be_writable=True)
        if (links := links + 1) > _MOST_LINKS:
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(folder))
        here, ahead = Path("/"), [*(here / step.readlink()).parts[1:], *ahead]
    _require_closed(here, here.lstat())
    return here


def require_private(file: Path) -> None:
    """For a file in a private folder, which may have been open once. A link counts as open."""
    if hasattr(os, "geteuid"):
        _require_closed(file, file.lstat())


def _require_closed(path: Path, status: os.stat_result, may_be_writable: bool = False) -> None:
    # In a container, the system's folders may seem to belong to `nobody`.
    if status.st_uid not in (os.geteuid(), 0, Path("/").stat().st_uid):
        raise Untrusted(f"another user owns {path}")
    by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(path, status.st_gid)
    if (status.st_mode & stat.S_IWOTH or by_group) and not may_be_writable:
        raise Untrusted(f"other users can write to {path}")


def _is_own_group(path: Path, number: int) -> bool:
    """Many systems give each user a group of one, and let that group write to everything."""
    import grp
    import pwd

    with suppress(AttributeError, OSError):
        if "system.posix_acl_access" in os.listxattr(path):  # the group's bits then cover others
            return False
    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
    except KeyError:
        return False
    is_own = number == user.pw_gid != 0 and group.gr_name == user.pw_name
    return is_own and set(group.gr_mem) <= {user.pw_name}
