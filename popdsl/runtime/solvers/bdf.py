"""The stiff solver for large models: backward differentiation formulas of orders 1 to 5.

The history is a table of backward differences at equal steps (Shampine and Reichelt, SIAM J. Sci.
Comput. 18:1). A step that is taken corrects its prediction by less than the tolerance, so one
Newton iteration is enough. It works on lane 0 alone, in the memory that vectors.py lays out.
"""

import math

from popdsl.runtime.clock import reached
from popdsl.runtime.directory import lowest_value
from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import where
from popdsl.runtime.maths import exp, larger, log, smaller
from popdsl.runtime.rows import (
    BARRIER,
    EMERGING,
    FAULT,
    LONGEST_STEP,
    SIZE,
    SMALLEST_SIZE,
    STEP,
    TIME,
    TOLERANCE,
)
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import formula
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.solvers.krylov import linear_solver
from popdsl.runtime.solvers.step_control import (
    PROPOSED,
    RUNS,
    SLOPE,
    STAGE,
    TRIAL_TIME,
    TRIED,
    WORST,
    judge_by_ratio,
    next_step,
    set_trial_time,
    slack,
)
from popdsl.runtime.solvers.vectors import (
    BASE,
    BASE_SLOPE,
    CORRECTION,
    EQUAL_STEPS,
    FAILURES,
    HIGHEST_ORDER,
    HISTORY,
    LATEST,
    NEXT_ORDER,
    NUDGE,
    ORDER,
    PREDICTED,
    RESIDUAL,
    SPACING,
    UNIT,
    WEIGHT,
)

_LINEAR_ERROR = 0.005  # of the tolerance: the next prediction magnifies it up to 64 times
_slack = formula(slack)


def bdf_stepper(derivatives: Kernel) -> Kernel:
    solve = linear_solver(derivatives)

    @compiled
    def bdf_step(block: Block, work: int, n: int) -> bool:
        """Tries a step. Returns whether the lane needs attention."""
        row, step, wanted = work + RUNS * n, next_step(block, 0), block[STEP, 0]
        if _is_disturbed(block, work, row, n):
            set_trial_time(block, 0, work, block[TIME, 0], 0.0)
            derivatives(block, 1)
            _restart(block, work, row, n, step)
        order = int(block[row, NEXT_ORDER])
        if (step != block[row, SPACING]) | (order != block[row, ORDER]):
            _respace(block, row, n, order, step)
        set_trial_time(block, 0, work, block[TIME, 0], step)
        block[work + TRIED, 0] = step
        implicit = step / _predict(block, work, row, n, order)
        derivatives(block, 1)
        fault, ratio, unsettled = block[FAULT, 0], math.inf, True
        for i in range(n):
            block[row, CORRECTION * n + i] = block[work + SLOPE * n + i, 0]
        while unsettled:
            _choose_base(block, work, row, n)
            derivatives(block, 1)
            unsettled = _weigh(block, work, row, n, implicit)
        for i in range(n):
            right = implicit * block[row, CORRECTION * n + i] - block[row, RESIDUAL * n + i]
            block[row, RESIDUAL * n + i] = right * block[row, WEIGHT * n + i]
        if solve(block, work, row, n, implicit, _LINEAR_ERROR * block[TOLERANCE, 0]):
            ratio = _propose(block, work, row, n)
        block[FAULT, 0] = fault
        alerted = judge_by_ratio(block, work, n, ratio, order + 1.0)
        block[row, FAILURES] += 1.0
        if block[work + WORST, 0] <= 1.0:
            factor = _remember(block, work, row, n, order, ratio)
            block[STEP, 0] = smaller(wanted * factor, block[LONGEST_STEP])
            if reached(block[TIME, 0], block[BARRIER, 0]):  # a rate may jump here
                block[row, FAILURES], block[STEP, 0] = math.inf, wanted
        return alerted

    return bdf_step


@inlined
def _is_disturbed(block: Block, work: int, row: int, n: int) -> bool:
    """Whether the history no longer leads to the present, which becomes the trial state."""
    differs = (block[row, ORDER] == 0) | (block[row, LATEST] != block[TIME, 0])
    for i in range(n):
        block[work + i, 0] = block[SIZE + i, 0]
        differs |= block[SIZE + i, 0] != block[row, HISTORY * n + i]
    return differs | (block[row, FAILURES] > 4)


@inlined
def _restart(block: Block, work: int, row: int, n: int, step: float) -> None:
    block[row, ORDER] = block[row, NEXT_ORDER] = 1.0
    block[row, SPACING], block[row, LATEST] = step, block[TIME, 0]
    block[row, EQUAL_STEPS] = block[row, FAILURES] = 0.0
    for i in range(n):
        block[row, HISTORY * n + i] = block[SIZE + i, 0]
        block[row, (HISTORY + 1) * n + i] = step * block[work + SLOPE * n + i, 0]


@inlined
def _share(difference: int, steps: float) -> float:
    """What a backward difference adds to the size so many steps after the latest."""
    share = 1.0
    for term in range(difference):
        share *= (steps + term) / (term + 1)
    return share


