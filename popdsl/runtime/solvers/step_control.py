"""Step-size control for the ODE solvers.

Errors are measured relative to each size, however small, so a rare species is followed as closely
as a common one. The working rows are runs with a row for each species, counted from `work`.
"""

import math

from popdsl.runtime import directory as at
from popdsl.runtime.clock import just_before
from popdsl.runtime.directory import is_signed, lowest_value
from popdsl.runtime.guards import arrive_in_turn, move_in_turn
from popdsl.runtime.maths import exp, larger, log, smaller
from popdsl.runtime.rows import (
    ALERT,
    ATTEMPTS,
    BARRIER,
    DURATION,
    EMERGING,
    END,
    FAULT,
    LONGEST_STEP,
    SIZE,
    SMALLEST_SIZE,
    STEP,
    STEPS_LEFT,
    STIFF,
    STIFFNESS,
    STUCK,
    TIME,
    TOLERANCE,
    UNBOUNDED,
    USUAL_TOLERANCE,
    WANTED_TOLERANCE,
)
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where
from popdsl.runtime.simd.routines import Variable, all_lanes, if_any, routine, up_to

# The runs: a trial state, the slope there, the proposed state, its error, and the stages' slopes.
TRIAL, SLOPE, PROPOSED, ERROR, STAGE = range(5)
RUNS = STAGE + 16
# Single rows just before `work`: the time of the trial state, the step tried, its error over the
# error allowed, and the step times the fastest rate of decay (0 if that sets no limit).
TRIAL_TIME, TRIED, WORST, STABILITY, SPARE = range(-1, -6, -1)
SINGLE_ROWS = 5

FEW_SPECIES = 100

_CAUTION = 0.8  # the usual 0.9 wastes a tenth of the work on steps that are rejected
REVIEW_INTERVAL = 512
SMALL_VARIABLE = 1e-3  # it may pass through zero, so below this its error is absolute
_LOOSEST_TOLERANCE = 0.99e-4
_UNDERFLOW = 1e-290


@formula
def next_step(block: Block, lane: Word) -> Real:
    return smaller(block[STEP, lane], block[BARRIER, lane] - block[TIME, lane])


@formula
def set_trial_time(block: Block, lane: Word, work: Word, now: Real, elapsed: Real) -> None:
    """A rate that switches at the barrier keeps its old form for the whole step."""
    latest = larger(just_before(block[BARRIER, lane]), now)
    block[work + TRIAL_TIME, lane] = smaller(now + elapsed, latest)
    block[FAULT, lane] = 0.0  # only the step's end is a state that the path visits


def _too_short(block: Block, lane: Word) -> Real:
    return 1e-15 * larger(abs(block[TIME, lane]), 1e-30 * block[DURATION])


def _bulk(block: Block) -> Real:
    """A large model's steps soon cost more than compiling the stiff solver, so it turns sooner."""
    terms = larger(block[at.SPECIES] / 200.0, block[at.CHANNELS] / 2000.0)
    return where(block[at.SPECIES] > FEW_SPECIES, larger(terms, 1.0), 1.0)


def slack(block: Block, lane: Word, species: Word, index: Word) -> Real:
    """The error that a species may have however small it is."""
    is_new = (block[SIZE + index, lane] == 0.0) | (
        block[SIZE + 2 * species + index, lane] >= EMERGING
    )
    is_loose = block[TOLERANCE, lane] > block[WANTED_TOLERANCE]
    own = where(is_new | is_loose, block[SMALLEST_SIZE], 1e-305)
    return where(is_signed(block, index), SMALL_VARIABLE * block[TOLERANCE, lane], own)


