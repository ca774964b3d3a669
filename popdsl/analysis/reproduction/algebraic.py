"""What R0 needs of a model that is written out. Use it inside `digits`."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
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
    return groups_of(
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


def uninfected_start(dynamics: Dynamics, starts: Sequence[float]) -> Uninfected | None:
    sizes, count = dynamics.sizes, len(starts)
    wanted = [min(c.values(), default=0) < 0 < max(c.values()) for c in dynamics.changes]
    pairs = zip(dynamics.flows, wanted, strict=True)
    if dynamics.signed or not any(len(r.free_symbols) > 1 for (_, r), moves in pairs if moves):
        return None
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
