"""Checks that the flows of a discrete step take no more than there is, and no negative number."""

from collections.abc import Iterator, Sequence

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.core.diagnostics import refusal
from popdsl.model.flow_step import cannot_be_drawn
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly


def faults(dynamics: Dynamics, state: Sequence[float]) -> Iterator[tuple[int, list[float], float]]:
    """For each draw that cannot be made: the flow most at fault, all its rates, and the size."""
    values = dict(zip(dynamics.sizes, state, strict=True))
    for flows, formula in dynamics.outflows:
        rates = [evaluate_quickly(dynamics.flows[flow][1], values) for flow in flows]
        size = None if formula is None else evaluate_quickly(formula, values)
        if cannot_be_drawn(rates, size):
            is_over = size is not None and sum(rates) > size and min(rates) >= 0
            yield flows[np.argmax(rates) if is_over else np.argmin(rates)], rates, size or 0.0


def require_drawable(model: Model, dynamics: Dynamics, state: Sequence[float], where: str) -> None:
    for rank, rates, size in faults(dynamics, state):
        flow = model.flows[rank]
        if min(rates) < 0:
            whose = f"out of `{flow.taken[0][0]}`" if flow.taken else "from nothing"
            message = f"the flow `{flow.label}`, {whose}, has the rate {min(rates):.6g} {where}"
            hint = "a rate is a number in one step, so it cannot be negative" + (
                "; if it is what the other flows leave, they take too much" * (len(rates) > 1)
            )
        else:
            message = (
                f"the flows out of `{flow.taken[0][0]}` add up to {sum(rates):.7g} {where}, "
                f"but its size is {size:.7g}"
            )
            hint = "each rate is a chance times the size, and the chances add up to 1 at most"
        raise refusal("E560", message, hint, flow.origin)


def require_drawable_start(model: Model, dynamics: Dynamics) -> None:
    """In the first steps without noise, for as long as they fill stages that were empty."""
    state = np.array(list(model.starts.values()))
    filled = state > 0
    for step in range(len(state) + 1 if dynamics.outflows and not dynamics.delayed else 0):
        require_drawable(model, dynamics, list(state), f"at t = {model.first_time + step:.12g}")
        values = dict(zip(dynamics.sizes, state, strict=True))
        state = dynamics.floored(
            np.nan_to_num([evaluate_quickly(size, values) for size in dynamics.expected])
        )
        if dynamics.frozen or model.events or not (state[~filled] > 0).any():
            return
        filled |= state > 0
