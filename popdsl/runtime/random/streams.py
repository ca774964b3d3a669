"""One random stream per lane: xoshiro256++ (Blackman and Vigna 2021), kept in the block."""

import math

from popdsl.runtime.maths import finish_minus_log, half_log, minus_log, small_sin_cos, sqrt
from popdsl.runtime.simd.block import STREAM, STREAM_ROWS, Block
from popdsl.runtime.simd.formulas import (
    Flag,
    Pair,
    Real,
    Word,
    formula,
    from_bits,
    multiply_add,
    rotate,
    to_bits,
    where,
)
from popdsl.runtime.simd.routines import counting, each_lane, routine

_GOLDEN = 0x9E3779B97F4A7C15
_ONE_BITS = 0x3FF << 52


def _mixed(word: Word) -> Word:
    """A step of SplitMix64: one-to-one, and every bit in moves every bit out."""
    word = word + _GOLDEN
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


@formula
def seed_stream(block: Block, lane: Word, seed: Word, point: Word, replicate: Word) -> None:
    """Starts a lane's stream. Each step can be undone, so no two triples share a state."""
    of_seed = _mixed(seed)
    of_point = _mixed(of_seed ^ point)
    first = _mixed(_mixed(of_point) ^ replicate)
    # The last two words always differ, and only the zero state is forbidden.
    others = [_mixed(first ^ key) for key in (of_seed, of_point, of_point + 1)]
    for offset, word in enumerate([first, *others]):
        block[STREAM + offset, lane] = from_bits(word)


def seed_substream(block: Block, lane: Word, key: Word, number: Word) -> None:
    """One of many streams that come from one random word."""
    key = _mixed(key ^ _mixed(number))
    for offset in range(STREAM_ROWS):
        block[STREAM + offset, lane] = from_bits(_mixed(key + (offset * _GOLDEN) % 2**64))


@routine
def set_streams_aside(block: Block, spare: Word, sizes: Word, first: Word, last: Word) -> None:
    """Keeps the streams in the spare rows, and starts others from them and from the time.

    Observations draw from those, so they change no path, however often they are made.
    """
    for lane in each_lane(first, last):
        key = to_bits(block[sizes - 1, lane])
        for offset in range(STREAM_ROWS):
            block[spare + offset, lane] = word = block[STREAM + offset, lane]
            key = _mixed(key ^ to_bits(word))
        for offset in range(STREAM_ROWS):
            block[STREAM + offset, lane] = from_bits(key := _mixed(key))


@routine
def restore_streams(block: Block, spare: Word, first: Word, last: Word) -> None:
    for lane in each_lane(first, last):
        for offset in range(STREAM_ROWS):
            block[STREAM + offset, lane] = block[spare + offset, lane]


def next_word(block: Block, lane: Word, wanted: Flag = None) -> Word:
    before = [block[STREAM + offset, lane] for offset in range(STREAM_ROWS)]
    a, b, c, d = map(to_bits, before)
    c, d, output = c ^ a, d ^ b, rotate(a + d, 23) + a
    after = map(from_bits, (a ^ d, b ^ c, c ^ (b << 17), rotate(d, 45)))
    for offset, (old, new) in enumerate(zip(before, after, strict=True)):
        block[STREAM + offset, lane] = new if wanted is None else where(wanted, new, old)
    return output


def _one_to_two(word: Word) -> Real:
    return from_bits((word >> 12) | _ONE_BITS)


def uniform_if(block: Block, lane: Word, wanted: Flag) -> Real:
    """For formulas: a uniform draw that leaves the stream as it was unless it is wanted."""
    return _one_to_two(next_word(block, lane, wanted)) - (1.0 - 2.0**-53)


@formula
def uniform(block: Block, lane: Word) -> Real:
    """An odd multiple of 2^-53 between 0 and 1."""
    return uniform_if(block, lane, None)


@formula
def exponential(block: Block, lane: Word) -> Real:
    """Positive, with mean 1."""
    return minus_log(uniform(block, lane))


def _on_circle(radius: Real, word: Word) -> tuple[Real, Real]:
    """The word's top bits pick an angle within a quarter circle; its last two pick the quarter."""
    sine, cosine = small_sin_cos(multiply_add(_one_to_two(word), math.pi / 2, -0.75 * math.pi))
    radius = from_bits(to_bits(radius) ^ (word << 63))
    swapped = (word << 62) < 0
    return radius * where(swapped, sine, cosine), radius * where(swapped, cosine, sine)


def fill_normal_pair(block: Block, x: Word, y: Word, spare: Word, first: Word, last: Word) -> None:
    """Standard normals in two rows, by Box and Muller."""
    # Short loops beat one long one: the processor overlaps more lanes.
    for lane in each_lane(first, last):
        block[x, lane], block[y, lane] = uniform(block, lane), from_bits(next_word(block, lane))
    for lane in each_lane(first, last):
        block[spare, lane], block[x, lane] = half_log(block[x, lane])
    for lane in each_lane(first, last, Pair):
        block[x, lane] = sqrt(2.0 * finish_minus_log(block[spare, lane], block[x, lane]))
    for lane in each_lane(first, last, Pair):
        block[x, lane], block[y, lane] = _on_circle(block[x, lane], to_bits(block[y, lane]))


@routine
def fill_normals(block: Block, row: Word, count: Word, first: Word, last: Word) -> None:
    """Standard normals in `count` rows. The two rows after them are spoilt."""
    for x in counting(row, row + count, 2):
        fill_normal_pair(block, x, x + 1, x + 2, first, last)
