"""Nodes as Python for Numba, and as NumPy for what is worked out from the values beforehand."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module

from popdsl.codegen.ir.nodes import (
    Apply,
    Assign,
    Check,
    Function,
    Name,
    Statement,
    Var,
    Whole,
    call,
)
from popdsl.codegen.numba.layout import BLOCK, LANE, RUNS
from popdsl.codegen.printing import ATOM, INDENT, Code, Names, Printer, packed
from popdsl.model.functions import FUNCTIONS

# What generated code may use. A name that several of these hold is taken from the first.
_MODULES = """rows guards maths clock intervals tables random.streams random.samplers simd.jit
simd.block simd.table_views directory inputs past events drivers program system solvers.ode
solvers.diffusion solvers.empty_species solvers.leaping solvers.jumps solvers.networks
solvers.affine solvers.packing random.skewed random.substreams
""".split()  # noqa: SIM905

_OWN_NAMES = """block lane lanes item kind event strip first last sizes into alerted short math np
earliest latest range abs min SPECIES CHANNELS LANES SHARED TABLE""".split()  # noqa: SIM905
_NARROWED = {"lanes": "lane_count", "first": "first_lane", "last": "last_lane"}
_RENAMED = {"max": "larger", "min": "smaller", "fewer": "min"}


@cache
def _homes() -> dict[str, str]:
    homes: dict[str, str] = {}
    for name in _MODULES:
        module = import_module(f"popdsl.runtime.{name}")
        for key, value in vars(module).items():
            is_own = getattr(value, "__module__", module.__name__) == module.__name__
            is_own &= name != "directory" or key.islower()  # the others are cells, not rows
            is_own &= name != "past" or key.startswith(("past", "within", "note"))
            if is_own and not key.startswith("_") and (key.isupper() or callable(value)):
                homes.setdefault(key, module.__name__)
    return homes


class LanePrinter(Printer):
    def __init__(self, declared: Iterable[str]) -> None:
        super().__init__(Names(declared, [*_homes(), *RUNS, *_OWN_NAMES]))

    def function_over_arrays(
        self, function: Function, given: Mapping[str, int], numbers: list[str]
    ) -> str:
        """It begins by reading those of the `given` numbers and tables that it uses.

        `given` has the count of each table's columns. `numbers` gathers all, cell by cell.
        """
        used, self.used, self.wholes = self.used, set(), {}
        self.function(function)
        opening: list[Statement] = [
            Assign(Name(name), call(narrowed, BLOCK, Name(name)))
            for name, narrowed in _NARROWED.items()
            if name in function.arguments.split(", ")
        ]
        for name in (name for name in (*sorted(self.used), *self.wholes) if name in given):
            numbers += [name] * (name not in numbers)
            value = call("number", BLOCK, numbers.index(name))
            value = call("word_rows", BLOCK, value, given[name]) if given[name] else value
            opening.append(Assign(Whole(name) if name in self.wholes else Name(name), value))
        self.used |= used
        return self.function(replace(function, body=[*opening, *function.body]))

    def check(self, node: Check) -> Code:
        fault, matters, value = node.arguments
        if node.rule == "constant":
            return self.call("constant", (BLOCK, fault, value))
        return self.call(node.rule, (BLOCK, LANE, fault, matters, value))

    def apply(self, node: Apply) -> Code:
        if node.function == "span":
            return f"({', '.join(map(self.text, node.arguments))})", ATOM
        if node.function in ("recorded", "span_recorded", "next_row"):
            return self.call(node.function, (BLOCK, *node.arguments))
        if node.function in ("past", "within_run"):
            return self.call(node.function, (BLOCK, LANE, *node.arguments))
        if node.function in ("lowest", "highest"):
            return f"{self.text(node.arguments[0])}[{int(node.function == 'highest')}]", ATOM
        return super().apply(Apply(_RENAMED.get(node.function, node.function), node.arguments))

    def imports(self, defined: Iterable[str]) -> list[str]:
        """For the code printed so far, but for the names that the module itself defines."""
        wanted: dict[str, list[str]] = {}
        for name in sorted(self.used & _homes().keys() - set(defined)):
            wanted.setdefault(_homes()[name], []).append(name)
        lines = []
        for module, names in sorted(wanted.items()):
            whole = f"from {module} import {', '.join(names)}"
            lines += (
                [whole]
                if len(whole) <= 100
                else [f"from {module} import (", *packed(names, INDENT), ")"]
            )
        return lines


class ValuePrinter(Printer):
    """For expressions of the parameters, which are read from the mapping `values`."""

    def __init__(self) -> None:
        super().__init__(Names((), ()))

    def variable(self, node: Var) -> str:
        return f"values[{node.name!r}]"

    def apply(self, node: Apply) -> Code:
        if node.function in ("&", "|"):
            return super().apply(node)
        known = FUNCTIONS.get(node.function)
        name = known.numpy if known and known.numpy else node.function
        return self.call(f"np.{'logical_not' if name == 'not' else name}", node.arguments)
