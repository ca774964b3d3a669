"""Results as xarray datasets, in which an array's indices are dimensions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from popdsl.core.extras import require


class Variable(NamedTuple):
    name: str
    values: np.ndarray  # [each shared dimension, each index]
    indices: Sequence[Any] = ()  # each has a `name` and `members`


def dataset(shared: Mapping[str, np.ndarray], variables: Sequence[Variable]) -> Any:
    """A name that is taken gains a `_`: so does an index that stands twice in one array."""
    xarray = require("xarray", "tables", "to_xarray")
    taken = set(shared)

    def free(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    names = [free(variable.name) for variable in variables]
    coordinates, data = dict(shared), {}
    dimensions: dict[tuple[str, int], str] = {}
    for name, (_, values, indices) in zip(names, variables, strict=True):
        own = [index.name for index in indices]
        keys = [(each, own[:place].count(each)) for place, each in enumerate(own)]
        for key, index in zip(keys, indices, strict=True):
            if key not in dimensions:
                dimensions[key] = free(index.name)
                coordinates[dimensions[key]] = np.array(index.members)
        data[name] = ([*shared, *(dimensions[key] for key in keys)], values)
    return xarray.Dataset(data, coords=coordinates)


def gathered(
    table: Mapping[str, np.ndarray], shape: tuple[int, ...], shapes: Any
) -> list[Variable]:
    """The columns `mean_N[egg]`, `mean_N[adult]` and so on as one. What is missing is NaN."""
    groups: dict[str, dict[str, np.ndarray]] = {}
    for name, column in table.items():
        stem, bracket, rest = name.partition("[")
        groups.setdefault(stem + bracket, {})[bracket + rest.rstrip("_")] = column
    variables, blank = [], np.full(np.prod(shape, dtype=int), np.nan)
    for key, columns in groups.items():
        if "" in columns:
            variables.append(Variable(key, columns[""].reshape(shape)))
            continue
        stem, first = key[:-1], next(iter(columns))
        arrays = (a for a in shapes.axes if f"_{stem}".endswith(f"_{a}") and shapes.find(a + first))
        array = max(arrays, key=len)
        values = np.array(
            [columns.get(e.removeprefix(array), blank) for e in shapes.elements(array)]
        )
        variables.append(
            Variable(stem, values.T.reshape(shape + shapes.shape(array)), shapes.of(array))
        )
    return variables
