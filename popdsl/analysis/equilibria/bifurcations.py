"""Where along a swept value the equilibria change, and in what way."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.equilibria.branches import distance, matches
from popdsl.analysis.linear.stability import Stability
from popdsl.analysis.results import Analysis, Equilibrium, resident_modes
from popdsl.core.diagnostics import PopdslError
from popdsl.core.reported import reported

ChangeKind = Literal["invasion", "fold", "Hopf", "period doubling", "stability", "existence"]

_PRECISION = 2e-7
_EQUILIBRIA_IN_ALL = 4000  # the budget, as an analysis costs about as much as it lists
_FEWEST_ANALYSES = 25
_NEAR_BORDER = 0.05
_OVERSHOOT = 0.05  # of a bracket between two of the sweep's points; less as it narrows


class Outline(NamedTuple):
    """What sort of equilibrium takes part in a change."""

    present: tuple[str, ...]
    stability: Stability
    continuum: int

    @classmethod
    def of(cls, equilibrium: Equilibrium) -> "Outline":
        return cls(equilibrium.present, equilibrium.stability, equilibrium.continuum)


class Invasion(NamedTuple):
    """Growth when rare changes sign."""

    invaders: tuple[str, ...]
    gains: bool  # whether they can invade above the change
    passing: Outline | None = None  # the equilibrium that passes through the residents' own
    merges: bool = False  # whether that one ends here, or else begins


class Crossing(NamedTuple):
    """An eigenvalue of the species present crosses the border of stability."""

    before: Stability
    after: Stability
    rises: bool = False  # towards instability
    ends_neutral: bool = False
    period: float | None = None  # at a Hopf bifurcation
    jacobian: Literal["gained", "lost"] | None = None  # where one side has no eigenvalues


class Turnover(NamedTuple):
    """An equilibrium appears or vanishes, with its twin at a fold."""

    equilibrium: Outline
    twin: Outline | None
    appears: bool


@dataclass(frozen=True)
class Change:
    """A change in one equilibrium, or a pair of them, as the swept value `name` rises."""

    name: str
    value: float
    interval: tuple[float, float]  # the change lies within it
    at: dict[str, float]  # the other swept values
    kind: ChangeKind
    present: tuple[str, ...]
    state: dict[str, float]
    stable: bool  # whether an equilibrium involved is stable on either side
    detail: Invasion | Crossing | Turnover

    @property
    def description(self) -> str:
        return reported("words.changes:description", self)

    @property
    def refined(self) -> bool:
        """Whether the value is known to about 6 digits, or is zero."""
        low, high = self.interval
        return self.value == 0 or high - low <= 10 * _PRECISION * abs(self.value)


class Probe(NamedTuple):
    value: float
    analysis: Analysis


class _Bracket(NamedTuple):
    line: int
    low: Probe
    high: Probe
    floor: float  # the width that will do about zero, where no digit is significant
    misses: int = 0  # how many probes in a row have failed to halve it


class _Finding(NamedTuple):
    kind: ChangeKind
    involved: Sequence[Equilibrium]
    detail: Invasion | Crossing | Turnover


def find_changes(
    name: str,
    lines: Sequence[tuple[dict[str, float], list[Probe]]],
    analyze: Callable[[dict[str, float]], Analysis],
    is_slow: bool = False,
) -> list[Change]:
    """Each line is the other swept values, and the analyses by rising `name`."""
    pending = deque(
        _Bracket(line, low, high, _PRECISION * (high.value - low.value))
        for line, (_, probes) in enumerate(lines)
        for low, high in pairwise(probes)
        if _differ(low, high)
    )
    most = max(len(probe.analysis.equilibria) for _, probes in lines for probe in probes)
    left = max(0 if is_slow else _EQUILIBRIA_IN_ALL // (most or 1), _FEWEST_ANALYSES)
    done = []
    while pending:  # in turns, so that a spent budget leaves each about as well known
        line, low, high, floor, misses = bracket = pending.popleft()
        enough = floor if low.value <= 0 <= high.value else _PRECISION * abs(high.value)
        if not left or (width := high.value - low.value) <= enough:
            done.append(bracket)
            continue
        left -= 1
        value = _roundest(*(low.value + share * width for share in _aim(bracket, enough)))
        try:
            middle = Probe(value, analyze({**lines[line][0], name: value}))
        except PopdslError:  # the model has no meaning here, as at a division by zero
            done.append(bracket)
            continue
        for one, other in ((low, middle), (middle, high)):
            if _differ(one, other):
                missed = other.value - one.value > width / 2
                pending.append(_Bracket(line, one, other, floor, (misses + 1) * missed))
    changes = []
    for line, low, high, *_ in _joined(done):
        change = partial(Change, name, _roundest(low.value, high.value), (low.value, high.value))
        for kind, involved, detail in _findings(low.analysis, high.analysis):
            stable, first = any(e.stability == "stable" for e in involved), involved[0]
            changes.append(change(lines[line][0], kind, first.present, first.state, stable, detail))
    return changes


def _aim(bracket: _Bracket, enough: float) -> tuple[float, float]:
    """Where to probe, as shares of the width: just past where a straight line puts the change.

    Going past it brings in the farther end too. Any choice is sound; a good one is only quicker.
    """
    _, low, high, floor, misses = bracket
    gauge = next(_crossings(low.analysis, high.analysis), None)
    if gauge is None or misses > 1:
        return 0.4, 0.6
    width, share = high.value - low.value, gauge[0] / (gauge[0] - gauge[1])
    slack = min(max(_OVERSHOOT * width * _PRECISION / floor, 0.4 * enough / width), 0.4)
    return (share + slack / 2, share + slack) if share < 0.5 else (share - slack, share - slack / 2)


def _crossings(before: Analysis, after: Analysis) -> Iterator[tuple[float, float]]:
    """Each growth when rare, and each mode's margin, that changes sign: its two values."""
    for place, origin in matches(before, after).items():
        old, now = before.equilibria[origin], after.equilibria[place]
        pairs = [(rate, now.invasion[name]) for name, rate in old.invasion.items()]
        if (first := resident_modes(old)) and (last := resident_modes(now)):
            pairs += zip(*(np.sort(each.margins)[::-1] for each in (first, last)), strict=False)
        yield from ((a, b) for a, b in pairs if a != b and -np.inf < float(a) * float(b) <= 0)


