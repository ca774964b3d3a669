"""A sparse sketch of the Jacobian, and incomplete factors of I - step J made from it.

Species whose numbers agree modulo a prime share a colour, and are nudged together. Where a slope
answers to just one of them, a second nudge that grows with the number tells which, and a third
confirms it. Entries that cannot be told apart are left out, which costs iterations but no accuracy.
"""

import numpy as np

from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import where
from popdsl.runtime.maths import larger
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.solvers.step_control import SLOPE
from popdsl.runtime.solvers.vectors import (
    BASE,
    BASE_SLOPE,
    COLUMN,
    DIAGONAL,
    ENTRIES,
    ENTRY,
    GUESS,
    IMAGE,
    INVERSE_PIVOT,
    NEIGHBOURS,
    NUDGE,
    PALETTE,
    UNIT,
    WEIGHT,
)

_PRIMES = np.array([13, 17, 19, 23, 29, 31])
_ANSWERS = IMAGE  # three vectors that are free between solutions


@inlined
def _signature(rank: int) -> float:
    return 1.0 + ((rank + 1) * (rank + 1) * 40503 & 65535) / 65536


def sketcher(derivatives: Kernel) -> Kernel:
    @compiled
    def sketch(block: Block, work: int, row: int, n: int, step: float) -> None:
        colours, unclear = _PRIMES[int(block[row, PALETTE]) % _PRIMES.size], 0
        for i in range(n):
            block[row, ENTRIES * n + i] = 0.0
        for probe in range(3 * colours):
            colour, kind = probe // 3, probe % 3
            for i in range(n):
                block[work + i, 0] = block[row, BASE * n + i]
            for i in range(colour, n, colours):
                share = where(kind == 2, _signature(i // colours), 1.0 + kind * i / n)
                block[work + i, 0] += NUDGE * share * block[row, UNIT * n + i]
            derivatives(block, 1)
            for i in range(n):
                turn = block[work + SLOPE * n + i, 0] - block[row, BASE_SLOPE * n + i]
                block[row, (_ANSWERS + kind) * n + i] = turn / NUDGE
            if kind == 2:
                unclear += _read_answers(block, row, n, step, colour, colours)
        block[row, PALETTE] += unclear > n / 50  # another prime may keep neighbours apart

    return sketch


@inlined
def _read_answers(block: Block, row: int, n: int, step: float, colour: int, colours: int) -> int:
    """Keeps the entries in the columns of one colour. Returns how many that matter are unclear."""
    unclear, own = 0, colour
    for i in range(n):
        answer = block[row, _ANSWERS * n + i]
        if i == own:
            block[row, DIAGONAL * n + i] = answer / block[row, UNIT * n + i]
            own += colours
        elif answer != 0:
            place = (block[row, (_ANSWERS + 1) * n + i] / answer - 1.0) * n
            rank = int(where(abs(place) < n, (place - colour) / colours + 0.5, 0.0))
            j = colour + rank * colours
            mismatch = block[row, (_ANSWERS + 2) * n + i] / answer - _signature(rank)
            if (j >= 0) & (j < n) & (abs(mismatch) < 1e-3):
                _keep(block, row, n, i, j, answer / block[row, UNIT * n + j])
            else:
                unclear += abs(answer) * step > block[row, UNIT * n + i]
    return unclear


@inlined
def _keep(block: Block, row: int, n: int, i: int, j: int, entry: float) -> None:
    """In a full row, the weakest entry makes way."""
    slot, weakest = int(block[row, ENTRIES * n + i]), abs(entry)
    if slot < NEIGHBOURS:
        block[row, ENTRIES * n + i] += 1.0
    else:
        for other in range(NEIGHBOURS):
            if abs(block[row, (ENTRY + other) * n + i]) < weakest:
                slot, weakest = other, abs(block[row, (ENTRY + other) * n + i])
    if slot < NEIGHBOURS:
        block[row, (COLUMN + slot) * n + i], block[row, (ENTRY + slot) * n + i] = j, entry


@compiled
def factorise(block: Block, row: int, n: int, step: float) -> None:
    """Only the pivots change (D-ILU), which is exact for a chain of patches and for pairs."""
    for i in range(n):
        pivot = 1.0 - step * block[row, DIAGONAL * n + i]
        for slot in range(int(block[row, ENTRIES * n + i])):
            j = int(block[row, (COLUMN + slot) * n + i])
            for back in range(int(block[row, ENTRIES * n + j]) * (j < i)):
                if block[row, (COLUMN + back) * n + j] == i:
                    loop = block[row, (ENTRY + slot) * n + i] * block[row, (ENTRY + back) * n + j]
                    pivot -= step * step * loop * block[row, INVERSE_PIVOT * n + j]
        is_free = block[row, WEIGHT * n + i] != 0
        block[row, INVERSE_PIVOT * n + i] = where(is_free, 1.0 / larger(abs(pivot), 0.5), 0.0)


@compiled
def precondition(block: Block, row: int, n: int, step: float, source: int) -> float:
    """Sets GUESS to a rough solution for the vector at `source`. Returns its reach, in units."""
    for i in range(n):
        total = block[row, source + i] * block[row, UNIT * n + i]
        for slot in range(int(block[row, ENTRIES * n + i])):
            j = int(block[row, (COLUMN + slot) * n + i])
            if j < i:
                total += step * block[row, (ENTRY + slot) * n + i] * block[row, GUESS * n + j]
        block[row, GUESS * n + i] = total * block[row, INVERSE_PIVOT * n + i]
    reach = 0.0
    for i in range(n - 1, -1, -1):
        total, scale = block[row, GUESS * n + i], step * block[row, INVERSE_PIVOT * n + i]
        for slot in range(int(block[row, ENTRIES * n + i])):
            j = int(block[row, (COLUMN + slot) * n + i])
            if j > i:
                total += scale * block[row, (ENTRY + slot) * n + i] * block[row, GUESS * n + j]
        block[row, GUESS * n + i] = total
        reach = larger(reach, abs(total) * block[row, WEIGHT * n + i])
    return reach
