"""In an ODE, flows cannot take from an empty species faster than it is fed."""

from popdsl.runtime import directory as at
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.jit import compiled, inlined
from popdsl.runtime.simd.table_views import word_rows, words

_MOST_SWEEPS = 1000


@compiled
def limit_outflows(block: Block, lanes: int) -> None:
    """Slows the flows that drain an empty species, and corrects the trial state's derivatives.

    Slowing a flow may leave another species short. The sweeps go down and up in turn, so that two
    settle a chain of patches that runs either way.
    """
    work, species = int(block[at.TRIAL]), int(block[at.SPECIES])
    populations = int(block[at.POPULATIONS])
    for lane in range(lanes):
        for sweep in range(_MOST_SWEEPS):
            settled = True
            for place in range(populations):
                index = place if sweep & 1 else populations - 1 - place
                if block[work + index, lane] <= 0 and block[work + species + index, lane] < 0:
                    _slow_drains(block, lane, work + species, index)
                    settled = False
            if settled:
                break


@inlined
def _slow_drains(block: Block, lane: int, slopes: int, short: int) -> None:
    rates, changes = int(block[at.RATE]), word_rows(block, block[at.CHANGES], 3)
    firsts, entries = words(block, block[at.FIRST_CHANGE]), words(block, block[at.BY_SPECIES])
    places, drain = words(block, block[at.FIRST_BY_SPECIES]), 0.0
    for place in range(places[short], places[short + 1]):
        gain = changes[entries[place], 2] * block[rates + changes[entries[place], 0], lane]
        if gain < 0:
            drain += gain
    excess = block[slopes + short, lane] / drain
    for place in range(places[short], places[short + 1]):
        flow = changes[entries[place], 0]
        if changes[entries[place], 2] * block[rates + flow, lane] < 0:
            cut = block[rates + flow, lane] * (excess if excess < 1 else 1.0)
            block[rates + flow, lane] -= cut
            for other in range(firsts[flow], firsts[flow + 1]):
                block[slopes + changes[other, 1], lane] -= changes[other, 2] * cut
    block[slopes + short, lane] = 0.0
