"""Gillespie's algorithm for a large model of mass action or of Lotka-Volterra form.

There every rate is a size times a linear function of the sizes, so the whole model is one table.
"""

from typing import NamedTuple

import sympy

from popdsl.codegen.ir.channels import VITAL_CHANGES
from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import Name, Return, call
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.layout import BLOCK
from popdsl.codegen.numba.methods import Wiring
from popdsl.codegen.numba.printer import ValuePrinter
from popdsl.codegen.printing import citation, packed
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import symbol
from popdsl.model.parts import Flow, Species
from popdsl.model.vital import vital_rate
from popdsl.runtime.solvers.affine import table_lanes, work_rows

_MOST_TERMS = 300_000  # with the lets written out
# A tree of the rates costs as much as a pass over so many, and so many more for each that changes.
_TREE_COST, _TREE_COST_PER_RATE = 400, 100

_PRINTER = ValuePrinter()
_ONE = sympy.S.One
Linear = dict[sympy.Expr, sympy.Expr]  # the coefficient of each species, and of 1


class _Rate(NamedTuple):
    changes: dict[sympy.Symbol, int]
    carrier: sympy.Symbol | None
    factor: Linear
    clipped: bool
    check: tuple[str, str, Origin]


class _UnfitError(Exception):
    """Some rate has another form."""


def table_jump(compilation: Compilation) -> Wiring | None:
    """None unless the model has that form."""
    model, reader = compilation.model, _Reader(compilation.lowering)
    split = [species for species in model.populations if species.has_split]
    if not (split or model.flows) or compilation.lowering.variables:
        return None
    try:  # births apart from deaths, so that a species' effects lie close together
        rates = [reader.vital(species, field) for field in VITAL_CHANGES for species in split]
        rates += map(reader.flow, model.flows)
    except _UnfitError:
        return None
    changed = sum(len(rate.factor.keys() - {_ONE}) + 1 for rate in rates) / len(model.states)
    if len(rates) > _TREE_COST + _TREE_COST_PER_RATE * changed:
        return None
    compilation.lanes, compilation.directory["CHANNELS"] = table_lanes(len(rates)), len(rates)
    compilation.layout.reserve("SCRATCH", work_rows(len(rates)))
    purpose = "Each kind of event, as (changes, carrier, constant, effects, fault, clipped)."
    entries = [line for rate in rates for line in _entry(compilation.lowering, rate)]
    compilation.rate_table = "pack_rates(PROGRAM.species, ", purpose, entries
    sizes = map(Name, ("lanes", "LANES", "SPECIES", "CHANNELS", "TABLE", "SCRATCH"))
    body = Return(call("jump_by_table", BLOCK, *sizes))
    return "jump_solver", {"jump": compilation.add("jump", "lanes", "By the table.", [body])}


def _entry(lowering: Lowering, rate: _Rate) -> list[str]:
    def text(coefficient: sympy.Expr) -> str:
        return _PRINTER.text(lower(coefficient))

    order = sorted(rate.factor.keys() - {_ONE}, key=lambda size: lowering.species[size.name])
    effects = [f"{name.name!r}: {text(rate.factor[name])}" for name in order] or [""]
    changes = {name.name: amount for name, amount in rate.changes.items()}
    carrier, constant = (
        rate.carrier and rate.carrier.name,
        text(rate.factor.get(_ONE, sympy.S.Zero)),
    )
    effects[0] = f"Rate({changes}, {carrier!r}, {constant}, {{{effects[0]}"
    effects[-1] += f"}}, {lowering.fault(*rate.check).value}{', True' * rate.clipped})"
    return [f"        {citation(rate.check[2])}", *packed(effects)]


def _product(factors: list[sympy.Expr]) -> sympy.Expr:
    """Of factors that were one product, so that there is nothing to simplify."""
    return sympy.Mul(*factors, evaluate=False)


class _Reader:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        self._lets: dict[sympy.Symbol, Linear] = {}
        self._terms = 0

    def vital(self, species: Species, field: str) -> _Rate:
        changes = {species.symbol: VITAL_CHANGES[field]}
        source = species.stated(field) or species.stated("growth") or species.fields[0]
        check = species.name, source.name, source.origin
        factor, clipped = self._factor(vital_rate(species, field))
        return _Rate(changes, species.symbol, factor, clipped, check)

    def flow(self, flow: Flow) -> _Rate:
        """Its rate must vanish of itself without the reactants."""
        parts = list(sympy.Mul.make_args(flow.rate))
        needed = [symbol(name) for name, _ in flow.reactants]
        if len(set(needed)) < sum(count for _, count in flow.reactants):
            raise _UnfitError
        carrier = next((p for p in (*needed, *parts) if p in parts and self._is_species(p)), None)
        if carrier is not None:
            parts.remove(carrier)
        factor, clipped = self._factor(sympy.Mul(*parts))
        others = [name for name in needed if name != carrier]
        if others and others != list(factor):
            raise _UnfitError
        check = flow.label, "flow", flow.origin
        return _Rate(flow.changes, carrier, factor, clipped, check)

    def _is_species(self, node: sympy.Basic) -> bool:
        return node.is_Symbol and node.name in self._lowering.species

    def _factor(self, node: sympy.Expr) -> tuple[Linear, bool]:
        """And whether it is held at zero or more."""
        clipped = node.func is sympy.Max and len(node.args) == 2 and 0 in node.args
        factor = self._linear(node.args[node.args[0] == 0] if clipped else node)
        self._terms += len(factor)
        if self._terms > _MOST_TERMS:
            raise _UnfitError
        return factor, clipped

    def _linear(self, node: sympy.Expr) -> Linear:
        lowering = self._lowering
        if self._is_species(node):
            return {node: _ONE}
        if node in lowering.lets:
            if node not in self._lets:
                self._lets[node] = self._linear(lowering.lets[node][1].expression)
            return self._lets[node]
        if node.is_Add:
            total: Linear = {}
            for term in node.args:
                for name, weight in self._linear(term).items():
                    total[name] = total[name] + weight if name in total else weight
            return total
        factors = sympy.Mul.make_args(node)
        steady = [factor for factor in factors if lowering.is_fixed(factor)]
        fixed, varying = _product(steady), _product([f for f in factors if f not in steady])
        if varying == _ONE:
            return {_ONE: fixed}
        if fixed == _ONE:
            raise _UnfitError
        inner = self._linear(varying).items()
        return {name: fixed if weight == _ONE else fixed * weight for name, weight in inner}
