"""The kernel that tells the runtime what a model in continuous time delays, and by how much."""

from popdsl.codegen.ir.nodes import Assign, Do, Statement, Var, call
from popdsl.codegen.ir.writer import Writer
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.layout import BLOCK, LANE
from popdsl.model.indices import free_loops


def delay_kernels(compilation: Compilation) -> dict[str, object]:
    """An argument for the solver, if there are any."""
    lowering, layout = compilation.lowering, compilation.layout
    if not lowering.delayed:
        return {}
    places, writer = layout.places("SIZE"), Writer(lowering)
    columns: list[Statement] = [
        Do(call("note_delayed", BLOCK, LANE, places[each.name].row, layout.count([each])))
        for each in lowering.delayed
    ]
    for lag in lowering.lag_lengths:
        noted = Assign(Var(".lag"), call("note_lag", BLOCK, LANE, writer.value(lag)))
        writer.add("a lag", [noted], lowering.over(free_loops(lag)))
    body = columns + compilation.body([writer.stage], span=None)
    purpose = "Notes the values whose past is read, and the lags."
    return {"delays": compilation.add("delays", "lane", purpose, body)}
