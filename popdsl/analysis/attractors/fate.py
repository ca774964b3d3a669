"""The attractor set beside the equilibria: which one it is, and who is kept out."""

import math
from collections.abc import Sequence

import numpy as np

from popdsl.analysis.attractors.attractor import Trough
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


def deep_troughs(analysis: Analysis) -> dict[str, Trough]:
    """Where a species that persists, and that nothing feeds, has far less than one individual.

    The time is NaN for a trough that recurs on the attractor.
    """
    attractor, model, found = analysis.attractor, analysis.model, {}
    lows, highs = attractor.min or {}, attractor.max or {}
    can_vanish = {name for e in analysis.equilibria for name in e.invasion}
    for name in (name for name in persisting(analysis) if name in can_vanish):
        usual = max(highs[name], model.starts[name])
        is_counted = usual >= _MANY and highs[name] >= 1 and not model.has_real_sizes
        share = _DEEP_IF_REAL if model.has_real_sizes else _DEEP
        limit = 1 if is_counted else min(1, share * highs[name])
        for trough in filter(None, (attractor.troughs.get(name), Trough(lows[name], math.nan))):
            if 0 < trough.size < limit:
                found[name] = trough
    return dict(sorted(found.items(), key=lambda item: item[1].size))


def fractional(analysis: Analysis) -> Names:
    """The species that never amount to one individual, though the model's noise counts them."""
    model, highs = analysis.model, analysis.attractor.max or {}
    is_counted = model.flows or any(species.has_split for species in model.populations)
    if model.has_real_sizes or not is_counted:
        return ()
    return tuple(name for name in persisting(analysis) if highs[name] < 1)
