"""Tells Numba which types a function takes and returns, where popdsl emits the code itself."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import type_callable

try:
    from numba.core.typing.templates import AbstractTemplate, infer_global
except ImportError:
    AbstractTemplate = None

Typer = Callable[..., Any]  # from the types of the arguments to a signature, or None to decline


def declare(function: Callable[..., Any], typer: Typer) -> None:
    """Numba's public `type_callable` does the same, but inspects the typer at every call."""
    if AbstractTemplate is None:
        with_parameters = functools.wraps(function)(lambda *arguments: typer(*arguments))
        type_callable(function)(lambda _context: with_parameters)
        return

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return typer(*arguments)

    infer_global(function, types.Function(Typing))