def _roundest(low: float, high: float) -> float:
    """The shortest decimal in the interval: exact algebra is quickest with it."""
    if low <= 0 <= high:
        return 0.0
    options = (float(f"{(low + high) / 2:.{places}e}") for places in range(17))
    return next(value for value in options if low <= value <= high)


def _differ(one: Probe, other: Probe) -> bool:
    return Counter(map(_character, one.analysis.equilibria)) != Counter(
        map(_character, other.analysis.equilibria)
    )


def _character(equilibrium: Equilibrium) -> tuple[object, ...]:
    invaders = tuple(map(_sign, equilibrium.invasion.values()))
    return equilibrium.present, equilibrium.continuum, _trends(equilibrium), invaders


def _sign(rate: float) -> int:
    return (rate > 0) - (rate < 0)


def _trends(equilibrium: Equilibrium) -> tuple[float, ...] | None:
    """Of the modes that do not decay. With a delay, the others are beyond counting."""
    modes = resident_modes(equilibrium)
    return None if modes is None else tuple(sorted(modes.trends[modes.trends >= 0]))


def _joined(brackets: list[_Bracket]) -> list[_Bracket]:
    """A value right on a border differs from both sides, and yet is one change."""
    joined: list[_Bracket] = []
    for bracket in sorted(brackets, key=lambda b: (b.line, b.low.value)):
        if joined and joined[-1].line == bracket.line and _adjoin(joined[-1], bracket):
            joined[-1] = joined[-1]._replace(high=bracket.high)
        else:
            joined.append(bracket)
    return joined


