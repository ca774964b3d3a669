"""A curve followed by pseudo-arclength continuation, and the places where its stability changes.

See Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.continuation.curve import Curve, Node, heights

# It left the sweep; came round to its start; let a size go to zero or infinity at one value; met
# what the curve knows to be its end; could go no further; or was given up.
Ending = Literal["edge", "closed", "tail", "end", "lost", "unfinished"]

SIDESTEP = 5e-3  # onto a branch that leaves another
_FIRST_STEP = 0.02
_LONGEST_STRIDE, _LONGEST_IN_TAIL = 0.15, 0.6
_SHARPEST, _GENTLE = np.cos(0.3), np.cos(0.12)  # the turn in one step
_FARTHEST = 25.0  # e^100 times the usual size, or that much less
_ASIDE = 1e-3  # far enough from a change to show which way the swept value goes
_MOST_WAYS = 8
_NARROWEST_DIP = 1e-4


class Event(NamedTuple):
    """Neighbouring nodes, between which some gauges change sign."""

    before: Node
    after: Node

    @property
    def crossing(self) -> list[Hashable]:
        return _crossing(*self)


@dataclass(eq=False)
class Path:
    nodes: list[Node]
    endings: tuple[Ending, Ending]
    events: list[Event] = field(default_factory=list)
    _points: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def through(cls, seed: Node) -> "Path":
        onward, last = _march(seed)
        if last == "closed":
            return cls(onward, (last, last))
        backward, first = _march(Node(seed.curve, seed.point, -seed.tangent))
        return cls([*backward[:0:-1], *onward], (first, last))

    @property
    def curve(self) -> Curve:
        return self.nodes[0].curve

    @property
    def points(self) -> np.ndarray:
        if len(self._points) != len(self.nodes):
            self._points = np.array([node.point for node in self.nodes])
        return self._points

    def ends(self, ending: Ending) -> Iterator[tuple[Node, Node]]:
        """The last node of each end of that sort, and the one before it."""
        for own, nodes in zip(self.endings, (self.nodes[:2], self.nodes[:-3:-1]), strict=True):
            if own == ending:
                yield nodes[0], nodes[-1]

    def loose_ends(self) -> Iterator[tuple[Node, float]]:
        """Where it was lost, and whether the swept value was rising (1) or falling (-1)."""
        ends = zip(self.endings, (self.nodes[0], self.nodes[-1]), strict=True)
        for rank, (ending, node) in enumerate(ends):
            is_seed = rank == 0 and (
                len(self.nodes) == 1 or node.tangent @ (self.nodes[1].point - node.point) > 0
            )
            if ending == "lost":
                yield node, float(np.sign(node.tangent[-1])) * (-1 if is_seed else 1)

    def clear_of(self, end: Node) -> Node:
        """The first node from that end at which the swept value has plainly moved."""
        nodes = self.nodes if end is self.nodes[0] else self.nodes[::-1]
        return next(
            (node for node in nodes if abs(node.place - end.place) > 10 * end.curve.blur), nodes[-1]
        )

    def stretch(self, point: np.ndarray) -> int:
        """A number that the points between two turns of the swept value share."""
        moves = np.diff(self.points[:, -1])
        steps = np.flatnonzero(abs(moves) > 1e-12)
        turns = steps[1:][moves[steps[1:]] * moves[steps[:-1]] < 0]
        passed = int((turns <= self.nearest(point)[0]).sum())
        return passed % max(len(turns) + len(turns) % 2, 1) if "closed" in self.endings else passed

    def nearest(self, point: np.ndarray) -> tuple[int, float, float]:
        """The step that passes closest, how far along it, and the distance from it."""
        return _nearest(self.points, point)

    def passes(self, point: np.ndarray, is_alone: bool = False) -> bool:
        """Whether a solution is on it. If it `is_alone` at its value, being close is enough."""
        return _passes(self.nodes, self.points, point, is_alone)

    def at(self, place: float) -> Iterator[Node | None]:
        """Its solutions at one swept value; None for one that could not be found."""
        yield from (
            node for node in self.nodes[self.endings[0] == "closed" :] if node.place == place
        )
        gaps = self.points[:, -1] - place
        for index in np.flatnonzero(gaps[:-1] * gaps[1:] < 0):
            one, other = self.nodes[index : index + 2]
            guess = one.point + (other.point - one.point) / (1 - gaps[index + 1] / gaps[index])
            node = self.curve.at_place(np.r_[guess[:-1], place])
            yield node if node and node.distance(one) <= 1.5 * one.distance(other) else None

    def examine(self) -> None:
        """Finds the `events`, adding the nodes that it takes."""
        while not (self.curve.is_sampled or self.curve.is_spent) and self._fill_dips():
            pass
        nodes = self.nodes[:1]
        for one, other in pairwise(self.nodes):
            nodes += _narrowed(one, other)
        self.nodes, found = nodes, list[Event]()
        for step in (Event(*pair) for pair in pairwise(nodes) if _crossing(*pair)):
            # A node right on a border differs from both sides, and yet there is one change.
            if found and _is_same_place(found[-1], step):
                step = Event(found.pop().before, step.after)
            found.append(step)
        self.events = [event for event in found if event.crossing]

    def flanks(self, event: Event) -> tuple[Node, Node]:
        """The first nodes that are well clear of it, on each side."""
        first, last = map(self.nodes.index, event)
        sides = self.nodes[first::-1], self.nodes[last:]
        one, other = (
            next((node for node in side if node.distance(side[0]) > _ASIDE), side[-1])
            for side in sides
        )
        return one, other

    def turns(self, event: Event) -> bool:
        """Whether the swept value turns back there, as at a fold."""
        one, other = (node.place - event.before.place for node in self.flanks(event))
        return one * other > 0 and min(abs(one), abs(other)) > self.curve.precision / 100

    def sidesteps(self, event: Event, modes: int) -> list[Node]:
        """Solutions on other curves that cross this one, where so many real modes change sign.

        For one mode, there is one on each side, or none. Several mean a symmetry, and each state's
        own part in them is tried.
        """
        curve, centre, (one, other) = self.curve, event.before.point, self.flanks(event)
        if curve.is_sampled or len(centre) <= modes:
            return []
        jacobian = curve.equations(centre)[1] / heights(curve.equations(one.point)[1])
        if not np.isfinite(jacobian).all():
            return []
        null = np.linalg.svd(jacobian)[2][-modes - 1 :]
        ways = np.linalg.svd((null @ (other.point - one.point))[None])[2][1:] @ null
        ways = np.vstack([ways, -ways]) if modes == 1 else (ways.T @ ways)[:-1]
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        found = [curve.corrected(centre + SIDESTEP * way, way) for way in ways[:_MOST_WAYS]]
        near = [node for node in found if node and node.distance(event.before) < 20 * SIDESTEP]
        return near if len(near) == 2 or modes > 1 else []

    def _fill_dips(self) -> bool:
        """Halves the steps where a gauge nears zero and turns away, as it may cross twice."""
        keys = list(self.nodes[len(self.nodes) // 2].reading.gauges)
        table = np.array([[n.reading.gauges.get(key, np.nan) for key in keys] for n in self.nodes])
        sides = np.stack([table[:-2], table[2:]]) / table[1:-1]
        dips = np.flatnonzero(((sides >= 1).all(axis=0) & (sides > 1.3).any(axis=0)).any(axis=1))
        count = len(self.nodes)
        for index in sorted({*dips, *(dips + 1)}, reverse=True)[: self.curve.most_nodes - count]:
            one, other = self.nodes[index : index + 2]
            is_wide = one.distance(other) > _NARROWEST_DIP
            if is_wide and (middle := self.curve.between(one, other, 0.5)):
                self.nodes.insert(index + 1, middle)
        return count < len(self.nodes) < self.curve.most_nodes


def _march(seed: Node) -> tuple[list[Node], Ending]:
    curve, nodes, step = seed.curve, [seed], _FIRST_STEP
    shortest, last_corner = 10 * curve.precision, -10
    while len(nodes) < curve.most_nodes and abs((here := nodes[-1]).point).max() < _FARTHEST:
        swept, stride = here.tangent[-1], abs(here.tangent[:-1]).max(initial=0)
        if (here.place <= 0 and swept < -1e-7) or (here.place >= 1 and swept > 1e-7):
            return nodes, "edge"
        if curve.gives_up(here):
            break
        reach = _LONGEST_IN_TAIL if abs(swept) < 1e-3 else _LONGEST_STRIDE
        step = min(step, 1 / max(abs(swept) * curve.span.steps, stride / reach))
        if step < shortest:
            is_crawling = len(nodes) < last_corner + 3
            if is_crawling or not (node := _round_corner(here, 10 * shortest)):
                return nodes, "lost"
            step, last_corner = 1000 * shortest, len(nodes)
        elif not (node := _advanced(here, step)):
            step /= 3
            continue
        if curve.passes_end(node, here):
            if step < SIDESTEP:
                return nodes, "end"
            step /= 3
            continue
        pair = [here, node]
        if len(nodes) > 3 and _passes(pair, np.array([here.point, node.point]), seed.point):
            return [*nodes, Node(curve, seed.point, seed.tangent)], "closed"
        nodes.append(node)
        if curve.is_tail(nodes):
            return nodes, "tail"
        step *= 2 if node.tangent @ here.tangent > _GENTLE else 1
    return nodes, "unfinished"


def _advanced(here: Node, step: float) -> Node | None:
    """One step on, or as far as the edge of the sweep. None if it is too long to be trusted."""
    curve, guess, node = here.curve, here.point + step * here.tangent, None
    edge = float(guess[-1] > 0.5)
    if not 0 <= guess[-1] <= 1 and 0 < here.place < 1:
        short = here.point + (edge - here.place) / here.tangent[-1] * here.tangent
        if node := curve.at_place(np.r_[short[:-1], edge]):
            node.tangent, guess = node.tangent * np.sign(here.tangent[-1]), short
    node = node or curve.corrected(guess, here.tangent)
    if node is None or not -1e-12 <= node.place <= 1 + 1e-12:
        return None
    is_near = np.linalg.norm(node.point - guess) < 0.2 * step
    return node if is_near and node.tangent @ here.tangent > _SHARPEST else None


def _round_corner(here: Node, hop: float) -> Node | None:
    """Where a rate switches formula, as in `min`, the curve goes on in another direction."""
    tangent = here.curve.tangent(here.point + hop * here.tangent)
    for way in () if tangent is None else (tangent, -tangent):
        node = here.curve.corrected(here.point + hop * way, way)
        if node and node.distance(here) < 100 * hop and 0 <= node.place <= 1:
            chord = node.point - here.point
            is_retreat = chord @ here.tangent < -here.curve.retreat * np.linalg.norm(chord)
            if node.tangent @ way > _GENTLE and not is_retreat:
                return node
    return None


def _nearest(points: np.ndarray, point: np.ndarray) -> tuple[int, float, float]:
    if len(points) == 1:
        return 0, 0.0, float(np.linalg.norm(point - points[0]))
    chords, offsets = np.diff(points, axis=0), point - points[:-1]
    shares = np.clip((offsets * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
    gaps = np.linalg.norm(offsets - shares[:, None] * chords, axis=1)
    index = int(gaps.argmin())
    return index, float(shares[index]), float(gaps[index])


def _passes(
    nodes: list[Node], points: np.ndarray, point: np.ndarray, is_alone: bool = False
) -> bool:
    index, share, gap = _nearest(points, point)
    curve, pair = nodes[0].curve, nodes[index : index + 2]
    if gap < 100 * curve.precision:
        return True
    if len(pair) < 2 or gap > 0.1 * np.linalg.norm(pair[1].point - pair[0].point):
        return False
    if is_alone and (pair[0].place - point[-1]) * (pair[1].place - point[-1]) <= 0:
        return True
    node = curve.between(pair[0], pair[1], share)
    return node is not None and abs(node.point - point).max() < 1000 * curve.precision


def _crossing(one: Node, other: Node) -> list[Hashable]:
    first, last = one.reading.gauges, other.reading.gauges
    return [
        key
        for key, x in first.items()
        if key in last and ((x > 0) != (last[key] > 0) or (x < 0) != (last[key] < 0))
    ]


def _are_close(one: Node, other: Node, tolerance: float) -> bool:
    """In the curve's terms, and in the digits of the swept value unless that is about zero."""
    digits = abs(one.value - other.value) <= 2 * tolerance * abs(one.value)
    is_zero = abs(one.place - other.place) <= 1e-4 * tolerance or one.value * other.value <= 0
    return one.distance(other) <= tolerance and (digits or is_zero)


