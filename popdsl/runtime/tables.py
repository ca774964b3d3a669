"""Lane loops that take their terms from a table, for large models."""

import numpy as np

from popdsl.runtime.guards import arrive_all, move_in_turn
from popdsl.runtime.maths import sqrt
from popdsl.runtime.rows import ALERT, NOISE_LEVEL, STEP, TIME
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    Flag,
    Group,
    Pair,
    Real,
    Strip,
    Word,
    multiply_add,
    to_bits,
    zero_for,
)
from popdsl.runtime.simd.jit import compiled
from popdsl.runtime.simd.routines import Variable, all_lanes, counting, each_lane, routine, up_to

STRIP = Strip.lanes
PANEL = 6  # sums taken at once; two vectors for each just fit in the registers of AVX2


@routine
def weighted_sum(
    block: Block, out: Word, table: Word, start: Word, stop: Word, first: Word, last: Word
) -> None:
    """Over the terms from `start` to `stop` in the table: an even number of (row, coefficient)."""
    for lane in each_lane(first, last, Strip, Group):
        # Two running totals halve the wait for each addition, in every width alike.
        totals = [Variable(zero_for(lane)), Variable(zero_for(lane))]
        for pair in counting(start, stop, 4):
            for total, term in zip(totals, (pair, pair + 2), strict=True):
                _add_term(block, table, term, lane, [total])
        block[out, lane] = totals[0].value + totals[1].value


@routine
def weighted_sums(
    block: Block,
    a: Word,
    b: Word,
    c: Word,
    d: Word,
    e: Word,
    f: Word,
    table: Word,
    start: Word,
    stop: Word,
    first: Word,
    last: Word,
) -> None:
    """Into the rows a to f, from terms with a coefficient for each. Every input is read once."""
    for lane in each_lane(first, last, Pair):
        totals = [Variable(zero_for(lane)) for _ in range(PANEL)]
        for term in counting(start, stop, 1 + PANEL):
            _add_term(block, table, term, lane, totals)
        for row, total in zip((a, b, c, d, e, f), totals, strict=True):
            block[row, lane] = total.value


def _add_term(block: Block, table: Word, term: Word, lane: Word, totals: list[Variable]) -> None:
    value = block[to_bits(block[table, term]), lane]
    for place, total in enumerate(totals, 1):
        total.value = multiply_add(block[table, term + place], value, total.value)


@routine
def clear(block: Block, lanes: Word, row: Word, count: Word) -> None:
    for index in up_to(count):
        for lane in all_lanes(lanes):
            block[row + index, lane] = 0.0


@routine
def _add_row(block: Block, lanes: Word, row: Word, weight: Real, source: Word) -> None:
    for lane in all_lanes(lanes):
        block[row, lane] += weight * block[source, lane]


@compiled
def add_changes(block: Block, lanes: int, into: int, amounts: int, changes: np.ndarray) -> None:
    """Adds to each species' row what so much of each channel does to it."""
    for entry in range(len(changes)):
        channel, species, change = changes[entry, 0], changes[entry, 1], changes[entry, 2]
        _add_row(block, lanes, into + species, change, amounts + channel)


@routine
def scale_noise(block: Block, lanes: Word, noise: Word, rates: Word, channels: Word) -> None:
    """Gives each channel's standard normal the variance of its count in one step."""
    for channel in up_to(channels):
        for lane in all_lanes(lanes):
            spread = sqrt(block[rates + channel, lane] * block[STEP, lane])
            block[noise + channel, lane] *= spread * block[NOISE_LEVEL]


@routine
def move_all(block: Block, lanes: Word, sizes: Word, species: Word) -> Flag:
    """Ends a discrete step. Returns whether any lane needs attention."""
    clear(block, lanes, lanes * 0 + ALERT, lanes * 0 + 1)
    for index in up_to(species):
        for lane in all_lanes(lanes):
            move_in_turn(block, lane, index, species, block[sizes + index, lane])
    return arrive_all(block, lanes, lambda lane: block[TIME, lane] + 1.0)