def _adjoin(one: _Bracket, other: _Bracket) -> bool:
    if one.high.value == other.low.value:
        return True
    return other.high.value - one.low.value <= 5 * _PRECISION * abs(one.low.value)


def _findings(before: Analysis, after: Analysis) -> Iterator[_Finding]:
    matched = matches(before, after)
    staged = before.model.flows or any(s.stated("next") for s in before.model.populations)
    gone = [e for i, e in enumerate(before.equilibria) if i not in matched.values()]
    new = [e for i, e in enumerate(after.equilibria) if i not in matched]
    for place, origin in matched.items():
        old, now = before.equilibria[origin], after.equilibria[place]
        # The stages of one invader share their growth when rare, and cross together.
        crossing: dict[tuple[bool, float], list[str]] = {}
        for invader in old.invasion:
            if (rise := _sign(now.invasion[invader]) - _sign(old.invasion[invader])) != 0:
                rate = max(old.invasion[invader], now.invasion[invader])
                key = rate if staged else len(crossing)
                crossing.setdefault((rise > 0, key), []).append(invader)
        for (gains, _), invaders in crossing.items():
            yield _invasion(old, now, invaders, gains, gone, new)
        if _trends(old) != _trends(now):
            yield _shift(old, now)
    yield from _unmatched(gone, appears=False)
    yield from _unmatched(new, appears=True)


def _invasion(
    old: Equilibrium,
    now: Equilibrium,
    invaders: list[str],
    gains: bool,
    gone: list[Equilibrium],
    new: list[Equilibrium],
) -> _Finding:
    """Takes from `gone` or `new` the equilibrium that passes through this one, if any does."""
    invasion = Invasion(tuple(invaders), gains)
    for others in (gone, new):
        if passing := [e for e in others if set(e.present) == {*old.present, *invaders}]:
            nearest = min(passing, key=lambda e: e.state[invaders[0]])
            if distance(old, nearest) < 1:
                others.remove(nearest)
                invasion = invasion._replace(passing=Outline.of(nearest), merges=others is gone)
                return _Finding("invasion", (old, now, nearest), invasion)
    return _Finding("invasion", (old, now), invasion)


def _shift(old: Equilibrium, now: Equilibrium) -> _Finding:
    """A change of stability among the species present, named by the mode that crosses."""
    pair, sides = (old, now), partial(Crossing, old.stability, now.stability)
    first, modes = resident_modes(old), resident_modes(now)
    if first is None or modes is None:
        return _Finding("stability", pair, sides(jacobian="gained" if first is None else "lost"))
    values, margins = modes.eigenvalues, modes.margins
    # Those on the side that gained one, so that a slow mode that stays put is not blamed.
    way = np.sign((modes.trends + 1).sum() - (first.trends + 1).sum())
    place = int(np.where(modes.trends == -way, np.inf, abs(margins)).argmin())
    mode, reach = values[place], 1 if modes.discrete else abs(values).max()
    crossing = sides(rises=bool(way > 0), ends_neutral=bool(modes.trends[place] == 0))
    if abs(margins[place]) < _NEAR_BORDER * reach:  # or else it jumped, at a switch in a rate
        if mode.imag:
            period = 2 * np.pi / abs(np.angle(mode) if modes.discrete else mode.imag)
            return _Finding("Hopf", pair, crossing._replace(period=float(period)))
        if modes.discrete and mode.real < 0:
            return _Finding("period doubling", pair, crossing)
    return _Finding("stability", pair, crossing)


def _unmatched(equilibria: list[Equilibrium], appears: bool) -> Iterator[_Finding]:
    while equilibria:
        one = equilibria.pop(0)
        twins = [e for e in equilibria if e.present == one.present and distance(one, e) < 1]
        if twins and not one.continuum:
            equilibria.remove(twin := min(twins, key=partial(distance, one)))
            yield _Finding(
                "fold", (one, twin), Turnover(Outline.of(one), Outline.of(twin), appears)
            )
        else:
            yield _Finding("existence", (one,), Turnover(Outline.of(one), None, appears))
