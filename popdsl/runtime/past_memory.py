"""The memory of past.py, seen from Python: it grows on demand, and outlasts a pause."""

import math

import numpy as np

from popdsl.runtime import directory
from popdsl.runtime.past import COLUMNS, FIRST_SLOT, NEXT_SOURCE, ROWS
from popdsl.runtime.program import Filling, Program, Settings
from popdsl.runtime.rows import Job
from popdsl.runtime.simd.block import head_of

MOST_CELLS = 2**27  # for one System
_FIRST_CELLS, _GROWTH = 2**11, 4


class PastMemory:
    """A run without pauses has a slot for each lane, and one with pauses for each replicate."""

    def __init__(self, replicates: int, cells: int = 0) -> None:
        self._cells = cells or _FIRST_CELLS
        self._kept = np.zeros((replicates, 0))  # [replicate, cell], as at the last pause
        self._slots = np.zeros((0, 0))

    def block(
        self, program: Program, filling: Filling, settings: Settings, job: Job, moving: np.ndarray
    ) -> np.ndarray:
        """With slots behind its rows. Where they are long, fewer lanes are used."""
        lanes = min(filling.lanes, MOST_CELLS // self._cells)
        resumes = job.resumes or bool(self._kept.size)
        slots = len(moving) if len(job.final) or resumes else min(lanes, len(moving))
        block = program.block(filling, settings, spare := FIRST_SLOT + slots * self._cells)
        head, cells = head_of(block), block.ravel()[-spare:]
        head[directory.LANES[1]], head[directory.PASTS[1]] = lanes, block.size - spare
        cells[:FIRST_SLOT] = slots, self._cells, resumes
        self._slots = cells[FIRST_SLOT:].reshape(slots, self._cells)
        if resumes:
            self._slots[:, : self._kept.shape[1]] = self._kept[moving]
        return block

    def grow(self, job: Job) -> bool:
        """Returns whether it could."""
        slots = len(self._kept) if len(job.final) or self._kept.size else 1
        if can_grow := slots * self._cells * _GROWTH <= MOST_CELLS:
            self._cells *= _GROWTH
        return can_grow

    def keep(self, moving: np.ndarray) -> None:
        if lacking := self._cells - self._kept.shape[1]:
            self._kept = np.pad(self._kept, ((0, 0), (0, lacking)))
        self._kept[moving] = self._slots

    def adopt(self, kept: np.ndarray, row_of: np.ndarray) -> None:
        """The pasts that another program kept. `row_of` turns its rows into this one's."""
        self._kept, self._cells = kept.copy(), kept.shape[1]
        delayed = self._kept[:, ROWS : ROWS + int(kept[0, COLUMNS])]
        delayed[:] = row_of[delayed.astype(int)]

    def reorder(self, indices: np.ndarray) -> None:
        self._kept = self._kept[indices]

    def note_change(self) -> None:
        """A value that is set from outside makes a break, as an event does."""
        self._kept[:, NEXT_SOURCE : NEXT_SOURCE + 1] = -math.inf
