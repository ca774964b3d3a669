"""A large model's tables, laid out as compiled code reads them. Places are kept as whole words."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from popdsl.runtime.guards import NEGLIGIBLE
from popdsl.runtime.simd.formulas import Pair, Strip, Word

# A table of rates starts with these runs, which have a cell for each channel. The bare factors and
# carriers are those with every size at zero. The last run holds single cells.
BARE_FACTOR, BARE_CARRIER, FLOOR, FAULTS, FIRST_CHANGE, LAST_CHANGE, SINGLES = range(7)
MAY_FAIL, TILE_EFFECTS, SPECIES_TILES = range(3)
# A change says which species an event changes, by how much, and which tiles are that species'.
CHANGED, AMOUNT, FIRST_TILE, LAST_TILE = range(CHANGE_CELLS := 4)

_HUGE = 1e100  # stands for an infinite coefficient, which could not be taken off again


def pack_terms(terms: Sequence[Sequence[float]]) -> np.ndarray:
    """Each term is a row and its coefficients."""
    table = np.fromiter(chain.from_iterable(terms), float)
    lengths = np.fromiter(map(len, terms), int)
    rows = lengths.cumsum() - lengths
    table.view(np.int64)[rows] = table[rows]
    return table


class Rate(NamedTuple):
    """A channel. Its rate is the carrier's size, or 1, times (constant + Σ effect × size)."""

    changes: Mapping[str, int]
    carrier: str | None
    constant: float
    effects: Mapping[str, float]
    fault: int
    clipped: bool = False  # the bracket is held at zero, where a negative one would be a fault


def run_length(cells: Word) -> Word:
    """Rounded up to whole strips."""
    return (cells + (Strip.lanes - 1)) & -Strip.lanes


def pack_rates(species: Sequence[str], rates: Sequence[Rate]) -> np.ndarray:
    """The runs, each species' first tile, the changes, the tiles' places and their effects."""
    index, length = {name: number for number, name in enumerate(species)}, run_length(len(rates))
    owners, places, effects = _tiles(index, rates, length)
    changes = [(index[name], amount) for rate in rates for name, amount in rate.changes.items()]
    changed, amounts = np.array(changes, int).reshape(-1, 2).T

    at_firsts = (SINGLES + 1) * length
    at_changes = at_firsts + len(species) + 1
    at_places = at_changes + CHANGE_CELLS * len(changes)
    at_effects = run_length(at_places + len(places))
    table = np.append(np.zeros(at_effects), effects)
    words = table.view(np.int64)
    firsts = at_places + np.searchsorted(owners, np.arange(len(species) + 1))
    words[at_firsts:at_changes], words[at_places : at_places + len(places)] = firsts, places
    columns = changed, amounts.astype(float).view(np.int64), firsts[changed], firsts[changed + 1]
    words[at_changes:at_places] = np.transpose(columns).ravel()

    ends = at_changes + CHANGE_CELLS * np.cumsum([0, *(len(rate.changes) for rate in rates)])
    constants = np.clip([rate.constant for rate in rates], -_HUGE, _HUGE)
    may_fail = not (np.append(constants, effects) >= 0).all()
    for cells, run, values in (
        (table, BARE_FACTOR, constants),
        (table, BARE_CARRIER, [rate.carrier is None for rate in rates]),
        (table, FLOOR, [-np.inf if rate.clipped else -NEGLIGIBLE for rate in rates]),
        (table, FAULTS, [rate.fault for rate in rates]),
        (words, FIRST_CHANGE, ends[:-1]),
        (words, LAST_CHANGE, ends[1:]),
        (words, SINGLES, [may_fail, at_effects - Pair.lanes * at_places, at_firsts]),
    ):
        cells[run * length :][: len(values)] = values
    return table


def _tiles(
    index: Mapping[str, int], rates: Sequence[Rate], length: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tile is what one individual adds to a few neighbouring factors or carriers.

    Returns the species, the first cell and the effects of each, in the order of the species.
    """
    carried = [{rate.carrier: 1.0} if rate.carrier else {} for rate in rates]
    sources = [*(rate.effects for rate in rates), *carried]
    cells = np.add.outer([BARE_FACTOR * length, BARE_CARRIER * length], np.arange(len(rates)))
    cells = np.repeat(cells, list(map(len, sources)))
    species = np.fromiter(map(index.__getitem__, chain.from_iterable(sources)), int)
    amounts = np.fromiter(chain.from_iterable(each.values() for each in sources), float)
    keys, tile = np.unique(species * 2 * length + cells - cells % Pair.lanes, return_inverse=True)
    effects = np.zeros((len(keys), Pair.lanes))
    effects[tile, cells % Pair.lanes] = np.clip(amounts, -_HUGE, _HUGE)
    return keys // (2 * length), keys % (2 * length), effects
