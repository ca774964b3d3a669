"""Runs chunks on a Dask cluster, in batches, and yields their results in order."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from itertools import islice
from typing import Any

from popdsl.core.diagnostics import Diagnostic, PopdslError, RunError, refusal
from popdsl.core.extras import require
from popdsl.simulation.execution.chunks import Chunk, Progress, Results
from popdsl.simulation.execution.fingerprints import installation, version
from popdsl.simulation.execution.work import Work
from popdsl.simulation.memory_guard import available_memory
from popdsl.simulation.plan import Plan

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 10
_NEXT_WORKER_SECONDS = 120  # after all have gone, for others to take their place
_GLANCE_SECONDS = 0.1
_BATCH_SECONDS = 0.3  # a task costs Dask a few milliseconds
_BATCH_BYTES = 2**24
_BATCHES_PER_THREAD = 3
_RESUME_HINT = "look at the cluster's logs; with --checkpoint, a second try resumes"


@contextmanager
def connect(scheduler: Any, threads: int) -> Iterator[Any]:
    """A client of the scheduler. What is started here is stopped here."""
    distributed = require("distributed", "cluster", "--scheduler")
    if isinstance(scheduler, distributed.Client) and not scheduler.asynchronous:
        yield scheduler
        return
    hint = "give an address such as tcp://10.0.0.1:8786, `local`, or a blocking distributed.Client"
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise refusal("E360", f"--scheduler is {scheduler!r}", hint)
    with ExitStack() as stack:
        # Dask would log a traceback of its own beside each of our messages.
        stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
        address = scheduler.strip()
        if address == "local":
            address = stack.enter_context(_local_cluster(distributed, threads)).scheduler_address
        try:
            mismatch = distributed.versions.VersionMismatchWarning  # we refuse one that matters
            with warnings.catch_warnings(action="ignore", category=mismatch):
                client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise refusal("E360", f"--scheduler is {scheduler!r}: {error}", hint) from None
        except (OSError, RuntimeError):
            hint = "check the address that `dask scheduler` printed, and that it is running"
            raise _failure("E430", f"no Dask scheduler answers at {address}", hint) from None
        yield stack.enter_context(closing(client))


def _local_cluster(distributed: Any, threads: int) -> Any:
    """Its worker is in this process, so a script is not imported again and nothing outlives it."""
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Dask serves its health page even with no dashboard
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def run_on_cluster(
    client: Any, plan: Plan | Work, chunks: Iterable[Chunk], progress: Progress
) -> Results:
    """A plan comes with its chunks, and other work with its tasks."""
    waiting, done = iter(chunks), 0
    started: deque[Chunk] = deque()
    batches = _Batches(client, plan)
    try:
        while True:
            while batches.have_room(len(started)) and (batch := [*islice(waiting, batches.size)]):
                batches.submit(batch)
                started.extend(batch)
            if not started:
                return
            done += batches.collect()
            progress(done)
            while started and started[0].result is not None:
                chunk = started.popleft()
                yield chunk, chunk.result
    finally:
        batches.cancel()


class _Batches:
    """The tasks in flight. Their size follows the time and memory that chunks turn out to take."""

    def __init__(self, client: Any, plan: Plan | Work) -> None:
        from popdsl.simulation.execution.worker import pack

        self.size = 1
        self._client, self._task = client, _portable_task()
        self._running: dict[Future[Any], list[Chunk]] = {}
        self._chunk_bytes = 1.0
        self._threads, self._counted, self._has_had_workers = 0, 0.0, False
        self._deadline = time.monotonic() + _FIRST_WORKER_SECONDS
        self._known: set[str] = set()  # the workers whose versions were checked
        self._count_threads()
        while not self._threads:  # a task would kill a worker of another version unseen
            time.sleep(_GLANCE_SECONDS)
            self._count_threads()
        self._executor = client.get_executor(pure=False)
        # Unlike scattered data, a task's result is made again if the worker that held it dies.
        self._packed = client.submit(bytes, pack(plan), pure=False)

    def have_room(self, unmerged: int) -> bool:
        """Finished chunks that wait for a slower one take memory too."""
        busy = len(self._running) >= _BATCHES_PER_THREAD * max(self._threads, 1)
        held = (unmerged + self.size) * self._chunk_bytes
        return not unmerged or not (busy or held > min(available_memory() / 8, 2**32))

    def submit(self, batch: list[Chunk]) -> None:
        self._chunk_bytes = max(self._chunk_bytes, batch[0].expected_bytes + 2000)
        request = pickle.dumps((installation(), [chunk.place for chunk in batch]))
        self._running[self._executor.submit(self._task, version(), request, self._packed)] = batch

    def collect(self) -> int:
        """Waits a moment, gives finished chunks their results, and counts their members."""
        members = 0
        for future in wait(self._running, _GLANCE_SECONDS, FIRST_COMPLETED).done:
            batch, answer = self._running.pop(future), _answer(future)
            results, seconds = pickle.loads(answer)
            if isinstance(results, PopdslError):
                raise results
            for chunk, result in zip(batch, results, strict=True):
                chunk.result = result
                members += len(chunk.members)
            self._chunk_bytes = max(self._chunk_bytes, len(answer) / len(batch))
            fitting = min(len(batch) * _BATCH_SECONDS / seconds, _BATCH_BYTES / self._chunk_bytes)
            self.size = max(1, min(int(fitting), 4 * len(batch)))
        self._count_threads()
        return members

    def cancel(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(self._packed)  # and so every task that depends on it

    def _count_threads(self) -> None:
        now = time.monotonic()
        if self._threads and now < self._counted + 1:
            return
        try:
            if self._client.status != "running":
                raise ConnectionError
            workers = self._client.nthreads()
            if workers.keys() - self._known:
                _require_same_versions(self._client.get_versions())
            self._threads, self._counted, self._known = sum(workers.values()), now, set(workers)
        except OSError:
            raise _failure("E430", "the scheduler is no longer connected", _RESUME_HINT) from None
        if self._threads:
            self._deadline, self._has_had_workers = now + _NEXT_WORKER_SECONDS, True
        elif now > self._deadline:
            address = self._client.scheduler.address
            if self._has_had_workers:
                message = f"every worker has left the scheduler at {address}, and none has joined"
                raise _failure("E431", message, _RESUME_HINT)
            hint = f"start some with `dask worker {address}`, and wait until they have joined"
            raise _failure("E431", f"the scheduler at {address} has no workers", hint)


def _require_same_versions(versions: Mapping[str, Any]) -> None:
    """From Dask's own report, since Python can crash on the code that another version sends."""

    def of(report: Mapping[str, Any]) -> dict[str, str]:
        packages = report.get("packages", {})
        python = ".".join(str(packages.get("python")).split(".")[:2])
        return {"Python": python} | {name: packages.get(name) for name in ("dask", "distributed")}

    others = {f"the worker at {address}": each for address, each in versions["workers"].items()}
    for who, report in (others | {"the scheduler": versions["scheduler"]}).items():
        for name, wanted in of(versions["client"]).items():
            if (found := of(report)[name]) != wanted:
                message = f"{who} has another version of {name}: {found}, and this is {wanted}"
                raise _failure("E432", message, "start the cluster from this machine's environment")


