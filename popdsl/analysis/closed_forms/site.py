"""One equilibrium as the algebra sees it: the formulas that are in force, and their values."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.pasts import with_inputs_held
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.algebra.totals import Weights, terms_of, weighted
from popdsl.analysis.attractors.held_totals import with_held_totals
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.closed_forms.tidy import length, shortest, tidy
from popdsl.model.expressions import TIME, exact, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate

TOLERANCE = 1e-9
_LONGEST_DEFINITION = 200
_LONGEST_WRITTEN_OUT = 16


class Setting:
    """What all the equilibria of one model share."""

    def __init__(self, model: Model, dynamics: Dynamics | None = None) -> None:
        self.model = model
        self.dynamics = dynamics or Dynamics.of(model)
        self.parameters = {symbol(name): value for name, value in model.parameters.items()}
        self._taken = {*model.formulas, *(let.name for let in model.lets)}
        self.levels = self.fresh("L", [str(place + 1) for place in range(len(model.states))])

    def fresh(self, stem: str, suffixes: Iterable[str]) -> list[sympy.Symbol]:
        """Symbols that no name in the spec can be mistaken for."""
        endings = list(suffixes)
        while any(stem + ending in self._taken for ending in endings):
            stem += stem[0]
        return [symbol(stem + ending) for ending in endings]

    @cached_property
    def numeric_dynamics(self) -> Dynamics:
        dynamics = self.dynamics.at(self.model.exact_values)
        return with_held_totals(self.model, self.dynamics, dynamics)

    @cached_property
    def totals(self) -> dict[sympy.Symbol, Weights]:
        """T, or T1, T2, ..., for the conserved totals."""
        totals = self.numeric_dynamics.totals
        suffixes = [str(rank + 1) for rank in range(len(totals))] if len(totals) != 1 else [""]
        return dict(zip(self.fresh("T", suffixes), totals, strict=True))

    @cached_property
    def totals_are_special(self) -> bool:
        """Whether some total is conserved only at these parameter values."""
        dynamics = self.dynamics
        if not self.totals:
            return False
        pairs = zip(dynamics.expected, dynamics.sizes, strict=True)
        changes = [expected - int(dynamics.discrete) * size for expected, size in pairs]
        sums = (bind(weighted(total, changes), self.derived) for total in self.totals.values())
        return any(map(terms_of, sums))

    @cached_property
    def derived(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each derived parameter, in those that are given as numbers."""
        known: dict[sympy.Symbol, sympy.Expr] = {}
        for formula in self.model.formulas.values():
            if formula.symbol in self.parameters and formula.expression.free_symbols:
                written = bind(formula.expression, known)
                if length(written) <= _LONGEST_DEFINITION:
                    known[formula.symbol] = written
        return known

    def tidy(self, expression: sympy.Expr) -> sympy.Expr:
        """Derived parameters are written out only where that makes the formula shorter."""
        best = tidy(expression)
        used = best.free_symbols
        can_cancel = any(self.derived[name].free_symbols & used for name in used & {*self.derived})
        if can_cancel and length(best) <= _LONGEST_WRITTEN_OUT:
            return shortest([best, tidy(bind(best, self.derived))])
        return best


