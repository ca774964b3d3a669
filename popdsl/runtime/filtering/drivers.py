"""The loop that runs a filter. Each thread claims strands, and the last to finish joins them.

A thread waits only for strands that another has begun, so one that gets no core delays nobody.
"""

from collections.abc import Sequence

from popdsl.runtime.drivers import Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.filtering.copies import (
    load_particles,
    load_streams,
    store_particles,
    store_streams,
)
from popdsl.runtime.filtering.memory import (
    CLAIMS,
    FINISHED,
    OPEN,
    REACHED,
    Own,
    Shared,
    opened,
)
from popdsl.runtime.filtering.resampling import conclude, find_ancestors
from popdsl.runtime.filtering.weights import Law, note_failures, sum_weights, weigher
from popdsl.runtime.rows import (
    Job,
)
from popdsl.runtime.simd import atomics
from popdsl.runtime.simd.arrays import JobValue, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, formula, where
from popdsl.runtime.simd.jit import inlined
from popdsl.runtime.simd.routines import Rounds, Variable, if_any

_SPINS = 4000.0  # a few microseconds


def filtering(advance: Kernel, laws: Sequence[Law]) -> Kernel:
    """`advance(job, block, lanes, stiff)` moves a block's lanes on to the job's last time."""
    weigh = weigher(laws)

    @inlined
    def drive(job: Job, shared: Shared, own: Own, block: Block, stiff: Stiff) -> None:
        visit, chunks, strands = _open_visit(shared), len(shared.chunks), shared.streams.shape[1]
        while visit < shared.last and not job.halted[0]:
            done = 0
            for turn in range(strands):
                strand = (own.home + (turn if turn < own.share else own.share - 1 - turn)) % strands
                if not _claim(shared, visit, strand):
                    continue
                load_streams(block, shared, visit, strand)
                for chunk in range(
                    strand * shared.strand, min((strand + 1) * shared.strand, chunks)
                ):
                    if visit > shared.first:
                        find_ancestors(shared, own, visit, chunk)
                    load_particles(block, job, shared, visit, chunk)
                    advance(job, block, shared.lanes, stiff)
                    weigh(block, shared, own, visit, chunk)
                    note_failures(block, job, shared, chunk)
                    sum_weights(block, shared, own, visit, chunk)
                    store_particles(block, shared, visit, chunk)
                    done += 1
                store_streams(block, shared, visit, strand)
            if _is_last_to_finish(shared, done) and not job.halted[0]:
                goes_on = conclude(block, shared, visit)
                for chunk in range(chunks if goes_on and visit + 1 == shared.last else 0):
                    find_ancestors(shared, own, visit + 1, chunk)
                _open_next(shared, visit, goes_on)
            _wait(block, job, shared, visit)
            visit = _open_visit(shared)

    return drive


@formula
def _open_visit(shared: JobValue) -> Word:
    return atomics.read(opened(shared).turns, (OPEN, 0))


@formula
def _claim(shared: JobValue, visit: Word, strand: Word) -> Flag:
    turns, place = opened(shared).turns, (strand + CLAIMS, 0)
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