@inlined
def _respace(block: Block, row: int, n: int, order: int, step: float) -> None:
    """The differences of the same polynomial, at another spacing."""
    for new in range(1, order + 1):
        for old in range(new, order + 1):
            share = 0.0
            for back in range(new + 1):
                share += _share(back, -1.0 * new) * _share(old, -back * step / block[row, SPACING])
            into, source = (HISTORY + new) * n, (HISTORY + old) * n
            for i in range(n):
                so_far = where(old == new, 0.0, block[row, into + i])
                block[row, into + i] = so_far + share * block[row, source + i]
    block[row, ORDER], block[row, SPACING], block[row, EQUAL_STEPS] = order, step, 0.0


@inlined
def _predict(block: Block, work: int, row: int, n: int, order: int) -> float:
    """Sets the trial state, and the history's part of the formula. Returns its leading factor."""
    leading = 0.0
    for difference in range(order):
        leading += 1.0 / (difference + 1)
    for i in range(n):
        change = past = 0.0
        for difference in range(order, 0, -1):
            change += block[row, (HISTORY + difference) * n + i]
            past += change / difference
        size = block[row, PREDICTED * n + i] = block[SIZE + i, 0] + change
        block[row, RESIDUAL * n + i] = past / leading
        block[work + i, 0] = larger(size, lowest_value(block, i))
        block[work + STAGE * n + i, 0] = block[row, (HISTORY + 1) * n + i] / block[row, SPACING]
    return leading


@inlined
def _choose_base(block: Block, work: int, row: int, n: int) -> None:
    """The prediction, lifted so that no nudge takes a size to zero."""
    for i in range(n):
        size, least = block[row, PREDICTED * n + i], _slack(block, 0, n, i) / block[TOLERANCE, 0]
        unit = block[row, UNIT * n + i] = larger(abs(size), abs(block[SIZE + i, 0])) + least
        block[work + i, 0] = block[row, BASE * n + i] = larger(
            size, lowest_value(block, i) + 2 * NUDGE * unit
        )


@inlined
def _weigh(block: Block, work: int, row: int, n: int, step: float) -> bool:
    """Looks at what the lift did to each slope. Returns whether a species was given more slack."""
    loosened = False
    for i in range(n):
        slope = block[row, BASE_SLOPE * n + i] = block[work + SLOPE * n + i, 0]
        unit, unlifted = block[row, UNIT * n + i], block[row, CORRECTION * n + i]
        jump = step * (slope - unlifted) / unit
        # An outflow that does not fade with the size keeps an empty species empty.
        is_held = (block[row, PREDICTED * n + i] == 0) & (unlifted == 0) & (jump < -1.0)
        block[row, WEIGHT * n + i] = where(is_held, 0.0, 1.0 / unit)
        # A species cannot be followed more closely than the neighbours that feed it.
        if (jump > 1.0) & (_slack(block, 0, n, i) < block[SMALLEST_SIZE]):
            block[SIZE + 2 * n + i, 0] += EMERGING
            loosened = True
    return loosened


@inlined
def _propose(block: Block, work: int, row: int, n: int) -> float:
    """Returns the error over the error allowed. The whole correction counts as error."""
    worst = 0.0
    for i in range(n):
        correction = block[row, CORRECTION * n + i]
        size = block[row, PREDICTED * n + i] + correction
        block[work + PROPOSED * n + i, 0] = larger(size, lowest_value(block, i))
        worst = larger(
            worst, larger(abs(correction), lowest_value(block, i) - size) / block[row, UNIT * n + i]
        )
    return where(worst < math.inf, worst / block[TOLERANCE, 0], math.inf)


@inlined
def _remember(block: Block, work: int, row: int, n: int, order: int, ratio: float) -> float:
    """Adds the step to the history, and chooses the next order. Returns the step's growth."""
    lower = higher = 0.0
    for i in range(n):
        size, top = block[SIZE + i, 0], (HISTORY + order + 1) * n + i
        total, weight = block[row, CORRECTION * n + i], block[row, WEIGHT * n + i]
        higher = larger(higher, abs(total - block[row, top]) * weight)
        lower = larger(lower, abs(total + block[row, top - n]) * weight)
        block[row, top] = total
        for difference in range(order, 0, -1):
            total += block[row, (HISTORY + difference) * n + i]
            block[row, (HISTORY + difference) * n + i] = where(
                size > lowest_value(block, i), total, 0.0
            )
        block[row, HISTORY * n + i] = size
    block[row, LATEST], block[row, FAILURES] = block[TIME, 0], 0.0
    block[row, EQUAL_STEPS] += 1.0
    if block[row, EQUAL_STEPS] <= order:
        return 1.0
    best = 0.0
    for other in range(order - (order > 1), order + 1 + (order < HIGHEST_ORDER)):
        error = where(other < order, lower, higher) / block[TOLERANCE, 0]
        factor = exp(-log(where(other == order, ratio, error) + 1e-10) / (other + 1))
        if factor > best:
            best, block[row, NEXT_ORDER] = factor, other
    return smaller(0.8 * best, 10.0)


@compiled
def interpolate_history(block: Block, work: int, n: int, time: float) -> None:
    """Sets the trial state to the state at a time within the last step."""
    row = work + RUNS * n
    block[work + TRIAL_TIME, 0] = time
    steps = (time - block[row, LATEST]) / block[row, SPACING]
    for i in range(n):
        size = 0.0
        for difference in range(int(block[row, ORDER]), -1, -1):
            size *= (steps + difference) / (difference + 1)
            size += block[row, (HISTORY + difference) * n + i]
        block[work + i, 0] = larger(size, lowest_value(block, i))
