"""Delay equations: Dormand and Prince's steps, whose dense output is kept as the past.

A step that is longer than a lag reads its own interpolant, and is repeated until that stands still.
"""

from popdsl.runtime import directory as at
from popdsl.runtime.clock import reached
from popdsl.runtime.drivers import Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.past import (
    COLUMNS,
    PER_TIME,
    POLYNOMIALS,
    ROWS,
    SHORTEST_LAG,
    close_records,
    newest_record,
    open_records,
    slot_of,
    whole,
)
from popdsl.runtime.rows import EARLIER, FAULT, SIZE, STEP, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, formula, where
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import if_any
from popdsl.runtime.solvers.runge_kutta import (
    ALL_STAGES,
    EXPLICIT_ORDER,
    STAGES,
    copy_row,
    explicit_error,
    explicit_stage,
    interpolant_terms,
    keep_slope,
)
from popdsl.runtime.solvers.step_control import ERROR, SPARE, TRIED, allowance, judge

TERMS = 8
GENERATIONS = EXPLICIT_ORDER - 1  # later breaks are as smooth as the method can tell

_MOST_ROUNDS = 16
_WORTH_ROUNDS = 6.0  # lags in a step; for fewer, steps of one lag cost less
_HALVING = 50.0  # an error, over that allowed, after which the step is about half as long


def delay_stepper(derivatives: Kernel, watch: Kernel) -> Kernel:
    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        """The first slope is never reused, since the past that it reads may have been revised."""
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        open_records(block, lanes)
        _prepare(block, lanes, species)
        for _ in range(_MOST_ROUNDS):
            for stage in range(ALL_STAGES):
                if stage == STAGES:
                    copy_row(block, lanes, work + SPARE, FAULT)  # the other stages only interpolate
                explicit_stage(block, lanes, work, species, stage)
                derivatives(block, lanes)
                keep_slope(block, lanes, work, species, stage)
            copy_row(block, lanes, FAULT, work + SPARE)
            explicit_error(block, lanes, work, species)
            if not _revise(block, lanes, work, species, False):
                break
        _revise(block, lanes, work, species, True)
        alerted = judge(block, lanes, work, species, EXPLICIT_ORDER)
        return alerted | close_records(block, lanes) | watch(block, lanes)

    return advance


@inlined
def _prepare(block: Block, lanes: int, species: int) -> None:
    """The interpolant is needed before the step is taken, so its start is noted already."""
    copy_row(block, lanes, EARLIER, TIME)
    for index in range(species):
        copy_row(block, lanes, SIZE + species + index, SIZE + index)
    for lane in range(lanes):
        lag = block[0, slot_of(block, lane) + SHORTEST_LAG]
        if lag < block[STEP, lane] < _WORTH_ROUNDS * lag:
            block[STEP, lane] = lag


@compiled
def _revise(block: Block, lanes: int, work: int, species: int, is_final: bool) -> bool:
    """Puts interpolants in the steps' records. Returns whether any step read one that was off.

    Until the end it leaves those that were right, so that more rounds do not change their lanes.
    """
    is_off = False
    for lane in range(lanes):
        slot, now, step = slot_of(block, lane), block[TIME, lane], block[work + TRIED, lane]
        if is_final or not reached(now + block[0, slot + SHORTEST_LAG], now + step):
            record = newest_record(block, slot)
            block[0, record + PER_TIME] = 1.0 / step
            for column in range(whole(block, slot + COLUMNS)):
                index = whole(block, slot + ROWS + column) - SIZE
                if index < species:  # a parameter stays as it is
                    first = record + POLYNOMIALS + column * TERMS
                    is_off |= _revise_state(block, lane, work, species, index, first, is_final)
    return is_off


@formula
def _revise_state(
    block: Block, lane: Word, work: Word, species: Word, index: Word, first: Word, is_final: Flag
) -> Flag:
    terms = list(enumerate(interpolant_terms(block, lane, work, species, index), 1))
    # About the most that each term adds within the step.
    change = sum(0.4 ** (n - 1) * abs(term - block[0, first + n]) for n, term in terms)
    allowed = allowance(block, lane, work, species, index)
    is_off, error = (change > allowed) & ~is_final, (work + ERROR * species + index, lane)
    with if_any(is_off | is_final):
        for n, term in terms:
            block[0, first + n] = term
    block[error] = where(is_off, _HALVING * allowed, block[error])
    return is_off
