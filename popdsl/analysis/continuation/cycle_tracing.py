"""The cycles that branch off the equilibria or are reached in a sweep, and all that follow."""

from collections.abc import Mapping

import numpy as np

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.flow import Flow
from popdsl.analysis.attractors.shooting import SEGMENTS, Cycle, cycle_from
from popdsl.analysis.continuation.changes import Crossing, Finding, Invasion
from popdsl.analysis.continuation.curve import Node
from popdsl.analysis.continuation.cycles import Cycles, SweptFlow
from popdsl.analysis.continuation.diagram import Gap, Line
from popdsl.analysis.continuation.network import Network
from popdsl.analysis.continuation.path import SIDESTEP, Path
from popdsl.model.model import Model

MOST_BRANCHES = 24
MOST_UNKNOWNS = 800
_MOST_DOUBLINGS = {True: 5, False: 3}  # in a row: of a map's cycle, and of a flow's
_NEWCOMERS = 1e-5  # of their usual size
_SETTLING = 4  # periods, for newcomers to spread over their stages
_PER_SEASON = 4  # segments
_ALIKE = 0.02
_NEAR = 2e-3  # between the last cycle of a branch and the change at which it ends


def cycles_along(
    model: Model, line: Line, steady: list[Finding], reached: Mapping[float, Attractor]
) -> "CycleTracing | None":
    """None if shooting cannot be used: with a delay, many states, or a clock that never repeats."""
    flow = SweptFlow(model, line)
    if not flow.has_jacobian or flow.forcing.reason or len(flow.forcing.periods) > 1:
        return None
    return CycleTracing(flow, [] if flow.forcing.periods else steady, reached)


