"""Adaptive tau-leaping, with exact jumps for the channels that change a scarce species.

The split into scarce and plentiful follows Cao, Gillespie and Petzold (J. Chem. Phys. 124:044109,
2006). A leap is short beside each plentiful species' turnover, not just its net change, which
keeps stationary variances right; and it uses the rates at its expected midpoint.

`changes` has a row (channel, species, amount) for each change that a channel makes. From `work`
on lie runs with a row for each species: the trial state, its drift, the drift at the start, and
the turnover. From `rates` on lie runs with a row for each channel: its rate, whether it is exact,
and its count.
"""

import math

import numpy as np

from popdsl.runtime import directory as at
from popdsl.runtime.clock import just_before
from popdsl.runtime.drivers import Solver, Stiff
from popdsl.runtime.events import Kernel
from popdsl.runtime.guards import arrive, copy_state, move, where
from popdsl.runtime.maths import larger, smaller, sqrt
from popdsl.runtime.random.samplers import fill_poisson
from popdsl.runtime.random.streams import exponential, uniform
from popdsl.runtime.rows import (
    ALERT,
    CEILING,
    FAULT,
    HAZARD,
    HORIZON,
    LONGEST_STEP,
    SIZE,
    STEP,
    TIME,
)
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Word
from popdsl.runtime.simd.jit import compiled
from popdsl.runtime.simd.routines import all_lanes, routine
from popdsl.runtime.simd.table_views import word_rows
from popdsl.runtime.solvers.jumps import before_jump

SPECIES_RUNS, CHANNEL_RUNS, LEAP_ROWS = 4, 3, 3
# Single rows just before `work`: the trial time, the leap, and whether it ends in an exact jump.
_TRIAL_TIME, _LEAP, _JUMPS = -1, -2, -3

_SCARCE = 50  # fewer than this many events from empty
_TURNOVER = 0.02  # the share of a plentiful species that one leap may add and remove
_BEND = 0.015  # the share by which the drift should change in half a leap


def leap_solver(rates: Kernel) -> Solver:
    """`rates(block, lanes)` gives that of each channel at the trial state."""

    @compiled
    def advance(block: Block, lanes: int, disturbed: bool, stiff: Stiff) -> bool:
        work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
        first, channels = int(block[at.RATE]), int(block[at.CHANNELS])
        changes = word_rows(block, block[at.CHANGES], 3)
        copy_state(block, lanes, work, species)
        rates(block, lanes)
        _plan_leap(block, lanes, work, species, first, channels, changes)
        rates(block, lanes)
        for rate in range(first, first + channels):
            _expect_count(block, lanes, work, rate, channels)
            count = rate + 2 * channels
            fill_poisson(block, count, count, int(block[at.SCRATCH]), 0, lanes)
        return _take_leap(block, lanes, work, species, first, channels, changes)

    return Solver(advance, before_jump)


@compiled
def _plan_leap(
    block: Block,
    lanes: int,
    work: int,
    species: int,
    rates: int,
    channels: int,
    changes: np.ndarray,
) -> None:
    """From the rates at the start: chooses the leap, and sets the trial state to its midpoint."""
    exact, drift, turnover = rates + channels, work + 2 * species, work + 3 * species
    for lane in range(lanes):
        for row in range(drift, turnover + species):
            block[row, lane] = 0.0
        for channel in range(channels):
            block[exact + channel, lane] = 0.0
        for entry in range(len(changes)):
            scarce = block[SIZE + changes[entry, 1], lane] < _SCARCE * abs(changes[entry, 2])
            if scarce or block[rates + changes[entry, 0], lane] > 1e100:  # or instantaneous
                block[exact + changes[entry, 0], lane] = 1.0
        for entry in range(len(changes)):
            channel, index, amount = changes[entry, 0], changes[entry, 1], changes[entry, 2]
            if block[exact + channel, lane] == 0:
                block[drift + index, lane] += amount * block[rates + channel, lane]
                block[turnover + index, lane] += abs(amount) * block[rates + channel, lane]

        leap = smaller(block[STEP, lane], block[HORIZON, lane] - block[TIME, lane])
        for index in range(species):
            if block[turnover + index, lane] * leap > _TURNOVER * block[SIZE + index, lane]:
                leap = _TURNOVER * block[SIZE + index, lane] / block[turnover + index, lane]
        hazard = 0.0
        for channel in range(channels):
            hazard += block[exact + channel, lane] * block[rates + channel, lane]
        if math.isnan(block[HAZARD, lane]):
            block[HAZARD, lane] = exponential(block, lane)
        jumps = hazard > 0 and hazard * leap >= block[HAZARD, lane]
        leap = larger(block[HAZARD, lane], 0.0) / hazard if jumps else leap

        block[work + _LEAP, lane], block[work + _JUMPS, lane] = leap, jumps
        middle = smaller(block[TIME, lane] + leap / 2, just_before(block[HORIZON, lane]))
        block[work + _TRIAL_TIME, lane] = larger(middle, block[TIME, lane])
        for index in range(species):
            block[work + index, lane] += leap / 2 * block[drift + index, lane]
        block[ALERT, lane] = block[FAULT, lane]  # only faults at a real state count


