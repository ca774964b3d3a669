"""The states that a path keeps visiting, at many values between the chaotic points of a sweep."""

from collections.abc import Iterator, Mapping

import numpy as np

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.continuation.cycles import SweptFlow
from popdsl.analysis.continuation.diagram import Line
from popdsl.core.diagnostics import PopdslError
from popdsl.model.model import Model

_COLUMNS = {True: 600, False: 150}  # across the whole sweep: of a map, and of a flow
_STEPS, _SKIPPED = 300, 5  # of a map that are kept; and how many such stretches come before


def visits(
    model: Model, line: Line, reached: Mapping[float, Attractor]
) -> Iterator[tuple[float, np.ndarray]]:
    """Each value, and [time, state] late on the path from the initial values."""
    values = np.array(list(reached))
    orbits = [
        each.orbit if each.kind in ("chaos", "quasiperiodic") else None for each in reached.values()
    ]
    if not (flow := SweptFlow(model, line)).has_jacobian:
        return
    is_dear = bool(flow.forcing.periods) and not flow.discrete  # and its transients are long
    count = _COLUMNS[flow.discrete] // (2 if is_dear else 1)
    for place in (np.arange(count) + 0.5) / count:
        above = int(values.searchsorted(value := line.span.value(place)))
        if orbit := orbits[above - 1] or orbits[above]:
            is_map = flow.discrete and not flow.forcing.periods
            offsets = np.arange(_STEPS, dtype=float) if is_map else orbit.times - orbit.times[0]
            late = offsets + offsets[-1] * (_SKIPPED if is_map else 2 if is_dear else 1)
            late = late[: len(late) // (3 if is_dear else 1)]
            try:
                states = flow.placed(place).path(flow.starts(place), model.first_time, late)
            except PopdslError:  # the model has no meaning at this value
                continue
            if np.isfinite(states).all():
                yield value, states[:, : len(model.states)]
