"""The species and elements of a model, grouped into populations.

Those that feed one another in a circle are one population: a strongly connected component of the
life-cycle graph (Caswell 2001, section 4.5). What is only eaten or infected does not feed its
consumer, since it cannot bring an absent consumer back. A class that the circle does not pass
through, such as a sink patch or a stage past breeding, joins the one population that feeds it.
It stays apart if it is a mere tally, or is fed by an infection or by several kinds of species.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import sympy

from popdsl.model.arrays import Arrays, Terms
from popdsl.model.expressions import TIME, symbol
from popdsl.model.feeding import Feeding, only_accumulates
from popdsl.model.indices import Shapes, free_loops, subscripts_of
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.series import Past

_FEW_NODES = 100  # for these, importing SciPy would take longer than all the rest
_RELAY, _MIXED = -1, -2  # kinds, beside the number of a species' declaration


@dataclass(frozen=True, eq=False)
class Populations:
    """They are numbered in the order of their first species.

    One is *gone for good* once it has fallen to zero in all its species and nothing can bring it
    back: it is not `open`, it has been empty for its `memory`, and so have all that feed it.
    """

    of: np.ndarray  # [species]: its population
    open: np.ndarray  # [population]: immigration or events may always refill it
    memory: np.ndarray  # [population]: the longest delay by which it reproduces
    # (fed, feeder), each after the pairs that feed the feeder. Numbers past the last are relays.
    links: tuple[tuple[int, int], ...] = ()

    def __len__(self) -> int:
        return len(self.open)

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The places of each one's species."""
        return np.split(np.argsort(self.of, kind="stable"), np.bincount(self.of).cumsum())[:-1]

    @property
    def are_species(self) -> bool:
        """Whether each is one species, which no other feeds."""
        return len(self) == len(self.of) and not self.links

    def named(self, species: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [tuple(species[place] for place in places.tolist()) for places in self.members]

    def gone_since(self, emptied: np.ndarray) -> np.ndarray:
        """[population, replicate]: when it was gone for good, or infinity.

        `emptied` is [species, replicate]: since when it has been zero. That is infinity if it is
        present, and minus infinity if it never was.
        """
        if len(self) in (1, len(self.of)):
            own = emptied.max(axis=0, keepdims=True) if len(self) == 1 else emptied.copy()
        else:
            np.maximum.at(
                own := np.full((len(self), emptied.shape[1]), -math.inf), self.of, emptied
            )
        own += self.memory[:, None]
        relays: dict[int, Any] = defaultdict(lambda: -math.inf)
        is_never = (own == -math.inf) | self.open[:, None]
        for fed, feeder in self.links:
            into, source = (own if n < len(self) else relays for n in (fed, feeder))
            into[fed] = np.maximum(into[fed], source[feeder])
        own[is_never] = math.inf
        return own


class _Gains(NamedTuple):
    """Of one form. Each is a column, of the numbers of nodes."""

    targets: np.ndarray
    needs: np.ndarray  # [need, gain]
    taken: np.ndarray  # [need]


def populations(model: Model, until: float = math.inf, varied: Iterable[str] = ()) -> Populations:
    """At the model's values, but for those `varied`. What stops before `until` leaves none open."""
    arrays = [name.partition("[")[0] for name in varied]
    changing = model.changing_parameters(
        [*arrays, *model.shapes.elements(*arrays * (not model.has_loops))]
    )
    values = model.values()
    fixed = frozenset(constant.name for constant in model.constants) - changing
    zeros = frozenset(name for name in fixed if not values[name].any())
    return _Graph(model, _feeding(model.as_declared(), fixed, zeros), until).populations()


_feeding = lru_cache(maxsize=8)(Feeding)


class _Graph:
    """Its nodes are the species, element by element, and then the relays."""

    def __init__(self, model: Model, feeding: Feeding, until: float) -> None:
        shapes = model.shapes if model.has_loops else Shapes()
        self._shapes = shapes = replace(shapes, axes={**shapes.axes, **feeding.relays})
        known = {symbol(name): value for name, value in model.values().items()} | {TIME: until}
        self._arrays = Arrays(shapes, known, 0, evaluate_quickly)
        names = [each.name for each in model.populations if not each.is_variable]
        sizes = [shapes.size(name) for name in (*names, *feeding.relays)]
        self._first = dict(zip([*names, *feeding.relays], np.cumsum([0, *sizes]), strict=False))
        self._count, self._species = sum(sizes), sum(sizes[: len(names)])
        arrays: dict[str, int] = {}  # elements that were written out are still of one kind
        kinds = [arrays.setdefault(name.partition("[")[0], len(arrays)) for name in names]
        self._kinds = np.repeat(np.array(kinds + [_RELAY] * len(feeding.relays), int), sizes)
        tallies = only_accumulates(model)
        self._is_tally = np.repeat(np.array([n in tallies for n in self._first], bool), sizes)
        self._open, self._memory = np.zeros(self._count, bool), np.zeros(self._count)
        self._gains = list(self._numbered(feeding))

    def _numbered(self, feeding: Feeding) -> Iterator[_Gains]:
        forms, arrays = defaultdict(list), self._arrays
        for target, needs, taken, domain in feeding.gains:
            terms, ordered = arrays.terms(domain), [*taken, *(needs - taken)]
            present = (need.args[0] if isinstance(need, Past) else need for need in ordered)
            rows = self._nodes([target, *present], terms)
            self._open[rows[0]] |= not needs
            for lag in (need.args[1] for need in needs if isinstance(need, Past)):
                longest = np.max(arrays.whole(lag, free_loops(lag)))
                self._memory[rows[0]] = np.maximum(self._memory[rows[0]], longest)
            forms[len(needs), len(taken)].append(rows)
        for (needed, used_up), parts in forms.items():
            if needed:
                rows = np.hstack(parts)
                yield _Gains(rows[0], rows[1:], np.arange(needed) < used_up)

    def _nodes(self, elements: list[sympy.Symbol], terms: Terms) -> np.ndarray:
        """[element, term]. A subscript that changes as the run goes may be any member."""
        rows = np.zeros((0, terms.length), int)
        for element in elements:
            first, size = self._first[element.name], self._shapes.size(element.name)
            used = sympy.Tuple(*subscripts_of(element)).free_symbols
            if TIME in used or not used <= self._arrays.known.keys():
                rows, places = rows.repeat(size, axis=1), np.tile(np.arange(size), terms.length)
                terms = Terms(terms.loops, terms.positions.repeat(size, axis=1))
            else:
                places = self._arrays.places(element, terms) if size > 1 else np.zeros(1, int)
            rows = np.vstack([rows, np.broadcast_to(first + places, terms.length)])
        return rows

    def _components(self, counted: list[np.ndarray]) -> np.ndarray:
        """The strong component of each node, by the needs that are `counted`."""
        edges = [np.zeros((2, 0), int)]
        for (targets, needs, _), counts in zip(self._gains, counted, strict=True):
            counts = counts & (needs != targets).all(axis=0)
            edges.append(np.array([needs[counts], np.broadcast_to(targets, needs.shape)[counts]]))
        return _strong_components(self._count, *np.hstack(edges))

    def _circles(self) -> tuple[np.ndarray, set[int]]:
        """Each node's component, and those that live by converting others, as an infection does."""
        agents = [~gains.taken[:, None] | gains.taken.all() for gains in self._gains]
        part = self._components(agents)
        converts = [
            ((part[gains.needs] == part[gains.targets]) & ~gains.taken[:, None]).any(axis=0)
            for gains in self._gains
        ]
        part = self._components([a | ~c for a, c in zip(agents, converts, strict=True)])
        converters = set()
        for (targets, needs, taken), is_so in zip(self._gains, converts, strict=True):
            is_so &= (part[needs[taken]] != part[targets]).any(axis=0)
            converters.update(part[targets[is_so]].tolist())
        return part, converters

    def _feeders(self, part: np.ndarray) -> dict[int, list[int]]:
        """Of each component: those that can add to it while it is empty. Feeders come first."""
        found = defaultdict(list)
        for targets, needs, _ in self._gains:
            outside = (part[needs] != part[targets]).all(axis=0) & (needs != targets).all(axis=0)
            pairs = np.unique(part[targets[outside]] * self._count + part[needs[:, outside]])
            for fed, feeder in zip(*np.array(np.divmod(pairs, self._count)).tolist(), strict=True):
                found[fed].append(feeder)
        return {fed: found[fed] for fed in TopologicalSorter(found).static_order()}

    def populations(self) -> Populations:
        part, converters = self._circles()
        kinds, is_tally = np.full(self._count, _RELAY), np.ones(self._count, bool)
        np.maximum.at(kinds, part, self._kinds)
        np.logical_and.at(is_tally, part, self._is_tally)
        joined = _Joined(kinds.tolist(), converters)
        for fed, feeders in self._feeders(part).items():
            joined.add(fed, feeders, is_tally[fed])
        roots = np.array([joined.root(each) for each in part.tolist()], int)
        _, firsts, inverse = np.unique(roots, return_index=True, return_inverse=True)
        of = np.argsort(np.argsort(firsts))[inverse]
        is_open, memory = np.zeros(len(firsts), bool), np.zeros(len(firsts))
        is_open[of[self._open]] = True
        np.maximum.at(memory, of, self._memory)
        numbers = np.zeros(self._count, int)
        numbers[part] = of
        pairs = ((fed, each) for fed, feeders in joined.apart.items() for each in feeders)
        links = [(a, b) for a, b in numbers[np.array(list(pairs), int)].tolist() if a != b]
        for fed, feeder in links:
            is_open[fed] |= is_open[feeder]
        count = int((firsts < self._species).sum())
        return Populations(of[: self._species], is_open[:count], memory[:count], tuple(links))


class _Joined:
    """Components, as they join those that feed them: a union-find structure."""

    def __init__(self, kinds: list[int], converters: set[int]) -> None:
        self.apart: dict[int, set[int]] = {}  # the feeders of those that did not join
        self._kinds, self._converters, self._parents = kinds, converters, list(range(len(kinds)))
        self._relays = {number for number, kind in enumerate(kinds) if kind == _RELAY}

    def root(self, part: int) -> int:
        while (parent := self._parents[part]) != part:
            self._parents[part], part = self._parents[parent], parent
        return part

    def add(self, fed: int, feeders: list[int], is_tally: bool) -> None:
        if not (roots := set(map(self.root, feeders))):
            return
        kinds = {self._kinds[each] for each in roots}
        has_one = len(roots) == 1 and roots.isdisjoint(self._relays)
        if kinds == {self._kinds[fed]} and fed not in self._relays:  # patches of one species
            self._join(fed, roots)
        elif has_one and (fed in self._relays or not (is_tally or roots & self._converters)):
            self._parents[fed] = roots.pop()
        else:
            self.apart[fed] = roots
            if fed in self._relays:
                self._kinds[fed] = kinds.pop() if len(kinds) == 1 else _MIXED

    def _join(self, fed: int, roots: set[int]) -> None:
        while roots:
            if (each := self.root(roots.pop())) != fed:
                self._parents[each] = fed
                roots |= self.apart.pop(each, set()) if each in self._relays else set()


def _strong_components(count: int, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if not len(sources):
        return np.arange(count)
    if count <= _FEW_NODES:
        reach = np.eye(count)
        reach[sources, targets] = 1
        for _ in range(count.bit_length()):
            reach = np.sign(reach @ reach)
        return (reach * reach.T).argmax(axis=1)
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(sources), bool), (sources, targets)), (count, count))
    return csgraph.connected_components(graph, connection="strong")[1].astype(int)
