"""Gillespie's algorithm where each rate is one size, its carrier, times a linear factor.

A jump adds its effects to the factors, so no sum is taken again. Vectors run along the channels,
and each replicate keeps its own in a slot of rows. packing.py lays out the table.
"""

import math
from collections.abc import Iterator

from popdsl.runtime.clock import reached
from popdsl.runtime.guards import arrive_all, require
from popdsl.runtime.maths import greater, lesser
from popdsl.runtime.random.streams import exponential, uniform
from popdsl.runtime.rows import ALERT, ATTEMPTS, BARRIER, CEILING, JOB, LEEWAY, SIZE, STEP, TIME
from popdsl.runtime.simd.arrays import as_index, as_real
from popdsl.runtime.simd.block import WIDTH, Block
from popdsl.runtime.simd.formulas import (
    Flag,
    Pair,
    Real,
    Strip,
    Word,
    formula,
    from_bits,
    instruction,
    multiply_add,
    shift_lanes,
    to_bits,
    where,
    zero_for,
)
from popdsl.runtime.simd.routines import (
    Variable,
    all_lanes,
    counting,
    if_any,
    in_any_lane,
    up_to,
)
from popdsl.runtime.solvers import packing
from popdsl.runtime.solvers.packing import CHANGE_CELLS, run_length

# The rows at `work`. The slots follow them.
_TOTAL, _POSITION, _CHANNEL = range(_ROWS := 3)
# The runs of a slot. The stack holds running totals of the rates, in columns side by side. The
# running totals of those columns come last, after a strip of zeros.
_FACTOR, _CARRIER, _STACK, _ZEROS = range(4)

_JUMPS_PER_SPECIES = 32  # between fresh sums, which keep rounding errors from building up
_SLOT_CELLS_IN_CACHE = 2600


