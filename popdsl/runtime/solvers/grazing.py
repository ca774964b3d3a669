"""Where in an ODE step a condition changed, even if it turned true and false again.

A comparison's margin is its left side less its right. The rows from `margins` on are three runs
with a row for each comparison: at the step's end, at its start, and a little way along the tangent.
"""

import math

from popdsl.runtime import directory as at
from popdsl.runtime.drivers import Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.maths import larger, smaller
from popdsl.runtime.rows import ALERT, BARRIER, EARLIER, FAULT, SIZE, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, where
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import Variable, all_lanes, in_any_lane, routine, up_to
from popdsl.runtime.solvers.step_control import STAGE, TRIAL_TIME

_NUDGE = 1e-4  # of a step
_REACH = 4.0  # steps. A tangent bounds a convex dip within one; the rest allows for bends


def condition_watcher(watch: Kernel, margins: Kernel, count: int) -> Kernel:
    @compiled
    def may_have_changed(block: Block, lanes: int) -> bool:
        """Alerts the lanes in which a condition has changed, or may have done and changed back."""
        work, first = int(block[at.TRIAL]), int(block[at.MARGIN])
        margins(block, SIZE, first, 0, lanes)
        for nudges in range(2):
            _along_tangent(block, lanes, work, int(block[at.SPECIES]), nudges)
            margins(block, work, first + (1 + nudges) * count, 0, lanes)
        return _near_zero(block, lanes, first, count) | watch(block, SIZE, 0, lanes)

    return may_have_changed


def condition_finder(watch: Kernel, margins: Kernel, count: int, interpolate: Kernel) -> Kernel:
    @compiled
    def cut_if_changed(block: Block, lane: int, time: float, stiff: Stiff) -> bool:
        """Ends the last step at this time, if a condition has changed by then."""
        work = int(block[at.TRIAL])
        interpolate(block, lane, time, stiff)
        is_within = block[EARLIER, lane] < time < block[TIME, lane]
        if not (is_within and watch(block, work, lane, lane + 1)):
            return False
        block[TIME, lane] = time
        for index in range(int(block[at.SPECIES])):
            block[SIZE + index, lane] = block[work + index, lane]
        return True

    @compiled
    def find_graze(block: Block, lane: int, comparison: int, stiff: Stiff) -> None:
        """Closes in on a comparison's nearest approach to zero, until a condition changes."""
        early, late, spare = block[EARLIER, lane], block[TIME, lane], int(block[at.MARGIN]) + count
        for zooms in range(16):
            gap, nearest, least, most = (late - early) / 8, early, math.inf, 0.0
            for sample in range(9):
                time = early + sample * gap
                if cut_if_changed(block, lane, time, stiff):
                    return
                margins(block, int(block[at.TRIAL]), spare, lane, lane + 1)
                margin = abs(block[spare + comparison, lane])
                nearest, least = (time, margin) if margin < least else (nearest, least)
                most = larger(most, margin)
            # A path that has just crossed is nearest at the start, where rounding may undo that.
            if not least < most - least or (zooms >= 4 and nearest == block[EARLIER, lane]):
                return
            early, late = larger(early, nearest - gap), smaller(late, nearest + gap)

    @inlined
    def find_condition(block: Block, lane: int, stiff: Stiff) -> None:
        """Takes the lane back to the moment in the last step at which a condition changed."""
        if block[BARRIER, lane] == -math.inf or block[FAULT, lane] != 0:
            return  # there has been no step yet, or it failed
        for comparison in range(count):
            if block[int(block[at.MARGIN]) + comparison, lane] != 0:
                find_graze(block, lane, comparison, stiff)
        early, changed = block[EARLIER, lane], watch(block, SIZE, lane, lane + 1)
        while changed and early < early + 0.5 * (block[TIME, lane] - early) < block[TIME, lane]:
            middle = early + 0.5 * (block[TIME, lane] - early)
            early = early if cut_if_changed(block, lane, middle, stiff) else middle

    return find_condition


@routine
def _along_tangent(block: Block, lanes: Word, work: Word, species: Word, nudges: Word) -> None:
    """Sets the trial state to the last step's start, or a nudge further."""
    for lane in all_lanes(lanes):
        elapsed = where(nudges == 0, 0.0, _NUDGE) * (block[TIME, lane] - block[EARLIER, lane])
        block[work + TRIAL_TIME, lane] = block[EARLIER, lane] + elapsed
        for index in up_to(species):
            slope = block[work + STAGE * species + index, lane]
            block[work + index, lane] = block[SIZE + species + index, lane] + elapsed * slope


@routine
def _near_zero(block: Block, lanes: Word, margins: Word, count: Word) -> Flag:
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
