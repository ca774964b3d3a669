"""How a model depends on the clock: the time from which it repeats, and its period."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.attractors.attractor import Reason
from popdsl.model.expressions import TIME, exact, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.series import Recorded

_MOST_REPEATS = 5000  # of the shortest period within a common one
_FAR = 1_000_003  # periods ahead, by when all that fades has gone
_LATEST = 1e5  # periods, or units of time
_ALIKE = 1e-7
_PROBES = np.geomspace(1e-3, 10 * _LATEST, 4001)


class Forcing(NamedTuple):
    periods: tuple[float, ...]  # none if the rates end up constant; several if incommensurate
    begin: float  # from then on it repeats. A multiple of the period
    reason: Reason | None = None  # why it has no long run

    @property
    def period(self) -> float | None:
        return self.periods[0] if len(self.periods) == 1 else None


def forcing_of(model: Model) -> Forcing:
    """The formulas suggest periods, and their values at many times confirm them."""
    first = model.first_time
    if not (model.events or any(each.has(TIME) for each in _formulas(model, inlined=False))):
        return Forcing((), first)
    values, changing = model.values(), model.changing_parameters()
    scalars = (c.name for c in model.constants if not c.loops and c.name not in changing)
    fixed = {symbol(name): exact(values[name]) for name in scalars if not np.ndim(values[name])}
    formulas = [bind(each, fixed) for each in _formulas(model.noiseless, inlined=True)]
    if any(each.has(Recorded) for each in formulas):
        return Forcing((), first, "input")
    timed = [(e.kind, bind(e.trigger, fixed)) for e in model.events if e.kind != "when"]
    if not all(trigger.is_number for _, trigger in timed):
        return Forcing((), first, "aperiodic")
    moving = {*changing, *(each.name for each in model.populations)}
    moving |= {let.name for let in model.noiseless.lets if let.loops}
    signals = sympy.Tuple(*{each: None for node in formulas for each in _signals(node, moving)})
    switches = {test: _switch(test) for test in signals.atoms(sympy.Rel)}
    late = {test: bind(test, {TIME: at + 1}) for test, at in switches.items() if at is not None}
    once = [time for kind, time in timed if kind == "at"] + [switches[test] for test in late]
    last = max([first, *map(float, once)])
    pulses = [float(time) for kind, time in timed if kind == "every"]
    found = _repeating([bind(each, late) for each in signals], pulses, last, model.discrete)
    if found is None:
        return Forcing((), first, "aperiodic")
    periods, begin = found
    if len(periods) == 1:
        return Forcing(periods, (math.floor(begin / periods[0]) + 1) * periods[0])
    begin += bool(once) * (1 if model.discrete else 1e-9 * max(abs(begin), 1))
    return Forcing(periods, float(math.ceil(begin)) if model.discrete else begin)


def _formulas(model: Model, inlined: bool) -> list[sympy.Basic]:
    """All that moves the states, but for events that happen once."""
    found = [each.expression for species in model.populations for each in species.fields]
    found += [flow.rate for flow in model.flows]
    for event in (each for each in model.events if each.kind != "at"):
        found += [event.trigger, *(change.expression for change in event.assignments)]
    found += [let.expression for let in model.lets if let.loops or not inlined]
    found += [argument for draw in model.draws for argument in draw.arguments]
    return list(map(model.inline, found)) if inlined else found


def _signals(node: sympy.Basic, moving: set[str]) -> Iterator[sympy.Basic]:
    """The largest parts that depend on the time and on no state."""
    if not node.has(TIME):
        return
    parts = list(node.args)
    steady = [part for part in parts if all(s.name not in moving for s in part.free_symbols)]
    if len(steady) == len(parts) and (node.is_Relational or isinstance(node, sympy.Expr)):
        yield node
        return
    if node.is_Add or node.is_Mul:
        timed = [part for part in steady if part.has(TIME)]
        parts = [node.func(*timed), *(part for part in parts if part not in steady)]
    for part in parts:
        yield from _signals(part, moving)


def _slope(node: sympy.Expr) -> sympy.Expr | None:
    """By the time, if that is a number other than zero."""
    is_plain = all(not part.has(TIME) for part in node.atoms(sympy.Function, sympy.Piecewise))
    slope = node.diff(TIME) if is_plain else None
    return slope if slope is not None and slope.is_number and slope != 0 else None


def _switch(test: sympy.Basic) -> sympy.Expr | None:
    """When a test such as t > 50 changes its answer for good."""
    gap = test.lhs - test.rhs
    slope = _slope(gap) if gap.free_symbols == {TIME} else None
    return None if slope is None else -bind(gap, {TIME: sympy.S.Zero}) / slope


def _waves(signals: Sequence[sympy.Basic], *kinds: type) -> dict[sympy.Basic, float]:
    """The period of each sine, cosine or floor whose argument rises steadily."""
    found = {}
    for call in sympy.ordered(sympy.Tuple(*signals).atoms(*kinds)):
        if slope := _slope(call.args[0].replace(sympy.floor, lambda inner: inner)):
            found[call] = abs(float((1 if call.func is sympy.floor else 2 * sympy.pi) / slope))
    return found


def _common(periods: Sequence[float]) -> float | None:
    """Their least common multiple."""
    common = periods[0]
    for period in periods[1:]:
        ratio = Fraction(common / period).limit_denominator(_MOST_REPEATS)
        if not math.isclose(ratio, common / period, rel_tol=1e-13):
            return None
        common *= ratio.denominator
    return common if common <= _MOST_REPEATS * min(periods) else None


def _repeating(
    signals: list[sympy.Basic], pulses: list[float], start: float, discrete: bool
) -> tuple[tuple[float, ...], float] | None:
    """The periods, and the time from which the signals keep to them."""
    sines = _waves(signals, sympy.sin, sympy.cos)
    periods = [*pulses, *sines.values(), *_waves(signals, sympy.floor).values()]
    if not periods:
        begin = _alike_from(signals, start, None, discrete)
        return None if begin is None else ((), begin)
    steps = [1.0] * discrete
    if (common := _common(steps + periods)) is None:
        rest = [bind(each, dict.fromkeys(sines, sympy.S.Half)) for each in signals]
        found = _repeating(rest, pulses, start, discrete) if sines else None
        return found and (tuple(sorted({*steps, *periods})), found[1])
    for period in (common / parts for parts in range(12, 0, -1)):  # a squared sine repeats sooner
        fits = all(math.isclose(period / each, round(period / each)) for each in steps + pulses)
        if fits and (begin := _alike_from(signals, start, period, discrete)) is not None:
            return (period,), begin
    return None


def _alike_from(
    signals: list[sympy.Basic], start: float, period: float | None, discrete: bool
) -> float | None:
    times = start + _PROBES * (period or 1)
    times = np.ceil(times) if discrete else times
    later = [times + period, times + _FAR * period] if period else [times + 1e15]
    differs, probes = np.zeros(len(times), bool), np.array([times, *later])
    for signal in signals:
        # An element of an array may shift a season or scale it, and any value serves for that.
        values = dict.fromkeys(signal.atoms(sympy.Symbol), 0.7) | {TIME: probes}
        try:
            seen = np.broadcast_to(evaluate_quickly(signal, values), probes.shape) * 1.0
        except KeyError:  # a sum over an index
            return None
        with np.errstate(invalid="ignore"):
            differs |= ~(abs(seen - seen[0]) <= _ALIKE * abs(seen[0]).max()).all(axis=0)
    if differs[_PROBES > _LATEST].any():
        return None
    # What fades at a steady rate is below rounding by three times as late.
    return start + 3 * (times[np.flatnonzero(differs)[-1] + 1] - start) if differs.any() else start
