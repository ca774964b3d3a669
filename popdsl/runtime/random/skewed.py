"""Exact gamma and beta draws, called as those of `samplers.py` are.

The caller has checked that no argument is negative or NaN. A shape of zero gives its limit.
"""

from popdsl.runtime.maths import exp, greater, lesser
from popdsl.runtime.random.rejection import draw_gamma, shrunk
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Real, Word, where
from popdsl.runtime.simd.routines import each_lane, routine

_SHAPE, _BODY, _TAIL = range(3)  # rows of scratch
_SECOND = 3  # a beta's other gamma has the next three


def _held(shape: Real) -> Real:
    """Within what the sampler can divide by, and the least for NaN."""
    return lesser(greater(shape, 1e-300), 1e300)


def _draw(block: Block, rows: Word, first: Word, last: Word) -> None:
    draw_gamma(block, rows + _SHAPE, rows + _BODY, rows + _TAIL, first, last)


def _gamma(block: Block, rows: Word, lane: Word) -> Real:
    return shrunk(*(block[rows + row, lane] for row in (_BODY, _TAIL, _SHAPE)))


def _beta(block: Block, rows: Word, lane: Word) -> Real:
    """x/(x + y) for the two gammas, scaled so that they do not both underflow."""
    ours, theirs = (
        block[at + _TAIL, lane] / block[at + _SHAPE, lane] for at in (rows, rows + _SECOND)
    )
    lesser_share = exp(-abs(ours - theirs))
    x = block[rows + _BODY, lane] * where(ours > theirs, lesser_share, 1.0)
    y = block[rows + _SECOND + _BODY, lane] * where(ours > theirs, 1.0, lesser_share)
    return x / (x + y)


@routine
def fill_gamma(
    block: Block, out: Word, shape: Word, scale: Word, scratch: Word, first: Word, last: Word
) -> None:
    for lane in each_lane(first, last):
        block[scratch + _SHAPE, lane] = _held(block[shape, lane])
    _draw(block, scratch, first, last)
    for lane in each_lane(first, last):
        block[out, lane] = _gamma(block, scratch, lane) * block[scale, lane]


@routine
def fill_gamma_by_moments(
    block: Block, out: Word, mean: Word, sd: Word, scratch: Word, first: Word, last: Word
) -> None:
    """An sd of zero gives the mean exactly."""
    for lane in each_lane(first, last):
        ratio = block[mean, lane] / block[sd, lane]
        block[scratch + _SHAPE, lane] = _held(ratio * ratio)
    _draw(block, scratch, first, last)
    for lane in each_lane(first, last):
        factor = _gamma(block, scratch, lane) / block[scratch + _SHAPE, lane]
        block[out, lane] = block[mean, lane] * factor


@routine
def fill_beta(
    block: Block, out: Word, a: Word, b: Word, scratch: Word, first: Word, last: Word
) -> None:
    for lane in each_lane(first, last):
        block[scratch + _SHAPE, lane] = _held(block[a, lane])
        block[scratch + _SECOND + _SHAPE, lane] = _held(block[b, lane])
    _draw(block, scratch, first, last)
    _draw(block, scratch + _SECOND, first, last)
    for lane in each_lane(first, last):
        block[out, lane] = _beta(block, scratch, lane)


@routine
def fill_beta_by_moments(
    block: Block, out: Word, mean: Word, sd: Word, scratch: Word, first: Word, last: Word
) -> None:
    """An sd of zero gives the mean exactly."""
    a, b = scratch + _SHAPE, scratch + _SECOND + _SHAPE
    for lane in each_lane(first, last):
        m, s = block[mean, lane], block[sd, lane]
        size = _held(m * (1.0 - m) / (s * s) - 1.0)
        block[a, lane], block[b, lane] = m * size, (1.0 - m) * size
    fill_beta(block, out, a, b, scratch, first, last)
    for lane in each_lane(first, last):
        m, s = block[mean, lane], block[sd, lane]
        block[out, lane] = where((s > 0.0) & (s * s < m - m * m), block[out, lane], m)
