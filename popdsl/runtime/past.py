"""A replicate's past, for delays in continuous time: its recent steps, and the breaks among them.

Each lane has a slot of cells, which begins with the numbers named below. Then come the row of each
value that is delayed, each distinct lag with the next step that it will meet, and a record for
each step. A record has a polynomial for each value, in the nested form of the dense output.

A break is a time at which the path is not smooth. Those of the beginning, of events and of switches
are of generation 0. Each returns one lag later, one generation on and one derivative smoother.
"""

import math

from popdsl.runtime import directory as at
from popdsl.runtime.clock import reached
from popdsl.runtime.directory import lowest_value
from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import clipped
from popdsl.runtime.maths import larger, lesser
from popdsl.runtime.rows import ALERT, BARRIER, EARLIER, END, FAULT, JOB, NO_ROOM, PAST, SIZE, TIME
from popdsl.runtime.simd.arrays import as_index
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula
from popdsl.runtime.simd.jit import compiled, inlined

# From the cell at `directory.PASTS` on. The slots follow.
SLOTS, SLOT_CELLS, RESUMES, FIRST_SLOT = range(4)

(
    _BEGIN,
    NEXT_SOURCE,  # of a break of generation 0
    _BARRIER,  # the lane's own, while a break stands in for it
    _GENERATIONS,  # at which steps stop
    _TERMS,  # of a polynomial
    COLUMNS,  # the values that are delayed
    _LAGS,
    SHORTEST_LAG,
    _LONGEST_LAG,
    _RECORDS,  # the cell of record 0
    _STRIDE,
    _OLDEST,
    _NEWEST,
    _DENSITY,  # records per unit time
    ROWS,
) = range(15)
_START, PER_TIME, _GENERATION, POLYNOMIALS = range(4)

_MOST_BREAKS = 400  # from one source; with many lags, later generations are left to error control


@formula
def slot_of(block: Block, lane: Word) -> Word:
    return as_index(block[PAST, lane])


@formula
def whole(block: Block, cell: Word) -> Word:
    return as_index(block[0, cell])


@formula
def _record(block: Block, slot: Word, number: Word) -> Word:
    return slot + as_index(block[0, slot + _RECORDS]) + number * as_index(block[0, slot + _STRIDE])


@formula
def newest_record(block: Block, slot: Word) -> Word:
    return _record(block, slot, as_index(block[0, slot + _NEWEST]))


@formula
def _lag_cell(block: Block, slot: Word, number: Word) -> Word:
    return slot + ROWS + as_index(block[0, slot + COLUMNS]) + 2 * number


@formula
def _cells_in_slot(block: Block) -> Word:
    return as_index(block[0, as_index(block[at.PASTS]) + SLOT_CELLS])


@formula
def within_run(block: Block, lane: Word, time: Real, lag: Real) -> Flag:
    return reached(time, block[0, slot_of(block, lane) + _BEGIN] + lag)


@compiled
def past(block: Block, lane: int, column: int, time: float, lag: float) -> float:
    """Before the run it is the initial value.

    A step is found by the same sum that times its break, so a jump is read from the right side.
    """
    slot = slot_of(block, lane)
    low, high = whole(block, slot + _OLDEST), whole(block, slot + _NEWEST)
    since = time - lag - block[0, _record(block, slot, low)]
    probe, probes = low + 1 + int(clipped(since * block[0, slot + _DENSITY], high - low)), 0
    while low < high:
        probe = min(max(probe, low + 1), high) if probes < 4 else (low + high + 1) >> 1
        if reached(time, block[0, _record(block, slot, probe)] + lag):
            low, probe = probe, probe + 1
        else:
            high = probe = probe - 1
        probes += 1
    record, terms = _record(block, slot, low), whole(block, slot + _TERMS)
    done = clipped((time - lag - block[0, record]) * block[0, record + PER_TIME], 1.0)
    first, total = record + POLYNOMIALS + column * terms, 0.0
    for term in range(first + terms - 1, first + 1, -2):
        total = block[0, term - 1] * (1.0 - done) + (total + block[0, term]) * (done - done * done)
    state = whole(block, slot + ROWS + column) - SIZE
    return larger(
        block[0, first] + done * (block[0, first + 1] + total), lowest_value(block, state)
    )


@compiled
def note_delayed(block: Block, lane: int, first_row: int, count: int) -> None:
    """The values in these rows are the next columns. All are noted before any lag."""
    slot = slot_of(block, lane)
    columns = whole(block, slot + COLUMNS)
    for place in range(min(count, _cells_in_slot(block) - ROWS - columns)):
        block[0, slot + ROWS + columns + place] = first_row + place
    block[0, slot + COLUMNS] += count


@compiled
def note_lag(block: Block, lane: int, lag: float) -> float:
    slot = slot_of(block, lane)
    first, end = _lag_cell(block, slot, 0), _lag_cell(block, slot, whole(block, slot + _LAGS))
    if lag > 0 and end + 2 <= slot + _cells_in_slot(block):  # else no record will fit either
        for cell in range(first, end, 2):
            if block[0, cell] == lag:
                return lag
        block[0, end], block[0, end + 1] = lag, 1.0
        block[0, slot + _LAGS] += 1.0
        block[0, slot + SHORTEST_LAG] = lesser(block[0, slot + SHORTEST_LAG], lag)
        block[0, slot + _LONGEST_LAG] = larger(block[0, slot + _LONGEST_LAG], lag)
    return lag


