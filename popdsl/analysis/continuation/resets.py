"""The phase of a cycle on which a `when` makes the states jump.

A harmonic cannot fix it: the points of a sawtooth all move alike as its phase shifts, until one
falls over the edge. So the threshold is kept a set way ahead of the last point before the jump.
"""

from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.attractors.flow import Flow, Values
from popdsl.model.expressions import symbol
from popdsl.model.numeric import evaluate_quickly

_AHEAD = 1 / 3  # of a segment
_ABRUPT = 3  # times the moves before and after it


class Reset(NamedTuple):
    gap: sympy.Expr  # zero at the threshold
    last: int  # the point before the jump

    def offset(self, flow: Flow, values: Values, pairs: np.ndarray) -> np.ndarray:
        """Zero at the right phase. `pairs` is [..., 2, state]: the last point but one, and last."""
        named = {**values, **dict(zip(flow.names, np.moveaxis(pairs, -1, 0), strict=True))}
        gaps = evaluate_quickly(self.gap, {symbol(name): x for name, x in named.items()})
        return gaps[..., 1] / (gaps[..., 0] - gaps[..., 1]) - _AHEAD


def reset_on(flow: Flow, values: Values, points: np.ndarray) -> Reset | None:
    """The largest jump, if one of the thresholds lies just ahead of it."""
    model, states = flow.model, set(map(symbol, flow.names))
    triggers = (model.inline(event.trigger) for event in model.events if event.kind == "when")
    gaps = [test.lhs - test.rhs for each in triggers for test in each.atoms(sympy.Rel)]
    moves = abs((np.roll(points, -1, axis=0) - points) / flow.units(points).max(axis=0))
    jumps = moves * (moves > _ABRUPT * np.maximum(np.roll(moves, 1, 0), np.roll(moves, -1, 0)))
    last, known = int(jumps.max(axis=1).argmax()), states | set(map(symbol, values))
    found = {
        Reset(gap, last): abs(Reset(gap, last).offset(flow, values, points[[last - 1, last]]))
        for gap in sorted(gaps, key=str)
        if jumps.any() and gap.free_symbols & states and gap.free_symbols <= known
    }
    return min((each for each in found if found[each] < 2), key=found.__getitem__, default=None)
