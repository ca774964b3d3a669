"""A bifurcation diagram: the branches along one swept value, and the changes on them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.continuation.changes import Change, Finding
from popdsl.analysis.continuation.curve import Of, Span
from popdsl.analysis.continuation.path import Path
from popdsl.analysis.linear.stability import Stability


class Line(NamedTuple):
    """The points of a sweep that differ in one value."""

    name: str
    others: Mapping[str, float]
    span: Span

    def values(self, value: float) -> dict[str, float]:
        return {**self.others, self.name: value}


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria or cycles, in the order in which they were followed."""

    values: np.ndarray
    orbits: list[np.ndarray]  # each is [time, state]
    stabilities: list[Stability]
    exponents: np.ndarray  # the largest Lyapunov exponent of each

    @classmethod
    def along(cls, path: Path) -> "Branch":
        return cls(
            np.array([node.value for node in path.nodes]),
            [node.reading.orbit for node in path.nodes],
            [node.reading.stability for node in path.nodes],
            np.array([path.curve.exponent(node) for node in path.nodes]),
        )


class Gap(NamedTuple):
    """Where a branch was not followed any further, so that changes beyond may be missed."""

    of: Of
    value: float
    period: float | None = None


@dataclass(eq=False)
class Diagram:
    branches: list[Branch] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    numbers: list[list[int]] = field(default_factory=list)  # a branch for each point's equilibria
    is_sampled: bool = False  # whether some equilibria were only compared from point to point
    # "alone" under seasons or pulses, where the equilibria of the frozen rates are not the model's.
    cycles: Literal["not sought", "not followed", "followed", "alone"] = "not sought"

    def with_cycles(self, other: "Diagram") -> "Diagram":
        return replace(
            self.with_changes(other.changes),
            branches=self.branches + other.branches,
            gaps=self.gaps + other.gaps,
            cycles="followed",
        )

    def with_changes(self, more: Iterable[Change]) -> "Diagram":
        return replace(self, changes=sorted([*self.changes, *more], key=_rank))

    @classmethod
    def of(
        cls, line: Line, states: tuple[str, ...], paths: Iterable[Path], found: Iterable[Finding]
    ) -> "Diagram":
        changes = [finding.change(line.name, dict(line.others), states) for finding in found]
        return cls(list(map(Branch.along, paths)), sorted(changes, key=_rank))


def _rank(change: Change) -> tuple[float, bool]:
    return change.value, not change.stable
