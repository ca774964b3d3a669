"""`find_attractor`: a first look without a compile, and then the search on the compiled System."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.precise import digits
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.first_look import first_look
from popdsl.analysis.attractors.forcing import forcing_of
from popdsl.analysis.attractors.invariants import slippery_totals, with_totals_held
from popdsl.analysis.attractors.rest import Resting
from popdsl.analysis.attractors.variational import bare
from popdsl.analysis.equilibria.signed import signed_survey
from popdsl.analysis.large.size import is_large
from popdsl.analysis.linear.linearisation import linearise
from popdsl.analysis.results import Equilibrium, resident_modes
from popdsl.model.model import Model
from popdsl.model.support import features
from popdsl.model.written_out import term_count

if TYPE_CHECKING:
    from popdsl.analysis.attractors.flow import Flow
    from popdsl.analysis.large.settling import Ending
    from popdsl.analysis.linear.projection import Projection

_MOST_TERMS_COMPILED = 200_000


def find_attractor(
    model: Model,
    equilibria: Sequence[Equilibrium] | None = None,
    algebra: Dynamics | None = None,
    flow: "Flow | None" = None,
    known: "Ending | Projection | None" = None,
) -> Attractor:
    """Where the model without noise goes from its initial values.

    The other arguments only spare work: the analysis's equilibria and algebra, a sweep's Flow, and
    what is `known` of a large model, which is where its path ended or else its projection.
    """
    large = is_large(model)
    model = model if large or model.has_delays else model.written_out()
    forcing, found = forcing_of(model if large else model.written_out()), None
    held: list[tuple[int, ...]] = []
    if forcing.reason:
        return Attractor("unknown", reason=forcing.reason, followed_until=model.first_time)
    is_constant = not (model.events or forcing.periods or forcing.begin > model.first_time)
    if large and is_constant and all(word == "noise" for word, _ in features(model)):
        from popdsl.analysis.large.attractor import large_first_look

        found = large_first_look(model, known)
    elif is_constant and not large and not (flow and _none_attracts(equilibria)):
        found, held, equilibria = _first_look(model, equilibria, algebra)
    if found is None and large and term_count(model) > _MOST_TERMS_COMPILED:
        found = Attractor("unknown", reason="unsettled", followed_until=model.first_time)
    if found is None:
        from popdsl.analysis.attractors.flow import Flow  # these load Numba
        from popdsl.analysis.attractors.search import Search

        flow = flow.at(model) if flow else Flow(model)
        found, held = Search(flow, equilibria or ()).run(), flow.held_totals
    starts = list(model.starts.items())
    totals = tuple(dict(starts[place] for place in members) for members in held)
    return replace(found, forcing_periods=forcing.periods, held_totals=totals)


def _none_attracts(equilibria: Sequence[Equilibrium] | None) -> bool:
    """Then a sweep, which compiles once for all its points, gains nothing by a first look."""
    modes = [resident_modes(each) for each in equilibria or () if each.present]
    return bool(modes) and all(each and each.stability == "unstable" for each in modes)


def _first_look(
    model: Model, equilibria: Sequence[Equilibrium] | None, algebra: Dynamics | None
) -> tuple[Attractor | None, list[tuple[int, ...]], Sequence[Equilibrium]]:
    written, starts = model.written_out(), np.array(list(model.starts.values()))
    algebra = algebra or Dynamics.of(written)
    moving = dynamics = algebra.at(written.exact_values)
    if equilibria is None:
        with digits():
            roots = signed_survey(dynamics, starts.tolist()).found
            equilibria = [linearise(dynamics, root) for root in roots]
    held = [] if model.has_delays else slippery_totals(written, algebra)
    if held or (model.has_delays and model.discrete):
        written = with_totals_held(written, held) if held else bare(model)
        if written.has_loops:
            return None, held, equilibria
        moving = Dynamics.of(written).at(written.exact_values)
    resting = Resting(dynamics, equilibria, held, starts)
    return first_look(written, moving, resting), held, equilibria
