"""Numba's cache of an entry point's machine code: where it lies, and how to load it quickly."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from popdsl.runtime.simd.jit import entry_point

# What a private class or method raises once it has gone, or takes other arguments.
_CHANGED = (ImportError, AttributeError, TypeError)


@contextlib.contextmanager
def kept_in(root: Path | None) -> Iterator[None]:
    """For entry points defined in this block. With None, their code is kept beside the module."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root or "")
    try:
        yield
    finally:
        numba.config.CACHE_DIR = usual


def subfolder_for(module: Path) -> str:
    """The folder that Numba will make under the root, or "" if it does not say beforehand."""
    with contextlib.suppress(*_CHANGED):
        from numba.core.caching import UserProvidedCacheLocator

        return UserProvidedCacheLocator.get_suitable_cache_subpath(module)
    return ""


def folder_of(entry: Any) -> Path:
    return Path(entry.stats.cache_path)


def uncached(entry: Any) -> Any:
    """The same entry point, which neither loads nor saves machine code."""
    return entry_point(entry.py_func, cached=False)


def load_quickly(entry: Any) -> None:
    """Numba would import and set up its whole compiler, and SciPy, just to load machine code."""
    with contextlib.suppress(*_CHANGED):
        cache = entry._cache
        load_as_usual = cache.load_overload

        def load(*arguments: Any) -> Any:
            with contextlib.suppress(*_CHANGED):
                return _load_without_compiler(cache, *arguments)
            return load_as_usual(*arguments)

        cache.load_overload = load


def _load_without_compiler(cache: Any, signature: Any, context: Any) -> Any:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        if (loaded := cache._load_overload(signature, context)) is not None:
            return loaded
    _import_compiler_without_scipy()
    return None


def _import_compiler_without_scipy() -> None:
    """Numba imports `scipy.linalg` only to learn that it is there, which popdsl requires anyway."""
    from numba.np import linalg

    ensure_blas, linalg.ensure_blas = linalg.ensure_blas, lambda: None
    try:
        from numba.np import arraymath
    finally:
        linalg.ensure_blas = ensure_blas
    arraymath.ensure_blas = ensure_blas


def load_or_compile(entry: Any, arguments: tuple[Any, ...]) -> bool:
    """Makes the entry point ready for such arguments. Returns whether the cache had the code."""
    signature = tuple(map(numba.typeof, arguments))
    try:
        entry.compile(signature)
    except OSError:  # compiled, but not saved
        entry.compile(signature)
    return bool(entry.stats.cache_hits[signature])