def _mark_emerging(block: Block, lane: Word, species: Word, index: Word, new: Real) -> None:
    """Ahead of a front through many patches, sizes grow like high powers of the time.

    No step of any use follows them in relative terms, so they keep the slack of an empty species
    until they outgrow it.
    """
    mark = (SIZE + 2 * species + index, lane)
    was_marked = block[mark] >= EMERGING
    leaves_zero = (block[SIZE + index, lane] == 0.0) & (species > FEW_SPECIES)
    is_tiny = (new > 0.0) & (new * block[WANTED_TOLERANCE] < block[SMALLEST_SIZE])
    is_marked = (was_marked | leaves_zero) & is_tiny
    block[mark] += where(is_marked, EMERGING, 0.0) - where(was_marked, EMERGING, 0.0)


def allowance(block: Block, lane: Word, work: Word, species: Word, index: Word) -> Real:
    """The error that a species' proposed size may have."""
    size = larger(
        abs(block[SIZE + index, lane]), abs(block[work + PROPOSED * species + index, lane])
    )
    return block[TOLERANCE, lane] * size + slack(block, lane, species, index)


@formula
def judge(block: Block, lanes: Word, work: Word, species: Word, order: Real) -> Flag:
    """Takes or rejects each lane's proposal. Returns whether any lane needs attention."""
    _take_or_reject(block, lanes, work, species)
    return _choose_steps(block, lanes, work, order)


@formula
def judge_by_ratio(block: Block, work: Word, species: Word, ratio: Real, order: Real) -> Flag:
    """`judge` in lane 0, for a solver that weighs its own errors and leaves their run at zero."""
    lane = work * 0
    block[work + ERROR * species, lane] = ratio * allowance(block, lane, work, species, lane)
    _take_or_reject(block, lane + 1, work, species)
    return _choose_steps(block, lane + 1, work, order)


@routine
def _take_or_reject(block: Block, lanes: Word, work: Word, species: Word) -> None:
    for lane in all_lanes(lanes):
        block[work + WORST, lane] = where(block[FAULT, lane] != 0.0, math.inf, 0.0)
        block[ALERT, lane] = 0.0
    for index in up_to(species):
        for lane in all_lanes(lanes):
            error = abs(block[work + ERROR * species + index, lane])
            ratio = error / allowance(block, lane, work, species, index)
            new = block[work + PROPOSED * species + index, lane]
            ratio = where(
                new < lowest_value(block, index) - slack(block, lane, species, index),
                math.inf,
                ratio,
            )
            block[work + WORST, lane] = larger(block[work + WORST, lane], ratio)
    for index in up_to(species):
        for lane in all_lanes(lanes):
            new = block[work + PROPOSED * species + index, lane]
            new = where(new < lowest_value(block, index) + _UNDERFLOW, 0.0, new)
            new = where(block[work + WORST, lane] <= 1.0, new, block[SIZE + index, lane])
            _mark_emerging(block, lane, species, index, new)
            move_in_turn(block, lane, index, species, new)


@routine
def _choose_steps(block: Block, lanes: Word, work: Word, order: Real) -> Flag:
    alerted = Variable(lanes < 0)
    for lane in all_lanes(lanes):
        worst, tried = block[work + WORST, lane], block[work + TRIED, lane]
        factor = _CAUTION * exp(log(worst) * (-1.0 / order))
        step = tried * where(factor > 0.2, smaller(factor, 10.0), 0.2)
        cut_short = (worst <= 1.0) & (tried < block[STEP, lane])
        block[STEP, lane] = smaller(where(cut_short, block[STEP, lane], step), block[LONGEST_STEP])
    for lane in all_lanes(lanes):
        taken, step = block[work + WORST, lane] <= 1.0, block[STEP, lane]
        block[ATTEMPTS, lane] += smaller(_bulk(block), 8.0)
        block[STEPS_LEFT, lane] -= 1.0
        is_free = step > 1e-11 * block[DURATION]
        block[TOLERANCE, lane] = where(
            is_free, block[USUAL_TOLERANCE, lane], block[TOLERANCE, lane]
        )
        review_due = block[ATTEMPTS, lane] >= REVIEW_INTERVAL
        # A fault is believed only when ever shorter steps still run into it.
        cornered = step < where(review_due, 1e-7, 1e-13) * block[DURATION]
        block[FAULT, lane] = where(cornered, block[FAULT, lane], 0.0)
        notable = review_due | (step < _too_short(block, lane))
        time, tried, barrier = block[TIME, lane], block[work + TRIED, lane], block[BARRIER, lane]
        later = where(tried >= barrier - time, barrier, smaller(time + tried, barrier))
        alerted.value |= arrive_in_turn(block, lane, where(taken, later, time), notable)
    return alerted.value


