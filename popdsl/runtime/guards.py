"""Checks inside lane loops. They only leave a mark in the lane, so the loop still vectorises."""

import math
from collections.abc import Callable
from contextlib import nullcontext

from popdsl.runtime.clock import reached
from popdsl.runtime.directory import lowest_value
from popdsl.runtime.rows import ALERT, CEILING, EARLIER, FAULT, HORIZON, SIZE, TIME
from popdsl.runtime.simd import formulas as bits
from popdsl.runtime.simd.arrays import as_index, as_real
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula
from popdsl.runtime.simd.routines import Variable, all_lanes, if_any, in_any_lane, routine, up_to

# Rounding can take a rate that is exactly zero, such as 0.3 - 0.1*3, this far below it.
NEGLIGIBLE = 1e-10

# Stands for an infinite rate in sums: whatever has it happens at once.
FASTEST = 1e200


@formula
def where(condition: Flag, then: Real, otherwise: Real) -> Real:
    """Chooses without a branch."""
    return bits.where(condition, then, otherwise)


@formula
def require(block: Block, lane: Word, condition: Flag, fault: Real) -> None:
    """Marks the fault unless the condition holds. A lane keeps its first fault."""
    # With one lane, each element's check would wait for the one before it.
    with if_any(~condition) if block.row_width == 1 else nullcontext():
        # Adding, where choosing would do, keeps LLVM from a masked store: see `bits`.
        block[FAULT, lane] += bits.where(condition | (block[FAULT, lane] != 0.0), 0.0, fault)


@formula
def defined(block: Block, lane: Word, fault: Real, matters: Flag, rate: Real) -> Real:
    """The rate, which is a fault if it matters and is NaN."""
    require(block, lane, ~matters | (rate == rate), fault)
    return rate


@formula
def nonnegative(block: Block, lane: Word, fault: Real, matters: Flag, rate: Real) -> Real:
    """The rate, which is a fault if it matters and is negative or NaN."""
    require(block, lane, ~matters | (rate >= -NEGLIGIBLE), fault)
    return bits.where(rate > 0.0, rate, 0.0)


@formula
def finite(block: Block, lane: Word, fault: Real, matters: Flag, value: Real) -> Real:
    require(block, lane, ~matters | (abs(value) < math.inf), fault)
    return value


@formula
def provided(block: Block, lane: Word, fault: Real, holds: Flag, value: Real) -> Real:
    require(block, lane, holds, fault)
    return value


@formula
def constant(block: Block, fault: Real, rate: Real) -> Real:
    """A rate that all lanes share. If it is negative or NaN, the first lane takes the fault."""
    with if_any(~(rate >= -NEGLIGIBLE)):
        block[FAULT, 0] = bits.where(block[FAULT, 0] == 0.0, fault, block[FAULT, 0])
    return clipped(rate, FASTEST)


@formula
def total_rate(size: Real, per_capita: Real) -> Real:
    """Zero for a species at zero, even where its per-capita rate is undefined."""
    return size * bits.where(per_capita < FASTEST, per_capita, FASTEST)


@formula
def counted_flow(block: Block, lane: Word, fault: Real, possible: Flag, rate: Real) -> Real:
    """Zero without the reactants. A negative rate is a fault even then: it would run backwards."""
    rate = nonnegative(block, lane, fault, possible | (rate < 0.0), rate)
    return bits.where(possible, bits.where(rate < FASTEST, rate, FASTEST), 0.0)


@formula
def signed_flow(block: Block, lane: Word, fault: Real, present: Flag, rate: Real) -> Real:
    """In an ODE. Without its reactants, a flow that has no value is zero."""
    defined(block, lane, fault, present, rate)
    return bits.where(present | (abs(rate) < FASTEST), rate, 0.0)


@formula
def clipped(x: Real, highest: Real) -> Real:
    """Between zero and the highest; zero for NaN."""
    return bits.where(x > 0.0, bits.where(x < highest, x, highest), 0.0)


@formula
def position(subscript: Real, length: Word) -> Word:
    """Held within its index, since both arms of a choice are computed."""
    return as_index(clipped(subscript, as_real(length - 1)))


@routine
def copy_state(block: Block, lanes: Word, work: Word, species: Word) -> None:
    """Sets the trial state, and its time in the row before, to the present."""
    for index in up_to(species + 1):
        for lane in all_lanes(lanes):
            block[work - 1 + index, lane] = block[TIME + index, lane]


@formula
def move(block: Block, lane: Word, species: Word, count: Word, size: Real, ceiling: Real) -> Flag:
    """Gives a species its new size. Returns whether it was lost or has run away."""
    before = block[SIZE + species, lane]
    block[SIZE + count + species, lane] = before
    block[SIZE + species, lane] = bits.where(size <= 0.0, 0.0, size)
    return ((size <= 0.0) & (before > 0.0)) | ~(size <= ceiling)


@formula
def assign(block: Block, lane: Word, state: Word, count: Word, value: Real, ceiling: Real) -> Flag:
    """`move` for a variable. Returns whether it has run away."""
    block[SIZE + count + state, lane] = block[SIZE + state, lane]
    block[SIZE + state, lane] = value
    return ~(abs(value) <= ceiling)


@formula
def arrive(block: Block, lane: Word, time: Real, notable: Flag) -> Flag:
    """Ends a move at this time. Returns whether the lane needs attention."""
    block[EARLIER, lane] = block[TIME, lane]
    block[TIME, lane] = time
    alert = notable | reached(time, block[HORIZON, lane]) | (block[FAULT, lane] != 0.0)
    block[ALERT, lane] = bits.where(alert, 1.0, 0.0)
    return alert


def move_in_turn(block: Block, lane: Word, species: Word, count: Word, size: Real) -> None:
    """For routines that take the states one by one: either, with the answer kept in ALERT."""
    before, lowest = block[SIZE + species, lane], lowest_value(block, species)
    assign(block, lane, species, count, bits.where(size <= lowest, lowest, size), 0.0)
    notable = ((size <= lowest) & (before > lowest)) | ~(abs(size) <= block[CEILING])
    block[ALERT, lane] = bits.where(notable, 1.0, block[ALERT, lane])


def arrive_in_turn(block: Block, lane: Word, time: Real, notable: Flag = False) -> Flag:
    """After `move_in_turn`: `arrive`, for any lane of a group."""
    return in_any_lane(arrive(block, lane, time, (block[ALERT, lane] != 0.0) | notable))


def arrive_all(block: Block, lanes: Word, time_of: Callable[[Word], Real]) -> Flag:
    """`arrive_in_turn` in every lane. Returns whether any needs attention."""
    alerted = Variable(lanes < 0)
    for lane in all_lanes(lanes):
        alerted.value |= arrive_in_turn(block, lane, time_of(lane))
    return alerted.value
