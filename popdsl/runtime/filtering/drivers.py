"""The loop that runs a filter. Each thread claims chunks, and the last to finish joins them.

A thread waits only for chunks that another has begun, so one that gets no core delays nobody.
"""

import math
from collections.abc import Sequence

from popdsl.runtime import directory as at
from popdsl.runtime.drivers import Stiff, _no_barrier, _no_draws
from popdsl.runtime.events import Events, Kernel, no_values
from popdsl.runtime.filtering.memory import (
    CLAIMS,
    FINISHED,
    OPEN,
    REACHED,
    Own,
    Shared,
    beyond,
    opened,
    slot_of,
)
from popdsl.runtime.filtering.resampling import conclude, find_ancestors
from popdsl.runtime.filtering.weights import Law, note_failures, sum_weights, weigher
from popdsl.runtime.lanes import next_alert, retire
from popdsl.runtime.past import FIRST_SLOT, RESUMES
from popdsl.runtime.random.streams import seed_stream
from popdsl.runtime.rows import (
    ALERT,
    ATTEMPTS,
    BARRIER,
    CEILING,
    EARLIER,
    END,
    FAULT,
    HORIZON,
    NEXT_OUTPUT,
    SIZE,
    TIME,
    UNBOUNDED,
    Job,
)
from popdsl.runtime.simd import atomics
from popdsl.runtime.simd.arrays import JobValue, as_index, as_real, unpack
from popdsl.runtime.simd.block import STREAM, STREAM_ROWS, Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import Rounds, Variable, all_lanes, if_any, up_to
from popdsl.runtime.tally import mark_counts

_SPINS = 4000.0  # a few microseconds


def filtering(advance: Kernel, laws: Sequence[Law]) -> Kernel:
    """`advance(job, block, lanes, stiff)` moves a block's lanes on to the job's last time."""
    weigh = weigher(laws)

    @inlined
    def drive(job: Job, shared: Shared, own: Own, block: Block, stiff: Stiff) -> None:
        visit, chunks = _open_visit(shared), len(shared.chunks)
        while visit < shared.last and not job.halted[0]:
            done = 0
            for turn in range(chunks):
                chunk = (own.home + (turn if turn < own.share else own.share - 1 - turn)) % chunks
                if _claim(shared, visit, chunk):
                    if visit > shared.first:
                        find_ancestors(block, shared, own, visit, chunk)
                    _load(block, job, shared, visit, chunk)
                    advance(job, block, shared.lanes, stiff)
                    weigh(block, shared, own, visit, chunk)
                    note_failures(block, job, shared, chunk)
                    sum_weights(block, shared, own, visit, chunk)
                    _store(block, shared, visit, chunk)
                    done += 1
            if _is_last_to_finish(shared, done) and not job.halted[0]:
                goes_on = conclude(block, shared, visit)
                for chunk in range(chunks if goes_on and visit + 1 == shared.last else 0):
                    find_ancestors(block, shared, own, visit + 1, chunk)
                _open_next(shared, visit, goes_on)
            _wait(block, job, shared, visit)
            visit = _open_visit(shared)

    return drive


def particles_in_steps(
    step: Kernel,
    draw: Kernel = _no_draws,
    report: Kernel = no_values,
    events: Events = Events(_no_barrier),  # noqa: B008 - a tuple
    outputs_draw: bool = False,
    events_draw: bool = False,
) -> Kernel:
    """As `in_steps`, but the lanes stay where they are, and go on even after a fault."""
    fire_events, watch = events.fire_events, events.watch
    draw_for_outputs = draw if outputs_draw else _no_draws
    draw_for_events = draw if events_draw else _no_draws

    @inlined
    def advance(job: Job, block: Block, lanes: int, stiff: Stiff) -> None:
        draw_for_events(block, 0, lanes if block[EARLIER, 0] < block[TIME, 0] else 0)
        alerted = True
        while True:
            lane = next_alert(block, lanes) if alerted else -1
            while lane >= 0:
                block[ALERT, lane] = 0.0
                fire_events(block, lane)
                block[HORIZON, lane] = block[BARRIER, lane]
                _look_for_failure(block, lane, job)
                lane = next_alert(block, lane)
            if block[TIME, 0] >= block[END] or job.halted[0]:
                break
            draw(block, 0, lanes)
            alerted = step(block, lanes)
            alerted |= watch(block, SIZE, 0, lanes)
        draw_for_outputs(block, 0, lanes)
        report(block, SIZE, 0, lanes)
        _pause_steps(block, job, lanes)

    return advance


def particles_in_continuous_time(drive: Kernel) -> Kernel:
    """From the model's usual driver. The job's initial rows are the block's own."""

    @compiled
    def advance(job: Job, block: Block, lanes: int, stiff: Stiff) -> None:
        _fill(block, NEXT_OUTPUT, lanes, 1.0)
        drive(job, block, stiff)
        _take_back(block, job, lanes)

    return advance


@formula
def _fill(block: Block, row: Word, lanes: Word, value: Real) -> None:
    for lane in all_lanes(lanes):
        block[row, lane] = value


