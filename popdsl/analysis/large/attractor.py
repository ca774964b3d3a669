"""The attractor of a large model that plainly settles or explodes, without a compile."""

from dataclasses import replace

import numpy as np

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.history import History
from popdsl.analysis.attractors.rest import at_equilibrium
from popdsl.analysis.large.equilibria import linearised
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.settling import Ending, followed
from popdsl.analysis.large.size import checked_terms
from popdsl.analysis.large.totals import conserved
from popdsl.analysis.linear.projection import Projection
from popdsl.model.model import Model


def large_first_look(model: Model, known: Ending | Projection | None) -> Attractor | None:
    starts, names = np.array(list(model.starts.values())), np.array(model.states, object)
    if isinstance(known, Projection) and known.growth_rate > model.discrete:
        shares, worth = known.stable_distribution, known.reproductive_values
        if shares and worth and starts @ list(worth.values()) > 0:
            growing = tuple(name for name, share in shares.items() if share > 0)
            return Attractor("unbounded", growing=growing, followed_until=model.first_time)
    ending = known if isinstance(known, Ending) else _ending(model, known)
    until = model.first_time + ending.duration
    if vast := tuple(names[ending.last > ending.ceiling]):
        return Attractor("unbounded", growing=vast, followed_until=until)
    if not (ending.arrived and (reached := ending.equilibrium)):
        return None
    history = History(model.states, np.ones(len(names), bool), is_smooth=False)
    history.first, history.peaks = starts, np.maximum(starts, ending.last)
    if (found := at_equilibrium(reached, reached, history, model.discrete)) is None:
        return None
    largest = [None if x is None else x[:1] for x in (found.lyapunov_exponents, found.lyapunov_se)]
    return replace(
        found, lyapunov_exponents=largest[0], lyapunov_se=largest[1], followed_until=until
    )


def _ending(model: Model, projection: Projection | None) -> Ending:
    with np.errstate(all="ignore"):
        rates = Rates(model)
        totals, empty, origin = conserved(rates), np.zeros(len(rates.starts)), None
        if not ((rates(empty) > 0).any() or totals.amounts.any()):
            origin = linearised(rates, totals, empty, rates.jacobian(empty))
        if origin and projection and projection.growth_rate < model.discrete:
            return Ending(0.0, empty, origin, arrived=True)
        return followed(rates, totals, checked_terms(model), origin)
