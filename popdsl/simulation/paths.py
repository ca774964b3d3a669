"""Where a run's paths come from: memory, or a second simulation with the same seed."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from popdsl.simulation.execution.chunks import all_chunks
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.memory_guard import require_memory
from popdsl.simulation.plan import Plan


@dataclass(frozen=True, eq=False)
class Kept:
    """One deterministic path stands for every replicate."""

    states: np.ndarray  # [replicate, time, column]

    def __call__(self, count: int) -> np.ndarray:
        if count <= len(self.states):
            return self.states[:count]
        return np.broadcast_to(self.states, (count, *self.states.shape[1:]))


@dataclass(frozen=True, eq=False)
class Replay:
    """Simulates the first so many replicates at a point again. `caution` may warn of that."""

    plan: Plan
    threads: int
    caution: Callable[[], None] | None = None

    def __call__(self, point: int, count: int) -> np.ndarray:
        plan = self.plan
        require_room(plan.path_bytes / plan.members * count, count)
        if self.caution:
            self.caution()
        states = np.empty((len(plan.settings.times), len(plan.columns), count))
        chunks = all_chunks(replace(plan, replicates=count, burn_in=None), True, [point])
        with closing(run_on_threads(self.threads, chunks, lambda done: None)) as done:
            for chunk, summary in done:
                states[:, :, chunk.members.start : chunk.members.stop] = summary.states
        return states.transpose(2, 0, 1)


def require_room(size: float, replicates: int) -> None:
    hint = "use `mean` and `sd`, raise `every`, or stream the paths to a file with --out"
    require_memory(size, f"the paths of {replicates:,} replicates", hint)
