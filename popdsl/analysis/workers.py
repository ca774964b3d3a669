"""Shares a long sweep among processes, since the algebra holds Python's lock.

This process works forwards through the points and the workers backwards, until they meet. So it
never waits for one, and itself does any point that a worker failed at. The workers are fresh
interpreters: a fork is unsafe beside threads, and `multiprocessing` would run the user's script
again, or not find a notebook.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.findings import Findings, findings_at
from popdsl.core.sweeps import Grid
from popdsl.model.model import Model

_SECONDS_TO_JUDGE = 0.5
_SECONDS_FOR_EACH = 2.0  # of work left: about twice what a worker takes to start
_SECONDS_IN_A_BATCH = 0.25
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from popdsl.analysis.workers import serve; serve()"
)
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class Workers:
    """Helps with the points of a grid that come after those asked for. Close it after use."""

    def __init__(self, model: Model, grid: Grid, cores: int, with_verdicts: bool) -> None:
        self._job, self._grid = (model, with_verdicts), grid
        # A program that embeds Python names itself as the executable.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        self._spare = cores - 1 if is_python else 0
        self._front, self._back = 0, grid.size
        self._found: dict[int, Findings] = {}
        self._lock = threading.Lock()
        self._hired: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._began = time.monotonic()

    @property
    def done(self) -> int:
        return min(self._front + len(self._found), self._grid.size)

    def take(self, index: int, work: Callable[[], Findings]) -> Findings:
        """What a worker found at the next point, or else the result of `work`."""
        self._front = index + 1
        if self._spare and index and (spent := time.monotonic() - self._began) > _SECONDS_TO_JUDGE:
            self._hire(spent / index)
        return self._found.pop(index, None) or work()

    def close(self) -> None:
        for process, _ in self._hired:
            process.kill()
        for process, thread in self._hired:
            thread.join()
            process.wait()

    def _hire(self, pace: float) -> None:
        worthwhile = int(pace * (self._back - self._front) / _SECONDS_FOR_EACH)
        count, self._spare = min(self._spare, worthwhile), 0
        with suppress(OSError):  # with no more processes to be had, the rest is done here
            for _ in range(count):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | _ONE_THREAD,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
                batch = int(_SECONDS_IN_A_BATCH / pace) + 1
                thread = threading.Thread(target=self._feed, args=(process, batch), daemon=True)
                thread.start()
                self._hired.append((process, thread))

    def _feed(self, process: "subprocess.Popen[bytes]", batch: int) -> None:
        assert process.stdin and process.stdout
        # Stray output from a start-up script can make unpickling raise anything.
        with suppress(Exception), process.stdout, process.stdin:
            _send(process.stdin, sys.path)
            _send(process.stdin, self._job)
            while indices := self._claim(batch):
                _send(process.stdin, [self._grid.point(index) for index in indices])
                self._found.update(zip(indices, pickle.load(process.stdout), strict=True))

    def _claim(self, count: int) -> range:
        with self._lock:
            indices = range(max(self._front, self._back - count), self._back)
            self._back = min(self._back, indices.start)
        return indices


def serve() -> None:
    """A worker's life, which ends with its input or at any error."""
    requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    model, with_verdicts = pickle.load(requests)
    algebra = Dynamics.of(model)
    while True:
        points = map(model.with_values, pickle.load(requests))
        _send(replies, [findings_at(algebra, point, with_verdicts) for point in points])


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
