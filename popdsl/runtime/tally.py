"""Outputs, and their sums over replicates, gathered as they run.

Each sum is taken about the first value that it met, which keeps a small variance exact beside a
large mean.
"""

from typing import Any

from popdsl.runtime.rows import COUNT, JOB, RUNNING, SHIFT, SIZE, SQUARES, SUM
from popdsl.runtime.simd.arrays import Array, JobValue, as_index, as_real, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    GROUP,
    Group,
    Real,
    Word,
    formula,
    split_lanes,
    where,
    zero_for,
)
from popdsl.runtime.simd.routines import Variable, counting, if_any, up_to

Cell = tuple[int, Word, Word]  # RUNNING or STOPPED, the output and the column


def column_row(job: Any, column: Word, sizes: Word) -> Word:
    """The row of a column of the results: the species come first, then the outputs."""
    species = job.watched.shape[0]
    is_size = column < species - job.hidden
    return column + where(is_size, species * 0 + sizes, SIZE + 2 * species + job.hidden)


def mark_counts(block: Block, lane: Word, job: Any, sizes: Word) -> None:
    """An output has been recorded, so named flows count anew. Their marks follow the outputs."""
    for counter in up_to(job.counters):
        count = block[sizes + job.watched.shape[0] - job.counters + counter, lane]
        block[column_row(job, job.states.shape[1], sizes) + counter, lane] = count


def _shift(moments: Array, cell: Cell, value: Real) -> Real:
    shift = where(moments[(*cell, COUNT)] == 0, value, moments[(*cell, SHIFT)])
    moments[(*cell, SHIFT)] = shift
    return shift


def _add(moments: Array, cell: Cell, count: Real, total: Real, squares: Real) -> None:
    for moment, amount in ((COUNT, count), (SUM, total), (SQUARES, squares)):
        moments[(*cell, moment)] += amount


def tally(moments: Array, cell: Cell, value: Real) -> None:
    with if_any(moments.shape[0] > 0):
        offset = value - _shift(moments, cell, value)
        _add(moments, cell, 1.0, offset, offset * offset)


def _across(group: Real) -> Real:
    first, *rest = split_lanes(group)
    return sum(rest, first)


def _sums(block: Block, row: Word, lanes: Word, shift: Real) -> list[Real]:
    """Of the offsets and their squares, in an order that does not depend on the processor."""
    zeros = zero_for(Group.at(lanes))
    rest = lanes & -GROUP

    def summed(places: Any, starts: list[Real]) -> list[Real]:
        total, squares = map(Variable, starts)
        for lane in places:
            offset = block[row, lane] - shift
            total.value += offset
            squares.value += offset * offset
        return [total.value, squares.value]

    groups = summed(counting(rest * 0, rest, GROUP, Group), [zeros, zeros])
    return summed(counting(rest, lanes, 1), [_across(group) for group in groups])


@formula
def record_all(block: Block, lanes: Word, job: JobValue, output: Word) -> None:
    """Records an output that all the lanes have reached together."""
    job = unpack(job)
    for column in up_to(job.states.shape[1]):
        row = column_row(job, column, SIZE)
        with if_any(job.states.shape[2] > 0):
            for lane in up_to(lanes):
                job.states[output, column, as_index(block[JOB, lane])] = block[row, lane]
        with if_any(job.moments.shape[0] > 0):
            cell = (RUNNING, output, column)
            shift = _shift(job.moments, cell, block[row, 0])
            _add(job.moments, cell, as_real(lanes), *_sums(block, row, lanes, shift))
    with if_any(job.counters > 0):
        for lane in up_to(lanes):
            mark_counts(block, lane, job, SIZE)
