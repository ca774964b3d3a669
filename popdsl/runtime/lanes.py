"""A replicate's life in a lane: loaded, looked at when alerted, recorded, and retired."""

from popdsl.runtime.clock import reached
from popdsl.runtime.directory import is_signed
from popdsl.runtime.maths import smaller
from popdsl.runtime.random.streams import seed_stream
from popdsl.runtime.rows import (
    ALERT,
    BARRIER,
    CEILING,
    FAULT,
    FIRST_LOSS,
    HORIZON,
    JOB,
    NEXT_OUTPUT,
    RUNNING,
    SIZE,
    STOPPED,
    SWITCH,
    TIME,
    UNBOUNDED,
)
from popdsl.runtime.simd.arrays import JobValue, as_index, as_real, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import (
    GROUP,
    Flag,
    Group,
    Real,
    Word,
    formula,
    highest_bit,
    instruction,
    where,
)
from popdsl.runtime.simd.routines import Rounds, Variable, counting, if_any, up_to
from popdsl.runtime.tally import column_row, mark_counts, tally

_RARELY = 20.0  # steps between outputs
_SCANNED = 8  # lanes at a time


@formula
def is_staggered(job: JobValue) -> Flag:
    """Whether a map's lanes are refilled as they fall free, and so keep their own clocks.

    That keeps the block full when lives are short, but each lane then records on its own.
    """
    job = unpack(job)
    intervals = job.times.shape[0] - 1
    return (
        job.stops
        & ~job.resumes
        & (job.times[intervals] - job.times[0] >= _RARELY * as_real(intervals))
    )


@formula
def load(block: Block, lane: Word, job: JobValue, replicate: Word) -> None:
    """Starts a replicate in a lane, or takes one up where it paused."""
    job = unpack(job)
    starts, rows = job.initial.shape
    start = instruction("smin", replicate, starts - 1)
    for row in counting((~job.resumes).as_word() * ALERT, rows, 1):
        block[row, lane] = job.initial[start, row]
    block[JOB, lane] = as_real(replicate)
    with if_any(~job.resumes):
        seed_stream(block, lane, job.seed, job.point, job.first_replicate + replicate)


def _alerts_from(block: Block, first: Word) -> Word:
    """A bit for each of the lanes scanned."""
    bits = first * 0
    for offset in range(0, _SCANNED, GROUP):
        bits |= (block[ALERT, Group.at(first + offset)] != 0).as_mask() << offset
    return bits


@formula
def next_alert(block: Block, below: Word) -> Word:
    """The last alerted lane before this one, or a negative number."""
    first = Variable(below)
    with Rounds(block) as rounds:
        first.value -= _SCANNED
        alerts = _alerts_from(block, first.value)
        rounds.again_if((alerts == 0) & (first.value > 0))
    return first.value + highest_bit(alerts)


@formula
def is_over(block: Block, lane: Word, job: JobValue, is_met: Flag) -> Flag:
    """Notes losses. Returns whether the replicate ends here, by a fault or by what is watched."""
    job = unpack(job)
    species, elapsed = job.watched.shape[0], block[TIME, lane] - job.times[0]
    any_lost, any_left = Variable(species < 0), Variable(species < 0)
    for index in up_to(species - job.counters):
        size, lost_row = block[SIZE + index, lane], SIZE + 2 * species + index
        with if_any(~(abs(size) <= block[CEILING]) & (block[FAULT, lane] == 0)):
            block[FAULT, lane] = UNBOUNDED
        lost = (size == 0) & (block[SIZE + species + index, lane] > 0) & ~is_signed(block, index)
        with if_any(lost):
            block[lost_row, lane] = 1.0
            job.endings[lost_row + species - FAULT, as_index(block[JOB, lane])] = elapsed
        any_lost.value |= lost & job.watched[index]
        any_left.value |= (size != 0) & job.watched[index]
    happened = is_met | (job.together & ~any_left.value) | (~job.together & any_lost.value)
    with if_any(happened):
        block[FIRST_LOSS, lane] = smaller(block[FIRST_LOSS, lane], elapsed)
    return (happened & job.stops) | (block[FAULT, lane] != 0)


@formula
def record(block: Block, lane: Word, job: JobValue, sizes: Word) -> None:
    """Records one lane's next output, with the sizes in the rows from `sizes` on."""
    job = unpack(job)
    output = as_index(block[NEXT_OUTPUT, lane])
    block[NEXT_OUTPUT, lane] += 1.0
    for column in up_to(job.states.shape[1]):
        value = block[column_row(job, column, sizes), lane]
        with if_any(job.states.shape[2] > 0):
            job.states[output, column, as_index(block[JOB, lane])] = value
        tally(job.moments, (RUNNING, output, column), value)
    mark_counts(block, lane, job, sizes)


@formula
def passed_output(block: Block, lane: Word, job: JobValue) -> Flag:
    """Whether the next output fell within the last move, and not at its end.

    Rounding is forgiven, except at a switch: `t > 2` turns true just after the output at 2.
    """
    time, now = unpack(job).times[as_index(block[NEXT_OUTPUT, lane])], block[TIME, lane]
    return ~reached(time, now) | ((time < now) & (now == block[SWITCH, lane]))


@formula
def shown_time(block: Block, lane: Word, job: JobValue) -> Real:
    """The lane's time, or that of the output which is due, from which it differs by rounding."""
    time, now = unpack(job).times[as_index(block[NEXT_OUTPUT, lane])], block[TIME, lane]
    return where(reached(now, time), time, now)


@formula
def carry_on(block: Block, lane: Word, job: JobValue) -> Flag:
    """Records an output that is due now. Returns whether there are more to come."""
    times = unpack(job).times
    with if_any(reached(block[TIME, lane], times[as_index(block[NEXT_OUTPUT, lane])])):
        record(block, lane, job, SIZE)
    output = as_index(block[NEXT_OUTPUT, lane])
    more = output < times.shape[0]
    with if_any(more):
        block[HORIZON, lane] = smaller(block[BARRIER, lane], times[output])
    return more


@formula
def retire(block: Block, lane: Word, job: JobValue, output: Word) -> None:
    """Saves how a replicate ended, and holds its state from this output on."""
    job = unpack(job)
    replicate, outputs = as_index(block[JOB, lane]), job.times.shape[0]
    for row in up_to(job.endings.shape[0] - job.watched.shape[0]):
        job.endings[row, replicate] = block[FAULT + row, lane]
    with if_any(job.final.shape[0] > 0):
        for row in up_to(job.final.shape[1]):
            job.final[replicate, row] = block[row, lane]
    with if_any(job.halts & (block[FAULT, lane] != 0)):
        job.halted[0] = 1
    with if_any(output < outputs):
        for column in up_to(job.states.shape[1]):
            value = block[column_row(job, column, SIZE), lane]
            with if_any(job.states.shape[2] > 0):
                for later in counting(output, outputs, 1):
                    job.states[later, column, replicate] = value
            tally(job.moments, (STOPPED, output, column), value)


@formula
def close_gap(block: Block, lane: Word, lanes: Word, job: JobValue) -> Word:
    """Moves the last lane into a free one, so that those in use stay together. Returns how many."""
    last = lanes - 1
    with if_any(lane < last):
        for row in up_to(unpack(job).initial.shape[1]):
            block[row, lane] = block[row, last]
    return last