class CycleTracing(Network):
    """Use it with NumPy's warnings off."""

    def __init__(
        self, flow: SweptFlow, steady: list[Finding], reached: Mapping[float, Attractor]
    ) -> None:
        """`steady` are the changes in the equilibria, which learn of the cycles that they bear."""
        super().__init__()
        self._flow, self._depths = flow, dict[object, int]()
        self.is_forced = bool(flow.forcing.periods)
        for finding in (each for each in steady if each.is_stable_alone):
            self._open(finding, 0)
        self.explore()
        for value, attractor in sorted(reached.items(), key=lambda item: item[1].period or 0):
            # Where the seasons vanish, an equilibrium is a cycle of theirs, but a cycle is not.
            is_cycle = (
                attractor.kind == "cycle" and bool(attractor.forcing_periods) == self.is_forced
            )
            is_still = attractor.kind == "equilibrium" and self.is_forced
            if (is_cycle or is_still) and attractor.stability != "marginal":
                self._reach(flow.line.span.place(value), attractor)
                self.explore()
        self.explain_tails()
        for path in self.paths:
            for last, _ in path.ends("end"):
                self._join(path, last, [*steady, *self.findings])

    def holds(self, node: Node) -> bool:
        """Each curve has its own phase, so cycles are compared by their periods and extremes."""
        reading = node.reading
        return self._has(node.place, node.curve.present, _marks(reading.orbit, reading.period))

    def _has(self, place: float, present: tuple[str, ...], marks: np.ndarray) -> bool:
        for path in (path for path in self.paths if path.curve.present == present):
            places = path.points[:, -1]
            for index in np.flatnonzero((places[:-1] - place) * (places[1:] - place) <= 1e-12):
                pair = [
                    _marks(n.reading.orbit, n.reading.period) for n in path.nodes[index : index + 2]
                ]
                room = 0.6 * np.ptp(pair, axis=0) + _ALIKE * abs(marks)
                if (abs(marks - np.mean(pair, axis=0)) <= room).all():
                    return True
        return False

    def _reach(self, place: float, attractor: Attractor) -> None:
        assert attractor.max is not None
        flow = self._flow.placed(place)
        present = tuple(name for name in flow.model.species if attractor.max[name])
        orbit = attractor.orbit.states if attractor.orbit else np.array([[*attractor.max.values()]])
        if not self._has(place, present, _marks(orbit, attractor.period)):
            period = attractor.period or flow.forcing.period or 1
            state = attractor.point
            state = self._flow.at_rest(orbit[0], place) if state is None else state
            self._begin(_guess(flow, state, period), place, is_known=True)

    def _begin(self, guess: Cycle, place: float, depth: int = 0, is_known: bool = False) -> None:
        """If the guess `is_known` to be a cycle, a failure to follow it leaves a gap."""
        node, count = None, len(self.paths)
        if guess.points.size <= MOST_UNKNOWNS and count < MOST_BRANCHES:
            curve = Cycles(self._flow, guess, place)
            self._depths[curve] = depth
            node = curve.at_place(curve.seed) if is_known else curve.start(curve.seed)
            self.follow(node)
        if is_known and not (node and self.holds(node)):
            self.gaps.append(Gap("cycle", self._flow.line.span.value(place), guess.period))

    def _cycle(self, node: Node, period: float) -> Cycle:
        """That of a node, or an equilibrium taken as one."""
        if isinstance(node.curve, Cycles):
            return node.curve.cycle_at(node.point)
        flow = self._flow.placed(node.place)
        state = self._flow.at_rest(node.reading.orbit[0], node.place)
        return Cycle(
            np.tile(state, (1 if flow.discrete else SEGMENTS, 1)), flow.forcing.begin, period
        )

    def _open(self, finding: Finding, depth: int) -> None:
        """Follows the cycle that is born at a Hopf point or a period doubling."""
        node, detail = finding.node, finding.detail
        if finding.kind == "period doubling":
            half = self._cycle(node, 1)
            guess = Cycle(np.tile(half.points, (2, 1)), half.start, 2 * half.period)
        elif finding.kind == "Hopf" and not self._flow.discrete and isinstance(detail, Crossing):
            guess = self._cycle(node, detail.period or 1)
        else:
            return
        if any(_ends_at(last, finding) for path in self.paths for last, _ in path.ends("end")):
            return
        is_allowed = (
            depth < _MOST_DOUBLINGS[self._flow.discrete] and len(self.paths) < MOST_BRANCHES
        )
        if is_allowed and guess.points.size <= MOST_UNKNOWNS:
            closed = Cycles(self._flow, guess, node.place)
            if (way := closed.opening()) is not None:
                curve = Cycles(
                    self._flow,
                    closed.cycle_at(closed.seed + SIDESTEP * way),
                    node.place,
                    closed.scales,
                )
                self._depths[curve] = depth + 1
                swing = curve.swing(curve.seed)
                if seed := curve.corrected(curve.seed, swing / np.linalg.norm(swing)):
                    if all(seed.reading.gauges.values()):  # or else one of a neutral family
                        self.follow(seed)
                    if not curve.is_spent:
                        return
        self.gaps.append(Gap("cycle", node.value, guess.period))

    def branch_off(self, path: Path, found: list[Finding]) -> None:
        curve = path.curve
        assert isinstance(curve, Cycles)
        depth = self._depths[curve]
        for finding in (each for each in found if each.is_stable_alone):
            self._open(finding, depth)
            for node in finding.sidesteps[:1] * (len(self.paths) < MOST_BRANCHES):
                self.paths.append(Path.through(node))
            if isinstance(finding.detail, Invasion):
                self._begin(
                    self._invaded(finding.node, finding.detail.invaders), finding.node.place
                )
        for last, _ in path.ends("end"):
            cycle = curve.cycle_at(last.point)
            half = _guess(self._flow.placed(last.place), cycle.points[0], cycle.period / 2)
            is_wide = (
                np.ptp(half.points / self._flow.units(half.points).max(axis=0), axis=0).max() > 0.1
            )
            if is_wide or self._flow.forcing.periods:  # or else it is an equilibrium's branch
                self._begin(half, last.place)
        for last, before in path.ends("tail"):
            cycle, earlier = curve.cycle_at(last.point), curve.cycle_at(before.point)
            is_lost = self._flow.is_size & (
                cycle.points.max(axis=0) < 0.8 * earlier.points.max(axis=0)
            )
            if is_lost.any():
                self._begin(cycle._replace(points=np.where(is_lost, 0, cycle.points)), last.place)
        self.gaps += [
            Gap("cycle", n.value, n.reading.period) for n, _ in path.ends("lost") if 0 < n.place < 1
        ]

    def _invaded(self, node: Node, invaders: tuple[str, ...]) -> Cycle:
        """The cycle with a few newcomers, spread over its phases as they will be."""
        cycle, flow = self._cycle(node, 1), self._flow.placed(node.place)
        places = [flow.names.index(name) for name in invaders]
        state, starts = cycle.points[0].copy(), self._flow.starts(node.place)
        state[places] = _NEWCOMERS * (starts[places].max() or abs(cycle.points).max() or 1)
        later = flow.path(state, cycle.start, _SETTLING * cycle.period + cycle.offsets)
        return cycle._replace(points=np.where(cycle.points.any(axis=0), cycle.points, later))

    def _join(self, path: Path, last: Node, found: list[Finding]) -> None:
        if near := [each for each in found if _ends_at(last, each)]:
            min(near, key=lambda each: abs(each.node.place - last.place)).joined_by(path, last)


def _guess(flow: Flow, state: np.ndarray, period: float) -> Cycle:
    """Each phase of a season needs a run of its own, so it gets few segments, of whole steps."""
    if not (season := flow.forcing.period):
        return cycle_from(flow, state, period)
    counts = [n for n in range(1, 9) if not (flow.discrete and season % n)]
    count = min(counts, key=lambda n: abs(n - _PER_SEASON)) * max(round(period / season), 1)
    begin = flow.forcing.begin
    return Cycle(flow.path(state, begin, period * np.arange(count) / count), begin, period)


def _ends_at(last: Node, finding: Finding) -> bool:
    node, detail = finding.node, finding.detail
    if finding.kind not in ("Hopf", "period doubling") or not isinstance(detail, Crossing):
        return False
    period = detail.period or 2 * (node.reading.period or 1)
    own, other = (each.reading.orbit.mean(axis=0) for each in (node, last))
    return (
        abs(node.place - last.place) < _NEAR
        and node.curve.present == last.curve.present
        and abs(period / (last.reading.period or np.inf) - 1) < _ALIKE
        and np.allclose(own, other, rtol=_ALIKE, atol=1e-3 * abs(own).max() or _ALIKE)
    )


def _marks(orbit: np.ndarray, period: float | None) -> np.ndarray:
    return np.r_[period or 0, orbit.max(axis=0), np.ptp(orbit, axis=0)]
