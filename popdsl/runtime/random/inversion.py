"""Counts with a small mean: add up probabilities from 0 until they pass a uniform target.

Each probability is the one before times base + slope/k (Panjer 1981), so all lanes move in step.
"""

from popdsl.runtime.maths import exp, log1p_ratio
from popdsl.runtime.random.scratch import (
    BASE,
    COUNT,
    EXCESS,
    LARGE,
    MEAN,
    SLOPE,
    TARGET,
    TERM,
    TOTAL,
)
from popdsl.runtime.random.streams import uniform_if
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, multiply_add, where
from popdsl.runtime.simd.routines import Rounds, each_lane, if_any

_STRIDE = 8  # probabilities added in one pass over the lanes


def draw_small(block: Block, scratch: Word, first: Word, last: Word) -> None:
    for lane in each_lane(first, last):
        block[scratch + TARGET, lane] = 0.0
        with if_any(block[scratch + MEAN, lane] <= LARGE):
            _set_recurrence(block, scratch, lane)
    for lane in each_lane(first, last):
        small = block[scratch + MEAN, lane] <= LARGE
        with if_any(small):
            _start_search(block, scratch, lane, small)
    with Rounds(block) as rounds:
        reciprocals = [1.0 / (rounds.finished * _STRIDE + k) for k in range(1, _STRIDE + 1)]
        for lane in each_lane(first, last):
            with if_any(block[scratch + TARGET, lane] > 0.0):
                rounds.again_if(_search_on(block, scratch, lane, reciprocals))


def _set_recurrence(block: Block, scratch: Word, lane: Word) -> None:
    mean, excess = block[scratch + MEAN, lane], block[scratch + EXCESS, lane]
    inverse = 1.0 / (1.0 + excess)
    block[scratch + BASE, lane] = excess * inverse
    block[scratch + SLOPE, lane] = (mean - excess) * inverse
    block[scratch + TERM, lane] = -mean * log1p_ratio(excess)  # the log of the chance of 0


def _start_search(block: Block, scratch: Word, lane: Word, small: Flag) -> None:
    chance_of_zero = exp(where(small, block[scratch + TERM, lane], 0.0))
    block[scratch + TERM, lane] = where(small, chance_of_zero, 0.0)
    block[scratch + TOTAL, lane] = chance_of_zero
    block[scratch + TARGET, lane] = where(small, uniform_if(block, lane, small), 0.0)


def _search_on(block: Block, scratch: Word, lane: Word, reciprocals: list[Real]) -> Flag:
    """Adds a probability for each 1/k given, and says whether the target is still ahead."""
    count, term, before, target, base, slope = (
        block[scratch + row, lane] for row in (COUNT, TERM, TOTAL, TARGET, BASE, SLOPE)
    )
    total = before
    for reciprocal in reciprocals:
        count += where(total < target, 1.0, 0.0)
        term *= multiply_add(slope, reciprocal, base)
        total += term
    # Rounding can leave the last total just short of the target, so stop when it stops growing.
    searching = (total < target) & (total > before)
    block[scratch + COUNT, lane] = count
    block[scratch + TOTAL, lane] = total
    block[scratch + TERM, lane] = where(searching, term, 0.0)
    block[scratch + TARGET, lane] = where(searching, target, 0.0)
    return searching
