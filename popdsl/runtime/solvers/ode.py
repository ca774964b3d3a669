"""The ODE solver: Dormand and Prince's explicit pair, or for a stiff model an implicit method."""

import math

from popdsl.runtime import directory as at
from popdsl.runtime.drivers import Solver, Stiff
from popdsl.runtime.events import Events, Kernel
from popdsl.runtime.past import past_starter
from popdsl.runtime.rows import ATTEMPTS, EARLIER, FAULT, NO_ROOM, SIZE, STIFFNESS, TIME
from popdsl.runtime.simd.arrays import as_index
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Word, formula
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import if_any
from popdsl.runtime.solvers.bdf import bdf_stepper, interpolate_history
from popdsl.runtime.solvers.delays import GENERATIONS, TERMS, delay_stepper
from popdsl.runtime.solvers.extrapolation import IMPLICIT_ORDER, implicit_stage
from popdsl.runtime.solvers.grazing import condition_finder, condition_watcher
from popdsl.runtime.solvers.runge_kutta import (
    ALL_STAGES,
    EXPLICIT_ORDER,
    STAGES,
    copy_row,
    explicit_error,
    explicit_stage,
    interpolate_explicitly,
    keep_slope,
    measure_stability,
    reuse_slope,
)
from popdsl.runtime.solvers.step_control import REVIEW_INTERVAL, SPARE, judge, next_step, review


@formula
def _no_conditions(block: Block, lanes: Word) -> Flag:
    return lanes < 0


@formula
def _review_step(block: Block, lane: Word, is_explicit: Flag) -> None:
    work, species = as_index(block[at.TRIAL]), as_index(block[at.SPECIES])
    with if_any(is_explicit & (block[ATTEMPTS, lane] >= REVIEW_INTERVAL)):
        measure_stability(block, lane, work, species)
    review(block, lane, work, species)


@formula
def _nothing_to_find(block: Block, lane: Word, stiff: Stiff) -> None:
    pass


def ode_solver(
    derivatives: Kernel,
    events: Events | None = None,
    margins: Kernel | None = None,
    comparisons: int = 0,
    delays: Kernel | None = None,
) -> Solver:
    """`derivatives(block, lanes)` works on the trial state. A model with a `when` has `margins`."""
    bdf_step = bdf_stepper(derivatives)

    @compiled
    def implicit_step(block: Block, start: int, time: float, step: float) -> None:
        """From the sizes in the rows at `start`."""
        stage, work, species = 0, int(block[at.TRIAL]), int(block[at.SPECIES])
        while implicit_stage(block, work, species, stage, start, time, step):
            derivatives(block, 1)
            stage += 1

    @inlined
    def advance_implicitly(block: Block, dense: Stiff, sparse: Stiff) -> bool:
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        alerted = False
        if sparse is not None:
            alerted = bdf_step(block, work, species)
        if dense is not None:
            implicit_step(block, SIZE, block[TIME, 0], next_step(block, 0))
            alerted = judge(block, 1, work, species, IMPLICIT_ORDER)
        return alerted

    @inlined
    def interpolate_implicitly(block: Block, time: float, dense: Stiff, sparse: Stiff) -> None:
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        if sparse is not None:
            interpolate_history(block, work, species, time)
        if dense is not None:
            implicit_step(block, SIZE + species, block[EARLIER, 0], time - block[EARLIER, 0])
            block[FAULT, 0] = 0.0

    @inlined
    def interpolate(block: Block, lane: int, time: float, stiff: Stiff) -> None:
        species = int(block[at.SPECIES])
        if stiff is None:
            interpolate_explicitly(block, lane, int(block[at.TRIAL]), species, time)
        else:
            interpolate_implicitly(block, time, stiff[0], stiff[1])

    watch: Kernel = _no_conditions
    find_condition: Kernel = _nothing_to_find
    if events and margins:
        watch = condition_watcher(events.watch, margins, comparisons)
        find_condition = condition_finder(events.watch, margins, comparisons, interpolate)

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        if stiff is not None:
            return advance_implicitly(block, stiff[0], stiff[1]) | watch(block, 1)
        if not disturbed:
            reuse_slope(block, lanes, work, species)
        for stage in range(0 if disturbed else 1, ALL_STAGES):
            if stage == STAGES:
                explicit_error(block, lanes, work, species)
                if not judge(block, lanes, work, species, EXPLICIT_ORDER) | watch(block, lanes):
                    return False
                copy_row(block, lanes, work + SPARE, FAULT)  # the other stages only interpolate
            explicit_stage(block, lanes, work, species, stage)
            derivatives(block, lanes)
            keep_slope(block, lanes, work, species, stage)
        copy_row(block, lanes, FAULT, work + SPARE)
        return True

    @inlined
    def look_back(block: Block, lane: int, stiff: Stiff) -> None:
        _review_step(block, lane, stiff is None)
        find_condition(block, lane, stiff)

    if delays is None:
        return Solver(advance, interpolate, look_back, watches=True)
    start_past = past_starter(delays, TERMS, GENERATIONS)

    @inlined
    def look_back_with_past(block: Block, lane: int, stiff: Stiff) -> None:
        start_past(block, lane)
        block[STIFFNESS, lane] = -math.inf  # the stiff solvers keep no past
        if block[FAULT, lane] != NO_ROOM:
            look_back(block, lane, stiff)

    return Solver(delay_stepper(derivatives, watch), interpolate, look_back_with_past, watches=True)
