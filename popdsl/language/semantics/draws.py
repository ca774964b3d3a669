"""The rules that a written draw must keep."""

from collections.abc import Callable, Sequence

import sympy

from popdsl.language.semantics.algebra import Undefined
from popdsl.model.draws import DISTRIBUTIONS
from popdsl.model.numeric import evaluate

_Test = Callable[[float], bool]
_RANGES: dict[str, _Test] = {
    "mean": lambda value: value >= 0,
    "n": lambda value: value >= 0,
    "p": lambda value: 0 <= value <= 1,
    "size": lambda value: value > 0,
    "sd": lambda value: value >= 0,
    "sdlog": lambda value: value >= 0,
}
# The names that R and NumPy give to the same distributions.
OTHER_NAMES = {
    "rpois": "poisson",
    "rbinom": "binomial",
    "rnbinom": "negbinomial",
    "negative_binomial": "negbinomial",
    "rnorm": "normal",
    "gauss": "normal",
    "rlnorm": "lognormal",
    "runif": "uniform",
}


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
    if distribution == "normal":
        values.pop("mean", None)
    unfit = [name for name in values if name in _RANGES and not _RANGES[name](values[name])]
    if values.keys() == {"lo", "hi"} and values["lo"] > values["hi"]:
        unfit = ["lo", "hi"]
    if unfit:
        shown = " and ".join(f"{name} = {values[name]:g}" for name in unfit)
        message = f"`{distribution}` cannot have {shown}"
        raise Undefined("E234", message, f"{hint} with {known.needs}")
