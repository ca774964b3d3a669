"""What the threads of one filter share.

The particles lie in *slots*, which are cut into *chunks* of as many lanes as a block takes. The
last chunk is filled up with particles of no weight. A *visit* moves them from one side of the
memory to the other, so it can be made again. A *strand* is a few chunks that take their turns with
one set of random streams. Nothing depends on which thread takes which strand.
"""

from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime.simd.arrays import JobValue, unpack
from popdsl.runtime.simd.formulas import Group, Word, instruction

# Of a chunk, at the last visit. Its weights are scaled so that the greatest, e^TOP, is 1.
TOP, TOTAL, SQUARES, LAST_POSSIBLE, FAILED, WANTS_MORE, LUCK = range(7)
# Of a visit. BLAMED is the count that left no particle, and SPREAD has a column for each lineage.
CONDITIONAL, EFFECTIVE, FAILURES, BLAMED, SPREAD = range(5)
LINEAGES, LINEAGE_VISITS = 2, 12
OFFSET, SCALE = range(2)
MEAN, SCATTER = range(2)
OPEN, REACHED, FINISHED, CLAIMS = range(4)  # lines of `turns`; CLAIMS has one for each strand
LINE = 8  # cells that the processor's cache keeps together

INVALID = -100  # a fault: less the number of a count, whose distribution had a wrong argument


class Shared(NamedTuple):
    particles: int
    lanes: int
    strand: int  # its number of chunks
    seed: int
    stream: int  # tells this filter's random numbers from those of others with the same seed
    first: int  # the visits to make now
    last: int
    times: np.ndarray  # [visit + 1]: the beginning, and then each visit's
    first_count: np.ndarray  # [visit + 1]
    values: np.ndarray  # [count]
    laws: np.ndarray  # [count, the number of its law and then the row of each argument]
    carried: np.ndarray  # the rows of the block that make a particle
    shown: np.ndarray  # the rows whose means and variances are wanted
    states: np.ndarray  # [side, carried row, slot]
    streams: np.ndarray  # [side, strand, word, lane]
    pasts: np.ndarray  # [side, slot, cell], for delays in continuous time
    cumulated: np.ndarray  # [side, slot]: the weights, summed within each chunk
    ancestors: np.ndarray  # [slot]
    chunks: np.ndarray  # [chunk, TOP to LUCK]
    partial: np.ndarray  # [chunk, shown row, MEAN or SCATTER]
    failed: np.ndarray  # [chunk, row of a job's endings]; a last line keeps the first failure
    ladder: np.ndarray  # [chunk + 1, OFFSET or SCALE]: turns cumulated weights into slots
    sources: np.ndarray  # [chunk + 1]: the chunk that holds the ancestor of its first slot
    edges: np.ndarray  # [lineage, group + 1]: the slots at which groups of relatives begin
    visits: np.ndarray  # [visit, CONDITIONAL to SPREAD and on]
    moments: np.ndarray  # [visit, shown row, MEAN or SCATTER]
    turns: np.ndarray  # [OPEN to CLAIMS and on, LINE]


class Own(NamedTuple):
    """What one thread has to itself, beside its block and its job."""

    home: int  # it takes so many strands from this one on, before it helps the others
    share: int
    weights: np.ndarray  # [lane]
    slots: np.ndarray  # [lane]


def opened(shared: JobValue) -> Any:
    return unpack(shared, Shared)


def beyond(first: Word, lane: Word) -> Word:
    """A group of lanes stays a group."""
    return type(lane).at(first + lane) if isinstance(lane, Group) else first + lane


def slot_of(shared: Any, chunk: Word, lane: Word) -> Word:
    return beyond(chunk * shared.lanes, lane)


def real_lanes(shared: Any, chunk: Word) -> Word:
    return instruction("smin", shared.lanes, shared.particles - chunk * shared.lanes)
