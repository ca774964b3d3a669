"""Refuses the inputs and delays for which an analysis would be wrong."""

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.substitution import bind
from popdsl.core.diagnostics import refusal
from popdsl.model.expressions import TIME, exact
from popdsl.model.model import Model


def require_recorded(model: Model, algebra: Dynamics) -> None:
    for reading in algebra.readings if model.inputs else ():
        series, _, formula = reading.args
        time = float(bind(formula, {**model.exact_values, TIME: exact(model.first_time)}))
        first, slack = series.times[0], 1e-12 * abs(series.times).max()
        if not first - slack <= time <= series.end + (slack if series.is_linear else -slack):
            message = (
                f"the input `{series.name}` runs from t = {first:.10g} to {series.end:.10g}, "
                f"but the analysis needs it at {time:.10g}"
            )
            hint = "inputs are frozen at the beginning: set that with `begin`, or add rows"
            origin = next(each.origin for each in model.inputs if each.name == series.name)
            raise refusal("E581", message, hint, origin)


def require_analysable_delays(model: Model, dynamics: Dynamics) -> None:
    if (delayed := dynamics.delayed) is None:
        return
    lags, origin = [past.lag for past in delayed.pasts], model.lags[0].origin
    if any(lags) and len(delayed.rates.totals) < len(dynamics.totals):
        message = (
            "with this `delay`, what enters a class leaves it a fixed time later, so the "
            "equilibria depend on the history"
        )
        hint = "write that class as an output, or give it an outflow of its own; or use `simulate`"
        raise refusal("E583", message, hint, origin)
    # Flows read the sizes that the fields have reached, but the past is that of a step's start.
    if dynamics.outflows and not all(lags) and any(each.fields for each in model.populations):
        message = "`analyze` cannot take a `delay` of 0 in a model with both fields and flows"
        raise refusal("E582", message, "leave out the `delay`, or give a lag of 1 or more", origin)
