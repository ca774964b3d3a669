"""Shares slow work among processes, since algebra holds Python's lock.

This process works forwards through the items and the workers backwards, until they meet. So it
never waits for one, and work that is soon done starts none. The workers are loky's, which are
fresh interpreters: a fork is unsafe beside threads, and `multiprocessing` would run the user's
script again, or not find a notebook.
"""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

from popdsl.core.diagnostics import Diagnostic, warn

_SECONDS_TO_MEASURE = 0.5
_SECONDS_FOR_EACH = 2.0  # of work left: about twice what a worker takes to start
_SECONDS_IN_A_BATCH = 0.25
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

Result = TypeVar("Result")


class Pool(Generic[Result]):
    """Gives `function(item(index))` for each index below `size`, in order. Close it after use.

    With more than one core, the function, its items, results and exceptions must pickle.
    """

    def __init__(
        self, function: Callable[[Any], Result], item: Callable[[int], Any], size: int, cores: int
    ) -> None:
        self._function, self._item, self._size = function, item, size
        self._spare = cores - 1
        self._executor: Any = None
        self._batches: dict[int, tuple[Future[list[Result]], int]] = {}  # by index, with its place
        self._front, self._back = 0, size
        self._began = time.monotonic()

    @property
    def done(self) -> int:
        """How many have been taken, or are ready at the back."""
        while (last := self._batches.get(self._back - 1)) and last[0].done():
            self._back -= 1
        return min(self._front + self._size - self._back, self._size)

    def take(self, index: int) -> Result:
        """The next result. What the function raised in a worker is raised here."""
        self._front = index + 1
        spent = time.monotonic() - self._began
        try:
            if self._spare and index and spent > _SECONDS_TO_MEASURE:
                self._start(spent / index)
        except (OSError, ImportError, NotImplementedError, BrokenExecutor) as error:
            self._give_up(error)
        batch, place = self._batches.get(index, (None, 0))
        if batch and batch.done():
            if not isinstance(failure := batch.exception(), BrokenExecutor):
                return batch.result()[place]
            self._give_up(failure)
        return self._function(self._item(index))

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)

    def _start(self, seconds_each: float) -> None:
        worthwhile = int(seconds_each * (self._size - self._front) / _SECONDS_FOR_EACH)
        count, self._spare = min(self._spare, worthwhile), 0
        if not count or not _may_start_processes():
            return
        from loky import ProcessPoolExecutor

        length, job = int(_SECONDS_IN_A_BATCH / seconds_each) + 1, pickle.dumps(self._function)
        with _safe_path():
            self._executor = ProcessPoolExecutor(
                count, initializer=_prepare, initargs=(os.getpid(), job), env=_ENVIRONMENT
            )
            for stop in range(self._size, self._front, -length):
                indices = range(max(stop - length, self._front), stop)
                batch = self._executor.submit(_run_batch, [*map(self._item, indices)])
                self._batches |= {index: (batch, place) for place, index in enumerate(indices)}

    def _give_up(self, error: BaseException) -> None:
        """Keeps what the workers finished."""
        self._batches = {
            index: (batch, place)
            for index, (batch, place) in self._batches.items()
            if batch.done() and not isinstance(batch.exception(), BrokenExecutor)
        }
        self._back = self._size
        reason = " ".join(str(error).split()) or type(error).__name__
        message = f"the worker processes failed, so the work goes on in one: {reason}"
        warn(Diagnostic("W454", message, "the result is the same; --threads 1 starts no workers"))


def _may_start_processes() -> bool:
    """Not in another pool's worker, nor where a program that embeds Python is the executable."""
    from multiprocessing import current_process

    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not current_process().daemon


@contextmanager
def _safe_path() -> Iterator[None]:
    """The processes started here will not take a `random.py` in the user's folder for Python's."""
    earlier, os.environ["PYTHONSAFEPATH"] = os.environ.get("PYTHONSAFEPATH", ""), "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = earlier  # empty is as good as unset


_function: Callable[[Any], Any]  # in a worker


def _prepare(parent: int, job: bytes) -> None:
    """Ctrl-C is left to the parent, from before the slow imports that unpickling brings."""
    global _function
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    _function = pickle.loads(job)


def _leave_with(parent: int) -> None:
    """If the parent is killed outright, loky's worker would wait for it forever."""
    import psutil

    while (process := psutil.Process().parent()) and process.pid == parent:
        time.sleep(0.5)
    os._exit(1)


def _run_batch(items: list[Any]) -> list[Any]:
    return [*map(_function, items)]