@routine
def review(block: Block, lane: Word, work: Word, species: Word) -> None:
    """Deals with steps that have become very short."""
    cornered = (block[STEP, lane] < _too_short(block, lane)) | (block[FAULT, lane] != 0.0)
    with if_any(cornered):
        _find_a_way_on(block, lane, work, species)
    with if_any(~cornered & (block[ATTEMPTS, lane] >= REVIEW_INTERVAL)):
        _change_pace(block, lane, work, species)
    with if_any(block[STEPS_LEFT, lane] < 0.0):
        block[FAULT, lane] = STUCK


def _find_a_way_on(block: Block, lane: Word, work: Word, species: Word) -> None:
    """A species may be reaching zero or infinity. If not, a looser tolerance may get past."""
    step, verdict = block[STEP, lane], (work + SPARE, lane)
    block[verdict] = where(block[FAULT, lane] != 0.0, block[FAULT, lane], STUCK)
    for index in up_to(species):
        size, slope = block[SIZE + index, lane], block[work + STAGE * species + index, lane]
        is_off_zero = abs(size) > where(is_signed(block, index), 1.0, 0.0)
        # Trial states on the way to infinity overflow, which is no fault of a rate.
        blameless = (block[verdict] == STUCK) | ((block[verdict] != 0.0) & (abs(size) > 1e9))
        with if_any(is_off_zero & (1e6 * step * slope / size > 1.0) & blameless):
            block[verdict] = UNBOUNDED
        with if_any((size > 0.0) & (size < -1e3 * step * slope) & ~is_signed(block, index)):
            block[SIZE + index, lane] = block[verdict] = 0.0
    may_loosen = (block[verdict] != 0.0) & (block[TOLERANCE, lane] < _LOOSEST_TOLERANCE)
    block[TOLERANCE, lane] *= where(may_loosen, 10.0, 1.0)
    block[FAULT, lane] = where(may_loosen, 0.0, block[verdict])
    block[STEP, lane] = larger(step, 100.0 * _too_short(block, lane))


def _change_pace(block: Block, lane: Word, work: Word, species: Word) -> None:
    """Slow progress means a stiff model, or a path that slides along a threshold in a rate."""
    steps_left = (block[END] - block[TIME, lane]) / block[STEP, lane]
    stability, tolerance = block[work + STABILITY, lane], block[USUAL_TOLERANCE, lane]
    bulk = _bulk(block)
    stiff = (steps_left > 1e3) & (steps_left * bulk > 5e4) & (stability > 4.0) & (stability < 10.0)
    block[STIFFNESS, lane] = larger(block[STIFFNESS, lane] + where(stiff, bulk, -1.0), 0.0)
    block[FAULT, lane] = where(block[STIFFNESS, lane] > 4.0, STIFF, 0.0)
    pace = (work + SPARE, lane)  # the most that a step changes any size, as a share of it
    block[pace] = 0.0
    for index in up_to(species):
        change = abs(block[work + STAGE * species + index, lane]) * block[STEP, lane]
        block[pace] = larger(block[pace], change / (abs(block[SIZE + index, lane]) + 1e-300))
    tolerance *= where((steps_left > 3e5) & ~stiff & (tolerance < _LOOSEST_TOLERANCE), 10.0, 1.0)
    creeping = (block[pace] < 100.0 * block[USUAL_TOLERANCE, lane]) & (steps_left > 1e3)
    block[USUAL_TOLERANCE, lane] = where(creeping, tolerance, block[WANTED_TOLERANCE])
    block[ATTEMPTS, lane] = 0.0
