"""The rules that a written draw must keep."""

from collections.abc import Sequence

import sympy

from popdsl.language.semantics.algebra import Undefined
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.numeric import evaluate


def signature(distribution: str) -> str:
    return f"{distribution}({', '.join(DISTRIBUTIONS[distribution].arguments)})"


def check_arguments(distribution: str, arguments: Sequence[sympy.Expr]) -> None:
    """Checks their number, and those that are plain numbers. Each run checks the others."""
    known, hint = DISTRIBUTIONS[distribution], f"write {signature(distribution)}"
    if len(arguments) != len(known.arguments):
        wanted = "one argument" if len(known.arguments) == 1 else "two arguments"
        raise Undefined("E207", f"`{distribution}` takes {wanted}", hint)
    values = {
        name: float(evaluate(argument, {}))
        for name, argument in zip(known.arguments, arguments, strict=True)
        if argument.is_number
    }
    if unfit := known.out_of_range(values):
        shown = " and ".join(f"{name} = {values[name]:g}" for name in unfit)
        message = f"`{distribution}` cannot have {shown}"
        raise Undefined("E234", message, f"{hint} with {known.needs}")
