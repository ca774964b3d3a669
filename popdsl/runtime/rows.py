"""The rows that every block has, and the job that fills it."""

from typing import NamedTuple

import numpy as np

from popdsl.runtime.simd.block import STREAM, STREAM_ROWS

(
    JOB,  # which of the job's replicates the lane holds
    ALERT,  # whether the last move needs a closer look
    BARRIER,  # no move passes this time: an event, a switch in a rate, or the end
    SWITCH,  # the barrier, if it is the first moment at which a test on t has a new answer
    HORIZON,  # a move that reaches this time raises the alert: the barrier or the next output
    NEXT_OUTPUT,
    STEP,  # the length of the next move, for methods that adapt it
    TOLERANCE,  # of the next step: looser than usual only to get past a corner
    USUAL_TOLERANCE,  # looser than wanted only while the path slides along a threshold
    ATTEMPTS,  # steps tried since the ODE solver's last review, or jumps until fresh sums
    STEPS_LEFT,  # before the ODE solver gives up
    STIFFNESS,
    HAZARD,  # left before the next exact jump, in tau-leaping
    STALLS,  # events in a row that let almost no time pass
    FAULT,
    FIRST_LOSS,  # the time that it took, or that the watched condition took to hold
    EARLIER,  # the time before the last move
    TIME,
    SIZE,
) = range(STREAM + STREAM_ROWS, STREAM + STREAM_ROWS + 19)
# From SIZE on come three runs with a row for each species: its size, its size before the last
# move, and whether it has been lost. The outputs follow, and then rows that depend on the model.
EMERGING = 2.0  # is added to that last mark while an ODE's species has barely left zero
LEEWAY = STEPS_LEFT  # how many may be born, die or move before a watched condition can hold
PAST = HAZARD  # where the lane's past lies; a method that jumps has no delays

# Settings that all lanes share lie just before the first row.
END, DURATION, CEILING, LONGEST_STEP, WANTED_TOLERANCE, SMALLEST_SIZE, NOISE_LEVEL = (
    (0, -place) for place in range(1, 8)
)

# Positive faults count from 1 into the `faults` of a program. In a loop, the fraction is the number
# of the term times this.
FAULT_TERM = 2.0**-25
# These need no model:
UNBOUNDED, ENDLESS_EVENTS, STUCK, STIFF, NO_ROOM = -1, -2, -3, -4, -5

COUNT, SHIFT, SUM, SQUARES = range(4)
RUNNING, STOPPED = range(2)


class Job(NamedTuple):
    """A run of consecutive replicates: what goes in, and the arrays that receive the results."""

    seed: int
    point: int  # of a sweep
    first_replicate: int
    hidden: int  # the last so many states are not shown: those that carry lags, and the counters
    counters: int  # of the events of named flows
    stops: bool  # at the first loss of a watched species, or when the module's condition holds
    together: bool  # what is watched is that those species are all zero
    halts: bool  # everything, at the first fault
    resumes: bool  # the replicates keep the streams that `initial` holds
    halted: np.ndarray  # [1]; another thread may set it
    initial: np.ndarray  # [replicate or 1, kept row]
    final: np.ndarray  # [replicate, kept row]; empty if the replicates will not go on
    watched: np.ndarray  # [species]
    times: np.ndarray  # [output]
    states: np.ndarray  # [output, column, replicate]; empty if they are not wanted
    moments: np.ndarray  # [RUNNING or STOPPED, output, column, COUNT to SQUARES]; or empty
    # [row, replicate]: those from FAULT to the outputs, then each species' time to its last loss
    endings: np.ndarray
