"""The kernel that works out the outputs, and draws the observations."""

from popdsl.codegen.ir.events import outputs
from popdsl.codegen.ir.nodes import Assign, Do, Name, call
from popdsl.codegen.ir.observations import observations
from popdsl.codegen.numba.kernels import SOME_LANES, Compilation
from popdsl.codegen.numba.layout import BLOCK
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.simd.block import STREAM_ROWS


def report_kernel(compilation: Compilation) -> str:
    lowering, layout, aside = compilation.lowering, compilation.layout, Name("ASIDE")
    (computing, shown), (drawing, drawn) = outputs(lowering), observations(lowering)
    places = layout.reserved("OUTPUT", [*shown, *drawn])
    body = compilation.body([computing], places, "sizes", SOME_LANES) if shown else []
    if drawn:
        lanes = Name("first"), Name("last")
        layout.reserve("ASIDE", STREAM_ROWS + SCRATCH_ROWS)
        body += [
            Assign(Name("SCRATCH"), aside + STREAM_ROWS, "the jumps keep their sums in the other"),
            Do(call("set_streams_aside", BLOCK, aside, Name("sizes"), *lanes)),
            *compilation.body([drawing], places, "sizes", SOME_LANES),
            Do(call("restore_streams", BLOCK, aside, *lanes)),
        ]
    return compilation.add("report", "sizes, first, last", "The outputs.", body)