@formula
def _look_for_failure(block: Block, lane: Word, job: JobValue) -> None:
    fields = unpack(job)
    for index in up_to(fields.watched.shape[0] - fields.counters):
        is_wild = ~(abs(block[SIZE + index, lane]) <= block[CEILING])
        block[FAULT, lane] += where(is_wild & (block[FAULT, lane] == 0), float(UNBOUNDED), 0.0)
    with if_any((block[FAULT, lane] != 0) & (fields.endings[0, lane] == 0)):
        retire(block, lane, job, fields.times.shape[0])


@formula
def _pause_steps(block: Block, job: JobValue, lanes: Word) -> None:
    _fill(block, lanes * 0 + EARLIER, lanes, block[END])
    job = unpack(job)
    for lane in all_lanes(lanes):
        mark_counts(block, lane, job, SIZE)


@formula
def _take_back(block: Block, job: JobValue, lanes: Word) -> None:
    """Each particle will look at its events, and choose its next move, afresh."""
    final = unpack(job).final.transposed()
    for row in up_to(final.shape[0]):
        for lane in all_lanes(lanes):
            block[row, lane] = final[row, lane]
    for lane in all_lanes(lanes):
        block[EARLIER, lane] = block[TIME, lane]
        block[ALERT, lane], block[BARRIER, lane], block[ATTEMPTS, lane] = 1.0, -math.inf, 0.0


@formula
def _load(block: Block, job: JobValue, shared: JobValue, visit: Word, chunk: Word) -> None:
    """Fills the lanes with copies of their ancestors."""
    job, shared = unpack(job), opened(shared)
    lanes, side, start = shared.lanes, visit & 1, shared.times[visit]
    job.times[0], job.times[1] = start, shared.times[visit + 1]
    block[END] = shared.times[visit + 1]
    for lane in all_lanes(lanes):
        block[TIME, lane], block[FAULT, lane], job.endings[0, lane] = start, 0.0, 0.0
        for word in range(STREAM_ROWS):
            block[STREAM + word, lane] = shared.streams[side, word, slot_of(shared, chunk, lane)]
    with if_any(visit == 0):
        for lane in up_to(lanes):
            seed_stream(block, lane, shared.seed, shared.stream, slot_of(shared, chunk, lane))
    for place in up_to(shared.carried.shape[0]):
        row = shared.carried[place]
        for lane in up_to(lanes):
            ancestor = shared.ancestors[slot_of(shared, chunk, lane)]
            block[row, lane] = shared.states[side, place, ancestor]
    with if_any((cells := shared.pasts.shape[2]) > 0):
        block[0, as_index(block[at.PASTS]) + RESUMES] = as_real(visit)
        for lane in up_to(lanes):
            ancestor, first = (
                shared.ancestors[slot_of(shared, chunk, lane)],
                _past(block, lane, cells),
            )
            for cell in all_lanes(cells):
                block[0, beyond(first, cell)] = shared.pasts[side, ancestor, cell]


@formula
def _store(block: Block, shared: JobValue, visit: Word, chunk: Word) -> None:
    shared, side = opened(shared), (visit + 1) & 1
    for lane in all_lanes(shared.lanes):
        for word in range(STREAM_ROWS):
            shared.streams[side, word, slot_of(shared, chunk, lane)] = block[STREAM + word, lane]
    for place in up_to(shared.carried.shape[0]):
        row = shared.carried[place]
        for lane in all_lanes(shared.lanes):
            shared.states[side, place, slot_of(shared, chunk, lane)] = block[row, lane]
    with if_any((cells := shared.pasts.shape[2]) > 0):
        for lane in up_to(shared.lanes):
            slot, first = slot_of(shared, chunk, lane), _past(block, lane, cells)
            for cell in all_lanes(cells):
                shared.pasts[side, slot, cell] = block[0, beyond(first, cell)]


def _past(block: Block, lane: Word, cells: Word) -> Word:
    return as_index(block[at.PASTS]) + FIRST_SLOT + lane * cells


@formula
def _open_visit(shared: JobValue) -> Word:
    return atomics.read(opened(shared).turns, (OPEN, 0))


@formula
def _claim(shared: JobValue, visit: Word, chunk: Word) -> Flag:
    turns, place = opened(shared).turns, (chunk + CLAIMS, 0)
    is_won = Variable(visit < 0)
    with if_any(atomics.read(turns, place) == visit):
        is_won.value = atomics.exchange_if(turns, place, visit, visit + 1)
    return is_won.value


@formula
def _is_last_to_finish(shared: JobValue, done: Word) -> Flag:
    shared = opened(shared)
    return (atomics.add(shared.turns, (FINISHED, 0), done) == shared.chunks.shape[0]) & (done > 0)


@formula
def _open_next(shared: JobValue, visit: Word, goes_on: Flag) -> None:
    shared = opened(shared)
    shared.turns[REACHED, 0] = visit + goes_on.as_word()
    atomics.publish(shared.turns, (FINISHED, 0), visit * 0)
    atomics.publish(shared.turns, (OPEN, 0), where(goes_on, visit + 1, shared.last))


@formula
def _wait(block: Block, job: JobValue, shared: JobValue, visit: Word) -> None:
    with Rounds(block) as rounds:
        with if_any(rounds.finished > _SPINS):
            atomics.give_way(visit)
        rounds.again_if((_open_visit(shared) == visit) & ~unpack(job).halted[0])
