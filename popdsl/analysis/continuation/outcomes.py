"""Changes in what the initial values reach that no branch accounts for, as at a crisis of chaos."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.continuation.changes import (
    Change,
    Outcome,
    Outline,
    Shift,
    Turnover,
    roundest,
)
from popdsl.analysis.continuation.curve import DRAWN_OUT
from popdsl.analysis.continuation.diagram import Line
from popdsl.model.model import Model

_HALVINGS, _MOST_REFINED = 20, 3  # for one change, and changes along one line
_IRREGULAR = {True: 4, False: 10}  # the halvings that chaos or a torus counts for: a map, a flow
_DELAYED = 4  # and that any other attractor counts for, with a delay in continuous time

Find = Callable[[float], Attractor | None]


class _Side(NamedTuple):
    value: float
    attractor: Attractor
    outcome: Outcome

    @classmethod
    def of(cls, model: Model, value: float, attractor: Attractor) -> "_Side":
        present = tuple(name for name in model.species if (attractor.max or {}).get(name))
        return cls(value, attractor, Outcome(attractor.kind, present, attractor.period))

    @property
    def kind(self) -> str:
        """A forcing makes a cycle of any equilibrium, which is no change."""
        is_driven = self.outcome.kind == "cycle" and self.attractor.forcing_periods
        return "equilibrium" if is_driven else self.outcome.kind

    @property
    def sort(self) -> tuple[object, ...]:
        """Cycles and chaos are one sort, as chaos is full of periodic windows."""
        return self.outcome.present, self.kind in ("equilibrium", "unbounded") and self.kind


def shifts(
    model: Model,
    line: Line,
    reached: Mapping[float, Attractor],
    known: Sequence[Change],
    find: Find | None,
) -> Iterator[Change]:
    """Between neighbouring points. With `find`, the first few are narrowed by bisection."""
    sides = [_Side.of(model, *each) for each in reached.items() if each[1].kind != "unknown"]
    spare = _MOST_REFINED
    for low, high in pairwise(sides):
        kinds = {
            c.kind
            for c in known
            if c.stable and c.interval[1] >= low.value and c.interval[0] <= high.value
        }
        if low.outcome.present != high.outcome.present:  # which these two cannot bring about
            kinds -= {"period doubling", "torus"}
        if kinds or (low.sort, low.kind) == (high.sort, high.kind):
            continue
        below, above = [low], [high]
        if find and low.sort != high.sort and (spare := spare - 1) >= 0:
            _bisect(model, below, above, find)
        yield _change(line, below, above)


def _bisect(model: Model, below: list[_Side], above: list[_Side], find: Find) -> None:
    """Adds to each list the attractors that are ever nearer to the change."""
    work, usual = 0, _DELAYED if model.has_delays and not model.discrete else 1
    while work < _HALVINGS:
        low, high = below[-1].value, above[-1].value
        value = low + 0.49 * (high - low)  # the very middle is often right on the change
        if (found := find(value)) is None or found.kind == "unknown":
            return
        side = _Side.of(model, value, found)
        is_like = side.sort == below[0].sort or (
            side.outcome.present == below[0].outcome.present != above[0].outcome.present
        )
        (below if is_like else above).append(side)
        work += _IRREGULAR[model.discrete] if found.kind in ("chaos", "quasiperiodic") else usual


def _lengthens(sides: list[_Side]) -> bool:
    """Whether a cycle's period rose at every step towards the change, and has not levelled off."""
    periods = [side.outcome.period or 0 for side in sides]
    rises = all(later > 1.02 * earlier > 0 for earlier, later in pairwise(periods))
    return rises and len(sides) > 3 and periods[-1] > DRAWN_OUT * periods[0]


def _change(line: Line, below: list[_Side], above: list[_Side]) -> Change:
    interval = below[-1].value, above[-1].value
    _, attractor, outcome = (above if _lengthens(above) else below)[-1]
    detail: Shift | Turnover = Shift(below[-1].outcome, above[-1].outcome)
    if is_end := _lengthens(below) or _lengthens(above):
        subject = Outline(outcome.present, attractor.stability or "undefined", outcome.period)
        detail = Turnover(subject, None, _lengthens(above), True)
    state = attractor.mean or {}
    if attractor.orbit:
        state = dict(zip(state, attractor.orbit.states[0].tolist(), strict=True))
    return Change(
        line.name,
        roundest(*interval),
        interval,
        dict(line.others),
        "existence" if is_end else "outcome",
        "cycle" if is_end else "attractor",
        outcome.present,
        state,
        outcome.period,
        True,
        detail,
    )
