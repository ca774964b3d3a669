"""How popdsl compiles with Numba.

NumPy's error model keeps branches out of lane loops, and without Numba's memory manager no call
counts references. `fastmath` stays off: vector and scalar code must agree to the last bit.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult, Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False}


class _Draft(JITCodeLibrary):
    """Code that is only ever linked into an entry point, and optimised there.

    Numba would optimise it and make machine code of it, and do both again for every caller.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _for_compiled_callers(function: Function, inline: bool) -> Function:
    """Like `register_jitable`, but compiles a draft, and only once for all its callers."""

    @cache
    def draft(arguments: tuple[Any, ...]) -> CompileResult:
        flags = Flags()
        cpu_target.options.parse_as_flags(flags, {"nopython": True, **_OPTIONS})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Draft(target.codegen(), function.__qualname__)
        return compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return draft(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = draft(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    return function


def inlined(function: Function) -> Function:
    """For compiled callers, and always merged into them, so that their lane loops vectorise."""
    return _for_compiled_callers(function, inline=True)


def compiled(function: Function) -> Function:
    """For compiled callers."""
    return _for_compiled_callers(function, inline=False)


def entry_point(function: Function) -> Function:
    """For Python callers: releases the interpreter lock, and is cached beside its file."""
    return njit(nogil=True, cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
