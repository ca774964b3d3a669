"""The parts of Gillespie's algorithm that do not depend on the model."""

from popdsl.runtime import directory as at
from popdsl.runtime.drivers import Solver, Stiff
from popdsl.runtime.events import Events, Kernel, nothing_changed
from popdsl.runtime.guards import FASTEST
from popdsl.runtime.maths import larger, smaller
from popdsl.runtime.rows import SIZE, STEP
from popdsl.runtime.simd.arrays import as_index
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Real, Word, formula, where
from popdsl.runtime.simd.jit import compiled
from popdsl.runtime.simd.routines import up_to

JUMPS_AT_ONCE = 2000  # between looks at whether the run is to stop


def jump_solver(jump: Kernel, races_on: bool = False, events: Events | None = None) -> Solver:
    """`jump(block, lanes)` makes one in each lane, or moves it to the barrier.

    If it `races_on`, a lone lane jumps until it needs attention, with its state in registers.
    """
    watch = events.watch if events else nothing_changed

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        if races_on and lanes == 1:
            for _ in range(JUMPS_AT_ONCE):  # noqa: SIM110 - Numba compiles no generator here
                if jump(block, 1) | watch(block, SIZE, 0, 1):
                    return True
            return False
        return jump(block, lanes)

    return Solver(advance, before_jump)


@formula
def below(a: Real, b: Real) -> Real:
    """1 if a < b, else 0."""
    return where(a < b, 1.0, 0.0)


@formula
def adapt_window(block: Block, lane: Word, bound: Real) -> Real:
    """Aims the next window of thinning at a few candidates. Returns the bound, made usable."""
    bound = where(bound < 1e50 * FASTEST, larger(bound, 0.0), 1e50 * FASTEST)
    window = block[STEP, lane]
    block[STEP, lane] = larger(smaller(smaller(2.0 * window, 4.0 / bound), 1e100), 0.25 * window)
    return bound


@formula
def before_jump(block: Block, lane: Word, time: Real, stiff: Stiff) -> None:
    """Sets the trial state to the state at a time before the last jump."""
    work, species = as_index(block[at.TRIAL]), as_index(block[at.SPECIES])
    block[work - 1, lane] = time
    for index in up_to(species):
        block[work + index, lane] = block[SIZE + species + index, lane]
