"""A tuned module with another entry point, which runs a particle filter."""

from collections.abc import Iterable

from popdsl.codegen.ir.nodes import Name
from popdsl.codegen.numba.module import Module
from popdsl.codegen.numba.printer import LanePrinter
from popdsl.model.distributions import DISTRIBUTIONS

_FILTER = """
import dataclasses

from popdsl.runtime.filtering import densities as _densities
from popdsl.runtime.filtering import drivers as _drivers
from popdsl.runtime.filtering import moves as _moves

LAWS = [
{laws}
]
filtering = _drivers.filtering(_moves.{advance}, LAWS)


@entry_point
def run(work, memory, stiff):
    filtering(work[0], work[1], work[2], as_block(memory), stiff)


PROGRAM = dataclasses.replace(PROGRAM, run=run)
"""


def with_filter(module: Module, distributions: Iterable[str]) -> str:
    """The module's outputs must hold the arguments of the observations."""
    printer, laws = LanePrinter(()), []
    for name in distributions:
        row = DISTRIBUTIONS[name]
        valid = printer.text(row.valid(*map(Name, row.arguments)))
        laws.append(f"    (_densities.{name}, lambda {', '.join(row.arguments)}: {valid}),")
    advance = "particles_in_continuous_time(drive)"
    if module.compilation.model.discrete:
        advance = f"particles_in_steps({', '.join(f'{k}={v}' for k, v in module.driver.items())})"
    return module.source + _FILTER.format(laws="\n".join(laws), advance=advance)
