"""Work other than simulation, such as filters or chains, on the same threads and clusters."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from popdsl.core.options import core_count
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.threads import run_on_threads

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.journal import Journal

Record = dict[str, Any]  # of arrays, numbers and text, which a checkpoint can hold

# Of an item, the threads that it may use, and a function to tell the share done. That function
# raises if the work is no longer wanted.
Work = Callable[[Any, int, Progress], Record]


@dataclass
class Task:
    """It stands where a `Chunk` would."""

    work: Work
    members: range
    item: Any
    threads: int = 1
    result: Record | None = field(default=None, repr=False)
    _share: float = 0.0
    _is_cancelled: bool = False

    expected_bytes = 0

    @property
    def place(self) -> tuple[range, Any]:
        return self.members, self.item

    def run(self) -> Record:
        self.result = self.work(self.item, self.threads, self._tell)
        return self.result

    def progress(self) -> float:
        return self._share

    def cancel(self) -> None:
        self._is_cancelled = True

    def _tell(self, share: float) -> None:
        if self._is_cancelled:
            raise CancelledError
        self._share = share


@dataclass(frozen=True)
class Workers:
    threads: int
    client: Any = None
    journal: "Journal | None" = None

    def map(
        self, name: str, work: Work, items: Sequence[Any], progress: Progress = lambda share: None
    ) -> Generator[Record, None, None]:
        """The results in order. A checkpoint keeps each under the `name` and its position.

        For a cluster, the work and the items must pickle.
        """
        journal, keys = self.journal, [f"{name}-{place}" for place in range(len(items))]
        stored = {key for key in keys if journal and journal.holds(key)}
        left = len(keys) - len(stored)
        if journal and left:
            journal.require_same_numbers()
        each = max(self.threads // max(left, 1), 1)
        tasks = (
            Task(work, range(place, place + 1), item, each)
            for place, item in enumerate(items)
            if keys[place] not in stored
        )

        def report(done: float) -> None:
            progress((len(stored) + done) / len(keys))

        with closing(self._run(work, tasks, report)) as fresh:
            for key in keys:
                if journal and key in stored:
                    yield journal.read(key)
                    continue
                _, result = next(fresh)
                if journal:
                    journal.write(key, result)
                yield result

    def _run(self, work: Work, tasks: Iterable[Any], progress: Progress) -> Any:
        if self.client is None:
            return run_on_threads(self.threads, tasks, progress)
        from popdsl.simulation.execution.cluster import run_on_cluster

        return run_on_cluster(self.client, work, tasks, progress)


@contextmanager
def workers(
    threads: int | None, scheduler: Any = None, journal: "Journal | None" = None
) -> Iterator[Workers]:
    threads, client = core_count(threads), None
    with ExitStack() as stack:
        if scheduler is not None:
            from popdsl.simulation.execution.cluster import connect

            client = stack.enter_context(connect(scheduler, threads))
        yield Workers(threads, client, journal)
