"""A run that goes on from given states, later than the model's initial values."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from popdsl.runtime.system import System


class States(Protocol):
    """Whole states of a model at one time, with all that is hidden in them."""

    def start(self, system: System, chosen: np.ndarray) -> None: ...


@dataclass(frozen=True, eq=False)
class Start:
    """Replicate i takes state i, and they begin again when they run out.

    Under a sample `count` is a multiple of its rows, so that a state stays with its own row.
    """

    states: tuple[States, ...]  # for each point of the sweep
    count: int
    arrived: tuple[tuple[str, ...], ...]  # by point: absent at first, but present at some time
    times: np.ndarray  # of the outputs, on the clock of the results
    unit: float = 1.0  # one of the model's units of time, on that clock

    def give(self, system: System, point: int) -> None:
        for name in self.arrived[point]:
            system[name] = 1.0  # so that it counts as lost where it is zero now
        self.states[point].start(system, np.array(system.replicates) % self.count)
