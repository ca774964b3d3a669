"""Equilibria that cannot be followed, as in a large model: they are matched between analyses."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from popdsl.analysis.continuation.changes import Finding, Outline, Turnover, roundest
from popdsl.analysis.continuation.curve import Coordinates, Curve, Node, Reading, Span
from popdsl.analysis.continuation.path import Event, Path
from popdsl.analysis.results import Equilibrium, resident_modes

Equilibria = Sequence[Equilibrium]
Solve = Callable[[float], Equilibria | None]  # None if there is no analysis at that value

_HALVINGS = 24


class Probe(NamedTuple):
    value: float
    equilibria: Equilibria


def vector(equilibrium: Equilibrium) -> np.ndarray:
    return np.array(list(equilibrium.state.values()))


def alike(equilibrium: Equilibrium, others: Equilibria) -> list[Equilibrium]:
    """Those with the same species present."""
    absent, continuum = equilibrium.invasion.keys(), equilibrium.continuum
    return [e for e in others if e.invasion.keys() == absent and e.continuum == continuum]


class Chain(Curve):
    """One equilibrium at each of several values. A point is only the value's place."""

    is_sampled, precision = True, 1e-8

    def __init__(
        self, span: Span, present: tuple[str, ...], scales: Coordinates, solve: Solve, staged: bool
    ) -> None:
        super().__init__(span, present)
        self._scales, self._solve, self._staged = scales, solve, staged
        self.known: dict[float, Equilibrium] = {}

    def add(self, value: float, equilibrium: Equilibrium) -> Node:
        self.known[self.span.place(value)] = equilibrium
        return Node(self, np.array([self.span.place(value)]), np.ones(1))

    def distance(self, node: Node, equilibrium: Equilibrium) -> float:
        one, other = (self._scales.of(vector(e)) for e in (self.known[node.place], equilibrium))
        return float(np.nan_to_num(abs(one - other)).max(initial=0))

    def between(self, one: Node, other: Node, share: float) -> Node | None:
        low, width = one.place, other.place - one.place
        # The wider choice finds a whole number, if no other value has a meaning.
        for aim, room in (
            (share, 0.1 * min(share, 1 - share, 0.1 * abs(width) + 1e-3)),
            (0.5, 0.4),
        ):
            ends = (self.span.value(low + width * (aim + x)) for x in (-room, room))
            value = roundest(*sorted(ends))
            if found := alike(self.known[one.place], self._solve(value) or ()):
                return self.add(
                    value, min(found, key=lambda e: self.distance(one, e) + self.distance(other, e))
                )
        return None

    def read(self, point: np.ndarray) -> Reading:
        known = self.known[float(point[-1])]
        if known.continuum:  # the point that stands for it is arbitrary, and so are its changes
            return Reading(vector(known)[None], None, {}, known=known.stability)
        rates = known.invasion
        ranked = sorted(rates, key=rates.__getitem__) if self._staged else []
        groups = [tuple(same) for _, same in groupby(ranked, rates.get)]
        stages = {name: group for group in groups for name in group}
        return Reading(
            vector(known)[None], resident_modes(known), rates, stages, known=known.stability
        )


def chained(
    probes: Sequence[Probe], new: Callable[[tuple[str, ...]], Chain]
) -> dict[Equilibrium, Path]:
    """Joins each equilibrium to the nearest of its sort at the value before."""
    paths: dict[Equilibrium, Path] = {}
    earlier: Equilibria = ()
    for value, equilibria in probes:
        pairs = [(old, now) for now in equilibria for old in alike(now, earlier)]
        pairs.sort(
            key=lambda pair: _chain(paths[pair[0]]).distance(paths[pair[0]].nodes[-1], pair[1])
        )
        taken = set()
        for old, now in pairs:
            if old not in taken and now not in paths:
                taken.add(old)
                paths[now] = paths[old]
        for now in equilibria:
            if now not in paths:
                chain = new(now.present)
                paths[now] = Path([chain.add(value, now)], ("edge", "edge"))
            elif (node := _chain(paths[now]).add(value, now)).place > paths[now].nodes[-1].place:
                paths[now].nodes.append(node)
        earlier = equilibria
    return paths


def _chain(path: Path) -> Chain:
    assert isinstance(path.curve, Chain)
    return path.curve


def turnovers(
    path: Path, probes: Sequence[Probe], solve: Solve, found: Sequence[Finding]
) -> Iterator[Finding]:
    """Where the number of equilibria of its sort changes at its ends, unless by an invasion."""
    chain = _chain(path)
    places = [chain.span.place(probe.value) for probe in probes]
    for end, way in ((path.nodes[0], -1), (path.nodes[-1], 1)):
        index, known = places.index(end.place), chain.known[end.place]
        if known.continuum or not 0 <= index + way < len(probes):
            continue
        (inside, own), (outside, others) = probes[index], probes[index + way]
        count = len(alike(known, own))
        is_invasion = any(
            each.kind == "invasion"
            and set(each.node.curve.present) < set(chain.present)
            and (each.node.value - inside) * (each.node.value - outside) <= 0
            for each in found
        )
        if is_invasion or len(alike(known, others)) >= count:
            continue
        for _ in range(_HALVINGS):
            middle = roundest(*sorted(inside + x * (outside - inside) for x in (0.45, 0.55)))
            if (equilibria := solve(middle)) is None:
                break
            is_there = len(alike(known, equilibria)) >= count
            inside, outside = (middle, outside) if is_there else (inside, middle)
        detail, ends = Turnover(Outline.of(end), None, way < 0), (inside, outside)
        yield Finding("existence", Event(end, end), detail, interval=(min(ends), max(ends)))
