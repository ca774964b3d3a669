"""What happens to an equilibrium or a cycle at a bifurcation: the facts, and its name."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.attractors.attractor import Kind
from popdsl.analysis.continuation.curve import Node, Of
from popdsl.analysis.continuation.path import Event, Path
from popdsl.analysis.linear.stability import Stability
from popdsl.core.reported import reported

ChangeKind = Literal[
    "invasion",
    "fold",
    "Hopf",
    "period doubling",
    "pitchfork",
    "torus",
    "stability",
    "existence",
    "outcome",
]

_PRECISION = 2e-6
_NEAR_BORDER = 1e-3  # a mode that is farther from it jumped, at a switch in a rate
_LOPSIDED = 1.5  # the most by which a pitchfork's two sides may differ


class Outline(NamedTuple):
    """What sort of equilibrium or cycle takes part in a change."""

    present: tuple[str, ...]
    stability: Stability
    period: float | None = None  # of a cycle

    @classmethod
    def of(cls, node: Node) -> "Outline":
        return cls(node.curve.present, node.reading.stability, node.reading.period)


class Invasion(NamedTuple):
    """Growth when rare changes sign."""

    invaders: tuple[str, ...]
    gains: bool  # whether they can invade above the change
    passing: Outline | None = None  # the branch that passes through the residents' own
    merges: bool = False  # whether that one ends here, or else begins


class Crossing(NamedTuple):
    """A mode of the species present crosses the border of stability."""

    before: Stability
    after: Stability
    rises: bool = False  # towards instability
    ends_neutral: bool = False
    period: float | None = None  # at a Hopf bifurcation
    directions: int = 1  # how many modes cross
    meets: bool = False  # whether another branch crosses this one: a transcritical bifurcation
    offshoot: Outline | None = None  # the cycle, or each of a pitchfork's pair, that it joins
    merges: bool = False  # whether that ends here, or else begins


class Turnover(NamedTuple):
    """An equilibrium or a cycle appears or vanishes, with its twin at a fold."""

    subject: Outline
    twin: Outline | None
    appears: bool
    lengthens: bool = False  # whether a cycle's period keeps growing as it nears that value


class Outcome(NamedTuple):
    """What sort of attractor the initial values reach."""

    kind: Kind
    present: tuple[str, ...]
    period: float | None


class Shift(NamedTuple):
    """The initial values lead elsewhere, for a reason that no branch showed."""

    before: Outcome
    after: Outcome


@dataclass(frozen=True)
class Change:
    """A change in one equilibrium or cycle, or a pair of them, as the swept value `name` rises."""

    name: str
    value: float
    interval: tuple[float, float]  # the change lies within it
    at: dict[str, float]  # the other swept values
    kind: ChangeKind
    of: Of | Literal["attractor"]
    present: tuple[str, ...]
    state: dict[str, float]  # of a cycle, one state on it
    period: float | None  # of a cycle
    stable: bool  # whether one that is involved is stable on either side
    detail: Invasion | Crossing | Turnover | Shift

    @property
    def description(self) -> str:
        return reported("words.changes:description", self)

    @property
    def refined(self) -> bool:
        """Whether the value is known to about 6 digits, or is zero."""
        low, high = self.interval
        is_zero = self.value == 0 and high - low < _PRECISION
        return is_zero or high - low <= _PRECISION * abs(self.value)


@dataclass(eq=False)
class Finding:
    """A change on a path, to which the paths that meet it there add what they know."""

    kind: ChangeKind
    event: Event
    detail: Invasion | Crossing | Turnover
    sidesteps: tuple[Node, ...] = ()  # on the branch that crosses there
    interval: tuple[float, float] | None = None  # if the event's own nodes do not give it

    @property
    def node(self) -> Node:
        return self.event.before

    @property
    def is_stable(self) -> bool:
        outlines = [*map(Outline.of, self.event), *self.detail]
        return any(isinstance(each, Outline) and each.stability == "stable" for each in outlines)

    @property
    def is_stable_alone(self) -> bool:
        """Whether the species present are stable among themselves on either side."""
        modes = (node.reading.modes for node in self.event)
        return any(each and each.stability == "stable" for each in modes)

    def joined_by(self, path: Path, end: Node) -> None:
        """Notes the path that begins or ends here."""
        clear = path.clear_of(end) if self.kind == "invasion" else end
        outline, merges = Outline.of(clear), clear.place < self.node.place
        if isinstance(self.detail, Invasion):
            self.detail = self.detail._replace(passing=outline, merges=merges)
        elif isinstance(self.detail, Crossing):
            self.detail = self.detail._replace(offshoot=outline, merges=merges)

    def change(self, name: str, others: dict[str, float], states: tuple[str, ...]) -> Change:
        curve, reading = self.node.curve, self.node.reading
        low, high = self.interval or sorted(node.value for node in self.event)
        slack = 0 if curve.is_sampled else curve.precision * curve.span.slope(self.node.place)
        slack = min(slack, max(curve.precision * abs(low), 1e-4 * slack))
        return Change(
            name,
            roundest(low - slack, high + slack),
            (low - slack, high + slack),
            others,
            self.kind,
            "cycle" if reading.period else "equilibrium",
            curve.present,
            dict(zip(states, reading.orbit[0].tolist(), strict=True)),
            reading.period,
            self.is_stable,
            self.detail,
        )


def roundest(low: float, high: float) -> float:
    """The shortest decimal in the interval: exact algebra is quickest with it."""
    if low <= 0 <= high:
        return 0.0
    options = (float(f"{(low + high) / 2:.{places}e}") for places in range(17))
    return next(value for value in options if low <= value <= high)


def findings_on(path: Path) -> Iterator[Finding]:
    path.examine()
    tails = [last.place for last, _ in path.ends("tail")]
    for event in path.events:
        # What the last digits of a vanishing species do is no change.
        if any(abs(event.before.place - place) < path.curve.blur / 10 for place in tails):
            continue
        one, other = path.flanks(event)
        below, above = event if one.place < other.place else event[::-1]
        first, last = below.reading, above.reading
        names = [key for key in event.crossing if isinstance(key, str)]
        for group in dict.fromkeys(last.stages.get(name, (name,)) for name in names):
            gains = last.invasion[group[0]] > first.invasion[group[0]]
            yield Finding("invasion", event, Invasion(group, gains))
        if ranks := [key for key in event.crossing if isinstance(key, int)]:
            yield _of_modes(path, event, below, above, ranks)


def _of_modes(path: Path, event: Event, below: Node, above: Node, ranks: list[int]) -> Finding:
    """Named by the mode that crosses."""
    first, last, rank = below.reading, above.reading, ranks[0]
    if path.turns(event):
        appears = path.flanks(event)[0].place > below.place
        return Finding("fold", event, Turnover(Outline.of(below), Outline.of(above), appears))
    assert last.modes is not None
    modes, margins = last.modes, (first.gauges[rank], last.gauges[rank])
    mode = modes.eigenvalues[np.argsort(-modes.margins, kind="stable")[rank]]
    crossing = Crossing(
        first.stability, last.stability, margins[1] > margins[0], not margins[1], None, len(ranks)
    )
    flanks = [node.reading.gauges.get(rank, 0) for node in path.flanks(event)]
    reach = 1 if modes.discrete else max(abs(mode), *map(abs, flanks))
    nearness = _NEAR_BORDER * (50 if path.curve.is_sampled else 1 if mode.imag else 10)
    if abs(margins[1] - margins[0]) > nearness * reach:
        return Finding("stability", event, crossing)
    if mode.imag and len(ranks) > 1:
        turn = abs(np.angle(mode) if modes.discrete else mode.imag)
        if path.curve.of == "cycle":
            return Finding("torus", event, crossing)
        return Finding("Hopf", event, crossing._replace(period=float(2 * np.pi / turn)))
    if modes.discrete and mode.real < 0:
        return Finding("period doubling", event, crossing)
    sides = tuple(path.sidesteps(event, len(ranks)))
    shifts = [node.place - below.place for node in sides]
    if len(ranks) > 1:
        return Finding("stability", event, crossing, sides)
    if not sides or min(map(abs, shifts)) < 30 * path.curve.precision:
        return Finding("stability", event, crossing)
    if 1 / _LOPSIDED < shifts[0] / shifts[1] < _LOPSIDED:
        crossing = crossing._replace(offshoot=Outline.of(sides[0]), merges=shifts[0] < 0)
        return Finding("pitchfork", event, crossing, sides)
    return Finding("stability", event, crossing._replace(meets=shifts[0] * shifts[1] < 0), sides)
