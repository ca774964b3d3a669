"""A tuned module with another entry point, which runs a particle filter."""

import re
from collections.abc import Sequence

from popdsl.codegen.ir.nodes import Name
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


def with_filter(source: str, distributions: Sequence[str]) -> str:
    """The module's outputs must hold the arguments of the observations."""
    printer, laws = LanePrinter(()), []
    for name in distributions:
        row = DISTRIBUTIONS[name]
        valid = printer.text(row.valid(*map(Name, row.arguments)))
        laws.append(f"    (_densities.{name}, lambda {', '.join(row.arguments)}: {valid}),")
    steps = re.search(r"^drive = (in_steps\(.*?\))$", source, re.MULTILINE | re.DOTALL)
    advance = f"particles_{steps[1]}" if steps else "particles_in_continuous_time(drive)"
    return source + _FILTER.format(laws="\n".join(laws), advance=advance)
