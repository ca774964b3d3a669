"""Exact binomial, Poisson and negative binomial draws for the lanes from `first` to `last` - 1.

Arguments name rows; `scratch` is the first of SCRATCH_ROWS free ones. A lane's own parameters
choose its method, and a lane that sits out a pass keeps its stream as it was, so no lane depends
on another. Parameters out of range give NaN.
"""

import math

from popdsl.runtime.maths import smaller
from popdsl.runtime.random.inversion import draw_small
from popdsl.runtime.random.rejection import draw_large, mix_wide
from popdsl.runtime.random.scratch import COUNT, EXCESS, MEAN, SCRATCH_ROWS
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, instruction, where
from popdsl.runtime.simd.routines import each_lane, routine

__all__ = ["SCRATCH_ROWS", "fill_binomial", "fill_negbinomial", "fill_poisson"]


@routine
def fill_binomial(
    block: Block, out: Word, n: Word, p: Word, scratch: Word, first: Word, last: Word
) -> None:
    """Successes in n trials, with n rounded to the nearest whole number."""
    for lane in each_lane(first, last):
        rarer = smaller(block[p, lane], 1.0 - block[p, lane])
        valid = _is_amount(block[n, lane]) & (rarer >= 0.0)
        _set(block, scratch, lane, instruction("rint", block[n, lane]) * rarer, -rarer, valid)
    _draw(block, scratch, first, last)
    for lane in each_lane(first, last):
        trials = instruction("rint", block[n, lane])
        count = smaller(block[scratch + COUNT, lane], trials)
        block[out, lane] = where(block[p, lane] > 0.5, trials - count, count)


@routine
def fill_poisson(
    block: Block, out: Word, mean: Word, scratch: Word, first: Word, last: Word
) -> None:
    for lane in each_lane(first, last):
        _set(block, scratch, lane, block[mean, lane], 0.0, _is_amount(block[mean, lane]))
    _draw(block, scratch, first, last)
    for lane in each_lane(first, last):
        block[out, lane] = block[scratch + COUNT, lane]


@routine
def fill_negbinomial(
    block: Block, out: Word, mean: Word, size: Word, scratch: Word, first: Word, last: Word
) -> None:
    """Counts with variance mean + mean²/size. A mean or size of 0 gives 0."""
    for lane in each_lane(first, last):
        m, k = block[mean, lane], block[size, lane]
        valid = _is_amount(m) & _is_amount(k)
        _set(block, scratch, lane, where(k > 0.0, m, 0.0), where(k > 0.0, m / k, 0.0), valid)
    mix_wide(block, scratch, size, first, last)
    _draw(block, scratch, first, last)
    for lane in each_lane(first, last):
        block[out, lane] = block[scratch + COUNT, lane]


@routine
def _draw(block: Block, scratch: Word, first: Word, last: Word) -> None:
    draw_small(block, scratch, first, last)
    draw_large(block, scratch, first, last)


def _is_amount(x: Real) -> Flag:
    return (x >= 0.0) & (x < math.inf)


def _set(block: Block, scratch: Word, lane: Word, mean: Real, excess: Real, valid: Flag) -> None:
    block[scratch + MEAN, lane] = where(valid, mean, 0.0)
    block[scratch + EXCESS, lane] = where(valid, excess, 0.0)
    block[scratch + COUNT, lane] = where(valid, 0.0, math.nan)