@formula
def note_event(block: Block, lane: Word) -> None:
    block[0, slot_of(block, lane) + NEXT_SOURCE] = -math.inf


def past_starter(delays: Kernel, terms: int, generations: int) -> Kernel:
    """`delays(block, lane)` notes what is delayed, and by how much."""

    @compiled
    def start_past(block: Block, lane: int) -> None:
        """Gives a lane that has just been loaded its slot, and a new replicate its first record."""
        if block[BARRIER, lane] != -math.inf:
            return
        pasts = int(block[at.PASTS])
        number = int(block[JOB, lane]) % whole(block, pasts + SLOTS)
        slot = pasts + FIRST_SLOT + number * _cells_in_slot(block)
        block[PAST, lane] = slot
        if block[0, pasts + RESUMES] != 0:
            return
        for cell in range(slot, slot + ROWS):
            block[0, cell] = 0.0
        block[0, slot + _BEGIN] = block[0, slot + NEXT_SOURCE] = block[TIME, lane]
        block[0, slot + SHORTEST_LAG], block[0, slot + _TERMS] = math.inf, terms
        delays(block, lane)
        lags = whole(block, slot + _LAGS)
        tracked, breaks = 1, lags + 1.0
        while tracked < generations and breaks * (lags / (tracked + 1) + 1) <= _MOST_BREAKS:
            tracked, breaks = tracked + 1, breaks * (lags / (tracked + 1) + 1)
        block[0, slot + _GENERATIONS] = tracked
        block[0, slot + _RECORDS] = _lag_cell(block, slot, lags) - slot
        block[0, slot + _STRIDE] = POLYNOMIALS + terms * block[0, slot + COLUMNS]
        if _record(block, slot, 4) > slot + _cells_in_slot(block):
            block[FAULT, lane] = NO_ROOM
        else:
            _hold_present(block, lane, slot)

    return start_past


@inlined
def _hold_present(block: Block, lane: int, slot: int) -> None:
    """Makes the newest record say that nothing changes from now on."""
    record, terms = newest_record(block, slot), whole(block, slot + _TERMS)
    block[0, record + _START], block[0, record + PER_TIME] = block[TIME, lane], 0.0
    for column in range(whole(block, slot + COLUMNS)):
        first = record + POLYNOMIALS + column * terms
        value = block[whole(block, slot + ROWS + column), lane]
        for term in range(terms):
            block[0, first + term] = 0.0 if term else value


@compiled
def open_records(block: Block, lanes: int) -> None:
    """Before a step: gives it a record, and brings the barrier forward to the next break."""
    for lane in range(lanes):
        slot, now, barrier = slot_of(block, lane), block[TIME, lane], block[BARRIER, lane]
        if block[0, slot + _NEWEST] == 0 or block[0, newest_record(block, slot)] < now:
            block[0, slot + _NEWEST] += 1.0  # else the last attempt was rejected
            block[0, newest_record(block, slot) + _GENERATION] = math.inf
        _hold_present(block, lane, slot)
        newest, own = whole(block, slot + _NEWEST), newest_record(block, slot) + _GENERATION
        if reached(now, block[0, slot + NEXT_SOURCE]):
            block[0, own] = 0.0
        block[0, slot + _BARRIER] = barrier
        block[0, slot + NEXT_SOURCE] = barrier if barrier < block[END] else math.inf
        tracked, next_break = block[0, slot + _GENERATIONS], math.inf
        for number in range(whole(block, slot + _LAGS)):
            cell = _lag_cell(block, slot, number)
            while block[0, cell + 1] < newest:
                record = _record(block, slot, whole(block, cell + 1))
                generation, due = block[0, record + _GENERATION], block[0, record] + block[0, cell]
                if generation < tracked and not reached(now, due):
                    next_break = lesser(next_break, due)
                    break
                block[0, own] = lesser(block[0, own], generation + 1.0)
                block[0, cell + 1] += 1.0
        due = now + block[0, slot + SHORTEST_LAG]
        if block[0, own] < tracked and not reached(now, due):
            next_break = lesser(next_break, due)
        if not reached(next_break, barrier):
            block[BARRIER, lane] = next_break


@compiled
def close_records(block: Block, lanes: int) -> bool:
    """After a step: forgets what no lag reaches. Returns whether any lane has run out of room."""
    is_full = False
    for lane in range(lanes):
        slot, earlier = slot_of(block, lane), block[EARLIER, lane]
        block[BARRIER, lane] = block[0, slot + _BARRIER]
        oldest, newest = whole(block, slot + _OLDEST), whole(block, slot + _NEWEST)
        while oldest < newest and reached(
            earlier, block[0, _record(block, slot, oldest + 1)] + block[0, slot + _LONGEST_LAG]
        ):
            oldest += 1
        first, end = _record(block, slot, oldest), _record(block, slot, newest + 1)
        block[0, slot + _DENSITY] = (newest - oldest) / (earlier - block[0, first])
        if _record(block, slot, newest + 2) > slot + _cells_in_slot(block):
            if 4 * oldest < newest:  # moving them so often would cost more than the steps
                block[FAULT, lane], block[ALERT, lane], is_full = NO_ROOM, 1.0, True
            shift = first - _record(block, slot, 0)
            for cell in range(first, end):
                block[0, cell - shift] = block[0, cell]
            for number in range(whole(block, slot + _LAGS)):
                block[0, _lag_cell(block, slot, number) + 1] -= oldest
            block[0, slot + _NEWEST], oldest = newest - oldest, 0
        block[0, slot + _OLDEST] = oldest
    return is_full
