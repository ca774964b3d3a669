"""Moving the particles in a block on to the next visit, in either kind of time."""

import math

from popdsl.runtime.drivers import Stiff, no_barrier, no_draws
from popdsl.runtime.events import Events, Kernel, no_values
from popdsl.runtime.lanes import is_over, next_alert, retire
from popdsl.runtime.rows import (
    ALERT,
    ATTEMPTS,
    BARRIER,
    EARLIER,
    END,
    HORIZON,
    NEXT_OUTPUT,
    SIZE,
    TIME,
    Job,
)
from popdsl.runtime.simd.arrays import JobValue, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Real, Word, formula
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.routines import all_lanes, up_to
from popdsl.runtime.tally import mark_counts


def particles_in_steps(
    step: Kernel,
    draw: Kernel = no_draws,
    report: Kernel = no_values,
    events: Events = Events(no_barrier),  # noqa: B008 - a tuple
    outputs_draw: bool = False,
    events_draw: bool = False,
) -> Kernel:
    """As `in_steps`, but the lanes stay where they are, and go on even after a fault."""
    fire_events, watch = events.fire_events, events.watch
    draw_for_outputs = draw if outputs_draw else no_draws
    draw_for_events = draw if events_draw else no_draws

    @inlined
    def advance(job: Job, block: Block, lanes: int, stiff: Stiff) -> None:
        draw_for_events(block, 0, lanes if block[EARLIER, 0] < block[TIME, 0] else 0)
        alerted = True
        while True:
            lane = next_alert(block, lanes) if alerted else -1
            while lane >= 0:
                block[ALERT, lane] = 0.0
                fire_events(block, lane)
                block[HORIZON, lane] = block[BARRIER, lane]
                if is_over(block, lane, job, False) and job.endings[0, lane] == 0:
                    retire(block, lane, job, len(job.times))  # keeps the state at its first fault
                lane = next_alert(block, lane)
            if block[TIME, 0] >= block[END] or job.halted[0]:
                break
            draw(block, 0, lanes)
            alerted = step(block, lanes)
            alerted |= watch(block, SIZE, 0, lanes)
        draw_for_outputs(block, 0, lanes)
        report(block, SIZE, 0, lanes)
        _pause_steps(block, job, lanes)

    return advance


def particles_in_continuous_time(drive: Kernel) -> Kernel:
    """From the model's usual driver. The job's initial rows are the block's own."""

    @compiled
    def advance(job: Job, block: Block, lanes: int, stiff: Stiff) -> None:
        _fill(block, NEXT_OUTPUT, lanes, 1.0)
        drive(job, block, stiff)
        _take_back(block, job, lanes)

    return advance


@formula
def _fill(block: Block, row: Word, lanes: Word, value: Real) -> None:
    for lane in all_lanes(lanes):
        block[row, lane] = value


@formula
def _pause_steps(block: Block, job: JobValue, lanes: Word) -> None:
    _fill(block, lanes * 0 + EARLIER, lanes, block[END])
    job = unpack(job)
    for lane in all_lanes(lanes):
        mark_counts(block, lane, job, SIZE)


@formula
def _take_back(block: Block, job: JobValue, lanes: Word) -> None:
    """Each particle will look at its events, and choose its next move, afresh."""
    final = unpack(job).final.transposed()
    for row in up_to(final.shape[0]):
        for lane in all_lanes(lanes):
            block[row, lane] = final[row, lane]
    for lane in all_lanes(lanes):
        block[EARLIER, lane] = block[TIME, lane]
        block[ALERT, lane], block[BARRIER, lane], block[ATTEMPTS, lane] = 1.0, -math.inf, 0.0
