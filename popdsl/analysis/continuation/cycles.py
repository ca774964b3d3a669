"""Cycles as a curve, by multiple shooting on the compiled System."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from popdsl.analysis.attractors.flow import Flow, Values
from popdsl.analysis.attractors.shooting import (
    Cycle,
    Shooting,
    floquet,
    linearised,
    multipliers_of,
    split,
)
from popdsl.analysis.continuation.curve import DRAWN_OUT, E_FOLDS, Coordinates, Curve, Node, Reading
from popdsl.analysis.continuation.diagram import Line
from popdsl.analysis.continuation.resets import reset_on
from popdsl.analysis.linear.stability import Modes
from popdsl.core.diagnostics import PopdslError
from popdsl.model.model import Model
from popdsl.runtime.system import System

_MOST_RUNS = 6000  # of the System along one line, after which no cycle is followed further
_NUDGE = 1e-6  # of the swept value's place, for the slope by it
_STALE = 1e-3  # a move after which that slope is worked out again
_NEUTRAL = 1e-8  # in the logarithm of a multiplier
_LARGEST_LOG = 50
_HOPELESS = 50  # a multiplier
_STILL = 1e-7  # the relative swing of what is really an equilibrium
_LEAST_SWING = 1e-3
_PARTS = 16  # of each segment, in an orbit
_RARE = 1e-4  # of the largest size that a species has on the curve


class SweptFlow(Flow):
    """One flow for all values along a line, as making another costs more than a Newton step."""

    def __init__(self, model: Model, line: Line) -> None:
        middle = line.values(line.span.value(0.5))
        varied = model.shapes.elements(*middle) if model.indexed else ()  # lest a zero be left out
        super().__init__(model.with_values(middle), varied)
        self.line, self._held, self.runs = line, dict[str, float](), 0
        self._anew = lru_cache(4)(lambda x: self.at(model.with_values(line.values(x))))
        self._is_steady = self.has_jacobian and all(map(self._is_like, line.span[:2]))

    def _is_like(self, value: float) -> bool:
        other = self._anew(value)
        rank = np.linalg.matrix_rank(np.vstack([self.totals, other.totals, 0 * self.is_size]), 1e-9)
        keeps_totals = rank == len(other.totals)  # an end of the sweep may conserve more
        return keeps_totals and other.forcing.periods in ((), self.forcing.periods)

    def system(self, start: float, span: float, lanes: int, values: Values | None = None) -> System:
        self.runs += 1
        return super().system(start, span, lanes, {**self._held, **(values or {})})

    def placed(self, place: float) -> Flow:
        """It holds until the next call."""
        self._held = self._values(place)
        self.runs += 4 * (not self._is_steady)  # as another flow's own runs are not counted
        return self if self._is_steady else self._anew(self.line.span.value(place))

    def _values(self, place: float) -> dict[str, float]:
        values = self.line.values(self.line.span.value(place)).items()
        return {each: x for name, x in values for each in self.given.shapes.elements(name)}

    def values_at(self, place: float) -> Values:
        return self.model.unchecked_values(self._values(place))

    def at_rest(self, state: np.ndarray, place: float) -> np.ndarray:
        """The model's states, followed by lags that have long been the same."""
        flow, wide = self.placed(place), np.r_[state, self.starts(place)[len(state) :]]
        for _ in range(len(flow.model.states) - len(state)):
            wide[len(state) :] = flow.path(wide, flow.forcing.begin, np.ones(1))[0, len(state) :]
        return wide

    def starts(self, place: float) -> np.ndarray:
        """The initial values, which fix the totals."""
        values = self.values_at(place)
        return np.array([values.get(name, 0) for name in self.names], float)


