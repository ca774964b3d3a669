"""Every branch of equilibria through some analyses of a sweep, and all that branch off them."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from popdsl.analysis.continuation.changes import (
    Finding,
    Invasion,
    Outline,
    Turnover,
    findings_on,
    roundest,
)
from popdsl.analysis.continuation.curve import Coordinates, Node
from popdsl.analysis.continuation.diagram import Diagram, Gap, Line
from popdsl.analysis.continuation.equilibria import Equilibria, SweptRates
from popdsl.analysis.continuation.network import Network
from popdsl.analysis.continuation.path import Event, Path
from popdsl.analysis.continuation.sampled import Chain, Probe, Solve, chained, turnovers, vector
from popdsl.analysis.results import Equilibrium, resident_modes
from popdsl.model.model import Model

MOST_BRANCHES = 64  # of one line; any with a stable point in the sweep is followed besides
_BEYOND = 1e-7  # where an analysis checks that a branch has ended
_CLEAR = 1e-6  # of a change, for floating point to tell on which side a value is


class Tracing(Network):
    """Use it with NumPy's warnings off. Without `rates`, equilibria are only matched."""

    def __init__(
        self,
        model: Model,
        rates: SweptRates | None,
        line: Line,
        probes: Sequence[Probe],
        solve: Solve,
    ) -> None:
        """`probes` are by rising value, with no value twice."""
        super().__init__()
        self._model, self._line, self._probes, self._solve = model, line, probes, solve
        self._rates = rates if line.span.low < line.span.high else None
        sizes = [abs(vector(e)) for probe in probes for e in probe.equilibria]
        scales = np.max([*sizes, np.abs(list(model.starts.values()))], axis=0)
        is_signed = np.arange(len(scales)) >= len(model.species)
        self._coordinates = Coordinates(is_signed, np.where(scales > 0, scales, 1))
        self._curves: dict[tuple[int, ...], Equilibria] = {}
        self._owners: dict[Equilibrium, tuple[Path, np.ndarray]] = {}
        seeds = [(probe, e) for probe in probes for e in probe.equilibria] if self._rates else []
        for probe, equilibrium in sorted(seeds, key=lambda seed: _urgency(seed[1])):
            self._place(probe, equilibrium)
        self.explore()
        self.explain_tails()

    def states_at(self, value: float) -> list[np.ndarray] | None:
        """The equilibria on the branches. None if some were not followed, or one is in doubt."""
        place = self._line.span.place(value)
        is_whole = all(e in self._owners for probe in self._probes for e in probe.equilibria)
        is_close = any(abs(each.node.place - place) < _CLEAR for each in self.findings)
        if self.gaps or is_close or not is_whole:
            return None
        nodes = [node for path in self.paths for node in path.at(place)]
        states = [n.reading.orbit[0] for n in nodes if n and all(n.reading.gauges.values())]
        return states if len(states) == len(nodes) else None

    def diagram(self, is_partial: bool) -> Diagram:
        """If the analyses are partial, an equilibrium that is no longer found may still exist."""
        rest = [
            Probe(value, [e for e in equilibria if e not in self._owners])
            for value, equilibria in self._probes
        ]
        matched = chained(rest, self._chain)
        chains = list(dict.fromkeys(matched[e] for e in sorted(matched, key=_urgency)))
        found = [*self.findings, *(each for path in chains for each in findings_on(path))]
        for path in () if is_partial else chains:
            found += list(turnovers(path, self._probes, self._solve, found))
        diagram = Diagram.of(self._line, self._model.states, [*self.paths, *chains], found)
        stretches = {e: (path, 0) for e, path in matched.items()}
        stretches |= {e: (path, path.stretch(at)) for e, (path, at) in self._owners.items()}
        listed = [[stretches[e] for e in probe.equilibria] for probe in self._probes]
        numbers = dict(zip(dict.fromkeys(key for keys in listed for key in keys), count()))
        diagram.numbers = [[numbers[key] for key in keys] for keys in listed]
        diagram.gaps, diagram.is_sampled = self.gaps, any(not e.continuum for e in matched)
        return diagram

    def _chain(self, present: tuple[str, ...]) -> Chain:
        model = self._model
        staged = bool(model.flows) or any(s.stated("next") for s in model.populations)
        return Chain(self._line.span, present, self._coordinates, self._solve, staged)

    def _curve(self, state: np.ndarray) -> Equilibria:
        face = tuple(np.flatnonzero((state > 0) | self._coordinates.is_signed).tolist())
        if face not in self._curves:
            assert self._rates is not None
            span, others = self._line.span, self._line.others
            self._curves[face] = Equilibria(self._rates, span, others, self._coordinates, face)
        return self._curves[face]

    def _place(self, probe: Probe, equilibrium: Equilibrium) -> None:
        """On a known branch, or else on one of its own."""
        if equilibrium.continuum:
            return
        curve = self._curve(state := vector(equilibrium))
        point = curve.point_of(state, curve.span.place(probe.value))
        is_alone = sum(e.invasion.keys() == equilibrium.invasion.keys() for e in probe.equilibria)
        paths = (p for p in self.paths if p.curve is curve and p.passes(point, is_alone == 1))
        if path := next(paths, None):
            _include(path, point, equilibrium)
        elif resident_modes(equilibrium) and (
            len(self.paths) < MOST_BRANCHES or equilibrium.stability == "stable"
        ):
            curve.undefined |= {s for s, rate in equilibrium.invasion.items() if np.isnan(rate)}
            tangent, node = curve.tangent(point), curve.start(point)
            if tangent is not None and node and abs(node.point - point).max() < _CLEAR:
                self.paths.append(path := Path.through(Node(curve, point, tangent)))
        if path:
            self._owners[equilibrium] = path, point

    def _seed(self, state: np.ndarray | None, place: float) -> None:
        if state is not None and len(self.paths) < MOST_BRANCHES:
            curve = self._curve(state)
            self.follow(curve.start(curve.point_of(state, place)))

    def branch_off(self, path: Path, found: list[Finding]) -> None:
        curve = path.curve
        assert isinstance(curve, Equilibria)
        for finding in found:
            if isinstance(finding.detail, Invasion):
                invader = finding.detail.invaders[0]
                self._seed(curve.with_newcomers(finding.node, invader), finding.node.place)
            for node in finding.sidesteps * (len(self.paths) < MOST_BRANCHES):
                self.follow(node)
        for last, before in path.ends("tail"):
            state, earlier = last.reading.orbit[0], before.reading.orbit[0]
            if (is_lost := (state < 0.9 * earlier) & ~self._coordinates.is_signed).any():
                self._seed(np.where(is_lost, 0, state), last.place)
        for last, way in path.loose_ends():
            self._confirm(last, way)

    def _confirm(self, last: Node, way: float) -> None:
        """An analysis just beyond tells whether the equilibrium or the continuation has failed."""
        span = self._line.span
        if not 0 <= (place := last.place + way * _BEYOND) <= 1:
            return
        value = roundest(*sorted((span.value(place), span.value(place + way * _BEYOND))))
        if (equilibria := self._solve(value)) is None:
            self.gaps.append(Gap("equilibrium", last.value))
            return
        curve, known = self._curve(last.reading.orbit[0]), len(self.paths)
        same = [vector(e) for e in equilibria if e.present == curve.present]
        if all(abs(curve.point_of(state, place) - last.point).max() > 0.01 for state in same):
            detail, ends = Turnover(Outline.of(last), None, way < 0), (last.value, value)
            self.findings.append(
                Finding("existence", Event(last, last), detail, interval=(min(ends), max(ends)))
            )
        elif known >= MOST_BRANCHES:
            self.gaps.append(Gap("equilibrium", last.value))
        for equilibrium in equilibria if known < MOST_BRANCHES else ():
            self._place(Probe(value, equilibria), equilibrium)


def _urgency(equilibrium: Equilibrium) -> int:
    """Stable ones come first, and last those that may be right on a bifurcation."""
    modes = resident_modes(equilibrium)
    return 0 if equilibrium.stability == "stable" else 1 if modes and modes.trends.all() else 2


def _include(path: Path, point: np.ndarray, equilibrium: Equilibrium) -> None:
    """Makes it a node if it differs from both neighbours, so that all the grid shows is found."""
    index, share, _ = path.nearest(point)
    pair, modes = path.nodes[index : index + 2], resident_modes(equilibrium)
    if modes is None or not 0 < share < 1:
        return
    own = equilibrium.stability, (modes.trends > 0).sum()
    for reading in (node.reading for node in pair):
        if reading.modes and own == (reading.stability, (reading.modes.trends > 0).sum()):
            return
    path.nodes.insert(index + 1, Node(path.curve, point, pair[0].tangent))
