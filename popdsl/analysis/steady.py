"""The equilibria with which a run of a model may be compared."""

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.analyze import analyze
from popdsl.analysis.results import Equilibrium
from popdsl.core.diagnostics import InputError
from popdsl.model.model import Model


def is_steady(model: Model) -> bool:
    """Whether the rates keep their first form for the whole run, so that theory holds."""
    model = model.written_out()
    assigned = {change.name for event in model.events for change in event.assignments}
    return assigned <= set(model.species) and not Dynamics.of(model).depends_on_time


def steady_equilibria(model: Model) -> tuple[Equilibrium, ...]:
    try:
        return analyze(model).equilibria if is_steady(model) else ()
    except InputError:
        return ()
