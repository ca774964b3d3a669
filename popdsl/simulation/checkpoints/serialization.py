"""A piece of a checkpoint, as bytes: one line of JSON, then the arrays it lists, all deflated.

Reading builds arrays of numbers and the classes named here, and nothing else. Their fields are
part of the format: to change one, raise `manifest.FORMAT`.
"""

import json
import math
import zlib
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime.system import Endings
from popdsl.simulation.execution.chunks import Solutions, Summary
from popdsl.simulation.summaries.autocorrelation import LagSums
from popdsl.simulation.summaries.batches import PowerSums
from popdsl.simulation.summaries.extinctions import Losses
from popdsl.simulation.summaries.histograms import Histogram, TimeCounts
from popdsl.simulation.summaries.moments import Course, Moments
from popdsl.simulation.summaries.stationary import StationarySums

_CLASSES = {
    each.__name__: each
    for each in (
        *(Summary, Course, Moments, Losses, TimeCounts),
        *(StationarySums, PowerSums, LagSums, Histogram),
        *(Solutions, Endings),
    )
}


class Entry(NamedTuple):
    """The result for the members from `start` up to `stop`, at a point."""

    point: int
    start: int
    stop: int
    result: Any


def encode(entries: list[Entry]) -> bytes:
    arrays = bytearray()

    def describe(value: Any) -> Any:
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, np.ndarray):
            order: Any = "F" if np.isfortran(value) else "C"  # it decides the order of later sums
            offset = len(arrays)
            arrays.extend(value.tobytes(order))
            return ["array", value.dtype.str, value.shape, order, offset]
        if isinstance(value, dict):
            return ["dict", *([key, describe(item)] for key, item in value.items())]
        return [type(value).__name__, *(describe(getattr(value, f.name)) for f in fields(value))]

    listing = json.dumps([[*entry[:3], describe(entry.result)] for entry in entries])
    return zlib.compress(listing.encode() + b"\n" + arrays, 1)


def decode(content: bytes) -> list[Entry]:
    listing, _, arrays = zlib.decompress(content).partition(b"\n")

    def build(description: Any) -> Any:
        if not isinstance(description, list):
            return description
        kind, *parts = description
        if kind == "array":
            dtype, shape, order, offset = parts
            flat = np.frombuffer(arrays, dtype, math.prod(shape), offset)
            return flat.copy().reshape(shape, order=order)
        if kind == "dict":
            return {tuple(key): build(item) for key, item in parts}
        return _CLASSES[kind](*map(build, parts))

    return [Entry(p, start, stop, build(result)) for p, start, stop, result in json.loads(listing)]
