"""What a `choice` alone decides, worked out once for each member and then looked up."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from popdsl.model.expressions import substitute
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly


class MemberTables:
    """Written out, `A[y, i, j]` tests every member, which is slow to do in each of many steps."""

    def __init__(self, model: Model, parameters: Mapping[sympy.Symbol, Any]) -> None:
        self._known: dict[sympy.Symbol, dict[sympy.Symbol, Any]] = {}
        self._tables: dict[sympy.Symbol, tuple[sympy.Symbol, np.ndarray]] = {}
        for draw in (draw for draw in model.draws if draw.index and not draw.in_event):
            known = {**parameters, draw.symbol: np.arange(len(draw.weights))}
            for let in model.lets:
                if let.expression.free_symbols <= known.keys():
                    known[let.symbol] = evaluate_quickly(let.expression, known)
            self._known[draw.symbol] = known

    def shortened(self, formula: sympy.Expr) -> sympy.Expr:
        """With symbols that `look_up` gives their values."""
        names = {}
        for part in formula.atoms(sympy.Piecewise) if self._known else ():
            used = part.free_symbols
            for draw, known in self._known.items():
                if used <= known.keys() and np.ndim(table := evaluate_quickly(part, known)):
                    names[part] = sympy.Dummy(real=True)
                    self._tables[names[part]] = draw, np.append(table, np.nan)
        return substitute(formula, names)

    def look_up(self, values: Mapping[sympy.Symbol, Any]) -> Iterable[tuple[sympy.Symbol, Any]]:
        """A draw that is NaN finds the NaN at the table's end."""
        places = {draw: np.nan_to_num(values[draw], nan=-1).astype(int) for draw in self._known}
        return [(name, table[places[draw]]) for name, (draw, table) in self._tables.items()]
