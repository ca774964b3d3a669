"""Draws for all the elements of an array, in vector lanes even for a single replicate.

A long array shares its elements out among substreams, which start from one word of the replicate's
own stream. A wide block takes them in turn, with a replicate in each lane. A block of one lane
takes them side by side. Both give the same numbers, so a path does not depend on the block.
"""

import inspect
from collections.abc import Callable, Sequence

from popdsl.runtime.random import samplers, skewed
from popdsl.runtime.random.scratch import SCRATCH_ROWS
from popdsl.runtime.random.streams import fill_normal_pair, next_word, seed_substream
from popdsl.runtime.simd.block import LANES, STREAM, STREAM_ROWS, WIDTH, Block
from popdsl.runtime.simd.formulas import Word, from_bits, instruction, to_bits
from popdsl.runtime.simd.routines import counting, each_lane, if_any, routine, up_to

_SHORT = 32  # an array shorter than this draws from the replicate's own stream

# Rows of scratch after the sampler's own. A block of one lane has a whole wide block there.
_KEY, _ASIDE = SCRATCH_ROWS, SCRATCH_ROWS + 1
_MOST_ARRAYS = 3

Sampler = Callable[..., None]  # (block, a row for each array, scratch, first, last)


def scratch_rows(width: int) -> int:
    wide_rows = STREAM_ROWS + _MOST_ARRAYS + SCRATCH_ROWS
    return _ASIDE + (STREAM_ROWS if width > 1 else wide_rows * WIDTH)


def _draw(
    sampler: Sampler,
    block: Block,
    outputs: Sequence[Word],
    inputs: Sequence[Word],
    scratch: Word,
    count: Word,
    first: Word,
    last: Word,
) -> None:
    is_long = count >= _SHORT
    substreams = 1 + is_long.as_word() * (instruction("smin", count, LANES) - 1)
    with if_any(is_long):
        for lane in counting(first, last, 1):
            block[scratch + _KEY, lane] = from_bits(next_word(block, lane))

    if block.row_width > 1:
        with if_any(is_long):
            _copy(block, scratch + _ASIDE, block, STREAM, first, last)
        for substream in up_to(substreams):
            with if_any(is_long):
                for lane in each_lane(first, last):
                    seed_substream(block, lane, to_bits(block[scratch + _KEY, lane]), substream)
            for element in counting(substream, count, substreams):
                sampler(
                    block, *(row + element for row in (*outputs, *inputs)), scratch, first, last
                )
        with if_any(is_long):
            _copy(block, STREAM, block, scratch + _ASIDE, first, last)
        return

    wide, zero = block.wide_from(scratch + _ASIDE), count * 0
    *rows, wide_scratch = (zero + STREAM_ROWS + n for n in range(len([*outputs, *inputs]) + 1))
    with if_any(is_long):
        for lane in up_to(substreams):
            seed_substream(wide, lane, to_bits(block[scratch + _KEY, 0]), lane)
    with if_any(~is_long):
        _copy(wide, STREAM, block, STREAM, first, last)
    for element in counting(zero, count * (last - first), substreams):
        lanes = instruction("smin", substreams, count - element)
        for lane in each_lane(zero, lanes):  # with one lane, the next element is the next cell
            for row, source in zip(rows[len(outputs) :], inputs, strict=True):
                wide[row, lane] = block[source + element, lane]
        sampler(wide, *rows, wide_scratch, zero, lanes)
        for lane in each_lane(zero, lanes):
            for row, target in zip(rows, outputs, strict=False):
                block[target + element, lane] = wide[row, lane]
    with if_any(~is_long):
        _copy(block, STREAM, wide, STREAM, first, last)


def _copy(target: Block, into: Word, source: Block, start: Word, first: Word, last: Word) -> None:
    for lane in counting(first, last, 1):
        for offset in range(STREAM_ROWS):
            target[into + offset, lane] = source[start + offset, lane]


def _for_arrays(sampler: Sampler) -> Sampler:
    """It takes the first rows of arrays in place of rows, and their length after the scratch."""

    def fill(block: Block, out: Word, *others: Word) -> None:
        *inputs, scratch, count, first, last = others
        _draw(sampler, block, [out], inputs, scratch, count, first, last)

    signature = inspect.signature(sampler)
    *rows, first, last = signature.parameters.values()
    parameters = [*rows, first.replace(name="count"), first, last]
    fill.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return routine(fill)


fill_beta_array = _for_arrays(skewed.fill_beta)
fill_beta_by_moments_array = _for_arrays(skewed.fill_beta_by_moments)
fill_binomial_array = _for_arrays(samplers.fill_binomial)
fill_gamma_array = _for_arrays(skewed.fill_gamma)
fill_gamma_by_moments_array = _for_arrays(skewed.fill_gamma_by_moments)
fill_negbinomial_array = _for_arrays(samplers.fill_negbinomial)
fill_poisson_array = _for_arrays(samplers.fill_poisson)


@routine
def fill_normal_array(
    block: Block, row: Word, scratch: Word, count: Word, first: Word, last: Word
) -> None:
    """Standard normals in `count` rows. The row after them is spoilt."""
    half = (count + 1) >> 1
    _draw(fill_normal_pair, block, [row, row + half], [], scratch, half, first, last)
