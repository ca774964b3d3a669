"""The cells of a block that say where its model's rows and tables are.

The solvers read their sizes here as they run, so they are written once for all models. The cells
lie in the padding of the second and the third row.
"""

from popdsl.runtime.simd.block import LANES

# Counts, and the first row of each run. codegen/numba/layout.py says what the runs hold.
NUMBERS = ("SPECIES", "CHANNELS", "TRIAL", "RATE", "SCRATCH", "HELD", "HOLDS", "MARGIN")
SPECIES, CHANNELS, TRIAL, RATE, SCRATCH, HELD, HOLDS, MARGIN = ((1, LANES + n) for n in range(8))

# The cell at which each table starts. A row of CHANGES is (channel, species, amount), and
# FIRST_CHANGE has each channel's first row. solvers/networks.py describes the others.
TABLES = ("CHANGES", "FIRST_CHANGE", "FIRST_UPDATE", "UPDATES", "FIRST_MOVED", "MOVED")
CHANGES, FIRST_CHANGE, FIRST_UPDATE, UPDATES, FIRST_MOVED, MOVED = (
    (2, LANES + n) for n in range(6)
)
