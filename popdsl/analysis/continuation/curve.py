"""A curve of solutions, with the swept value among its unknowns, and a point on it."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.linear.stability import Modes, Stability

Of = Literal["equilibrium", "cycle"]

E_FOLDS = 4.0  # a size that grows by so many moves as far as the swept value does in all
DRAWN_OUT = 2.5  # times its shortest period, for a cycle whose period grows without end
_WIDE = 50  # a sweep over a larger ratio is followed in logarithms
_NEWTON_STEPS = 9
_SINGULAR = 1e-11


class Span(NamedTuple):
    """The swept values, whose place runs from 0 to 1."""

    low: float
    high: float
    steps: int = 32  # a branch that runs through it takes this many at least

    @property
    def _is_wide(self) -> bool:
        return 0 < _WIDE * self.low < self.high

    def value(self, place: float) -> float:
        if place == 1:
            return self.high
        if self._is_wide:
            return self.low * math.exp(min(place, 2) * math.log(self.high / self.low))
        return float(self.low + place * (self.high - self.low))

    def place(self, value: float) -> float:
        if self._is_wide:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low or 1)

    def slope(self, place: float) -> float:
        """Of the value, by the place."""
        if self._is_wide:
            return self.value(place) * math.log(self.high / self.low)
        return self.high - self.low


@dataclass(frozen=True, eq=False)
class Reading:
    """An equilibrium or a cycle, and what becomes of a small disturbance to it."""

    orbit: np.ndarray  # [time, state]; an equilibrium has one row
    modes: Modes | None  # of the species present; a cycle's are its multipliers
    invasion: Mapping[str, float]  # each absent species' growth when rare, with its own stages
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # that grow as one
    conserved: int = 0  # how many neutral directions of the absent species are ruled out
    period: float | None = None
    known: Stability | None = None  # from an analysis

    @cached_property
    def gauges(self) -> dict[Hashable, float]:
        """What changes sign at a bifurcation: each mode's margin by its rank, and each invasion."""
        found: dict[Hashable, float] = {}
        if self.modes:
            margins = np.where(self.modes.trends == 0, 0, self.modes.margins)
            found |= enumerate(np.sort(margins)[::-1].tolist())
        return found | {name: x for name, x in self.invasion.items() if not math.isnan(x)}

    @cached_property
    def stability(self) -> Stability:
        if self.known or self.modes is None or any(map(math.isnan, self.invasion.values())):
            return self.known or "undefined"
        if self.modes.stability == "unstable" or any(x > 0 for x in self.invasion.values()):
            return "unstable"
        idle = {self.stages.get(name, name) for name, x in self.invasion.items() if x == 0}
        return "marginal" if len(idle) > self.conserved else self.modes.stability


@dataclass(eq=False)
class Node:
    """A solution. The last of its `point` is the place of the swept value."""

    curve: "Curve"
    point: np.ndarray
    tangent: np.ndarray

    @property
    def place(self) -> float:
        return float(self.point[-1])

    @property
    def value(self) -> float:
        return self.curve.span.value(self.place)

    @cached_property
    def reading(self) -> Reading:
        return self.curve.read(self.point)

    def distance(self, other: "Node") -> float:
        return float(abs(self.point - other.point).max())


