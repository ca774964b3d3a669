"""What holds of a formula at all sizes and times. Sampling would miss a brief or a later case."""

from collections.abc import Mapping

import sympy

from popdsl.model.budget import Budget
from popdsl.model.expressions import TIME, substitute, symbol
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.model.series import Past

_CALLS_PER_PROOF = 300_000
_HIGHEST_POWER = 100


class Prover:
    """Each answer is False where SymPy cannot tell."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._unsigned = {each.symbol for each in model.populations if not each.is_variable}
        if model.first_time >= 0:
            self._unsigned.add(TIME)
        varying = {change.symbol for event in model.events for change in event.assignments}
        varying |= {formula.symbol for formula in model.followers(varying)}
        self.fixed = {
            symbol(name): value
            for name, value in model.parameters.items()
            if symbol(name) not in varying
        }

    def never_negative(
        self, formula: sympy.Expr, at: Mapping[sympy.Symbol, int] | None = None
    ) -> bool:
        """With the sizes in `at`, and any values of the parameters that keep their signs."""
        whole = self._model.inline(formula)
        # What is continuous keeps its sign in the limit, and SymPy proves more of positives.
        kind = {"nonnegative" if whole.has(sympy.Piecewise) else "positive": True}
        known: dict[sympy.Symbol, sympy.Expr] = {
            each: sympy.Dummy(**kind)
            for each in whole.free_symbols
            if each in self._unsigned or self.fixed.get(each, -1) >= 0
        }
        known |= {  # the past is not among the sizes in `at`
            past: sympy.Dummy(**kind if past.args[0] in self._unsigned else {"real": True})
            for past in whole.atoms(Past)
        }
        known |= {size: sympy.Integer(count) for size, count in (at or {}).items()}
        return _holds("is_nonnegative", whole, known)

    def never_positive(self, formula: sympy.Expr, at: Mapping[sympy.Symbol, int]) -> bool:
        return self.never_negative(-formula, at)

    def always_whole(self, formula: sympy.Expr) -> bool:
        """In a run that counts individuals, with the parameters as they are."""
        known = {size: self._model.exact_values[size] for size in self.fixed}
        known |= {symbol(n): sympy.Dummy(integer=True) for n in whole_species(self._model, "exact")}
        return _holds("is_integer", self._model.inline(formula), known)


def _holds(claim: str, formula: sympy.Expr, known: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    # SymPy expands a high power in single steps of arithmetic that no budget can interrupt.
    if any(p.exp.is_Number and abs(p.exp) > _HIGHEST_POWER for p in formula.atoms(sympy.Pow)):
        return False
    budget = Budget(_CALLS_PER_PROOF)
    return bool(budget.attempt(lambda: getattr(substitute(formula, known), claim)))
