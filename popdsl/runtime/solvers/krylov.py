"""Solves (I - step J) x = b for a large model, with J known only through the derivatives.

The iteration is BiCGStab (van der Vorst, SIAM J. Sci. Stat. Comput. 13:631), in units of each
species' own size, and a product with J is a difference of slopes. It works on lane 0 alone.
"""

from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import where
from popdsl.runtime.maths import larger
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled
from popdsl.runtime.solvers.preconditioner import factorise, precondition, sketcher
from popdsl.runtime.solvers.step_control import SLOPE
from popdsl.runtime.solvers.vectors import (
    BASE,
    BASE_SLOPE,
    CORRECTION,
    DIRECTION,
    GUESS,
    IMAGE,
    NUDGE,
    PATIENCE,
    RESIDUAL,
    RESIDUAL_IMAGE,
    SHADOW,
    WEIGHT,
)

_MOST_PRODUCTS = 600
_PRODUCTS_PER_SKETCH = 400.0  # a sketch costs about a tenth of this


def linear_solver(derivatives: Kernel) -> Kernel:
    sketch = sketcher(derivatives)

    @compiled
    def solve(block: Block, work: int, row: int, n: int, step: float, goal: float) -> bool:
        """From b in RESIDUAL to x in CORRECTION. Returns whether the residual met the goal."""
        if block[row, PATIENCE] <= 0:
            sketch(block, work, row, n, step)
            block[row, PATIENCE] = _PRODUCTS_PER_SKETCH
        factorise(block, row, n, step)
        residual, shadow, direction = RESIDUAL * n, SHADOW * n, DIRECTION * n
        overlap = stride = 0.0
        for i in range(n):
            block[row, shadow + i] = block[row, direction + i] = block[row, residual + i]
            block[row, CORRECTION * n + i] = 0.0
            overlap += block[row, residual + i] * block[row, residual + i]
        for product in range(_MOST_PRODUCTS):
            smooths = product & 1  # the second half of an iteration
            image = (IMAGE + smooths * (RESIDUAL_IMAGE - IMAGE)) * n
            reach = precondition(block, row, n, step, residual if smooths else direction)
            if not 0 < reach < 1e100:
                return reach == 0
            for i in range(n):
                nudge = block[row, GUESS * n + i] * (NUDGE / reach)
                block[work + i, 0] = block[row, BASE * n + i] + nudge
            derivatives(block, 1)
            above = below = 0.0
            partner = image if smooths else shadow
            for i in range(n):
                turn = block[work + SLOPE * n + i, 0] - block[row, BASE_SLOPE * n + i]
                value = block[row, GUESS * n + i] - turn * (step * reach / NUDGE)
                value = block[row, image + i] = value * block[row, WEIGHT * n + i]
                above += value * block[row, residual + i]
                below += value * block[row, partner + i]
            length = where(smooths == 1, above, overlap) / below
            worst = next_overlap = 0.0
            for i in range(n):
                block[row, CORRECTION * n + i] += length * block[row, GUESS * n + i]
                left = block[row, residual + i] - length * block[row, image + i]
                block[row, residual + i] = left
                worst = larger(worst, abs(left))
                next_overlap += left * block[row, shadow + i]
            if worst <= goal:
                return True
            block[row, PATIENCE] -= 1.0
            if smooths:
                kept, overlap = next_overlap / overlap * stride / length, next_overlap
                for i in range(n):
                    old = block[row, direction + i] - length * block[row, IMAGE * n + i]
                    block[row, direction + i] = block[row, residual + i] + kept * old
            stride = length
        return False

    return solve