class Site:
    """The rates about one state, in the symbols L1, L2, ... of the sizes there."""

    def __init__(self, setting: Setting, state: Mapping[str, float]) -> None:
        self.setting = setting
        self.names = setting.model.states
        self.levels = setting.levels
        self.sizes = [state[name] for name in self.names]
        self.signed = setting.dynamics.signed
        self.present = [i for i, size in enumerate(self.sizes) if size or i in self.signed]
        self.values = setting.parameters | dict(zip(self.levels, self.sizes, strict=True))
        self.caveats: list[Caveat] = []
        self._zeros = {
            at: sympy.S.Zero for i, at in enumerate(self.levels) if i not in self.present
        }
        self._switches = 0
        # By species: the total that fixes its size, given those of the `free` ones.
        self.fixed: dict[int, tuple[Weights, sympy.Expr]] = {}
        if setting.totals:
            numeric = setting.numeric_dynamics
            self.values |= zip(setting.totals, map(float, numeric.amounts), strict=True)
            self.fixed = numeric.totals_on(tuple(self.present), tuple(setting.totals))[0]
        self.free = [place for place in self.present if place not in self.fixed]
        if setting.totals_are_special:
            self.note(Caveat("special_total"))

    def note(self, caveat: Caveat) -> None:
        if caveat not in self.caveats:
            self.caveats.append(caveat)

    def value(self, expression: sympy.Basic) -> float:
        return float(evaluate(expression, self.values))

    def vanishes(self, expression: sympy.Expr) -> bool:
        """Whether its terms cancel here."""
        terms = [self.value(term) for term in sympy.Add.make_args(expression)]
        scale = sum(map(abs, terms))
        return bool(np.isfinite(scale) and abs(sum(terms)) <= TOLERANCE * scale)

    def is_zero(self, expression: sympy.Expr) -> bool:
        """Whether it, or a factor of it, vanishes here."""
        return any(map(self.vanishes, sympy.Mul.make_args(expression)))

    def denested(self, node: sympy.Expr) -> sympy.Expr:
        """(a^b)^c as a^(bc) where a is positive, which SymPy cannot know of a parameter."""
        if not node.args:
            return node
        node = node.func(*map(self.denested, node.args))
        if node.is_Pow and node.base.is_Pow and self.value(node.base.base) > 0:
            return node.base.base ** (node.base.exp * node.exp)
        return node

    def growth(self, place: int) -> tuple[sympy.Expr, bool]:
        """The branch of a species' growth that is in force, and whether it switches right here."""
        before = self._switches
        branch = self.local(self.setting.dynamics.growths[place])
        return branch, self._switches > before

    def whole(self, place: int) -> sympy.Expr:
        """The branch in force of a species' dN/dt or `next`."""
        return self.local(self.setting.dynamics.wholes[place])

    def noise(self, row: int, column: int) -> sympy.Expr:
        entry = (self.setting.dynamics.noise or {}).get((row, column), sympy.S.Zero)
        return self.without_absent(self.local(entry))

    def without_absent(self, expression: sympy.Expr) -> sympy.Expr:
        return bind(expression, self._zeros)

    def local(self, rate: sympy.Expr) -> sympy.Expr:
        names = dict(zip(self.setting.dynamics.sizes, self.levels, strict=True))
        rate = with_inputs_held(rate, self.setting.model)
        return self._branch(bind(rate, names | {TIME: exact(self.setting.dynamics.time)}))

    def _branch(self, node: sympy.Expr) -> sympy.Expr:
        if not node.args:
            return node
        if node.is_Piecewise:
            for choice, test in node.args:
                for comparison in test.atoms(sympy.core.relational.Relational):
                    self._compare(comparison.lhs, comparison.rhs)
                if evaluate(test, self.values):
                    return self._branch(choice)
            return sympy.nan
        if node.func in (sympy.Min, sympy.Max, sympy.Abs):
            arms = [node.args[0], -node.args[0]] if node.func is sympy.Abs else node.args
            choose: Callable[..., sympy.Expr] = min if node.func is sympy.Min else max
            if np.isnan([self.value(arm) for arm in arms]).any():
                return sympy.nan
            # At a tie with a constant, such as an absent species' max(0, ...), the other arm tells.
            chosen = choose(sorted(arms, key=lambda arm: arm.is_number), key=self.value)
            for arm in arms:
                if arm is not chosen:
                    self._compare(arm, chosen)
            return self._branch(chosen)
        if node.func in (sympy.floor, sympy.ceiling) and node.has(*self.levels):
            self._compare(node.args[0], sympy.Integer(round(self.value(node.args[0]))))
            return sympy.Integer(self.value(node))
        arguments = [self._branch(argument) for argument in node.args]
        if node.func is sympy.log:
            return sympy.log(*arguments, evaluate=False)
        return node.func(*arguments)

    def _compare(self, one: sympy.Expr, other: sympy.Expr) -> None:
        if (gap := one - other).has(*self.levels) and self.vanishes(gap):
            self._switches += 1
