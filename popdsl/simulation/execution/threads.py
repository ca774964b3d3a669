"""Runs chunks on threads. Compiled code holds no lock, and the calling thread stays responsive."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from popdsl.simulation.execution.chunks import Chunk, Progress, Results

_GLANCE_SECONDS = 0.1


def run_on_threads(threads: int, chunks: Iterable[Chunk], progress: Progress) -> Results:
    """Yields the summaries in order. `progress` hears how many members are done."""
    waiting, done = iter(chunks), 0
    started: deque[tuple[Chunk, Future[Any]]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="popdsl")
    try:
        while True:
            for chunk in islice(waiting, 2 * threads + 1 - len(started)):
                started.append((chunk, pool.submit(chunk.run)))
            if not started:
                return
            chunk, future = started[0]
            while wait([future], _GLANCE_SECONDS).not_done:
                for _, other in started:
                    if other.done():
                        other.result()  # a failure need not wait for its turn
                progress(done + sum(each.progress() for each, _ in started))
            started.popleft()
            done += len(chunk.members)
            yield chunk, future.result()
            progress(done)
    finally:
        for chunk, _ in started:
            chunk.cancel()
        pool.shutdown(wait=False, cancel_futures=True)
