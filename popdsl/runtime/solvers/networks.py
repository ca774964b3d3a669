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
from popdsl.runtime.rows import ALERT, BARRIER, CEILING, LEEWAY, SIZE, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, formula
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
        block[LEEWAY, lane] -= abs(changes[entry, 2])
    alert = arrive(block, lane, time, notable | (block[LEEWAY, lane] < 0))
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


@formula
def _no_jump(block: Block, lanes: Word) -> Flag:
    return lanes < 0


def tree_solver(update: Kernel, channels: int = 0, otherwise: Kernel = _no_jump) -> Solver:
    """One lane at a time. `update(block, kind, item, lane)` computes one unit of the rates again.

    A stretch of UPDATES lists such units, and its stretch of MOVED the rates that they set. There
    is a stretch for each of the `channels`, or without those for each species. A last one stands
    for a change of everything. In a block with no such tables, `otherwise` jumps in all lanes.
    """

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        if block[at.UPDATES] == 0:
            return otherwise(block, lanes)
        species, rates, tree = int(block[at.SPECIES]), int(block[at.RATE]), int(block[at.SCRATCH])
        count = channels if channels else int(block[at.CHANNELS])
        firsts = words(block, block[at.FIRST_CHANGE])
        changes = word_rows(block, block[at.CHANGES], 3)
        stretches = words(block, block[at.FIRST_UPDATE])
        units = word_rows(block, block[at.UPDATES], 2)
        first_moved, moved = words(block, block[at.FIRST_MOVED]), words(block, block[at.MOVED])
        alerted = False
        for lane in range(lanes):
            channel = -1
            for _ in range(JUMPS_AT_ONCE + count):
                is_one = channels > 0 or channel < 0
                for change in range(1 if is_one else firsts[channel + 1] - firsts[channel]):
                    stretch = channel if is_one else changes[firsts[channel] + change, 1]
                    stretch = len(stretches) - 2 if channel < 0 else stretch
                    for entry in range(stretches[stretch], stretches[stretch + 1]):
                        update(block, units[entry, 0], units[entry, 1], lane)
                    _restack(block, lane, rates, tree, count, first_moved, moved, stretch)
                channel = _jump_by_tree(block, lane, species, tree, count, firsts, changes)
                if block[ALERT, lane]:
                    alerted = True
                    break
        return alerted

    return Solver(advance, before_jump)


def tree_rows(channels: int, width: int) -> int:
    return 6 * (channels + 1) // width + 1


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
    """Mends the tree above the rates in the stretch `after`.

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
