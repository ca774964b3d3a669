"""The memory of the stiff solver for large models, which is in proportion to the species.

It follows the rows of step_control.py, and runs on across the rows: with n species, element i of a
vector is `block[row, VECTOR * n + i]`. It is all zero when a run begins.
"""

HIGHEST_ORDER = 5
NEIGHBOURS = 8  # the entries kept in each row of the Jacobian, besides the diagonal
NUDGE = 1e-7

# Single cells, which take the place of vector 0.
(
    ORDER,  # or 0 if the history is void
    NEXT_ORDER,
    SPACING,  # of the history
    LATEST,  # the time at which the history ends
    EQUAL_STEPS,
    FAILURES,  # in a row
    PATIENCE,  # iterations left before the Jacobian is sketched again
    PALETTE,
) = range(8)

(
    UNIT,  # the error allowed, over the tolerance
    WEIGHT,  # 1 / UNIT, or 0 for a species that is held at zero
    PREDICTED,
    CORRECTION,
    BASE,  # the state at which the Jacobian is taken
    BASE_SLOPE,
    RESIDUAL,
    SHADOW,
    DIRECTION,
    IMAGE,
    RESIDUAL_IMAGE,
    GUESS,
    DIAGONAL,
    INVERSE_PIVOT,
    ENTRIES,  # how many are kept
    HISTORY,  # the sizes, and their backward differences
) = range(1, 17)
COLUMN = HISTORY + HIGHEST_ORDER + 2
ENTRY = COLUMN + NEIGHBOURS
VECTORS = ENTRY + NEIGHBOURS
