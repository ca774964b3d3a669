"""Which ODE steps may hide a condition that turned true and false again.

A comparison's margin is its left side less its right. The rows from `margins` on are three runs
with a row for each comparison: at the step's end, at its start, and a little way along the tangent.
"""

from popdsl.runtime.rows import ALERT, EARLIER, SIZE, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, where
from popdsl.runtime.simd.routines import Variable, all_lanes, in_any_lane, routine, up_to
from popdsl.runtime.solvers.step_control import STAGE, TRIAL_TIME

_NUDGE = 1e-4  # of a step
_REACH = 4.0  # steps. A tangent bounds a convex dip within one; the rest allows for bends


@routine
def along_tangent(block: Block, lanes: Word, work: Word, species: Word, nudges: Word) -> None:
    """Sets the trial state to the last step's start, or a nudge further."""
    for lane in all_lanes(lanes):
        elapsed = where(nudges == 0, 0.0, _NUDGE) * (block[TIME, lane] - block[EARLIER, lane])
        block[work + TRIAL_TIME, lane] = block[EARLIER, lane] + elapsed
        for index in up_to(species):
            slope = block[work + STAGE * species + index, lane]
            block[work + index, lane] = block[SIZE + species + index, lane] + elapsed * slope


@routine
def near_zero(block: Block, lanes: Word, margins: Word, count: Word) -> Flag:
    """Turns the first run into 1 where a margin may have met zero, and alerts those lanes."""
    alerted = Variable(lanes < 0)
    for index in up_to(count):
        for lane in all_lanes(lanes):
            end, start, nudged = (block[margins + k * count + index, lane] for k in range(3))
            near = abs(start) < _REACH * (abs(nudged - start) / _NUDGE + abs(end - start))
            block[margins + index, lane] = where(near, 1.0, 0.0)
            block[ALERT, lane] = where(near, 1.0, block[ALERT, lane])
            alerted.value |= in_any_lane(near)
    return alerted.value
