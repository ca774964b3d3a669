"""Continuous time, `leap`: the rate of each channel, and the calls that make a leap of them."""

from popdsl.codegen.channels import change_table, write_rate_rows
from popdsl.codegen.function import Function
from popdsl.codegen.layout import Layout
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.solvers.leaping import CHANNEL_RUNS, LEAP_ROWS, SPECIES_RUNS

_ADVANCE = '''\
@compiled
def advance(block, lanes):
    """One leap, or one exact jump. Returns whether any lane needs attention."""
    copy_state(block, lanes, TRIAL, SPECIES)
    rates(block, lanes)
    plan_leap(block, lanes, TRIAL, SPECIES, RATE, CHANNELS, CHANGES)
    rates(block, lanes)
    for channel in range(CHANNELS):
        expect_count(block, lanes, TRIAL, RATE + channel, CHANNELS)
        count = RATE + 2*CHANNELS + channel
        fill_poisson(block, count, count, SCRATCH, 0, lanes)
    return take_leap(block, lanes, TRIAL, SPECIES, RATE, CHANNELS, CHANGES)'''


def leap_step(layout: Layout) -> list[str]:
    purpose = "The total rate of each kind of event at the trial state."
    function = Function(layout, "rates(block, lanes)", purpose, sizes="TRIAL")
    channels = write_rate_rows(function)
    layout.reserve("RATE", CHANNEL_RUNS * len(channels) + 1)
    layout.reserve("SCRATCH", SCRATCH_ROWS)
    layout.reserve("CLOCK", LEAP_ROWS)
    layout.reserve("TRIAL", SPECIES_RUNS * len(layout.species))
    return [change_table(layout, channels), function.render(), _ADVANCE]
