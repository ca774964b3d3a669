"""Weighing a chunk's particles by the counts of a visit."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from popdsl.runtime.events import Kernel
from popdsl.runtime.filtering.memory import (
    FAILED,
    INVALID,
    LAST_POSSIBLE,
    LUCK,
    MEAN,
    SCATTER,
    SQUARES,
    TOP,
    TOTAL,
    WANTS_MORE,
    Own,
    opened,
    real_lanes,
    slot_of,
)
from popdsl.runtime.guards import require
from popdsl.runtime.maths import exp, greater
from popdsl.runtime.random.streams import uniform
from popdsl.runtime.rows import FAULT, NO_ROOM, STIFF
from popdsl.runtime.simd.arrays import JobValue, as_real, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    GROUP,
    Flag,
    Group,
    Pair,
    Real,
    Word,
    formula,
    shift_lanes,
    split_lanes,
    where,
    zero_for,
)
from popdsl.runtime.simd.routines import (
    Variable,
    all_lanes,
    counting,
    each_lane,
    if_any,
    up_to,
)

# A function of densities.py, and whether its arguments are valid.
Law = tuple[Callable[..., Real], Callable[..., Flag]]

# Adding it rounds a weight to 1e-13 of the chunk's greatest, so that sums of weights are exact.
_GRAIN = 512.0


def _folded(lanes: Word, term: Callable[[Word], Real], join: Any, start: float = 0.0) -> Real:
    """In an order that does not depend on the processor."""
    rest = lanes & -Pair.lanes
    found = Variable(zero_for(Pair.at(lanes)) + start)
    for lane in counting(lanes * 0, rest, Pair.lanes, Pair):
        found.value = join(found.value, term(lane))
    found = Variable(reduce(join, split_lanes(found.value)))
    for lane in counting(rest, lanes, 1):
        found.value = join(found.value, term(lane))
    return found.value


def _sum(lanes: Word, term: Callable[[Word], Real]) -> Real:
    return _folded(lanes, term, lambda a, b: a + b)


def weigher(laws: Sequence[Law]) -> Kernel:
    @formula
    def weigh(block: Block, shared: JobValue, own: JobValue, visit: Word, chunk: Word) -> None:
        """Leaves each particle's log weight in `own.weights`."""
        shared, weights = opened(shared), unpack(own, Own).weights
        for lane in all_lanes(shared.lanes):
            weights[lane] = where(block[FAULT, lane] == 0.0, 0.0, -math.inf)
        for lane in counting(real_lanes(shared, chunk), shared.lanes, 1):
            weights[lane] = -math.inf
        shared.chunks[chunk, LAST_POSSIBLE] = as_real(shared.first_count[visit] - 1)
        for count in counting(shared.first_count[visit], shared.first_count[visit + 1], 1):
            for number, law in enumerate(laws):
                with if_any(shared.laws[count, 0] == number):
                    is_possible = _add_density(block, shared, weights, count, law)
                    with if_any(is_possible):
                        shared.chunks[chunk, LAST_POSSIBLE] = as_real(count)

    return weigh


def _add_density(block: Block, shared: Any, weights: Any, count: Word, law: Law) -> Flag:
    """Returns whether any particle still has weight."""
    (density, valid), value = law, shared.values[count]
    rows = [shared.laws[count, 1 + n] for n in range(len(inspect.signature(valid).parameters))]

    def is_valid(lane: Word) -> Flag:
        return valid(*(block[row, lane] for row in rows))

    def added(lane: Word) -> Real:
        total = weights[lane] + density(value, *(block[row, lane] for row in rows))
        # An infinite density, as of a gamma at zero, is no likelihood either.
        weights[lane] = total = where(total < math.inf, total, -math.inf)
        return total

    with if_any(_sum(shared.lanes, lambda lane: where(is_valid(lane), 0.0, 1.0)) > 0.0):
        for lane in up_to(shared.lanes):
            require(block, lane, is_valid(lane), float(INVALID) - as_real(count))
            weights[lane] = where(is_valid(lane), weights[lane], -math.inf)
    return _folded(shared.lanes, added, greater, -math.inf) > -math.inf


@formula
def note_failures(block: Block, job: JobValue, shared: JobValue, chunk: Word) -> None:
    """Counts the particles in which the model failed, and keeps the ending of the first."""
    shared, endings = opened(shared), unpack(job).endings
    real, table = real_lanes(shared, chunk), shared.chunks
    failures = _sum(real, lambda lane: where(block[FAULT, lane] != 0.0, 1.0, 0.0))
    table[chunk, FAILED], table[chunk, WANTS_MORE] = failures, 0.0
    with if_any(failures > 0.0):
        for back in up_to(real):
            fault = block[FAULT, lane := real - 1 - back]
            with if_any((fault == float(NO_ROOM)) | (fault == float(STIFF))):
                table[chunk, WANTS_MORE] = fault
            with if_any(fault != 0.0):
                has_ended = endings[0, lane] != 0.0  # else it failed in its outputs
                for row in up_to(shared.failed.shape[1]):
                    now = block[FAULT + row, lane]
                    shared.failed[chunk, row] = where(has_ended, endings[row, lane], now)


@formula
def sum_weights(block: Block, shared: JobValue, own: JobValue, visit: Word, chunk: Word) -> None:
    """From log weights to their running sums, and to the weighted moments of the chunk."""
    shared, weights = opened(shared), unpack(own, Own).weights
    lanes, table = shared.lanes, shared.chunks
    top = _folded(lanes, weights.__getitem__, greater, -math.inf)
    shift = where(top > -math.inf, top, 0.0)
    for lane in each_lane(lanes * 0, lanes, Pair):
        weights[lane] = (exp(weights[lane] - shift) + _GRAIN) - _GRAIN
    total = _cumulate(shared, weights, (visit + 1) & 1, chunk)
    table[chunk, TOP], table[chunk, TOTAL] = top, total
    table[chunk, SQUARES] = _sum(lanes, lambda lane: weights[lane] * weights[lane])
    table[chunk, LUCK] = uniform(block, lanes * 0)

    def weighted(term: Callable[[Word], Real]) -> Real:
        return _sum(lanes, lambda lane: where(weights[lane] > 0.0, weights[lane] * term(lane), 0.0))

    for column in up_to(shared.shown.shape[0]):
        row = shared.shown[column]
        mean = weighted(lambda lane: block[row, lane]) / total  # noqa: B023 - called at once
        scatter = weighted(lambda lane: _square(block[row, lane] - mean))  # noqa: B023
        shared.partial[chunk, column, MEAN], shared.partial[chunk, column, SCATTER] = mean, scatter


def _square(x: Real) -> Real:
    return x * x


def _cumulate(shared: Any, weights: Any, side: Word, chunk: Word) -> Real:
    total, rest = Variable(zero_for(chunk)), shared.lanes & -GROUP
    for lane in counting(rest * 0, rest, GROUP, Group):
        sums = weights[lane]
        for places in (1, 2):
            sums = sums + shift_lanes(sums, places)
        shared.cumulated[side, slot_of(shared, chunk, lane)] = sums + total.value
        total.value += split_lanes(sums)[-1]
    for lane in counting(rest, shared.lanes, 1):
        total.value += weights[lane]
        shared.cumulated[side, slot_of(shared, chunk, lane)] = total.value
    return total.value
