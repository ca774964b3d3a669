"""Paths that branch off one another, and the changes on them."""

import numpy as np

from popdsl.analysis.continuation.changes import Finding, Invasion, Outline, Turnover, findings_on
from popdsl.analysis.continuation.curve import Node
from popdsl.analysis.continuation.diagram import Gap
from popdsl.analysis.continuation.path import Event, Path

_SAME_STATE = 1e-3


class Network:
    """A subclass says in `branch_off` how further paths begin."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self.findings: list[Finding] = []
        self.gaps: list[Gap] = []
        self._explored = 0

    def branch_off(self, path: Path, found: list[Finding]) -> None:
        raise NotImplementedError

    def holds(self, node: Node) -> bool:
        return any(path.curve is node.curve and path.passes(node.point) for path in self.paths)

    def follow(self, seed: Node | None) -> None:
        """Adds the path through it, unless that is known or lies at a single value."""
        if seed and 0 <= seed.place <= 1 and not self.holds(seed):
            path = Path.through(seed)
            is_upright = np.ptp(path.points[:, -1]) < 100 * seed.curve.precision
            if not (is_upright or self.holds(path.nodes[len(path.nodes) // 2])):
                self.paths.append(path)

    def explore(self) -> None:
        while self._explored < len(self.paths):  # which grow as it goes
            path, self._explored = self.paths[self._explored], self._explored + 1
            found = [each for each in findings_on(path) if not self._is_known(each)]
            self.findings += found
            self.branch_off(path, found)
            for last, _ in path.ends("unfinished"):
                self.gaps.append(Gap(path.curve.of, last.value, last.reading.period))

    def explain_tails(self) -> None:
        for path in sorted(self.paths, key=lambda path: -len(path.curve.present)):
            for last, _ in path.ends("tail"):
                self._explain(path, last)

    def _is_known(self, finding: Finding) -> bool:
        """Two branches that cross both change there."""
        node = finding.node
        return finding.kind != "invasion" and any(
            known.kind != "invasion"
            and known.node.curve is node.curve
            and abs(known.node.place - node.place) < node.curve.blur
            and known.node.distance(node) < _SAME_STATE
            for known in self.findings
        )

    def _explain(self, path: Path, last: Node) -> None:
        """A tail runs into an invaded branch, or else it ends in its own way."""
        met = [each for each in self.findings if _meets(last, each)]
        for finding in met:
            finding.joined_by(path, last)
        if not met:
            clear = path.clear_of(last)
            lengthens = (last.reading.period or 0) > 1.1 * (clear.reading.period or np.inf)
            turnover = Turnover(Outline.of(clear), None, clear.place > last.place, lengthens)
            slack = 10 * last.curve.flat * last.curve.span.slope(last.place)
            interval = last.value - slack, last.value + slack
            self.findings.append(Finding("existence", Event(last, last), turnover, (), interval))


def _meets(last: Node, finding: Finding) -> bool:
    node, detail = finding.node, finding.detail
    if not isinstance(detail, Invasion) or abs(node.place - last.place) > node.curve.blur:
        return False
    own, other = (abs(each.reading.orbit).max(axis=0) for each in (node, last))
    is_same = (abs(own - other) <= 10 * _SAME_STATE * own)[own > 1e-9 * own.max()].all()
    return bool(is_same) and {*node.curve.present, *detail.invaders} <= {*last.curve.present}
