"""Model to kernels: what all of them share."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import count
from typing import Any

import sympy

from popdsl.codegen.ir.nodes import Const, Expr, Over, Type, Var, Whole, joined, rank
from popdsl.core.diagnostics import Origin
from popdsl.model.arrays import Domain
from popdsl.model.counters import with_counters
from popdsl.model.delays import pasts, pushed_down, with_histories, with_lag_states
from popdsl.model.expressions import TIME, symbol
from popdsl.model.indices import Loops, LoopVariable
from popdsl.model.inputs import with_breaks
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.model.parts import Species
from popdsl.runtime.program import Fault

NOW = Var(TIME.name)


def as_run(model: Model, method: str, values: Mapping[str, Any] | None = None) -> Model:
    """Without the draws that the method does not make, and with states for discrete delays."""
    if method == "deterministic" and model.draws:
        model = pushed_down(model.noiseless) if model.has_delays else model.noiseless
    return with_lag_states(model, values)


def counter(loop: LoopVariable) -> Whole:
    return Whole(f"{loop.name}.")


def length(index: str) -> Whole:
    return Whole(f"{index}.size")


class Lowering:
    """A model under a method, and the checks that its kernels make.

    `fixed` names the parameters that are the same in all replicates and at all times. Rates of
    those alone are checked once. With None, every rate is checked each time, as it is written.
    """

    def __init__(self, model: Model, method: str, fixed: frozenset[str] | None = None) -> None:
        model = as_run(model, method)
        self.method, self.fixed = method, fixed
        self.whole = whole_species(model, method)
        self.model = with_breaks(with_counters(with_histories(model)))
        self.species = {each.name: index for index, each in enumerate(self.model.populations)}
        self.variables = {each.name for each in self.model.populations if each.is_variable}
        self.lags = [each.name for each in self.model.populations if each.is_lag]
        self.inputs = [each.name for each in model.inputs]
        self.lets = {let.symbol: (order, let) for order, let in enumerate(self.model.lets)}
        self.faults: dict[Fault, int] = {}
        # What is worked out from the values before the run:
        self.domains: dict[Over, Domain] = {}
        self.fixed_sums: dict[tuple[sympy.Expr, Loops], str] = {}  # and the weights of sums
        self.fixed_subscripts: dict[Expr, sympy.Expr] = {}
        self._numbers = count(1)

    def numbered(self, word: str) -> str:
        return f"{word}#{next(self._numbers)}"

    def over(self, loops: Loops, where: sympy.Basic = sympy.true) -> Over:
        """`where` must be fixed."""
        domain = Domain(loops, where)
        if known := [over for over, each in self.domains.items() if each == domain]:
            return known[0]
        kept = "" if where is sympy.true else self.numbered("kept")
        over = Over(tuple(map(counter, loops)), tuple(length(i.index) for i in loops), kept)
        self.domains[over] = domain
        return over

    def fixed_array(self, expression: sympy.Expr, loops: Loops, word: str) -> Var:
        """Its values are worked out once, as the run begins."""
        name = self.fixed_sums.setdefault((expression, loops), self.numbered(word))
        return self.over(loops).each(name)

    def element(self, name: str, positions: Iterable[Expr]) -> Var:
        shape = tuple(map(length, self.model.shapes.axes.get(name, ())))
        return Var(name, Type.REAL, tuple(positions), shape)

    @cached_property
    def sizes(self) -> dict[Var, Over]:
        """Each species, as its own loops see it."""
        return {self.size(each): self.over(each.loops) for each in self.model.populations}

    def size(self, species: Species) -> Var:
        return self.element(species.name, map(counter, species.loops))

    @cached_property
    def delayed(self) -> list[Var]:
        """In continuous time: the delayed states, and what events change in their histories."""
        names = dict.fromkeys(past.args[0].name for past, _ in pasts(self.model))
        return [self.element(name, ()) for name in names]

    @cached_property
    def lag_lengths(self) -> list[sympy.Expr]:
        return list(dict.fromkeys(past.args[1] for past, _ in pasts(self.model)))

    def column(self, element: Var) -> Expr:
        """Its place among the elements of all that is delayed."""
        ahead = self.delayed[: [each.name for each in self.delayed].index(element.name)]
        if not self.model.has_loops:
            return Const(len(ahead))
        counts = [joined("*", each.shape, Const(1)) for each in ahead]
        return joined("+", [*counts, rank(element)], Const(0))

    def fault(self, subject: str, field: str, origin: Origin) -> Const:
        """The number by which a failed check is known."""
        fault = Fault(subject, field, origin.line, origin.column)
        return Const(self.faults.setdefault(fault, len(self.faults) + 1))

    def is_fixed(self, expression: sympy.Basic) -> bool:
        fixed = self.fixed
        return fixed is not None and all(used.name in fixed for used in expression.free_symbols)

    def stays(self, expression: sympy.Basic) -> bool:
        """Whether it is known before the run, and is the same throughout."""
        return all(used.name in self._steady for used in expression.free_symbols)

    @cached_property
    def _steady(self) -> frozenset[str]:
        every = frozenset(constant.name for constant in self.model.constants)
        return every - self.model.changing_parameters() if self.fixed is None else self.fixed

    @cached_property
    def rates(self) -> list[sympy.Expr]:
        """Every field and flow rate that the spec states."""
        fields = [
            f.expression for each in self.model.populations for f in (*each.fields, each.noise) if f
        ]
        return fields + [flow.rate for flow in self.model.flows]

    def depend_on(self, sources: Iterable[sympy.Symbol]) -> set[sympy.Symbol]:
        """These, and the lets that use any of them."""
        found = set(sources)
        for let in self.model.lets if found else ():
            if not found.isdisjoint(let.expression.free_symbols):
                found.add(let.symbol)
        return found

    @cached_property
    def timed(self) -> set[sympy.Symbol]:
        return self.depend_on([TIME])

    @cached_property
    def sized(self) -> set[sympy.Symbol]:
        return self.depend_on(map(symbol, self.species))

    @cached_property
    def follows_clock(self) -> bool:
        return any(not self.timed.isdisjoint(rate.free_symbols) for rate in self.rates)
