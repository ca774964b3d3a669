"""Drafts: functions that are only ever linked into an entry point, and optimised there.

Numba would optimise each and make machine code of it, and do both again for every caller. Skipping
that takes its private classes, so jit.py does without this file where it fails to import or work.
"""

from collections.abc import Callable, Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

from numba import njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.registry import cpu_target
from numba.extending import lower_builtin

from popdsl.runtime.simd.signatures import declare

_NEEDLESS = ("NopythonRewrites", "IRLegalization")


class _Draft(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would build a whole pipeline of passes for each mere declaration too."""
        module.data_layout = self._codegen._data_layout
        defined = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=defined))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Drafter(Compiler):
    def define_pipelines(self) -> list[Any]:
        """Drafts hold no array expressions to fuse, and no references to release."""
        pipelines = super().define_pipelines()
        for each in pipelines:
            each.passes = [step for step in each.passes if step[0].__name__ not in _NEEDLESS]
        return pipelines


def register(
    function: Callable[..., Any], options: Mapping[str, Any], is_wanted: Callable[[], bool]
) -> None:
    """Like `register_jitable`, but compiles a draft, and only once for all its callers."""

    @cache
    def draft(arguments: tuple[Any, ...]) -> Any:
        flags = Flags()
        cpu_target.options.parse_as_flags(flags, {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Draft(target.codegen(), function.__qualname__)
        return compile_extra(
            typing, target, function, arguments, None, flags, {}, library, _Drafter
        )

    def typer(*arguments: Any) -> Any:
        return draft(tuple(map(types.unliteral, arguments))).signature if is_wanted() else None

    declare(function, typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = draft(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)


def pass_trial(options: Mapping[str, Any]) -> bool:
    """Whether a draft that calls another compiles, links and runs."""

    def doubled(x: float) -> float:
        return 2.0 * x

    def quadrupled(x: float) -> float:
        return doubled(doubled(x))

    try:
        for function in (doubled, quadrupled):
            register(function, options, lambda: True)
        return njit(lambda x: quadrupled(x))(1.5) == 6.0
    except Exception:  # a change in private code can show as any error
        return False
