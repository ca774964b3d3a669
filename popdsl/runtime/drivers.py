"""The loops that run a job: they move the lanes on, and attend to those that ask.

A generated module hands them its kernels. What a model lacks is stood in for by a formula that does
nothing, and so leaves no trace in the machine code.
"""

import math
from typing import NamedTuple

from popdsl.runtime import directory as at
from popdsl.runtime.events import Events, Kernel, no_values, nothing_changed
from popdsl.runtime.lanes import (
    carry_on,
    close_gap,
    is_over,
    is_staggered,
    load,
    next_alert,
    passed_output,
    record,
    retire,
    shown_time,
)
from popdsl.runtime.rows import ALERT, BARRIER, END, FAULT, HORIZON, NEXT_OUTPUT, SIZE, TIME, Job
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Word, formula
from popdsl.runtime.simd.jit import inlined
from popdsl.runtime.tally import record_all

Stiff = Block  # a StiffSolver, or None, which leaves both out as the code compiles


@formula
def no_draws(block: Block, first: Word, last: Word) -> None:
    pass


@formula
def no_barrier(block: Block, lane: Word) -> None:
    block[BARRIER, lane] = math.inf


@formula
def _stop_at_end(block: Block, lane: Word) -> None:
    block[BARRIER, lane] = block[END]


@formula
def _no_review(block: Block, lane: Word, stiff: Stiff) -> None:
    pass


class Solver(NamedTuple):
    """A method of continuous time."""

    # (block, lanes, disturbed, stiff): moves every lane on, and says if any needs attention.
    advance: Kernel
    # (block, lane, time, stiff): sets the trial state to the state at a time within the last move.
    interpolate: Kernel
    # (block, lane, stiff): looks at the last move of an alerted lane, and may cut it short.
    review: Kernel = _no_review
    watches: bool = False  # it reads the conditions itself


def in_steps(
    step: Kernel,
    draw: Kernel = no_draws,
    report: Kernel = no_values,
    events: Events = Events(no_barrier),  # noqa: B008 - a tuple
    outputs_draw: bool = False,
    events_draw: bool = False,
) -> Kernel:
    """Discrete time. The flags say whether outputs and events use the draws of a step."""
    fire_events, watch, is_met = events
    draw_for_outputs, draw_for_step = (draw, no_draws) if outputs_draw else (no_draws, draw)
    draw_for_events = draw if events_draw else no_draws

    @inlined
    def drive(job: Job, block: Block, stiff: Stiff) -> None:
        """The lanes are all in step, unless they are staggered."""
        replicates, staggered = job.endings.shape[1], is_staggered(job) and not outputs_draw
        loaded, lanes, output, alerted = 0, 0, 0, False
        while (lanes > 0 or loaded < replicates) and not job.halted[0]:
            lane = next_alert(block, lanes) if alerted else -1
            while lane >= 0:
                block[ALERT, lane] = 0.0
                fire_events(block, lane)
                block[HORIZON, lane] = block[BARRIER, lane]
                over = is_over(block, lane, job, is_met(block, lane))
                if over and block[FAULT, lane] == 0:
                    draw_for_outputs(block, lane, lane + 1)
                if over or staggered:
                    report(block, SIZE, lane, lane + 1)
                if over or (staggered and not carry_on(block, lane, job)):
                    retire(block, lane, job, int(block[NEXT_OUTPUT, lane]) if staggered else output)
                    if staggered and loaded < replicates:
                        load(block, lane, job, loaded)
                        draw_for_events(block, lane, lane + 1)
                        loaded += 1
                        continue
                    lanes = close_gap(block, lane, lanes, job)
                lane = next_alert(block, lane)
            if lanes == 0:
                lanes = min(replicates - loaded, int(block[at.LANES]))
                for lane in range(lanes):
                    load(block, lane, job, loaded + lane)
                draw_for_events(block, 0, 0 if job.resumes else lanes)
                loaded, output, alerted = loaded + lanes, 0, lanes > 0
                continue
            draw_for_outputs(block, 0, lanes)
            if not staggered and block[TIME, 0] >= job.times[output]:
                report(block, SIZE, 0, lanes)
                record_all(block, lanes, job, output)
                output += 1
                while lanes > 0 and output == job.times.size:
                    lanes -= 1
                    retire(block, lanes, job, output)
            if lanes > 0:
                draw_for_step(block, 0, lanes)
                alerted = step(block, lanes)
                alerted |= watch(block, SIZE, 0, lanes)

    return drive


def in_continuous_time(
    solver: Solver,
    report: Kernel = no_values,
    events: Events = Events(_stop_at_end),  # noqa: B008 - a tuple
) -> Kernel:
    advance, interpolate, review, watches = solver
    fire_events, is_met = events.fire_events, events.is_met
    watch = nothing_changed if watches else events.watch

    @inlined
    def drive(job: Job, block: Block, stiff: Stiff) -> None:
        """A block of lanes at a time, each lane on its own clock."""
        trial, lanes_at_once = int(block[at.TRIAL]), int(block[at.LANES])
        for first in range(0, job.endings.shape[1], lanes_at_once):
            lanes, alerted = min(job.endings.shape[1] - first, lanes_at_once), True
            for lane in range(lanes):
                load(block, lane, job, first + lane)
            while not job.halted[0]:
                lane = next_alert(block, lanes) if alerted else -1
                while lane >= 0:
                    review(block, lane, stiff)
                    if block[FAULT, lane] == 0:
                        while passed_output(block, lane, job):
                            interpolate(
                                block, lane, job.times[int(block[NEXT_OUTPUT, lane])], stiff
                            )
                            report(block, trial, lane, lane + 1)
                            record(block, lane, job, trial)
                        fire_events(block, lane)
                        now, block[TIME, lane] = block[TIME, lane], shown_time(block, lane, job)
                        report(block, SIZE, lane, lane + 1)
                        block[TIME, lane] = now
                    over = is_over(block, lane, job, is_met(block, lane))
                    if over or not carry_on(block, lane, job):
                        retire(block, lane, job, int(block[NEXT_OUTPUT, lane]))
                        lanes = close_gap(block, lane, lanes, job)
                    lane = next_alert(block, lane)
                if lanes == 0:
                    break
                alerted = advance(block, lanes, alerted, stiff)
                alerted |= watch(block, SIZE, 0, lanes)

    return drive
