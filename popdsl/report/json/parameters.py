"""A model's parameters in JSON, without arrays that would swamp the result."""

from typing import Any

import numpy as np

from popdsl.model.model import Model

MOST_ELEMENTS = 10_000  # of one array


def parameter_keys(model: Model) -> dict[str, Any]:
    """`parameters` by element; and the shape of each array that it leaves out, if there is one."""
    shapes, values = model.shapes, model.values()
    declared = [c.name for c in (model.indexed or model).constants if "." not in c.name]
    omitted = {name: shapes.shape(name) for name in declared if shapes.size(name) > MOST_ELEMENTS}
    found: dict[str, float] = {}
    for name in (name for name in declared if name not in omitted):
        elements = shapes.elements(name)
        numbers = [values[each] for each in elements] if model.indexed else values[name]
        found.update(zip(elements, np.ravel(numbers).tolist(), strict=True))
    return {"parameters": found} | ({"omitted_parameters": omitted} if omitted else {})
