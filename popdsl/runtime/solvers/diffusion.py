"""A step of the diffusion: Itô noise, with the drift averaged over both ends as in Heun's method.

Averaging makes the error in a stationary variance second order in the step. The working rows from
`work` on are four runs with a row for each species: a trial state, the slope there, the slope at
the start of the step, and the noise. The time of the trial state lies just before them.
"""

from popdsl.runtime import directory as at
from popdsl.runtime.clock import just_before, next_multiple, reached
from popdsl.runtime.directory import lowest_value
from popdsl.runtime.drivers import Solver, Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import arrive_all, copy_state, move_in_turn
from popdsl.runtime.past import (
    COLUMNS,
    PER_TIME,
    POLYNOMIALS,
    ROWS,
    close_records,
    newest_record,
    open_records,
    past_starter,
    slot_of,
    whole,
)
from popdsl.runtime.rows import (
    ALERT,
    BARRIER,
    EARLIER,
    FAULT,
    LONGEST_STEP,
    SIZE,
    STEP,
    TIME,
)
from popdsl.runtime.simd.arrays import as_index
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import Variable, all_lanes, in_any_lane, routine, up_to
from popdsl.runtime.simd.table_views import word_rows, words

_BENDS = -2  # the row, counted from `work`, that says whether this step is corrected
_MOST_ROUNDS = 200
_TERMS = 2  # the past is a straight line within each step


@formula
def _keep_nothing(block: Block, lanes: Word, sizes: Word) -> None:
    pass


