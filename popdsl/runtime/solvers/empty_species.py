"""In an ODE, flows cannot take from an empty species faster than it is fed."""

from collections.abc import Iterator

from popdsl.runtime import directory as at
from popdsl.runtime.simd.arrays import as_index, as_real
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Real, Word, to_bits, where
from popdsl.runtime.simd.routines import Rounds, Variable, counting, if_any, routine, up_to

_MOST_SWEEPS = 1000


@routine
def limit_outflows(block: Block, lanes: Word) -> None:
    """Slows the flows that drain an empty species, and corrects the trial state's derivatives.

    Slowing a flow may leave another species short. The sweeps go down and up in turn, so that two
    settle a chain of patches that runs either way.
    """
    work, populations = as_index(block[at.TRIAL]), as_index(block[at.POPULATIONS])
    slopes = work + as_index(block[at.SPECIES])
    for lane in up_to(lanes):
        with Rounds(block) as sweeps:
            is_upward = (as_index(sweeps.finished) & 1) != 0
            for place in up_to(populations):
                index = where(is_upward, place, populations - 1 - place)
                is_empty = block[work + index, lane] <= 0.0
                with if_any(is_empty & (block[slopes + index, lane] < 0.0)):
                    _slow_drains(block, lane, slopes, index)
                    sweeps.again_if(sweeps.finished < _MOST_SWEEPS - 1.0)


def _slow_drains(block: Block, lane: Word, slopes: Word, short: Word) -> None:
    rates, drain = as_index(block[at.RATE]), Variable(as_real(lane * 0))
    for _, gain in _gains(block, lane, short):
        drain.value += where(gain < 0.0, gain, 0.0)
    excess = block[slopes + short, lane] / drain.value
    for flow, gain in _gains(block, lane, short):
        with if_any(gain < 0.0):
            cut = block[rates + flow, lane] * where(excess < 1.0, excess, 1.0)
            block[rates + flow, lane] -= cut
            for row in _stretch(block, at.FIRST_CHANGE, flow):
                _, species, amount = _change(block, row)
                block[slopes + species, lane] -= amount * cut
    block[slopes + short, lane] = 0.0


def _gains(block: Block, lane: Word, species: Word) -> Iterator[tuple[Word, Real]]:
    """Each flow that changes the species, and what it adds in unit time."""
    for place in _stretch(block, at.FIRST_BY_SPECIES, species):
        flow, _, amount = _change(block, _entry(block, at.BY_SPECIES, place))
        yield flow, amount * block[as_index(block[at.RATE]) + flow, lane]


def _stretch(block: Block, firsts: tuple[int, int], owner: Word) -> Iterator[Word]:
    return counting(_entry(block, firsts, owner), _entry(block, firsts, owner + 1), 1)


def _change(block: Block, row: Word) -> tuple[Word, Word, Real]:
    flow, species, amount = (_entry(block, at.CHANGES, 3 * row + column) for column in range(3))
    return flow, species, as_real(amount)


def _entry(block: Block, table: tuple[int, int], place: Word) -> Word:
    """A table's first cell holds its length."""
    return to_bits(block[0, as_index(block[table]) + 1 + place])
