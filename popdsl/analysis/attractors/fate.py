"""The attractor set beside the equilibria: which one it is, and who is kept out."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.attractors.attractor import Trough
from popdsl.analysis.linear.blocks import classes
from popdsl.analysis.results import Analysis, Equilibrium

_DEEP = 1e-6  # of its usual size: too low in any likely unit
_DEEP_IF_REAL = 1e-12  # a small concentration may still be many individuals
_MANY = 100  # a size from which the unit is taken to be one individual

Names = tuple[str, ...]


def is_forced(analysis: Analysis) -> bool:
    """Whether its equilibria leave out events or freeze the time, and so are not the outcome."""
    return bool(analysis.model.events or analysis.omissions.time)


def reached(analysis: Analysis) -> Equilibrium | None:
    """The attractor, if it is one of the equilibria listed."""
    if is_forced(analysis) or (end := analysis.attractor.equilibrium) is None:
        return None
    state = list(end.state.values())
    same = (e for e in analysis.equilibria if e.present == end.present)
    return next((e for e in same if np.allclose(list(e.state.values()), state, 1e-6, 0)), None)


def other_stable_states(analysis: Analysis) -> list[Equilibrium]:
    end = reached(analysis)
    return [e for e in analysis.equilibria if e.stability == "stable" and e is not end]


def repelling_spiral(analysis: Analysis) -> Equilibrium | None:
    """One that has every species, and from which disturbances grow in oscillations."""
    unstable = (e for e in analysis.equilibria if e.stability == "unstable" and not e.invasion)
    return next((e for e in unstable if e.kind == "spiral"), None)


def invasion_loop(analysis: Analysis) -> list[Equilibrium]:
    """Lone species that displace one another in a circle, as in rock, paper, scissors."""
    lone = [e for e in analysis.equilibria if len(e.present) == 1 and not is_forced(analysis)]
    displaces = [
        [e.invasion.get(f.present[0], 0) > 0 > f.invasion.get(e.present[0], 0) for e in lone]
        for f in lone
    ]
    loops = (each for each in classes(np.array(displaces, float)) if len(each) > 2) if lone else ()
    return [lone[place] for place in next(iter(loops), ())]


def persisting(analysis: Analysis) -> Names:
    highs = analysis.attractor.max or {}
    return tuple(name for name in analysis.species if highs.get(name, 0) > 0)


def dependants(equilibrium: Equilibrium, discrete: bool) -> set[str]:
    """The absent classes that other absent ones feed, and that cannot grow by themselves."""
    found = {name for group in equilibrium.groups if group.number == 0 for name in group.members}
    if (jacobian := equilibrium.jacobian) is None:
        return found
    places = {name: place for place, name in enumerate(equilibrium.state)}
    absent = [places[name] for name in equilibrium.invasion]
    for name, *others in (group.members for group in equilibrium.groups):
        own = jacobian[places[name], places[name]]
        if not others and own <= discrete and np.count_nonzero(jacobian[places[name], absent]) > 1:
            found.add(name)
    return found


def exclusions(end: Equilibrium, found: Sequence[Equilibrium]) -> dict[Names, list[str]]:
    """For sets of residents, the species that cannot invade but have an equilibrium without them.

    A resident that the species cannot do without, or that raises its growth, is a resource.
    Nor is a host said to be excluded by its infection.
    """
    places = {name: place for place, name in enumerate(end.state)}
    kept_out: dict[Names, list[str]] = {}
    for name in (name for name, rate in end.invasion.items() if rate < 0):
        homes = [e for e in found if name not in e.invasion]
        slopes = [e.jacobian[places[name]] for e in homes if e.jacobian is not None]
        infected = {n for e in homes for g in e.groups if g.converts for n in g.members}
        is_host = any(e.present == (name,) and infected & {*e.invasion} for e in homes)
        rivals = tuple(
            rival
            for rival in (end.present if homes else ())
            if any(rival in e.invasion for e in homes)
            and not (is_host and rival in infected)
            and not any(row[places[rival]] > 0 for row in slopes)
        )
        if rivals:
            kept_out.setdefault(rivals, []).append(name)
    return kept_out


def deep_troughs(analysis: Analysis) -> dict[Names, Trough]:
    """Where a population that persists, and that nothing feeds, has far less than one individual.

    Stages that feed one another count together. The time is NaN for a trough that recurs.
    """
    model, highs, found = analysis.model, analysis.attractor.max or {}, {}
    for names in _populations(analysis):
        high = sum(highs[name] for name in names)
        usual = max(high, sum(model.starts[name] for name in names))
        is_counted = usual >= _MANY and high >= 1 and not model.has_real_sizes
        share = _DEEP_IF_REAL if model.has_real_sizes else _DEEP
        limit = 1 if is_counted else min(1, share * high)
        for trough in _troughs(analysis, names):
            if 0 < trough.size < limit and not _is_refilled(analysis, names):
                found[names] = trough
    return dict(sorted(found.items(), key=lambda item: item[1].size))


def _populations(analysis: Analysis) -> list[Names]:
    """Each persisting species that can be absent, with the stages that renew it."""
    alive, stages = persisting(analysis), dict[str, set[str]]()
    for equilibrium in analysis.equilibria:
        for members in (group.members for group in equilibrium.groups):
            for name in members:
                stages.setdefault(name, set()).update(members)
    can_vanish = {name for e in analysis.equilibria for name in e.invasion}
    own = (stages.get(name, {name}) for name in alive if name in can_vanish)
    return list(dict.fromkeys(tuple(n for n in alive if n in each) for each in own))


def _troughs(analysis: Analysis, names: Names) -> Iterator[Trough]:
    """Of their total: on the way, and then on the attractor."""
    attractor, places = analysis.attractor, [analysis.states.index(name) for name in names]
    passed = [attractor.troughs[name] for name in names if name in attractor.troughs]
    low = sum((attractor.min or {})[name] for name in names)
    if len(names) > 1:
        start = sum(analysis.model.starts[name] for name in names)
        totals = (Trough(np.take(x.state, places).sum(), x.time) for x in passed if x.state)
        passed = [each for each in totals if each.size < 0.99 * start]
        low = attractor.orbit.states[:, places].sum(axis=1).min() if attractor.orbit else low
    yield from sorted(passed)[:1]
    yield Trough(low, math.nan)


def _is_refilled(analysis: Analysis, names: Names) -> bool:
    """Whether other classes, or recruits that a delay holds, would feed them if they were gone."""
    model = analysis.model
    if analysis.coverage.numerical:
        return model.has_delays or analysis.outlook.staged
    dynamics = Dynamics.of(model.written_out()).at(model.written_out().exact_values)
    rates = dynamics.delayed[0] if dynamics.delayed else dynamics
    places = [analysis.states.index(name) for name in names]
    gone = [*places, *map(analysis.states.index, analysis.attractor.invasion)]
    empty = {rates.sizes[place]: sympy.S.Zero for place in gone}
    inflows = (bind(rates.wholes[place], empty) for place in places if place in rates.wholes)
    return any(not (each.is_nonpositive or each is sympy.nan) for each in inflows)


def fractional(analysis: Analysis) -> Names:
    """The species that never amount to one individual, though the model's noise counts them."""
    model, highs = analysis.model, analysis.attractor.max or {}
    is_counted = model.flows or any(species.has_split for species in model.populations)
    if model.has_real_sizes or not is_counted:
        return ()
    return tuple(name for name in persisting(analysis) if highs[name] < 1)
