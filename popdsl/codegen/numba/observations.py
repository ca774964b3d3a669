"""The part of `report` that draws synthetic data."""

from collections.abc import Mapping

from popdsl.codegen.ir.nodes import Do, Name, Statement, call
from popdsl.codegen.ir.observations import observations
from popdsl.codegen.numba.kernels import SOME_LANES, Compilation
from popdsl.codegen.numba.layout import BLOCK, Place
from popdsl.runtime.simd.block import STREAM_ROWS


def observing(compilation: Compilation, outputs: Mapping[str, Place]) -> list[Statement]:
    if not compilation.model.observations:
        return []
    compilation.layout.reserve("ASIDE", STREAM_ROWS)
    stage, _ = observations(compilation.lowering)
    return [
        Do(call("set_streams_aside", BLOCK, Name("ASIDE"), Name("sizes"), *SOME_LANES)),
        *compilation.body([stage], outputs, "sizes", SOME_LANES),
        Do(call("restore_streams", BLOCK, Name("ASIDE"), *SOME_LANES)),
    ]
