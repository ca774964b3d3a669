"""The stiff solver for small models: linearly implicit Euler steps, extrapolated.

The method is Deuflhard's (SIAM Rev. 27:505). It works on lane 0 alone, with a dense Jacobian by
differences. The linear algebra is in units of each species' own size, so that a rare species takes
no rounding error from a common one. step_control.py lays out the working rows; matrices and tables
follow them, running on across the rows.
"""

import numpy as np

from popdsl.runtime.directory import is_signed, lowest_value
from popdsl.runtime.guards import where
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.solvers.step_control import (
    ERROR,
    PROPOSED,
    RUNS,
    SLOPE,
    SMALL_VARIABLE,
    STAGE,
    TRIED,
    set_trial_time,
)

IMPLICIT_ORDER = 6

_NUDGE = 1e-7
# The step is taken whole, then in two parts, then in three, and so on.
_PARTS = np.array([parts for parts in range(1, IMPLICIT_ORDER + 1) for _ in range(parts)])
_PART = np.array([part for parts in range(1, IMPLICIT_ORDER + 1) for part in range(parts)])


def dense_cells(species: int) -> int:
    return (2 * species + IMPLICIT_ORDER + 3) * species


@inlined
def _factorise(block: Block, row: int, n: int, step: float) -> None:
    """LU factors of I - step J. The row holds J, the factors, the pivots, and a right side."""
    lu = n * n
    for place in range(n * n):
        block[row, lu + place] = where(place % (n + 1) == 0, 1.0, 0.0) - step * block[row, place]
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(block[row, lu + i * n + k]) > abs(block[row, lu + pivot * n + k]):
                pivot = i
        block[row, 2 * lu + k] = pivot
        for j in range(k, n):
            here, there = lu + k * n + j, lu + pivot * n + j
            block[row, here], block[row, there] = block[row, there], block[row, here]
        for i in range(k + 1, n):
            factor = block[row, lu + i * n + k] / block[row, lu + k * n + k]
            block[row, lu + i * n + k] = factor
            for j in range(k + 1, n if factor != 0 else 0):
                block[row, lu + i * n + j] -= factor * block[row, lu + k * n + j]


@inlined
def _solve(block: Block, row: int, n: int) -> None:
    lu, right = n * n, 2 * n * n + n
    for k in range(n):
        here, there = right + k, right + int(block[row, 2 * lu + k])
        block[row, here], block[row, there] = block[row, there], block[row, here]
        for i in range(k + 1, n):
            block[row, right + i] -= block[row, lu + i * n + k] * block[row, here]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            block[row, right + i] -= block[row, lu + i * n + j] * block[row, right + j]
        block[row, right + i] /= block[row, lu + i * n + i]


@inlined
def _unit(block: Block, start: int, i: int) -> float:
    """A variable may be passing through zero, so its own size says little."""
    size = abs(block[start + i, 0])
    return where(is_signed(block, i), size + SMALL_VARIABLE, where(size > 0, size, 1.0))


@compiled
def implicit_stage(
    block: Block, work: int, n: int, stage: int, start: int, time: float, step: float
) -> bool:
    """Uses the slope at the last trial state and sets the next. Returns False once all is done.

    The step begins with the sizes in the rows from `start` on. The trials are that state, a nudge
    to each species, the parts of the step, and the proposed state.
    """
    row = work + RUNS * n
    right, moved, table = 2 * n * n + n, 2 * n * n + 2 * n, 2 * n * n + 3 * n
    done = stage - n - 2  # the part whose slope has just come in
    if done == _PART.size:
        return False
    for i in range(n):
        unit = _unit(block, start, i)
        slope, first = block[work + SLOPE * n + i, 0], work + STAGE * n + i
        if stage == 1:
            block[first, 0] = slope
        elif stage > 1 and done < 0:
            block[row, i * n + stage - 2] = (slope - block[first, 0]) / (_NUDGE * unit)
        block[row, right + i] = slope / unit
        if done < 0 or _PART[done] == 0:
            block[row, moved + i] = 0.0
    if done >= 0:
        parts = _PARTS[done]
        if _PART[done] == 0:
            _factorise(block, row, n, step / parts)
        _solve(block, row, n)
        for i in range(n):
            unit = _unit(block, start, i)
            block[row, moved + i] += block[row, right + i] * unit * step / parts
            if _PART[done] == parts - 1:
                best, gain = block[row, moved + i], 0.0
                for column in range(parts):  # Aitken and Neville's scheme
                    place = table + column * n + i
                    coarser, block[row, place] = block[row, place], best
                    if column < parts - 1:
                        gain = (best - coarser) * (parts - column - 1) / (column + 1)
                        best += gain
                block[work + PROPOSED * n + i, 0] = block[start + i, 0] + best
                block[work + ERROR * n + i, 0] = gain
                block[row, moved + i] = 0.0
    coming = done + 1
    for i in range(n):
        is_nudged = (i == stage - 1) & ((block[start + i, 0] > 0) | is_signed(block, i))
        nudge = where(is_nudged, _NUDGE * _unit(block, start, i), 0.0)
        size = block[start + i, 0] + nudge + block[row, moved + i]
        size = where(coming == _PART.size, block[work + PROPOSED * n + i, 0], size)
        block[work + i, 0] = where(size > lowest_value(block, i), size, lowest_value(block, i))
    share = where(coming < 0, 0.0, 1.0)
    if 0 <= coming < _PART.size:
        share = (_PART[coming] + 1) / _PARTS[coming]
    set_trial_time(block, 0, work, time, share * step)
    block[work + TRIED, 0] = step
    return True
