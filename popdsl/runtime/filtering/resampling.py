"""Systematic resampling (Kitagawa 1996), and what a visit's weights say as a whole.

A particle's *reach* is the weight up to and including it, in units of slots, less one uniform
draw. Each slot takes the first particle whose reach is beyond it, so relatives stay side by side.
"""

import math
from typing import Any

from popdsl.runtime.filtering.memory import (
    BLAMED,
    CONDITIONAL,
    EFFECTIVE,
    FAILED,
    FAILURES,
    LAST_POSSIBLE,
    LINEAGE_VISITS,
    LINEAGES,
    LUCK,
    MEAN,
    OFFSET,
    SCALE,
    SCATTER,
    SPREAD,
    SQUARES,
    TOP,
    TOTAL,
    WANTS_MORE,
    Own,
    opened,
    real_lanes,
    slot_of,
)
from popdsl.runtime.maths import exp, floor, greater, log
from popdsl.runtime.simd.arrays import JobValue, as_index, as_real, unpack
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, instruction, where, zero_for
from popdsl.runtime.simd.routines import (
    Rounds,
    Variable,
    all_lanes,
    counting,
    if_any,
    up_to,
)

_LUCKS = 2.0**20  # the draw keeps clear of 0 and 1, so that rounding leaves no slot empty


def _reach(shared: Any, side: Word, chunk: Word, lane: Word) -> Real:
    cumulated = shared.cumulated[side, slot_of(shared, chunk, lane)]
    return shared.ladder[chunk, OFFSET] + shared.ladder[chunk, SCALE] * cumulated


@formula
def find_ancestors(shared: JobValue, own: JobValue, visit: Word, chunk: Word) -> None:
    """Without a branch: marks each particle's first slot, and then takes a running maximum."""
    shared, slots = opened(shared), unpack(own, Own).slots
    lanes, ancestors, start = shared.lanes, shared.ancestors, chunk * shared.lanes
    first, real = as_real(start), as_real(real_lanes(shared, chunk))
    for lane in all_lanes(lanes):
        ancestors[slot_of(shared, chunk, lane)] = shared.sources[chunk] * lanes
    for source in counting(shared.sources[chunk], shared.sources[chunk + 1] + 1, 1):
        before, within = Variable(lanes * 0), Variable(lanes * 0)
        for lane in all_lanes(lanes):
            slots[lane] = slot = (
                instruction("ceil", _reach(shared, visit & 1, source, lane)) - first
            )
            before.value += instruction("ctpop", (slot <= 0.0).as_mask())
            within.value += instruction("ctpop", (slot < real).as_mask())
        ancestors[start] += before.value
        for lane in counting(before.value, within.value, 1):
            ancestors[start + as_index(slots[lane])] = source * lanes + lane + 1
    latest = Variable(lanes * 0)
    for slot in counting(start, start + lanes, 1):
        ancestors[slot] = latest.value = instruction("smax", latest.value, ancestors[slot])


@formula
def conclude(block: Block, shared: JobValue, visit: Word) -> Flag:
    """Joins the chunks in their order. Returns whether the filter can go on."""
    shared = opened(shared)
    table, found, chunks = shared.chunks, shared.visits, shared.chunks.shape[0]
    top, blamed = Variable(zero_for(visit) - math.inf), Variable(zero_for(visit) - 1.0)
    is_complete = Variable(visit >= 0)
    for chunk in up_to(chunks):
        top.value = greater(top.value, table[chunk, TOP])
        blamed.value = greater(blamed.value, table[chunk, LAST_POSSIBLE])
        is_complete.value &= table[chunk, WANTS_MORE] == 0.0
    with if_any(is_complete.value):
        _note_failures(shared, visit)
        found[visit, CONDITIONAL], found[visit, BLAMED] = -math.inf, blamed.value + 1.0
    goes_on = is_complete.value & (top.value > -math.inf)
    with if_any(goes_on):
        total, squares = Variable(zero_for(visit)), Variable(zero_for(visit))
        for chunk in up_to(chunks):
            scale = shared.ladder[chunk, SCALE] = exp(table[chunk, TOP] - top.value)
            total.value += scale * table[chunk, TOTAL]
            squares.value += scale * scale * table[chunk, SQUARES]
        found[visit, CONDITIONAL] = top.value + log(total.value / as_real(shared.particles))
        found[visit, EFFECTIVE] = total.value * total.value / squares.value
        _join_moments(shared, visit, total.value)
        _build_ladder(block, shared, total.value)
        _follow_lineages(shared, visit)
    return goes_on


