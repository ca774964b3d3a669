"""What R0 needs of a large model."""

import numpy as np

from popdsl.analysis.algebra.fields import hides_births
from popdsl.analysis.large import jacobian as matrices
from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.totals import Totals
from popdsl.analysis.reproduction.infection import uninfected, with_traces
from popdsl.analysis.reproduction.next_generation import Group, Surroundings, groups_of

_SPECIES_FOR_EACH_ABSENT = 4  # as the susceptible and the immune are no part of a group


def _fits(rates: Rates) -> bool:
    return len(rates.starts) <= _SPECIES_FOR_EACH_ABSENT * matrices.MOST_DENSE


def absent_groups(
    rates: Rates, state: np.ndarray, absent: np.ndarray, invaders: Jacobian
) -> tuple[Group, ...]:
    names, is_hidden = rates.model.states, np.zeros(len(state), bool)
    for species in rates.model.populations:
        is_hidden[rates.spans[species.name]] = hides_births(species)
    if not absent.size:
        return ()
    everyone = tuple(names[place] for place in absent)
    if is_hidden[absent].all():
        return (Group(everyone, None, "hidden_births"),)
    is_small = absent.size <= matrices.MOST_DENSE and _fits(rates)
    if not is_small or (flows := rates.flow_slopes(state)) is None:
        return (Group(everyone, None, "too_many_for_r0"),)
    births, jacobian = rates.births(state), invaders.dense()
    return groups_of(
        Surroundings(names, absent, jacobian, births, is_hidden, *flows, rates.discrete)
    )


def uninfected_start(rates: Rates, totals: Totals) -> np.ndarray | None:
    moves = any(flow.taken and flow.given for flow in rates.model.flows)
    if not (moves and _fits(rates)):
        return None
    if (flows := rates.flow_slopes(with_traces(rates.starts))) is None:
        return None
    found = uninfected(rates.starts, *flows, totals.members.toarray())
    return found.state if found else None