def diffusion_solver(drift: Kernel, noise: Kernel, delays: Kernel | None = None) -> Solver:
    """`drift` also gives the variance of each noise, from which `noise` draws what a step adds."""
    keep_lines = _keep_lines if delays else _keep_nothing

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        _begin(block, lanes, work, species)
        drift(block, lanes)
        noise(block, lanes)
        if _predict(block, lanes, work, species):
            _take_back(block, lanes, work, int(block[at.POPULATIONS]))
        keep_lines(block, lanes, work)  # for a lag that is shorter than the step
        drift(block, lanes)
        return _correct(block, lanes, work, species)

    if delays is None:
        return Solver(advance, _interpolate)
    start_past = past_starter(delays, _TERMS, generations=1)

    @inlined
    def advance_with_past(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        open_records(block, lanes)
        alerted = advance(block, lanes, disturbed, stiff)
        keep_lines(block, lanes, SIZE)
        return alerted | close_records(block, lanes)

    @inlined
    def review(block: Block, lane: int, stiff: Stiff) -> None:
        start_past(block, lane)

    return Solver(advance_with_past, _interpolate, review)


@compiled
def _keep_lines(block: Block, lanes: int, sizes: int) -> None:
    """Records that the step ends at the state in the rows from `sizes` on."""
    for lane in range(lanes):
        slot = slot_of(block, lane)
        record = newest_record(block, slot)
        block[0, record + PER_TIME] = 1.0 / block[STEP, lane]
        for column in range(whole(block, slot + COLUMNS)):
            index = whole(block, slot + ROWS + column) - SIZE
            if index < block[at.SPECIES]:  # a parameter stays as it is
                first = record + POLYNOMIALS + column * _TERMS
                block[0, first + 1] = block[sizes + index, lane] - block[0, first]


def _step_end(block: Block, lane: Word) -> Real:
    """Steps end on multiples of dt, and on barriers between them."""
    end = next_multiple(block[TIME, lane], block[LONGEST_STEP])
    return where(reached(end, block[BARRIER, lane]), block[BARRIER, lane], end)


@routine
def _begin(block: Block, lanes: Word, work: Word, species: Word) -> None:
    for lane in all_lanes(lanes):
        block[STEP, lane] = _step_end(block, lane) - block[TIME, lane]
    copy_state(block, lanes, work, species)


@routine
def _predict(block: Block, lanes: Word, work: Word, species: Word) -> Flag:
    """Euler's step becomes the trial state. Returns whether it takes any size below zero."""
    overshoots = Variable(lanes < 0)
    for index in up_to(species):
        for lane in all_lanes(lanes):
            slope = block[work + 2 * species + index, lane] = block[work + species + index, lane]
            change = slope * block[STEP, lane] + block[work + 3 * species + index, lane]
            size = block[work + index, lane] = block[SIZE + index, lane] + change
            overshoots.value |= in_any_lane(size < lowest_value(block, index))
    for lane in all_lanes(lanes):
        block[work - 1, lane] = just_before(block[TIME, lane] + block[STEP, lane])
        block[work + _BENDS, lane] = 1.0
        block[ALERT, lane] = block[FAULT, lane]  # only faults at a real state count
    return overshoots.value


@compiled
def _take_back(block: Block, lanes: int, work: int, species: int) -> None:
    """Lifts each negative size to zero by undoing the events that change it.

    Each kind gives back in proportion to its variance, so a total that flows conserve is kept.
    """
    for lane in range(lanes):
        again, rounds = True, 0
        while again:
            again, rounds = False, rounds + 1
            for index in range(species):
                lack = -block[work + index, lane]
                if lack > 0:
                    # Undoing a nearly endless amount would leave nothing but rounding error.
                    if rounds < _MOST_ROUNDS and lack < 1e9 * (1 + block[SIZE + index, lane]):
                        _undo(block, lane, work, index, lack)
                    block[work + index, lane] = block[work + _BENDS, lane] = 0.0
                    again = True


@inlined
def _undo(block: Block, lane: int, work: int, index: int, lack: float) -> None:
    variances, changes = int(block[at.RATE]), word_rows(block, block[at.CHANGES], 3)
    firsts, entries = words(block, block[at.FIRST_CHANGE]), words(block, block[at.BY_SPECIES])
    places, total = words(block, block[at.FIRST_BY_SPECIES]), 0.0
    for place in range(places[index], places[index + 1]):
        kind, amount = changes[entries[place], 0], changes[entries[place], 2]
        total += amount * amount * block[variances + kind, lane]
    if total > 0:
        for place in range(places[index], places[index + 1]):
            kind, amount = changes[entries[place], 0], changes[entries[place], 2]
            count = lack * amount * (block[variances + kind, lane] / total)
            for other in range(firsts[kind], firsts[kind + 1]):
                block[work + changes[other, 1], lane] += count * changes[other, 2]


def _corrected(block: Block, lane: Word, work: Word, species: Word, index: Word) -> Real:
    bend = block[work + species + index, lane] - block[work + 2 * species + index, lane]
    return block[work + index, lane] + 0.5 * block[STEP, lane] * bend


@routine
def _correct(block: Block, lanes: Word, work: Word, species: Word) -> Flag:
    """Takes the step. Returns whether any lane needs attention.

    A step that meets zero stays as Euler's for all species alike, which keeps conserved totals.
    """
    for lane in all_lanes(lanes):
        block[FAULT, lane] = block[ALERT, lane]
    for index in up_to(species):
        for lane in all_lanes(lanes):
            is_sound = _corrected(block, lane, work, species, index) >= lowest_value(block, index)
            block[work + _BENDS, lane] = where(is_sound, block[work + _BENDS, lane], 0.0)
    for index in up_to(species):
        for lane in all_lanes(lanes):
            size = _corrected(block, lane, work, species, index)
            size = where(block[work + _BENDS, lane] != 0.0, size, block[work + index, lane])
            move_in_turn(block, lane, index, species, size)
    return arrive_all(block, lanes, lambda lane: _step_end(block, lane))


@formula
def _interpolate(block: Block, lane: Word, time: Real, stiff: Stiff) -> None:
    work, species = as_index(block[at.TRIAL]), as_index(block[at.SPECIES])
    block[work - 1, lane] = time
    earlier = block[EARLIER, lane]
    share = (time - earlier) / (block[TIME, lane] - earlier)
    for index in up_to(species):
        before = block[SIZE + species + index, lane]
        block[work + index, lane] = before + share * (block[SIZE + index, lane] - before)
