"""The cells before a block that say where its model's rows and tables are.

The solvers read their sizes here as they run, so they are written once for all models.
"""

import math

from popdsl.runtime.simd.arrays import as_index, as_real
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, where

# Counts, and the first row of each run. codegen/numba/layout.py says what the runs hold.
NUMBERS = ("LANES", "SPECIES", "CHANNELS", "TRIAL", "RATE", "SCRATCH", "HELD", "HOLDS", "MARGIN")
LANES, SPECIES, CHANNELS, TRIAL, RATE, SCRATCH, HELD, HOLDS, MARGIN = (
    (0, -n) for n in range(8, 17)
)

# The cell at which each table starts, or 0. A row of CHANGES is (channel, species, amount), and
# FIRST_CHANGE has each channel's first row. BY_SPECIES lists those rows species by species, and
# FIRST_BY_SPECIES has each one's first place in it. solvers/networks.py describes the others.
TABLES = ("CHANGES", "FIRST_CHANGE", "FIRST_UPDATE", "UPDATES", "FIRST_MOVED", "MOVED")
CHANGES, FIRST_CHANGE, FIRST_UPDATE, UPDATES, FIRST_MOVED, MOVED = ((0, -n) for n in range(17, 23))
BY_SPECIES, FIRST_BY_SPECIES = (0, -23), (0, -24)
POPULATIONS = (0, -25)  # the states after so many are variables, which have either sign
PASTS = (0, -26)  # the cell at which the memory of past.py starts

OWN_CELLS = 27  # from here on, the inputs and the numbers that a module reads


@formula
def number(block: Block, which: Word) -> Word:
    """A size, a row or the start of a table, in a module that serves indices of any size."""
    return as_index(block[0, -OWN_CELLS - which])


# These change nothing, but tell the compiler that a block of one lane needs no loops over lanes.
@formula
def lane_count(block: Block, lanes: Word) -> Word:
    return lanes if block.row_width > 1 else lanes * 0 + 1


@formula
def first_lane(block: Block, first: Word) -> Word:
    return first if block.row_width > 1 else first * 0


@formula
def last_lane(block: Block, last: Word) -> Word:
    return last if block.row_width > 1 else (last > 0).as_word()


@formula
def is_signed(block: Block, state: Word) -> Flag:
    return as_real(state) >= block[POPULATIONS]


@formula
def lowest_value(block: Block, state: Word) -> Real:
    return where(is_signed(block, state), -math.inf, 0.0)
