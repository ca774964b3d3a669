"""Options that are whole numbers, which several commands share."""

import os
from contextlib import suppress
from typing import Any

from popdsl.core.diagnostics import refusal

_MOST_THREADS = 1024


def count(option: str, value: Any, least: int = 1) -> int:
    """Any kind of number will do, such as 1e6, if it is whole."""
    with suppress(TypeError, ValueError, ArithmeticError):
        if least <= value < 2**63 and value == int(value):
            return int(value)
    hint = f"give a whole number from {least} to 2^63 - 1"
    raise refusal("E320", f"--{option} is {value!r}", hint)


def core_count(threads: int | None) -> int:
    if threads is not None:
        return min(count("threads", threads), _MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