def _note_failures(shared: Any, visit: Word) -> None:
    failed, chunks = shared.failed, shared.chunks.shape[0]
    shared.visits[visit, FAILURES] = 0.0
    for chunk in up_to(chunks):
        with if_any(shared.chunks[chunk, FAILED] > 0.0):
            shared.visits[visit, FAILURES] += shared.chunks[chunk, FAILED]
            with if_any(failed[chunks, 0] == 0.0):
                for row in up_to(failed.shape[1]):
                    failed[chunks, row] = failed[chunk, row]


def _join_moments(shared: Any, visit: Word, total: Real) -> None:
    """Chan, Golub and LeVeque's (1979) update."""
    for column in up_to(shared.shown.shape[0]):
        weight, mean, scatter = (Variable(zero_for(visit)) for _ in range(3))
        for chunk in up_to(shared.chunks.shape[0]):
            scale = shared.ladder[chunk, SCALE]
            with if_any((added := scale * shared.chunks[chunk, TOTAL]) > 0.0):
                gap = shared.partial[chunk, column, MEAN] - mean.value
                share = added / (weight.value + added)
                between = weight.value * share * gap * gap
                scatter.value += scale * shared.partial[chunk, column, SCATTER] + between
                mean.value += share * gap
                weight.value += added
        shared.moments[visit, column, MEAN] = mean.value
        shared.moments[visit, column, SCATTER] = scatter.value / total


def _build_ladder(block: Block, shared: Any, total: Real) -> None:
    ladder, chunks = shared.ladder, shared.chunks.shape[0]
    unit = as_real(shared.particles) / total
    ladder[0, OFFSET] = -(floor(shared.chunks[0, LUCK] * _LUCKS) + 0.5) / _LUCKS
    for chunk in up_to(chunks):
        scale = ladder[chunk, SCALE] = ladder[chunk, SCALE] * unit
        ladder[chunk + 1, OFFSET] = ladder[chunk, OFFSET] + scale * shared.chunks[chunk, TOTAL]
    source = Variable(chunks * 0)
    for chunk in up_to(chunks + 1):
        slot = as_real(instruction("smin", chunk * shared.lanes, shared.particles - 1))
        with Rounds(block) as rounds:
            is_short = (ladder[source.value + 1, OFFSET] <= slot) & (source.value + 1 < chunks)
            source.value += is_short.as_word()
            rounds.again_if(is_short)
        shared.sources[chunk] = source.value


def _follow_lineages(shared: Any, visit: Word) -> None:
    """How unequal the descendants of equal groups of particles have become.

    That measures the noise in the likelihood since the groups were drawn (Chan and Lai 2013). The
    lineages take turns at starting afresh, before all particles share one ancestor.
    """
    edges, groups = shared.edges, shared.edges.shape[1] - 1
    size, lanes, origin = as_real(shared.particles), as_real(shared.lanes), shared.ladder[0, OFFSET]
    turns = as_real(visit) / LINEAGE_VISITS
    for lineage in up_to(edges.shape[0]):
        cycles = (turns - as_real(lineage)) / LINEAGES
        is_new = (visit == 0) | (cycles == floor(cycles))
        spread, earlier = Variable(zero_for(visit)), Variable(zero_for(visit))
        for group in counting(groups * 0 + 1, groups + 1, 1):
            even = floor(as_real(group) * size / as_real(groups))
            edge = where(is_new, even, edges[lineage, group])
            last = greater(edge - 1.0, 0.0)
            chunk = as_index(last / lanes)
            reach = _reach(shared, (visit + 1) & 1, chunk, as_index(last) - chunk * shared.lanes)
            reach = where(edge > 0.0, reach, origin)
            edges[lineage, group] = instruction("ceil", reach)
            gain = (reach - origin - even) / size
            spread.value += (gain - earlier.value) * (gain - earlier.value)
            earlier.value = gain
        shared.visits[visit, lineage + SPREAD] = spread.value / (1.0 - 1.0 / as_real(groups))
