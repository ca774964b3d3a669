"""Lane loops that take their terms from a table, for large models."""

from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    Group,
    Pair,
    Strip,
    Word,
    formula,
    multiply_add,
    to_bits,
    zero_for,
)
from popdsl.runtime.simd.routines import Variable, counting, each_lane, routine, up_to

STRIP = Strip.lanes
PANEL = 6  # sums taken at once; two vectors for each just fit in the registers of AVX2
_FEW_SUMS = 4  # the same for a matrix, as a power of two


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


@formula
def cell_at(block: Block, row: Word, offset: Word) -> Word:
    return row * block.row_width + offset


@routine
def matrix_product(
    block: Block,
    out: Word,
    vector: Word,
    matrix: Word,
    sums: Word,
    terms: Word,
    first: Word,
    last: Word,
) -> None:
    """The matrix is [term, sum], from that cell on. Every width adds the terms in their order."""
    if block.row_width == 1:  # the next sum is the next cell
        for place in each_lane(sums * 0, sums * (last - first), Strip, Group):
            total = Variable(zero_for(place))
            for term in up_to(terms):
                weights = block[matrix + term * sums, place]
                total.value = multiply_add(weights, block[vector + term, 0], total.value)
            block[out, place] = total.value
        return
    for lane in each_lane(first, last, Pair):
        panels = sums & -_FEW_SUMS
        for start, stop, width in ((sums * 0, panels, _FEW_SUMS), (panels, sums, 1)):
            for place in counting(start, stop, width):
                totals = [Variable(zero_for(lane)) for _ in range(width)]
                for term in up_to(terms):
                    value, weights = block[vector + term, lane], matrix + term * sums + place
                    for n, total in enumerate(totals):
                        total.value = multiply_add(block[0, weights + n], value, total.value)
                for n, total in enumerate(totals):
                    block[out + place + n, lane] = total.value
