"""A piece of work other than simulation, such as one filter or one chain."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from popdsl.simulation.execution.chunks import Progress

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