class Curve:
    """Where n equations in n + 1 unknowns hold. A subclass gives `equations` and `read`."""

    of: Of = "equilibrium"
    precision = 1e-9  # of a point
    flat = 1e-10  # the swept value's place moves this much or less, for each unit of a tail
    blur = 1e-6  # places that are closer may be those of one change
    most_nodes = 1500  # in each direction
    retreat = 0.9999  # the cosine from which a way round a corner counts as the way back
    is_sampled = False  # whether each point costs a whole analysis

    def __init__(self, span: Span, present: tuple[str, ...]) -> None:
        self.span, self.present = span, present

    @property
    def is_spent(self) -> bool:
        """Whether the work allowed has run out."""
        return False

    def equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian; not finite where they have no meaning."""
        raise NotImplementedError

    def read(self, point: np.ndarray) -> Reading:
        raise NotImplementedError

    def exponent(self, node: Node) -> float:
        """The largest Lyapunov exponent: the rate at which the fastest disturbance grows."""
        reading, rates = node.reading, [-np.inf]
        if modes := reading.modes:
            logs = np.log(abs(modes.eigenvalues)) if modes.discrete else modes.eigenvalues.real
            rates += list(logs / self.duration(node))
        return max([*rates, *reading.invasion.values()])

    def duration(self, node: Node) -> float:
        """The time over which its modes multiply a disturbance."""
        return 1.0

    def passes_end(self, node: Node, before: Node) -> bool:
        """Whether the curve is known to stop short of the node."""
        return False

    def gives_up(self, node: Node) -> bool:
        """Whether to go no further than this node, and leave a gap."""
        return self.is_spent

    def is_tail(self, nodes: list[Node]) -> bool:
        """Whether a size is running off to zero or infinity, while the swept value stands still."""
        before, last = nodes[-2:]
        is_flat = abs(last.tangent[-1]) <= min(abs(before.tangent[-1]), self.flat)
        return is_flat and last.distance(before) > 0.05

    def tangent(self, point: np.ndarray) -> np.ndarray | None:
        """None unless a single curve passes through the point."""
        jacobian = self.equations(point)[1]
        if not np.isfinite(jacobian).all():
            return None
        _, strengths, directions = np.linalg.svd(jacobian / heights(jacobian))
        return directions[-1] if (strengths > _SINGULAR).all() else None

    def start(self, guess: np.ndarray) -> Node | None:
        """The nearest solution."""
        tangent = self.tangent(guess)
        return None if tangent is None else self.corrected(guess, tangent)

    def at_place(self, guess: np.ndarray) -> Node | None:
        """The solution at the same swept value."""
        node = self.corrected(guess, np.eye(len(guess))[-1])
        if node:
            node.point[-1] = guess[-1]
        return node

    def between(self, one: Node, other: Node, share: float) -> Node | None:
        chord = other.point - one.point
        guess, length = one.point + share * chord, np.linalg.norm(chord)
        node = self.corrected(guess, chord / length) if length else None
        return node if node and np.linalg.norm(node.point - guess) <= length else None

    def corrected(self, guess: np.ndarray, normal: np.ndarray) -> Node | None:
        """Newton's method, in the plane through `guess`. The tangent points along `normal`."""
        point, sides, last = guess.copy(), np.zeros((len(guess), 2)), 1.0
        sides[-1, 1] = 1
        for _ in range(_NEWTON_STEPS):
            residual, jacobian = self.equations(point)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                return None
            scales = heights(jacobian)
            sides[:-1, 0], matrix = -residual / scales[:, 0], np.vstack([jacobian / scales, normal])
            try:
                step, tangent = np.linalg.solve(matrix, sides).T
            except np.linalg.LinAlgError:  # right on a bifurcation, which may yet be a solution
                if abs(sides[:, 0]).max() > self.precision:
                    return None
                step, tangent = sides[:, 0] * 0, normal
            if not (length := abs(step).max()) < 2 * last:
                return None
            point, last = point + step, length
            if length < self.precision:
                return Node(self, point, tangent / np.linalg.norm(tangent))
        return None


def heights(jacobian: np.ndarray) -> np.ndarray:
    """The scale of each equation, as a column."""
    largest = abs(jacobian).max(axis=1, keepdims=True, initial=0)
    return np.where(largest > 0, largest, 1)


class Coordinates(NamedTuple):
    """Logarithms of sizes, which keep them positive and free of units; arcsinh of variables."""

    is_signed: np.ndarray
    scales: np.ndarray

    def among(self, places: np.ndarray) -> "Coordinates":
        return Coordinates(self.is_signed[places], self.scales[places])

    def of(self, state: np.ndarray) -> np.ndarray:
        ratios = state / self.scales
        return np.where(self.is_signed, np.arcsinh(ratios), np.log(abs(ratios))) / E_FOLDS

    def state(self, point: np.ndarray) -> np.ndarray:
        return self.scales * np.where(
            self.is_signed, np.sinh(E_FOLDS * point), np.exp(E_FOLDS * point)
        )

    def units(self, state: np.ndarray) -> np.ndarray:
        """How far each state moves in one e-fold."""
        return np.where(self.is_signed, np.hypot(self.scales, state), state)
