"""Straight-line arithmetic on an array of cells, in sections that are evaluated on demand."""

from typing import NamedTuple

import numpy as np

from popdsl.runtime import maths
from popdsl.runtime.clock import reached
from popdsl.runtime.simd.jit import compiled, inlined

OPERATIONS = (
    *("+", "*", "chain", "/", "neg", "where", "<", "<=", "==", "exp", "log", "sqrt", "power"),
    *("max", "min", "abs", "floor", "sin", "cos", "tanh", "exprel", "cell", "rows"),
)
(
    _ADD, _MULTIPLY, _CHAIN, _DIVIDE, _NEGATE, _WHERE, _BELOW, _UP_TO, _EQUAL, _EXP, _LOG, _SQRT,
    _POWER, _MAX, _MIN, _ABS, _FLOOR, _SIN, _COS, _TANH, _EXPREL, _CELL, _ROWS,
) = range(len(OPERATIONS))  # fmt: skip

TIME, FIRST_STATE = 0, 1  # cells; the parameters follow the states
VALUES, SLOPES, NOISE, GUARDS = range(4)  # the kinds of a section's entries, in their order
_CODE = GUARDS + 1


class Tape(NamedTuple):
    code: np.ndarray  # [instruction]: its operation, the cell it fills, and three that it reads
    entries: np.ndarray  # [entry]: the row and the column of a result, and its cell
    sections: np.ndarray  # [section]: where each kind of entry begins, and then its code
    cells: np.ndarray


@inlined
def entries_of(tape: Tape, section: int, kind: int) -> range:
    last = tape.sections[section + 1, 0] if kind == GUARDS else tape.sections[section, kind + 1]
    return range(tape.sections[section, kind], last)


@inlined
def entry(tape: Tape, at: int) -> tuple[int, int, float]:
    return tape.entries[at, 0], tape.entries[at, 1], tape.cells[tape.entries[at, 2]]


@inlined
def value_of(tape: Tape, section: int, row: int) -> float:
    return tape.cells[tape.entries[tape.sections[section, VALUES] + row, 2]]


@compiled
def evaluate(tape: Tape, section: int, time: float, states: np.ndarray) -> int:
    """Returns the number of the first guard that fails, or zero."""
    code, cells = tape.code, tape.cells
    cells[TIME] = time
    for state in range(len(states)):
        cells[FIRST_STATE + state] = states[state]
    for at in range(tape.sections[section, _CODE], tape.sections[section + 1, _CODE]):
        operation, x, y = code[at, 0], cells[code[at, 2]], cells[code[at, 3]]
        if operation == _ADD:
            result = x + y
        elif operation == _MULTIPLY:
            result = x * y
        elif operation == _CHAIN:  # a factor of zero wins, even over one that has no value
            result = 0.0 if x == 0 or y == 0 else x * y
        else:
            result = _applied(operation, x, y, cells[code[at, 4]], cells)
        cells[code[at, 1]] = result
    for at in entries_of(tape, section, GUARDS):
        guard, _, holds = entry(tape, at)
        if holds == 0:
            return guard
    return 0


@inlined
def _applied(operation: int, x: float, y: float, z: float, cells: np.ndarray) -> float:
    if operation == _DIVIDE:
        return x / y
    if operation == _NEGATE:
        return -x
    if operation == _WHERE:
        return y if x != 0 else z
    if operation == _BELOW:
        return 1.0 if x < y else 0.0
    if operation == _UP_TO:
        return 1.0 if x <= y else 0.0
    if operation == _EQUAL:
        return 1.0 if x == y else 0.0
    if operation == _EXP:
        return maths.exp(x)
    if operation == _LOG:
        return maths.log(x)
    if operation == _SQRT:
        return maths.sqrt(x)
    if operation == _POWER:
        return maths.power(x, y)
    if operation == _MAX:
        return maths.larger(x, y)
    if operation == _MIN:
        return maths.smaller(x, y)
    if operation == _ABS:
        return abs(x)
    if operation == _FLOOR:
        return maths.floor(x)
    if operation == _SIN:
        return maths.sin(x)
    if operation == _COS:
        return maths.cos(x)
    if operation == _TANH:
        return maths.tanh(x)
    if operation == _EXPREL:
        return maths.exprel(x, y)
    if operation == _CELL:
        return cells[int(x)] if 0 <= x < len(cells) else np.nan
    return _rows_begun(cells, int(x), y, z)


@inlined
def _rows_begun(cells: np.ndarray, table: int, time: float, lag: float) -> float:
    """Of a table that has the count of its rows, and then their times."""
    begun, most = 0, int(cells[table])
    while begun < most:
        row = (begun + most + 1) >> 1
        begun, most = (row, most) if reached(time, cells[table + row] + lag) else (begun, row - 1)
    return float(begun)
