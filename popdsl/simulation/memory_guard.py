"""Refuses, before it starts, work that would not fit in memory."""

import contextlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from popdsl.core.diagnostics import refusal

_ASSUMED_MEMORY = 8 * 2**30
_PROCESS = Path("/proc/self")
_LIMIT_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # the last is version 1's


def available_memory() -> float:
    """The machine's memory in bytes, or a lower limit set on this process."""
    return min([_fixed_limit(), *_address_space_left()])


@cache
def _fixed_limit() -> float:
    limits = list(cgroup_limits(_PROCESS))
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)


def cgroup_limits(process: Path) -> Iterator[int]:
    """Those of the process's control group and its ancestors, by which SLURM and Docker limit."""
    groups = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(process / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if not system or (own := groups.get(system[0])) is None:
            continue
        # A container may be shown only its own part of the tree.
        root, top = (field.replace("\\040", " ") for field in mount[3:5])
        inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        for folder in (inner, *inner.parents):
            for name in _LIMIT_FILES:
                if (limit := _text(Path(top, folder, name)).strip()).isdigit():
                    yield int(limit)


def _address_space_left() -> Iterator[int]:
    """Under `ulimit -v` or `-d`. Libraries and threads use much of it before any result does."""
    with contextlib.suppress(ImportError):
        import resource

        for kind, use in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = re.search(rf"{use}:\s*(\d+) kB", _text(_PROCESS / "status"))
                yield max(limit - (1024 * int(used[1]) if used else 0), 0)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def require_memory(size: float, what: str, hint: str) -> None:
    limit = available_memory() / 2
    if size > limit:
        message = (
            f"{what} would need {size / 1e9:.3g} GB; "
            f"the limit is {limit / 1e9:.3g} GB, half of the memory that popdsl may use"
        )
        raise refusal("E324", message, hint)