def _answer(future: Future[Any]) -> bytes:
    try:
        answer = future.result()
    except CancelledError:
        raise _failure(
            "E430", "the scheduler was lost, or cancelled the work", _RESUME_HINT
        ) from None
    except Exception as error:
        message = f"the cluster could not run a task: {type(error).__name__}: {error}"
        raise _failure("E433", message, _RESUME_HINT) from error
    if isinstance(answer, str):
        hint = "give every worker the environment and kind of processor that this machine has"
        raise _failure("E432", answer, hint)
    return answer


def _portable_task() -> Callable[..., bytes | str]:
    """A nested function is sent whole, so it runs even where popdsl is missing or different."""

    def popdsl_batch(wanted: str, request: bytes, packed: bytes) -> bytes | str:
        from distributed import get_worker

        worker = f"the worker at {get_worker().address}"
        try:
            if (found := import_module("popdsl").__version__) != wanted:
                return f"{worker} has popdsl {found}, and this is {wanted}"
            from popdsl.simulation.execution.worker import run_batch
        except ImportError as error:
            return f"{worker} cannot import popdsl: {error}"
        expected, places = pickle.loads(request)
        answer = run_batch(expected, packed, places)
        return f"{worker} {answer}" if isinstance(answer, str) else answer

    return popdsl_batch


def _failure(code: str, message: str, hint: str) -> RunError:
    return RunError(Diagnostic(code, message, hint))
