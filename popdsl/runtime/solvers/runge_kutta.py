"""Explicit Runge-Kutta steps over lanes. stepping.py lays out the working rows."""

import math
from collections.abc import Iterator, Sequence

from popdsl.runtime.directory import POPULATIONS, lowest_value
from popdsl.runtime.maths import greater, larger, sqrt
from popdsl.runtime.rows import EARLIER, SIZE, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import GROUP, Group, Real, Word, lane_numbers, multiply_add, where
from popdsl.runtime.simd.routines import all_lanes, counting, if_any, routine, up_to
from popdsl.runtime.solvers.step_control import (
    ERROR,
    PROPOSED,
    SLOPE,
    SPARE,
    STABILITY,
    STAGE,
    TRIAL,
    TRIAL_TIME,
    TRIED,
    WORST,
    allowance,
    next_step,
    set_trial_time,
)
from popdsl.runtime.solvers.tableau import (
    FIFTH_ORDER_ERROR,
    INTERPOLANT,
    NODES,
    THIRD_ORDER_ERROR,
    WEIGHTS,
)

EXPLICIT_ORDER = 8
STAGES, ALL_STAGES = 13, len(WEIGHTS)
_END = STAGES - 1


def _groups(block: Block, lanes: Word) -> Iterator[Word]:
    """Spare lanes in the last group do no harm here, and one form of each loop compiles faster."""
    if block.row_width < GROUP:  # there are no spare lanes
        return up_to(lanes)
    return counting(lanes * 0, lanes, GROUP, Group)


def _states(block: Block, lanes: Word, species: Word) -> Iterator[tuple[Word, Word, Word, Real]]:
    """Every state in every lane: where it lies in a run, its lane, and its lowest value.

    With one lane the next state is the next cell, so states stand in for lanes.
    """
    if block.row_width == 1:
        for place in all_lanes(species):
            yield (
                species * 0,
                place,
                0,
                where(lane_numbers(place) < block[POPULATIONS], 0.0, -math.inf),
            )
        return
    for index in up_to(species):
        lowest = lowest_value(block, index)
        for lane in _groups(block, lanes):
            yield index, lane, lane, lowest


def _blend(block: Block, lane: Word, rows: Word, species: Word, weights: Sequence[float]) -> Real:
    """A weighted sum of the stages' slopes for the species whose working rows begin at `rows`."""
    total = weights[0] * block[rows + STAGE * species, lane]
    for stage, weight in enumerate(weights):
        if stage and weight:
            total = multiply_add(block[rows + (STAGE + stage) * species, lane], weight, total)
    return total


@routine
def explicit_stage(block: Block, lanes: Word, work: Word, species: Word, stage: Word) -> None:
    """Sets the trial state of a stage. Those of the interpolant come after the step is taken."""
    node = where(stage == 0, 0.0, 1.0)
    for number, share in enumerate(NODES):
        node = where(stage == number, share, node)
    is_late = stage >= STAGES
    start, clock = SIZE + species * is_late.as_word(), TIME + (EARLIER - TIME) * is_late.as_word()
    for lane in _groups(block, lanes):
        with if_any(~is_late):
            block[work + TRIED, lane] = next_step(block, lane)
        set_trial_time(block, lane, work, block[clock, lane], node * block[work + TRIED, lane])
    for number, weights in enumerate(WEIGHTS):
        with if_any(stage == number):
            for index, place, lane, lowest in _states(block, lanes, species):
                rows, size = work + index, block[start + index, place]
                if weights:
                    slope = _blend(block, place, rows, species, weights)
                    size = multiply_add(block[work + TRIED, lane], slope, size)
                if number == _END:
                    block[rows + PROPOSED * species, place] = size
                block[rows + TRIAL * species, place] = where(size > lowest, size, lowest)


@routine
def keep_slope(block: Block, lanes: Word, work: Word, species: Word, stage: Word) -> None:
    for index, place, _, _ in _states(block, lanes, species):
        slope = block[work + SLOPE * species + index, place]
        block[work + (STAGE + stage) * species + index, place] = slope


