"""What the algebra found for one equilibrium."""

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from popdsl.analysis.caveats import Caveat, WithCaveats


class StabilityCondition(NamedTuple):
    """Stability needs `expression > 0`. `value` is its value here, and 0 on the boundary."""

    expression: sympy.Expr
    value: float

    @property
    def holds(self) -> bool:
        return self.value > 0


@dataclass(frozen=True, eq=False)
class ClosedForm(WithCaveats):
    """SymPy objects in the model's parameters, each None where it was not found."""

    # A size that has no formula is its own symbol in `levels`, and the others may use it.
    state: dict[str, sympy.Expr] | None = None
    levels: dict[str, sympy.Symbol] = field(default_factory=dict)  # L1, L2, ... by species
    totals: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)  # T, in the levels
    defining_polynomial: sympy.Poly | None = None  # one of the levels is a root of it
    jacobian: sympy.ImmutableMatrix | None = None
    # J11, J12, ...: what the formulas below call the long entries of the Jacobian.
    abbreviations: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    characteristic_polynomial: sympy.Expr | None = None
    # c1, c2, ...: what the stability conditions call its long coefficients.
    coefficients: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    eigenvalue: sympy.Symbol | None = None  # the unknown of the characteristic polynomial
    stability_conditions: tuple[StabilityCondition, ...] | None = None
    variances: dict[tuple[str, str], sympy.Symbol] = field(default_factory=dict)  # V11, V12, ...
    variance_equations: tuple[sympy.Eq, ...] | None = None
    covariance: sympy.ImmutableMatrix | None = None
    # The same equations with the numbers put in.
    numeric_defining_polynomial: sympy.Poly | None = None
    numeric_characteristic_polynomial: sympy.Expr | None = None
    numeric_variance_equations: tuple[sympy.Eq, ...] | None = None
    caveats: tuple[Caveat, ...] = ()

    @property
    def is_explicit(self) -> bool:
        """Whether every size is a formula in the parameters alone."""
        levels = set(self.levels.values())
        return bool(self.state) and not any(
            size.free_symbols & levels for size in (self.state or {}).values()
        )
