"""Recorded inputs, in the table whose start is the module's number `which`.

A table has the count of its rows, whether it is linear, its times, and each element's values.
"""

import math

import numpy as np

from popdsl.runtime.clock import reached
from popdsl.runtime.directory import number
from popdsl.runtime.guards import clipped
from popdsl.runtime.intervals import Span
from popdsl.runtime.maths import larger, smaller
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled, inlined

_ROWS, _IS_LINEAR, _TIMES = 1, 2, 3  # after the cell that holds the table's length


def input_table(times: np.ndarray, values: np.ndarray, is_linear: bool) -> np.ndarray:
    """As `Filling.of` takes a table: the floats' bits, as whole numbers."""
    return np.concatenate([[len(times), is_linear], times, values.ravel()]).view(np.int64)


@inlined
def _rows_begun(block: Block, table: int, time: float, lag: float) -> int:
    count, most = 0, int(block[0, table + _ROWS])
    while count < most:
        middle = (count + most) >> 1
        if reached(time, block[0, table + _TIMES + middle] + lag):
            count = middle + 1
        else:
            most = middle
    return count


@compiled
def recorded(block: Block, which: float, element: float, time: float) -> float:
    """Beyond its span an input keeps the nearest value."""
    table = number(block, int(which))
    rows, is_linear = int(block[0, table + _ROWS]), int(block[0, table + _IS_LINEAR])
    row = min(max(_rows_begun(block, table, time, 0.0), 1), rows - is_linear) - 1
    at = table + _TIMES + row
    value = at + rows * (int(element) + 1)
    if not is_linear:
        return block[0, value]
    share = clipped((time - block[0, at]) / (block[0, at + 1] - block[0, at]), 1.0)
    return (1 - share) * block[0, value] + share * block[0, value + 1]


@compiled
def next_row(block: Block, which: float, time: float, lag: float) -> float:
    """When the next row is reached by a reading so much earlier."""
    table = number(block, int(which))
    row = _rows_begun(block, table, time, lag)
    return block[0, table + _TIMES + row] + lag if row < block[0, table + _ROWS] else math.inf


@compiled
def span_recorded(block: Block, which: Span, element: Span, time: Span) -> Span:
    table = number(block, int(which[0]))
    first, last = (
        recorded(block, which[0], element[0], time[0]),
        recorded(block, which[0], element[0], time[1]),
    )
    low, high = smaller(first, last), larger(first, last)
    values = table + _TIMES + int(block[0, table + _ROWS]) * (int(element[0]) + 1)
    for row in range(
        _rows_begun(block, table, time[0], 0.0), _rows_begun(block, table, time[1], 0.0)
    ):
        low, high = smaller(low, block[0, values + row]), larger(high, block[0, values + row])
    return low, high
