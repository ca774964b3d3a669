"""Gillespie's algorithm among many channels, whose rates lie in a row each.

`changes` has a row (channel, species, amount) for each change that a channel makes, and `firsts`
says where each channel's rows begin.
"""

import numpy as np

from popdsl.runtime import directory as at
from popdsl.runtime.drivers import Solver, Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import arrive, where
from popdsl.runtime.maths import smaller
from popdsl.runtime.random.streams import exponential, uniform
from popdsl.runtime.rows import ALERT, BARRIER, CEILING, SIZE, TIME
from popdsl.runtime.simd.block import WIDTH, Block
from popdsl.runtime.simd.formulas import Word
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import all_lanes, counting, routine
from popdsl.runtime.simd.table_views import word_rows, words
from popdsl.runtime.solvers.jumps import JUMPS_AT_ONCE, before_jump


@inlined
def _jump(
    block: Block, lane: int, species: int, time: float, start: int, stop: int, changes: np.ndarray
) -> bool:
    """Makes the changes from `start` to `stop`, if the time is not past the barrier."""
    stop = stop if time <= block[BARRIER, lane] else start
    time, notable = smaller(time, block[BARRIER, lane]), False
    for entry in range(start, stop):
        size = block[SIZE + changes[entry, 1], lane] + changes[entry, 2]
        notable |= (size <= 0) | (size > block[CEILING])
    alert = arrive(block, lane, time, notable)
    for index in range(species if alert else 0):  # only a closer look needs the sizes before
        block[SIZE + species + index, lane] = block[SIZE + index, lane]
    for entry in range(start, stop):
        block[SIZE + changes[entry, 1], lane] += changes[entry, 2]
    return alert


@routine
def _stack(block: Block, lanes: Word, rates: Word, channels: Word) -> None:
    for row in counting(rates + 1, rates + channels, 1):
        for lane in all_lanes(lanes):
            block[row, lane] += block[row - 1, lane]


@compiled
def jump_in_lanes(block: Block, lanes: int, watched: bool, times: int, positions: int) -> bool:
    """Returns whether any lane needs attention. If `watched`, any lane may yet get it.

    In thinning, `times` and `positions` are the rows of the candidate jumps. Otherwise they are 0.
    """
    species, rates, channels = int(block[at.SPECIES]), int(block[at.RATE]), int(block[at.CHANNELS])
    firsts, changes = words(block, block[at.FIRST_CHANGE]), word_rows(block, block[at.CHANGES], 3)
    _stack(block, lanes, rates, channels)
    for index in range(species if watched else 0):
        for lane in range(lanes):
            block[SIZE + species + index, lane] = block[SIZE + index, lane]
    alerted = False
    for lane in range(lanes):
        total = block[rates + channels - 1, lane]
        if times:
            time, position = block[times, lane], block[positions, lane]
        else:
            time = block[TIME, lane] + exponential(block, lane) / total
            position = smaller(uniform(block, lane), 1 - 1e-15) * total
        channel, width = 0, channels
        while width > 1:
            half = width >> 1
            channel += half * (block[rates + channel + half - 1, lane] <= position)
            width -= half
        start, stop = firsts[channel], firsts[channel + (position < total)]
        alerted |= _jump(block, lane, species, time, start, stop, changes)
    return alerted


def tree_solver(update: Kernel, channels: int) -> Solver:
    """One lane at a time. `update(block, kind, item, lane)` computes one unit of the rates again.

    After an event of each channel, the units are those in its stretch of UPDATES, and they set the
    rates in its stretch of MOVED. A last stretch stands for a change of everything.
    """

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        species, rates, tree = int(block[at.SPECIES]), int(block[at.RATE]), int(block[at.SCRATCH])
        firsts, changes = (
            words(block, block[at.FIRST_CHANGE]),
            word_rows(block, block[at.CHANGES], 3),
        )
        stretches, units = (
            words(block, block[at.FIRST_UPDATE]),
            word_rows(block, block[at.UPDATES], 2),
        )
        first_moved, moved = words(block, block[at.FIRST_MOVED]), words(block, block[at.MOVED])
        alerted = False
        for lane in range(lanes):
            channel = channels
            for _ in range(JUMPS_AT_ONCE):
                for entry in range(stretches[channel], stretches[channel + 1]):
                    update(block, units[entry, 0], units[entry, 1], lane)
                _restack(block, lane, rates, tree, channels, first_moved, moved, channel)
                channel = _jump_by_tree(block, lane, species, tree, channels, firsts, changes)
                if block[ALERT, lane]:
                    alerted = True
                    break
        return alerted

    return Solver(advance, before_jump)


def tree_rows(channels: int) -> int:
    return 6 * channels // WIDTH + 1


@inlined
def _first_leaf(channels: int) -> int:
    """In a tree of partial sums where node i has the children 4i + 1 to 4i + 4."""
    leaves = 1
    while leaves < channels:
        leaves <<= 2
    return leaves // 3


@inlined
def _restack(
    block: Block,
    lane: int,
    rates: int,
    tree: int,
    channels: int,
    firsts: np.ndarray,
    moved: np.ndarray,
    after: int,
) -> None:
    """Mends the tree above the rates that an event of the channel `after` has moved.

    Each sum is taken afresh from its parts, so no rounding error builds up.
    """
    first, start, stop = _first_leaf(channels), firsts[after], firsts[after + 1]
    for entry in range(start, stop):
        block[tree, first + moved[entry]] = block[rates + moved[entry], lane]
    shift = 0
    while first > 0:
        first, shift, done = first >> 2, shift + 2, -1
        for entry in range(start, stop):
            node = first + (moved[entry] >> shift)
            if node != done:
                left = block[tree, 4 * node + 1] + block[tree, 4 * node + 2]
                block[tree, node] = left + (block[tree, 4 * node + 3] + block[tree, 4 * node + 4])
                done = node


@inlined
def _jump_by_tree(
    block: Block,
    lane: int,
    species: int,
    tree: int,
    channels: int,
    firsts: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Returns the channel that fired."""
    time = block[TIME, lane] + exponential(block, lane) / block[tree, 0]
    position, node, first = uniform(block, lane) * block[tree, 0], 0, _first_leaf(channels)
    while node < first:
        one = block[tree, 4 * node + 1]
        two = one + block[tree, 4 * node + 2]
        three = two + block[tree, 4 * node + 3]
        node = 4 * node + 1 + (position >= one) + (position >= two) + (position >= three)
        passed = where(position >= two, where(position >= three, three, two), one)
        position -= where(position >= one, passed, 0.0)
    fires = block[tree, node] > 0  # but for rounding, it does unless all rates are zero
    channel = (node - first) * fires
    _jump(block, lane, species, time, firsts[channel], firsts[channel + fires], changes)
    return channel
