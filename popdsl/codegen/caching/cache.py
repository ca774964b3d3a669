"""Generated modules on disk, each in a folder named by a hash of everything that shapes it.

There are no locks, so a killed run leaves nothing that blocks the next. Files appear by atomic
renames, and machine code that does not match its checksum is thrown away and compiled again.
Numba keeps that code as pickles, so none is loaded from a place that another user could change.
"""

import atexit
import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from popdsl import runtime
from popdsl.codegen.caching.folder import KEY_DIGITS, cache_folder, numba_folder, passed_over
from popdsl.codegen.caching.trust import Untrusted, private_folder, require_private
from popdsl.core.diagnostics import refusal, warn
from popdsl.runtime.program import Program
from popdsl.runtime.simd import machine_code, toolchain

_LOADING = threading.Lock()


def load_program(source: str) -> Program:
    """The program in this source. It compiles when first run, unless that was done before."""
    if toolchain.is_switched_off():
        message = "this run needs compiled code, but NUMBA_DISABLE_JIT has switched Numba off"
        hint = (
            "unset NUMBA_DISABLE_JIT, or use `popdsl generate SPEC --plain`, "
            "which prints the model as Python that runs without Numba"
        )
        raise refusal("E470", message, hint)
    with _LOADING:
        return _load(source, cache_folder())


@cache
def _load(source: str, root: Path) -> Program:
    key = hashlib.sha256(_toolchain() + source.encode()).hexdigest()[:KEY_DIGITS]
    path = _stored_privately(root, key, source)
    is_kept = path is not None
    if path is None:
        scratch = Path(tempfile.mkdtemp(prefix="popdsl-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        path = _store(scratch, source)
    # Numba looks a cached function's module up by name.
    module = sys.modules[f"popdsl_{key}"] = ModuleType(f"popdsl_{key}")
    module.__file__ = str(path)
    with machine_code.kept_in(_private_numba_folder(path) if is_kept else None):
        exec(compile(source, path, "exec"), module.__dict__)
    if is_kept and _is_private(machine_code.folder_of(module.run)):
        return replace(module.PROGRAM, run=_checked(module.run, path.parent))
    return replace(module.PROGRAM, run=machine_code.uncached(module.run))


def _stored_privately(root: Path, key: str, source: str) -> Path | None:
    with _passing_over(root):
        entry = private_folder(private_folder(root) / key)
        private_folder(entry / "__pycache__")
        return _store(entry, source)
    return None


def _private_numba_folder(module: Path) -> Path | None:
    if wanted := numba_folder():
        with _passing_over(wanted):
            root = private_folder(wanted)
            private_folder(root / machine_code.subfolder_for(module))
            return root
    return None


def _is_private(folder: Path) -> bool:
    """Of the place that Numba chose in the end. A file there that is not private is removed."""
    with _passing_over(folder):
        for file in private_folder(folder).glob("*.nb[ci]"):
            try:
                require_private(file)
            except Untrusted as reason:
                warn(passed_over(folder, reason))
                file.unlink(missing_ok=True)
        return True
    return False


@contextlib.contextmanager
def _passing_over(folder: Path) -> Iterator[None]:
    """Leaves the block if the folder cannot be written, or with a warning if it is not private."""
    try:
        yield
    except Untrusted as reason:
        warn(passed_over(folder, reason))
    except OSError:
        pass


@cache
def _toolchain() -> bytes:
    """Numba notices a change to the generated file, but not to what that file imports."""
    files = sorted(Path(runtime.__file__).parent.rglob("*.py"))
    versions = (sys.version, toolchain.fingerprint())
    return repr(versions).encode() + b"".join(file.read_bytes() for file in files)


def _store(folder: Path, source: str) -> Path:
    path = folder / "model.py"
    tempfile.TemporaryFile(dir=folder).close()  # Numba must be able to write here too
    if not path.is_file() or path.read_bytes() != source.encode():
        _write(path, source.encode())
    return path


def _write(path: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(content)
    os.utime(file.name, (1e9, 1e9))  # Numba dates its cache by the file, whichever run wrote it
    Path(file.name).replace(path)


def _checked(entry: Any, folder: Path) -> Callable[..., None]:
    """Wraps Numba's entry point so that it loads only intact code, and survives a full disk."""
    machine_code.load_quickly(entry)
    code_folder = machine_code.folder_of(entry)
    record = folder / "checksum"
    ready: set[bool | None] = set()
    lock = threading.Lock()

    def checksum() -> bytes:
        files = sorted(code_folder.glob("*.nb[ci]"))
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest().encode()

    def prepare(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            if not record.is_file() or record.read_bytes() != checksum():
                for file in code_folder.glob("*.nb[ci]"):
                    file.unlink(missing_ok=True)
        was_cached = machine_code.load_or_compile(entry, arguments)
        with contextlib.suppress(OSError):
            if not was_cached:
                for file in code_folder.glob("*.nb[ci]"):
                    file.chmod(0o600)  # whatever the umask
                _write(record, checksum())

    def run(job: Any, block: Any, stiff: Any) -> None:
        if stiff not in ready:
            with lock:
                if stiff not in ready:
                    prepare(job, block, stiff)
                    ready.add(stiff)
        entry(job, block, stiff)

    return run
