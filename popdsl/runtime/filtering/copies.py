"""Copying particles and random streams between the shared memory and a block."""

from popdsl.runtime import directory as at
from popdsl.runtime.filtering.memory import (
    beyond,
    opened,
    slot_of,
)
from popdsl.runtime.past import FIRST_SLOT, RESUMES
from popdsl.runtime.random.streams import seed_stream
from popdsl.runtime.rows import (
    END,
    FAULT,
    TIME,
)
from popdsl.runtime.simd.arrays import JobValue, as_index, as_real, unpack
from popdsl.runtime.simd.block import STREAM, STREAM_ROWS, Block
from popdsl.runtime.simd.formulas import Word, formula
from popdsl.runtime.simd.routines import all_lanes, if_any, up_to


@formula
def load_streams(block: Block, shared: JobValue, visit: Word, strand: Word) -> None:
    shared = opened(shared)
    for word in range(STREAM_ROWS):
        for lane in all_lanes(shared.lanes):
            block[STREAM + word, lane] = shared.streams[visit & 1, strand, word, lane]
    with if_any(visit == 0):
        for lane in up_to(shared.lanes):
            seed_stream(block, lane, shared.seed, shared.stream, slot_of(shared, strand, lane))


@formula
def store_streams(block: Block, shared: JobValue, visit: Word, strand: Word) -> None:
    shared = opened(shared)
    for word in range(STREAM_ROWS):
        for lane in all_lanes(shared.lanes):
            shared.streams[(visit + 1) & 1, strand, word, lane] = block[STREAM + word, lane]


@formula
def load_particles(block: Block, job: JobValue, shared: JobValue, visit: Word, chunk: Word) -> None:
    """Fills the lanes with copies of their ancestors."""
    job, shared = unpack(job), opened(shared)
    lanes, side, start = shared.lanes, visit & 1, shared.times[visit]
    job.times[0], job.times[1] = start, shared.times[visit + 1]
    block[END] = shared.times[visit + 1]
    for lane in all_lanes(lanes):
        block[TIME, lane], block[FAULT, lane], job.endings[0, lane] = start, 0.0, 0.0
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
def store_particles(block: Block, shared: JobValue, visit: Word, chunk: Word) -> None:
    shared, side = opened(shared), (visit + 1) & 1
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
