"""The equilibria with which a run of a model may be compared."""

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.analyze import analyze
from popdsl.analysis.large.size import is_large
from popdsl.analysis.results import Equilibrium
from popdsl.core.diagnostics import InputError
from popdsl.model.expressions import TIME
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means


def is_steady(model: Model) -> bool:
    """Whether the rates keep their first form for the whole run, so that theory holds."""
    assigned = {change.name for event in model.events for change in event.assignments}
    if not assigned <= {species.name for species in model.populations}:
        return False
    if is_large(model):
        return not _reads_time(model)
    return not Dynamics.of(model.written_out()).depends_on_time


def _reads_time(model: Model) -> bool:
    """Whether a field or a flow uses t, directly or through lets and draws."""
    rates = [field.expression for species in model.populations for field in species.fields]
    used = set().union(*(rate.free_symbols for rate in (*rates, *(f.rate for f in model.flows))))
    for let in reversed(at_means(model).lets):
        if let.symbol in used:
            used |= let.expression.free_symbols
    return TIME in used


def steady_equilibria(model: Model) -> tuple[Equilibrium, ...]:
    try:
        return analyze(model).equilibria if is_steady(model) else ()
    except InputError:
        return ()
