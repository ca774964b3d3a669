"""What R0 needs of a model that is written out. Use it inside `digits`."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.algebra.totals import terms_of
from popdsl.analysis.linear.slopes import Slopes
from popdsl.analysis.reproduction.infection import Uninfected, uninfected, with_traces
from popdsl.analysis.reproduction.next_generation import Changes, Group, Surroundings, groups_of


def absent_groups(slopes: Slopes) -> tuple[Group, ...]:
    """A delay moves births in time, but does not change their number."""
    rates, absent, count = slopes.rates, np.array(slopes.absent, int), len(slopes.jacobian)
    if not absent.size:
        return ()
    births, is_hidden = np.zeros(count), np.array([i not in rates.births for i in range(count)])
    for place in absent[~is_hidden[absent]].tolist():
        births[place] = slopes.around.when_rare(rates.births[place])
    empty = set(slopes.absent)
    wanted = [any(i in empty and by > 0 for i, by in each.items()) for each in rates.changes]
    groups = groups_of(
        Surroundings(
            [size.name for size in rates.sizes[:count]],
            absent,
            slopes.undelayed(slopes.jacobian)[np.ix_(absent, absent)],
            births,
            is_hidden,
            Changes.of(rates.changes),
            slopes.undelayed(_flow_slopes(rates, slopes.around, wanted)),
            rates.discrete,
        )
    )
    hosts = [place for place in range(count) if place not in empty]
    infected = {rates.sizes[i].name for i in empty if births[i] and _hosts(rates, i, hosts)}
    return tuple(g._replace(converts=True) if infected & {*g.members} else g for g in groups)


def _hosts(dynamics: Dynamics, place: int, among: Iterable[int]) -> list[int]:
    """Those that lose, term for term, what this species gains by its `birth`, as in infection."""
    birth, sizes = dynamics.births.get(place, sympy.S.Zero), dynamics.sizes
    used = birth.free_symbols
    return [
        host
        for host in among
        if host != place
        and sizes[host] in used
        and _is_taken(birth * sizes[place], dynamics.growths[host], sizes[host])
    ]


@lru_cache(maxsize=4096)
def _is_taken(gain: sympy.Expr, growth: sympy.Expr, size: sympy.Symbol) -> bool:
    losses, gains = terms_of(-growth * size), terms_of(gain)
    shared = [term for term in gains if term.has(size)]
    return bool(shared) and all(
        gains[term] > 0 and losses.get(term) == gains[term] for term in shared
    )


def _without_born_infected(dynamics: Dynamics, starts: Sequence[float]) -> Uninfected | None:
    """For an infection that is written with `birth` and `death` in place of a flow."""
    places = range(len(starts))
    infected = np.array([bool(_hosts(dynamics, place, places)) for place in places])
    state = np.where(infected, 0.0, starts)
    return Uninfected(state, infected) if infected.any() and state.any() else None


def uninfected_start(dynamics: Dynamics, starts: Sequence[float]) -> Uninfected | None:
    sizes, count = dynamics.sizes, len(starts)
    wanted = [min(c.values(), default=0) < 0 < max(c.values()) for c in dynamics.changes]
    pairs = zip(dynamics.flows, wanted, strict=True)
    if dynamics.signed:
        return None
    if not any(len(rate.free_symbols) > 1 for (_, rate), moves in pairs if moves):
        return _without_born_infected(dynamics, starts)
    around = Neighbourhood(sizes, list(map(Decimal, with_traces(np.array(starts)))))
    slopes = _flow_slopes(dynamics, around, [True] * len(wanted))
    totals = (np.array([t.get(i, 0) for i in range(count)], float) for t in dynamics.totals)
    return uninfected(np.array(starts), Changes.of(dynamics.changes), slopes, totals)


def _flow_slopes(dynamics: Dynamics, around: Neighbourhood, wanted: Sequence[bool]) -> np.ndarray:
    slopes = np.zeros((len(dynamics.flows), len(dynamics.sizes)))
    for flow in np.flatnonzero(wanted):
        for place, slope in around.gradient(dynamics.flows[flow][1]).items():
            slopes[flow, place] = slope
    return slopes