@routine
def _expect_count(block: Block, lanes: Word, work: Word, rate: Word, channels: Word) -> None:
    """Sets a channel's count to its mean, for the Poisson sampler to replace."""
    for lane in all_lanes(lanes):
        mean = block[rate, lane] * block[work + _LEAP, lane]
        block[rate + 2 * channels, lane] = where(block[rate + channels, lane] == 0.0, mean, 0.0)


@compiled
def _take_leap(
    block: Block,
    lanes: int,
    work: int,
    species: int,
    rates: int,
    channels: int,
    changes: np.ndarray,
) -> bool:
    """From the rates at the midpoint and the counts. Returns whether any lane needs attention."""
    exact, counts, drift = rates + channels, rates + 2 * channels, work + species
    alerted = False
    for lane in range(lanes):
        block[FAULT, lane] = block[ALERT, lane]
        leap, hazard = block[work + _LEAP, lane], 0.0
        for channel in range(channels):
            hazard += block[exact + channel, lane] * block[rates + channel, lane]
        left = block[HAZARD, lane] - hazard * leap
        if hazard > 0 and (left <= 0 or block[work + _JUMPS, lane] != 0):
            left += exponential(block, lane)
            position = uniform(block, lane) * hazard
            for channel in range(channels):
                width = block[exact + channel, lane] * block[rates + channel, lane]
                block[counts + channel, lane] += 0 <= position < width
                position -= width

        for index in range(species):
            block[work + index, lane], block[drift + index, lane] = block[SIZE + index, lane], 0.0
        for entry in range(len(changes)):
            channel, index, amount = changes[entry, 0], changes[entry, 1], changes[entry, 2]
            block[work + index, lane] += amount * block[counts + channel, lane]
            if block[exact + channel, lane] == 0:
                block[drift + index, lane] += amount * block[rates + channel, lane]

        bend, pace, possible = 0.0, 1e-300, True
        for index in range(species):
            size, early = block[SIZE + index, lane] + 1, block[drift + species + index, lane]
            noise = sqrt(block[drift + 2 * species + index, lane] / (leap + 1e-100))
            bend += abs(block[drift + index, lane] - early) / size
            pace += (abs(early) + 0.1 * noise + 0.01 / (leap + 1e-100)) / size
            possible &= block[work + index, lane] >= 0
        taken = possible and bend <= 4 * _BEND * pace
        step = 2 * block[STEP, lane] if bend == 0 else leap * _BEND * pace / bend
        step = smaller(step, 2 * block[STEP, lane]) if taken else leap / 4
        block[STEP, lane] = smaller(step, block[LONGEST_STEP])

        notable = False
        for index in range(species):
            size = block[(work if taken else SIZE) + index, lane]
            notable |= move(block, lane, index, species, size, block[CEILING])
        block[HAZARD, lane] = left if taken else block[HAZARD, lane]
        later = smaller(block[TIME, lane] + leap * taken, block[HORIZON, lane])
        alerted |= arrive(block, lane, later, notable)
    return alerted