def _is_same_place(one: Event, other: Event) -> bool:
    tolerance = min(1000 * one.after.curve.precision, 1e-5)
    is_on_border = all(one.after.reading.gauges[key] == 0 for key in one.crossing)
    return (one.after is other.before and is_on_border) or _are_close(
        one.before, other.after, tolerance
    )


def _narrowed(one: Node, other: Node, misses: int = 0) -> list[Node]:
    """The nodes after `one`, up to `other`, with each change of sign between two close ones.

    A probe goes just past where a straight line puts the change, to bring in the farther end too.
    """
    curve, tolerance = one.curve, 10 * one.curve.precision
    if not (keys := _crossing(one, other)) or _are_close(one, other, tolerance):
        return [other]
    first, last = one.reading.gauges[keys[0]], other.reading.gauges[keys[0]]
    width, share = one.distance(other), 0.5
    if misses < 2 and np.isfinite(first - last):
        slack = min(max(width, 0.3 * tolerance / width), 0.05 if curve.is_sampled else 0.3)
        share = first / (first - last)
        share += slack if share < 0.5 else -slack
    middle = curve.between(one, other, share) or curve.between(one, other, 0.45)
    if middle is None or max(middle.distance(one), middle.distance(other)) >= width:
        return [other]
    return [
        node
        for pair in ((one, middle), (middle, other))
        for node in _narrowed(*pair, (misses + 1) * (pair[0].distance(pair[1]) > width / 2))
    ]
