"""What runs on a Dask worker. All that it needs comes with its tasks, and none from a disk."""

import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from distributed import Reschedule, get_worker

from popdsl.core.diagnostics import PopdslError
from popdsl.core.sweeps import Grid
from popdsl.simulation.execution.chunks import Chunk
from popdsl.simulation.execution.fingerprints import installation
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.execution.work import Task, Work
from popdsl.simulation.plan import Plan

_UNPACKING = threading.Lock()


def pack(plan: Plan | Work) -> bytes:
    if not isinstance(plan, Plan):
        return pickle.dumps((plan, None))
    # Sent, and not worked out again, so that the worker's SymPy and NumPy cannot alter them.
    derived = {
        "source": plan.source,
        "fixed_and_varying": plan.fixed_and_varying,
        "drawn": plan.drawn,
    }
    return pickle.dumps((replace(plan, grid=Grid(plan.grid.axes)), derived))


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Callable[..., Any]:
    """What makes a chunk or a task from its `place`."""
    plan, derived = pickle.loads(packed)
    if derived is None:
        return partial(Task, plan)
    vars(plan).update(derived)
    plan.program  # noqa: B018 - loaded once, under the lock
    return partial(Chunk, plan)


def run_batch(expected: dict[str, str], packed: bytes, places: list[tuple]) -> bytes | str:
    """The pickled results (or error) and the seconds taken, or why this worker is unfit."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_unwanted(done: float) -> None:
        # Dask only marks a running task, whether its client cancelled it or was killed.
        if task.state == "cancelled":
            raise Reschedule

    with _UNPACKING:
        for what, found in installation().items():
            if found != expected.get(what):
                return f"has another {what}"
        make = _unpack(packed)
    started, results = time.perf_counter(), []
    try:
        for place in places:  # one at a time, since the task has been given one core
            [(_, result)] = run_on_threads(1, [make(*place)], stop_if_unwanted)
            results.append(result)
    except PopdslError as error:
        return pickle.dumps((error, 0.0))
    return pickle.dumps((results, time.perf_counter() - started))
