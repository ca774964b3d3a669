"""The parts of Gillespie's algorithm that do not depend on the model."""

from popdsl.runtime.guards import FASTEST
from popdsl.runtime.maths import larger, smaller
from popdsl.runtime.rows import SIZE, STEP
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Real, Word, formula, where
from popdsl.runtime.simd.routines import routine, up_to

JUMPS_AT_ONCE = 2000  # between looks at whether the run is to stop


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


@routine
def interpolate_jump(block: Block, lane: Word, work: Word, species: Word, time: Real) -> None:
    """Sets the trial state to the state at a time before the last jump."""
    block[work - 1, lane] = time
    for index in up_to(species):
        block[work + index, lane] = block[SIZE + species + index, lane]