def table_lanes(channels: int) -> int:
    """A power of two. Several lanes hide each other's waits, so long as they fit in the cache."""
    fitting = max(_SLOT_CELLS_IN_CACHE // _slot_cells(run_length(channels)), 1)
    return min(1 << (fitting.bit_length() - 1), Strip.lanes)


def work_rows(channels: int) -> int:
    return _ROWS + table_lanes(channels) * _slot_cells(run_length(channels)) // WIDTH + 1


def _slot_cells(length: Word) -> Word:
    return _ZEROS * length + 2 * Strip.lanes


class _Network:
    """The table, and the slot of one lane's replicate."""

    def __init__(self, block: Block, table: Word, length: Word, work: Word, slot: Word) -> None:
        self.block, self._table, self._length, self._slots = block, table, length, work + _ROWS
        self._slot = slot * _slot_cells(length)
        self._columns = self.own(_ZEROS, Strip.lanes)

    def real(self, run: int, cell: Word) -> Real:
        """From the table. Its places count from the start of run 0."""
        return self.block[self._table, _moved(cell, self._length * run)]

    def word(self, run: int, cell: Word) -> Word:
        return to_bits(self.real(run, cell))

    def own(self, run: int, cell: Word) -> tuple[Word, Word]:
        return self._slots, _moved(cell, self._slot + self._length * run)

    def changes(self, channel: Word) -> Iterator[tuple[Word, Word, Real]]:
        """The place, the species and the amount of each. A negative channel has none."""
        first, last = (
            self.word(run, instruction("smax", channel, 0)) * (channel >= 0).as_word()
            for run in (packing.FIRST_CHANGE, packing.LAST_CHANGE)
        )
        for place in counting(first, last, CHANGE_CELLS):
            yield place, self.word(0, place + packing.CHANGED), self.real(0, place + packing.AMOUNT)

    def add_effects(self, first: Word, last: Word, amount: Real) -> None:
        start = self.word(packing.SINGLES, packing.TILE_EFFECTS)
        for tile in counting(first, last, 1):
            cells = self.own(_FACTOR, Pair.at(self.word(0, tile)))
            effects = self.real(0, Pair.at(start + tile * Pair.lanes))
            self.block[cells] = multiply_add(effects, amount, self.block[cells])

    def sum_afresh(self, lane: Word, species: Word) -> None:
        for cells in counting(lane * 0, self._length * 2, Pair.lanes, Pair):
            self.block[self.own(_FACTOR, cells)] = self.real(packing.BARE_FACTOR, cells)
        firsts = self.word(packing.SINGLES, packing.SPECIES_TILES)
        for index in up_to(species):
            tiles = self.word(0, firsts + index), self.word(0, firsts + index + 1)
            self.add_effects(*tiles, self.block[SIZE + index, lane])

    def stack(self, lane: Word) -> Real:
        """Returns the total rate."""
        block, may_fail = self.block, self.word(packing.SINGLES, packing.MAY_FAIL) != 0
        totals, failed = Variable(zero_for(Strip.at(lane))), Variable(lane < 0)
        for checks, wanted in ((False, ~may_fail), (True, may_fail)):
            with if_any(wanted):
                for cells in counting(lane * 0, self._length, Strip.lanes, Strip):
                    factor, carrier = self._parts(cells)
                    if checks:
                        failed.value |= in_any_lane(~self._is_sound(cells))
                        factor = greater(factor, 0.0)
                    totals.value = multiply_add(carrier, factor, totals.value)
                    block[self.own(_STACK, cells)] = totals.value
        with if_any(failed.value):
            for channel in up_to(self._length):
                require(block, lane, self._is_sound(channel), self.real(packing.FAULTS, channel))
        row, first = self._columns
        block[row, Strip.at(first)] = _running_total(totals.value)
        return block[row, first + (Strip.lanes - 1)]

    def _parts(self, cells: Word) -> tuple[Real, Real]:
        return self.block[self.own(_FACTOR, cells)], self.block[self.own(_CARRIER, cells)]

    def _is_sound(self, cells: Word) -> Flag:
        factor, carrier = self._parts(cells)
        return (factor >= self.real(packing.FLOOR, cells)) | (carrier <= 0.0)

    def find(self, position: Real) -> Word:
        """The channel at this height: first its column, then its place in that. Or -1 for none."""
        block, (row, first) = self.block, self._columns
        passed = (block[row, Strip.at(first)] <= position).as_mask()
        column = instruction("smin", instruction("ctpop", passed), Strip.lanes - 1)
        # Floats that are not negative are in the order of their bits, which compare faster.
        height, above = to_bits(position - block[row, first - 1 + column]), Variable(column * 0)
        for start in counting(column * 0, self._length - Strip.lanes, Strip.lanes):
            above.value += (to_bits(block[self.own(_STACK, start + column)]) <= height).as_word()
        channel = above.value * Strip.lanes + column
        factor, carrier = self._parts(channel)
        fires = (factor * carrier > 0.0) & (position < math.inf)  # rounding may land on a zero
        return channel | (fires.as_word() - 1)


def _moved(cell: Word, offset: Word) -> Word:
    """Keeps a group a group."""
    moved = offset + cell
    return cell.at(moved) if hasattr(cell, "at") else moved


def _running_total(cells: Real) -> Real:
    """In strides that halve."""
    stride = cells.width // 2
    while stride:
        cells += shift_lanes(cells, stride)
        stride //= 2
    return cells


@formula
def jump_by_table(
    block: Block, lanes: Word, slots: Word, species: Word, channels: Word, table: Word, work: Word
) -> Flag:
    """One jump in each lane, or a move to the barrier. Returns whether any needs attention.

    When the sums are taken afresh must depend on the path alone, and never on the output times.
    """

    def network_of(lane: Word) -> _Network:
        slot = as_index(block[JOB, lane]) & (slots - 1)  # it stays when the replicate changes lane
        return _Network(block, table, run_length(channels), work, slot)

    for lane in up_to(lanes):
        with if_any(block[ATTEMPTS, lane] <= 0.0):
            network_of(lane).sum_afresh(lane, species)
            block[ATTEMPTS, lane] = as_real(species * _JUMPS_PER_SPECIES)
        block[work + _TOTAL, lane] = network_of(lane).stack(lane)
    for lane in all_lanes(lanes):
        total, barrier = block[work + _TOTAL, lane], block[BARRIER, lane]
        time = block[TIME, lane] + exponential(block, lane) / total
        position = uniform(block, lane) * total
        block[work + _POSITION, lane] = where(time <= barrier, position, math.inf)
        block[STEP, lane] = lesser(time, barrier)
        block[ATTEMPTS, lane] -= 1.0
    for lane in up_to(lanes):
        channel = network_of(lane).find(block[work + _POSITION, lane])
        block[work + _CHANNEL, lane] = from_bits(channel)
    for lane in up_to(lanes):
        _make_changes(network_of(lane), lane, to_bits(block[work + _CHANNEL, lane]))
    alerted = arrive_all(block, lanes, lambda lane: block[STEP, lane])
    with if_any(alerted):
        for lane in up_to(lanes):
            with if_any(block[ALERT, lane] != 0.0):
                _look_back(network_of(lane), lane, species, to_bits(block[work + _CHANNEL, lane]))
    return alerted


def _make_changes(network: _Network, lane: Word, channel: Word) -> None:
    block = network.block
    block[ALERT, lane] = 0.0
    leeway = Variable(block[LEEWAY, lane])
    for place, index, amount in network.changes(channel):
        first_tile = network.word(0, place + packing.FIRST_TILE)
        network.add_effects(first_tile, network.word(0, place + packing.LAST_TILE), amount)
        size = block[SIZE + index, lane] = block[SIZE + index, lane] + amount
        leeway.value -= abs(amount)
        with if_any((size <= 0.0) | (size > block[CEILING])):
            block[ALERT, lane] = 1.0
            block[ATTEMPTS, lane] = 0.0  # a lost species must leave no trace in a sum
    block[LEEWAY, lane] = leeway.value
    block[ALERT, lane] = where(leeway.value < 0.0, 1.0, block[ALERT, lane])


def _look_back(network: _Network, lane: Word, species: Word, channel: Word) -> None:
    """Only a closer look needs the sizes before the jump."""
    block = network.block
    for index in up_to(species):
        block[SIZE + species + index, lane] = block[SIZE + index, lane]
    for _, index, amount in network.changes(channel):
        block[SIZE + species + index, lane] -= amount
    with if_any(reached(block[TIME, lane], block[BARRIER, lane])):
        block[ATTEMPTS, lane] = 0.0  # an event may change any size
