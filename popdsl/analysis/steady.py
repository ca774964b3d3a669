"""The equilibria with which a run of a model may be compared."""

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.analyze import analyze
from popdsl.analysis.large.size import is_large
from popdsl.analysis.results import Equilibrium
from popdsl.core.diagnostics import InputError
from popdsl.model.expressions import TIME
from popdsl.model.model import Model
from popdsl.model.support import features


def is_steady(model: Model) -> bool:
    """Whether the rates keep their first form for the whole run, so that theory holds."""
    assigned = {change.name for event in model.events for change in event.assignments}
    if not assigned <= {species.name for species in model.populations}:
        return False
    if is_large(model):
        from popdsl.analysis.large.rates import used_names

        return not any(features(model)) and TIME.name not in used_names(model)
    try:
        return not Dynamics.of(model.written_out()).depends_on_time
    except InputError:
        return False


def steady_equilibria(model: Model) -> tuple[Equilibrium, ...]:
    """None for a large model, whose analysis could take longer than the run."""
    try:
        return analyze(model).equilibria if not is_large(model) and is_steady(model) else ()
    except InputError:
        return ()
