"""What a search for the maximum, or a sampler of the posterior, is given."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.unknowns import Unknowns
from popdsl.model.model import Model
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record, Work, Workers


@dataclass(frozen=True, eq=False)
class Problem:
    given: Model  # as the user gave it, before it was put on the census's clock
    likelihood: Likelihood
    particles: int | None  # this and `replicates` are None unless they were stated
    replicates: int | None  # of the filter at the estimate
    tries: int
    seed: int
    team: Workers
    progress: Progress
    point: int | None = None  # its place in a sweep
    dt: float | None = None  # if it was stated

    @property
    def unknowns(self) -> Unknowns:
        return self.likelihood.unknowns

    def seed_for(self, stage: str) -> int:
        """Each stage has random numbers of its own."""
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(stage.encode())])
        return int(entropy.generate_state(1)[0])

    def map(
        self, stage: str, work: Work, items: Sequence[Any], span: tuple[float, float]
    ) -> list[Record]:
        """On the cores or the cluster, or from the checkpoint. Progress moves over the `span`."""

        def progress(share: float) -> None:
            self.progress(span[0] + share * (span[1] - span[0]))

        return list(self.team.map(self._key(stage), work, items, progress))

    def kept(self, name: str, compute: Callable[[], Record]) -> Record:
        return self.team.kept(self._key(name), compute)

    def _key(self, stage: str) -> str:
        return stage if self.point is None else f"point{self.point}-{stage}"