@routine
def explicit_error(block: Block, lanes: Word, work: Word, species: Word) -> None:
    """The estimates of order 5, scaled by how far the worst lies below the worst of order 3."""
    fifths, thirds = work + WORST, work + SPARE
    for lane in _groups(block, lanes):
        block[fifths, lane] = block[thirds, lane] = 0.0
    for index in up_to(species):
        for lane in _groups(block, lanes):
            weight = 1.0 / allowance(block, lane, work, species, index)
            fifth = _blend(block, lane, work + index, species, FIFTH_ORDER_ERROR)
            third = _blend(block, lane, work + index, species, THIRD_ORDER_ERROR)
            block[work + ERROR * species + index, lane] = fifth
            block[fifths, lane] = greater(abs(fifth) * weight, block[fifths, lane])
            block[thirds, lane] = greater(abs(third) * weight, block[thirds, lane])
    for lane in _groups(block, lanes):
        ratio = block[thirds, lane] / block[fifths, lane]
        ratio = where(ratio < math.inf, ratio, 0.0)
        block[thirds, lane] = block[work + TRIED, lane] / sqrt(1.0 + 0.01 * ratio * ratio)
    for index in up_to(species):
        for lane in _groups(block, lanes):
            block[work + ERROR * species + index, lane] *= block[thirds, lane]


@routine
def reuse_slope(block: Block, lanes: Word, work: Word, species: Word) -> None:
    """Stands in for the first stage: its slope is known from the last attempt."""
    for index in up_to(species):
        first = work + STAGE * species + index
        for lane in _groups(block, lanes):
            taken = block[work + WORST, lane] <= 1.0
            block[first, lane] = where(
                taken, block[first + _END * species, lane], block[first, lane]
            )


@routine
def copy_row(block: Block, lanes: Word, into: Word, source: Word) -> None:
    for lane in _groups(block, lanes):
        block[into, lane] = block[source, lane]


def interpolant_terms(
    block: Block, lane: Word, work: Word, species: Word, index: Word
) -> list[Real]:
    """A share s into the step, the size has changed by s (a + (1 - s)(b + s (c + ...)))."""
    step, first = block[work + TRIED, lane], work + STAGE * species + index
    change = block[work + PROPOSED * species + index, lane] - block[SIZE + species + index, lane]
    early = step * block[first, lane] - change
    terms = [change, early, change - step * block[first + _END * species, lane] - early]
    return terms + [step * _blend(block, lane, work + index, species, w) for w in INTERPOLANT]


@routine
def interpolate_explicitly(block: Block, lane: Word, work: Word, species: Word, time: Real) -> None:
    """Sets the trial state to the state at a time within the last step."""
    block[work + TRIAL_TIME, lane] = time
    done = (time - block[EARLIER, lane]) / block[work + TRIED, lane]
    for index in up_to(species):
        before = block[SIZE + species + index, lane]
        terms = interpolant_terms(block, lane, work, species, index)
        total = terms.pop()
        while terms:
            total = terms.pop() + total * (done if len(terms) % 2 else 1.0 - done)
        block[work + index, lane] = larger(before + done * total, lowest_value(block, index))


@routine
def measure_stability(block: Block, lane: Word, work: Word, species: Word) -> None:
    """From the last two stages, which share a time: how far the slopes differ, over the states."""
    slopes, states = (work + STABILITY, lane), (work + SPARE, lane)
    block[slopes] = block[states] = 0.0
    gap = [
        last - before for last, before in zip(WEIGHTS[_END], [*WEIGHTS[_END - 1], 0], strict=True)
    ]
    for index in up_to(species):
        last = work + (STAGE + _END) * species + index
        scale = larger(abs(block[SIZE + index, lane]), 1e-290)
        turn = block[last, lane] - block[last - species, lane]
        apart = _blend(block, lane, work + index, species, gap)
        block[slopes] = larger(block[slopes], abs(turn) / scale)
        block[states] = larger(block[states], abs(apart) / scale)
    block[slopes] /= block[states]
