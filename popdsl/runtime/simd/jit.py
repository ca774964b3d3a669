"""How popdsl compiles with Numba.

NumPy's error model keeps branches out of lane loops, and without Numba's memory manager no call
counts references. `fastmath` stays off: vector and scalar code must agree to the last bit.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn, TypeVar, cast
from uuid import uuid4

from numba import njit
from numba.extending import overload

from popdsl.runtime.simd import toolchain

try:
    from popdsl.runtime.simd import drafts
except ImportError:
    drafts = None  # type: ignore[assignment]

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None

Function = TypeVar("Function", bound=Callable[..., Any])


def _options(**for_speed: bool) -> dict[str, Any]:
    """An undocumented option changes no result, so it is left out if this Numba lacks it."""
    wanted = {"_nrt": False, **for_speed}
    known = {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return {"error_model": "numpy", **known}


@cache
def uses_drafts() -> bool:
    """First asked while compiling, so that a run from the cache never pays for the trial."""
    return drafts is not None and (toolchain.is_tested() or drafts.pass_trial(_options()))


def unique_suffix(function: Callable[..., Any]) -> str:
    """A closure holds some model's kernels, and the linker takes two of one name for the same.

    Numba's own counter would not do: code from the cache was numbered by another process.
    """
    return f"_{uuid4().hex}" if function.__closure__ else ""


def _for_compiled_callers(function: Function, inline: bool) -> Function:
    function.__qualname__ += unique_suffix(function)
    options = _options(forceinline=inline)
    if drafts is not None:
        drafts.register(function, options, uses_drafts)

    @overload(function, jit_options=options, strict=False)
    def by_public_api(*_arguments: Any) -> Function | None:
        return None if uses_drafts() else function

    return function


def inlined(function: Function) -> Function:
    """For compiled callers, and always merged into them, so that their lane loops vectorise."""
    return _for_compiled_callers(function, inline=True)


def compiled(function: Function) -> Function:
    """For compiled callers."""
    return _for_compiled_callers(function, inline=False)


def entry_point(function: Function, cached: bool = True) -> Function:
    """For Python callers: releases the interpreter lock, and is cached beside its file."""
    if toolchain.is_switched_off():
        return cast(Function, _refuse_to_interpret)
    return njit(nogil=True, cache=cached, **_options(no_cfunc_wrapper=True))(function)


def _refuse_to_interpret(*_arguments: Any) -> NoReturn:
    raise RuntimeError(
        "This module must be compiled, but NUMBA_DISABLE_JIT is set. "
        "`popdsl generate SPEC --plain` prints one that runs without Numba."
    )
