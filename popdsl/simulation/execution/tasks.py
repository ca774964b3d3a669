"""Work other than simulation, such as filters or chains, on the same threads and clusters."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popdsl.core.options import core_count
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.execution.work import Record, Task, Work

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.journal import Journal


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

    def kept(self, key: str, compute: Callable[[], Record]) -> Record:
        """A checkpoint gives it back whichever stages a later release would go through.

        An empty record is not kept.
        """
        if self.journal and self.journal.holds(key):
            return self.journal.read(key)
        record = compute()
        if self.journal and record:
            self.journal.write(key, record)
        return record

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
