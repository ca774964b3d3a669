"""The kernel that draws synthetic data."""

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import Draw, Stage, Var
from popdsl.codegen.ir.writer import Writer
from popdsl.model.observations import run_arguments


def observations(lowering: Lowering) -> tuple[Stage, list[Var]]:
    """The stage that draws them, and each."""
    writer, drawn = Writer(lowering), []
    for each in lowering.model.observations:
        writer.set_apart()
        arguments = tuple(map(writer.limited, run_arguments(lowering.model, each)))
        fault = lowering.fault(each.name, "observe", each.origin)
        drawn.append(target := writer.element(each.target).own("output"))
        statement = Draw(target, each.distribution, arguments, fault, each.origin)
        writer.add(f"`{each.name}`", [statement], lowering.over(each.loops))
    return writer.stage, drawn