class Cycles(Curve):
    """The unknowns are states along the cycle; its period, if no clock sets that; and the place.

    Such a cycle's phase is fixed by that of its strongest harmonic, or else by a `Reset`.
    """

    of, precision, most_nodes, flat, blur = "cycle", 1e-7, 250, 1e-6, 3e-5
    retreat = 0.95  # as its tangents come from differences

    def __init__(
        self, flow: SweptFlow, guess: Cycle, place: float, scales: np.ndarray | None = None
    ) -> None:
        points, species = guess.points, flow.model.species
        present = (name for name, sizes in zip(species, points.T, strict=False) if sizes.any())
        super().__init__(flow.line.span, tuple(present))
        self.flow, self._guess, at = flow, guess, flow.placed(place)
        self._moves = flow.is_free & ~(flow.is_size & (points == 0))
        self.scales = flow.units(points).max(axis=0) if scales is None else scales
        self._coordinates = Coordinates(~flow.is_size, self.scales)
        if flow.discrete and flow.has_tangents:  # which gives every digit
            self.precision = Curve.precision
        self._rounds = guess.period / (at.forcing.period or 1)  # of the forcing
        self._shift = (points[0] - flow.starts(place)) * flow.is_free  # events may move a total
        self.seed = self.point_of(guess, place)
        self._slope: tuple[np.ndarray, np.ndarray] | None = None
        self._phase = np.zeros(len(self.seed))
        can_jump = flow.is_autonomous and flow.model.events
        self._reset = reset_on(flow, flow.values_at(place), points) if can_jump else None
        if flow.is_autonomous:
            waves = np.fft.rfft(self._table(self.seed), axis=0)
            strongest = 1 + np.linalg.norm(waves[1:-1], axis=1).argmax()
            waves *= 1j * (np.arange(len(waves)) == strongest)[:, None]
            self._phase[:-2] = np.fft.irfft(waves, len(points), axis=0)[self._moves]
        # Each total takes the place of the equation of a state that counts for much in it.
        weights = at.totals * points[0] * self._moves[0]
        self._totals = abs(weights).sum(axis=1) > 0
        self._replaced = np.zeros(0, int)
        if rank := np.linalg.matrix_rank(weights) if self._totals.any() else 0:
            self._totals = linalg.qr(weights.T, pivoting=True)[2][:rank]
            self._replaced = linalg.qr(weights[:, self._moves[0]], pivoting=True)[2][:rank]

    @property
    def is_spent(self) -> bool:
        return self.flow.runs > _MOST_RUNS

    @property
    def can_halve(self) -> bool:
        return self.flow.is_autonomous or round(self._rounds) % 2 == 0

    def point_of(self, cycle: Cycle, place: float) -> np.ndarray:
        period = [np.log(cycle.period / self._guess.period) / E_FOLDS] * self.flow.is_autonomous
        return np.r_[self._coordinates.of(cycle.points)[self._moves], period, place]

    def cycle_at(self, point: np.ndarray, flow: Flow | None = None) -> Cycle:
        forcing = (flow or self.flow.placed(point[-1])).forcing
        states = self._coordinates.state(self._table(point))
        points = np.where(self._moves, states, self._guess.points)
        if self.flow.is_autonomous:
            return Cycle(
                points, self._guess.start, self._guess.period * np.exp(E_FOLDS * point[-2])
            )
        return Cycle(points, forcing.begin, self._rounds * (forcing.period or 1))

    def swing(self, point: np.ndarray) -> np.ndarray:
        """The part of a point by which the two halves of its cycle differ."""
        table, swing = self._table(point), np.zeros(len(point))
        swing[: self._moves.sum()] = (table - np.roll(table, len(table) // 2, 0))[self._moves] / 2
        return swing

    def opening(self) -> np.ndarray | None:
        """The direction in which the two halves of the seed can part."""
        jacobian = self.equations(self.seed)[1]
        halves = linalg.orth(np.array([self.swing(each) for each in np.eye(len(self.seed))]))
        if not (halves.size and np.isfinite(jacobian).all()):
            return None
        return halves @ np.linalg.svd(jacobian @ halves)[2][-1]

    def exponent(self, node: Node) -> float:
        """A shift along a cycle that no clock drives neither grows nor decays."""
        return max(super().exponent(node), 0 if self.flow.is_autonomous else -np.inf)

    def duration(self, node: Node) -> float:
        return node.reading.period or self.cycle_at(node.point).period

    def passes_end(self, node: Node, before: Node) -> bool:
        """It shrinks to an equilibrium, or to a cycle of half its period, and would double back."""
        now, old = self.swing(node.point), self.swing(before.point)
        size = np.linalg.norm(old)
        return bool(self.can_halve and size and now @ old < min(_LEAST_SWING, size / 2) * size)

    def gives_up(self, node: Node) -> bool:
        """A cycle of several seasons is dear, and in chaos it only grows more unstable."""
        is_dear = self.flow.forcing.periods and round(self._rounds) > 1
        modes = node.reading.modes if is_dear else None
        return self.is_spent or bool(modes and abs(modes.eigenvalues).max(initial=0) > _HOPELESS)

    def is_tail(self, nodes: list[Node]) -> bool:
        """A species vanishes or the period grows, at one value. A canard's cycles go on."""
        if len(nodes) < 3 or not abs(nodes[-1].tangent[-1]) < min(
            abs(nodes[-2].tangent[-1]), self.flat
        ):
            return False
        points = np.array([node.point for node in nodes])
        peaks = np.array([self._table(point).max(axis=0) for point in points])[:, self.flow.is_size]
        falls = peaks[-1] - peaks[-2] < -0.05
        lengthens = (
            self.flow.is_autonomous
            and points[-1, -2] - points[:, -2].min() > np.log(DRAWN_OUT) / E_FOLDS
        )
        return bool(
            lengthens
            or (falls & (peaks[-1] - peaks.max(axis=0) < np.log(_RARE) / E_FOLDS / 4)).any()
        )

    def equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            residual, jacobian = self._equations(point)
            if self._slope is None or abs(point - self._slope[0]).max() > _STALE:
                nudge = _NUDGE * np.sign(0.5001 - point[-1])
                moved = self._equations(np.r_[point[:-1], point[-1] + nudge])[0]
                self._slope = (point, (moved - residual) / nudge)
        except PopdslError:  # the model has no meaning at this value
            return np.full(len(point), np.nan), np.full((1, len(point)), np.nan)
        jacobian[:, -1] = self._slope[1]
        if not np.isfinite(jacobian).all():
            self._slope = None
        return residual, jacobian

    def read(self, point: np.ndarray) -> Reading:
        flow = self.flow.placed(point[-1])
        cycle, count = self.cycle_at(point, flow), len(flow.given.states)
        # Under a forcing each phase needs a run of its own, and a tiny multiplier changes nothing.
        found, modes = floquet(flow, cycle, tiny=not flow.forcing.periods), None
        if not np.isnan(found.logs).any():
            logs = np.minimum(found.logs.real, _LARGEST_LOG) + 1j * found.logs.imag
            modes = Modes(multipliers_of(logs), np.sign(_cleared(logs.real)), True)
        stages: dict[str, tuple[str, ...]] = {}
        invasion = dict.fromkeys(found.invasion, np.nan)
        for members, logs in found.rare.items():
            names = tuple(flow.names[i] for i in members if flow.names[i] in invasion)
            stages |= dict.fromkeys(names, names)
            invasion |= dict.fromkeys(names, float(_cleared(logs.real.max())) / cycle.period)
        parts = round(cycle.period / len(cycle.points)) if flow.discrete else _PARTS
        parts *= 4 if flow.forcing.periods and not flow.discrete else 1
        orbit = (split(flow, cycle, parts) if parts > 1 else cycle).points[:, :count]
        conserved = len(flow.totals) - len(self._replaced)
        if (np.ptp(orbit, axis=0) <= _STILL * abs(orbit).max(axis=0)).all():
            return Reading(orbit[:1], modes, invasion, stages, conserved)
        return Reading(orbit, modes, invasion, stages, conserved, float(cycle.period))

    def _table(self, point: np.ndarray) -> np.ndarray:
        table = np.zeros(self._moves.shape)
        table[self._moves] = point[: self._moves.sum()]
        return table

    def _equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With zeros for the slope by the place."""
        flow, moves = self.flow.placed(point[-1]), self._moves
        cycle = self.cycle_at(point, flow)
        shooting, units = linearised(flow, cycle), E_FOLDS * self._coordinates.units(cycle.points)
        residual, jacobian = (
            shooting.residual[np.roll(moves, -1, axis=0)],
            self._blocks(shooting, units),
        )
        if abs(shooting.residual[~np.roll(moves, -1, axis=0)]).max(initial=0) > 1e-12:
            residual = residual * np.nan  # something that was empty or switched off is no longer
        if shooting.by_period is not None:
            jacobian[:, -2] = (
                shooting.by_period[np.roll(moves, -1, axis=0)] * E_FOLDS * cycle.period
            )
        if len(self._replaced):
            totals, rows = flow.totals[self._totals], self._replaced - moves[0].sum()
            scales = abs(totals) @ self._coordinates.scales
            gaps = cycle.points[0] - self._shift - self.flow.starts(point[-1])
            residual[rows], jacobian[rows] = totals @ gaps / scales, 0
            jacobian[rows, : moves[0].sum()] = (totals * units[0])[:, moves[0]] / scales[:, None]
        if flow.is_autonomous:
            offset, slopes = self._phasing(point, cycle, units)
            return np.r_[residual, offset], np.vstack([jacobian, slopes])
        return residual, jacobian

    def _phasing(
        self, point: np.ndarray, cycle: Cycle, units: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The equation that fixes the phase, and its slopes."""
        if (reset := self._reset) is None:
            return self._phase @ point, self._phase
        rows, slopes = [reset.last - 1, reset.last], np.zeros(units.shape)
        nudges = np.eye(units[rows].size + 1)[:, 1:].reshape(-1, *units[rows].shape)
        pairs = cycle.points[rows] + _NUDGE / 100 * nudges * units[rows]
        offset, *moved = reset.offset(self.flow, self.flow.values_at(point[-1]), pairs)
        slopes[rows] = np.reshape(moved - offset, (2, -1)) / (_NUDGE / 100)
        return offset, np.r_[slopes[self._moves], 0, 0]

    def _blocks(self, shooting: Shooting, units: np.ndarray) -> np.ndarray:
        """Each segment's end moves with its own start, and against the next one."""
        (count, width), ratios = self._moves.shape, units / shooting.units
        blocks, own = np.zeros((count, width, count, width)), np.arange(count)
        blocks[own, :, own] = shooting.jacobians * ratios[:, None, :]
        blocks[own, :, (own + 1) % count] -= np.roll(ratios, -1, axis=0)[:, None, :] * np.eye(width)
        square = blocks[np.roll(self._moves, -1, axis=0)][:, self._moves]
        return np.pad(square, ((0, 0), (0, 1 + self.flow.is_autonomous)))


def _cleared(logs: np.ndarray) -> np.ndarray:
    return np.where(abs(logs) < _NEUTRAL, 0, logs)
