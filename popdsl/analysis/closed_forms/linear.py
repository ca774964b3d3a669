"""The Jacobian at a state, and what follows from it. All of it needs a Budget."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import combinations_with_replacement, product

import numpy as np
import sympy

from popdsl.analysis.algebra.precise import digits
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.closed_forms.criteria import (
    cannot_invade,
    characteristic_terms,
    in_powers,
    jury,
    routh_hurwitz,
)
from popdsl.analysis.closed_forms.form import ClosedForm, StabilityCondition
from popdsl.analysis.closed_forms.site import TOLERANCE, Site
from popdsl.analysis.closed_forms.state import balance, isolate
from popdsl.analysis.closed_forms.tidy import length, shortest, tidy
from popdsl.analysis.equilibria.survey import Found
from popdsl.analysis.linear.blocks import classes
from popdsl.analysis.linear.linearisation import linearise
from popdsl.analysis.results import resident_modes

_LONGEST_INLINE = 9
_LONGEST_SUBSTITUTED = 14
_LONGEST_CONDITION = 14
_LONGEST_VARIANCE = 45
_AGREEMENT = 1e-6


def with_numbers(site: Site, expression: sympy.Expr) -> sympy.Expr:
    value = float(f"{site.value(expression):.6g}")
    return sympy.Integer(value) if value.is_integer() else sympy.Float(value)


class Linearisation:
    """The dynamics close to one state, with the numerical ones to check them against."""

    def __init__(self, site: Site, sizes: Mapping[sympy.Symbol, sympy.Expr]) -> None:
        self._site = site
        self._discrete = site.setting.model.discrete
        self._sizes = {at: s for at, s in sizes.items() if length(s) <= _LONGEST_SUBSTITUTED}
        with digits():
            found = Found(tuple(map(Decimal, site.sizes)), 0)
            self.numbers = linearise(site.setting.numeric_dynamics, found)
        assert self.numbers.jacobian is not None
        self._numeric_jacobian = self.numbers.jacobian
        self.jacobian = sympy.ImmutableMatrix()
        self.abbreviations: dict[sympy.Symbol, sympy.Expr] = {}
        self._short = sympy.Matrix()

    @classmethod
    def of(cls, site: Site, sizes: Mapping[sympy.Symbol, sympy.Expr]) -> "Linearisation | None":
        """None if there is no Jacobian, or the formulas do not give the numerical one."""
        linear = cls(site, sizes)
        if not np.isfinite(linear._numeric_jacobian).all():
            return None
        rows = []
        for place in range(len(site.names)):
            growth, switches = site.growth(place)
            if switches and place in site.present:
                return None
            rows.append(linear._row(place, growth))
        linear.jacobian = sympy.ImmutableMatrix(rows)
        if not linear._agrees(linear.jacobian, linear._numeric_jacobian):
            return None
        linear._abbreviate()
        linear._reduce()
        return linear

    def _row(self, place: int, growth: sympy.Expr) -> list[sympy.Expr]:
        site = self._site
        here = site.without_absent(growth)
        dynamics = site.setting.dynamics
        if place in site.signed or (place not in site.present and place in dynamics.wholes):
            return self._whole_row(place)
        if place not in site.present:
            entry = sympy.exp(here) if self._discrete else here
            if self._numeric_jacobian[place, place] == 0 and not site.value(entry) < _AGREEMENT:
                site.note(Caveat("limit_row", (site.names[place],)))
                entry = sympy.S.Zero
            row = [sympy.S.Zero] * len(site.names)
            row[place] = self._simplest(entry)
            return row
        # The multiplier is 1 here, so it has the same derivatives as its logarithm.
        rate, equation = balance(growth), balance(here)
        known = self._known_parts(equation)
        row = []
        for column, level in enumerate(site.levels):
            derivative = site.without_absent(rate.diff(level)).xreplace(known)
            entry = self._simplest(site.levels[place] * derivative, equation)
            if self._discrete and column == place:
                entry = shortest([1 + entry, site.setting.tidy(1 + entry)])
            row.append(entry)
        if dynamics.outflows and place in dynamics.wholes:  # arrivals divide badly by the size
            return [shortest(pair) for pair in zip(row, self._whole_row(place), strict=True)]
        return row

    def _whole_row(self, place: int) -> list[sympy.Expr]:
        site, whole = self._site, self._site.whole(place)
        return [self._simplest(site.without_absent(whole.diff(at))) for at in site.levels]

    def _known_parts(self, equation: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        """Divisors that the equilibrium fixes, as lambda/q = 1 fixes q."""
        site, known = self._site, {}
        for power in sympy.ordered(equation.atoms(sympy.Pow)):
            if power.base.is_Add and power.base.has(*site.levels):
                value = isolate(site, equation, power.base)
                if value is not None and not value.has(*site.levels):
                    known[power.base] = value
        return known

    def _simplest(self, entry: sympy.Expr, equation: sympy.Expr | None = None) -> sympy.Expr:
        """In the levels or in the parameters alone, whichever is shorter."""
        site = self._site
        candidates = [entry.xreplace(self._sizes), entry]
        if equation is not None and length(entry) <= 2 * _LONGEST_SUBSTITUTED:
            for level in site.levels:
                if entry.has(level) and (size := isolate(site, equation, level)) is not None:
                    candidates.append(entry.xreplace({level: size}))
        return site.setting.tidy(shortest(tidy(site.denested(c)) for c in candidates))

    def _agrees(self, formulas: sympy.Matrix, numbers: np.ndarray) -> bool:
        values = np.array([self._site.value(entry) for entry in formulas]).reshape(numbers.shape)
        return np.allclose(
            values, numbers, rtol=_AGREEMENT, atol=1e-12 * max(1, abs(numbers).max())
        )

    def _abbreviate(self) -> None:
        site, count = self._site, len(self._site.names)
        places = [(row, column) for row in range(count) for column in range(count)]
        names = site.setting.fresh("J", (f"{row + 1}{column + 1}" for row, column in places))
        self._short = sympy.Matrix(self.jacobian)
        longest = _LONGEST_INLINE if len(site.present) < 3 else 1
        for place, name in zip(places, names, strict=True):
            entry = self.jacobian[place]
            if len(site.present) > 1 and {*place} <= {*site.present} and length(entry) > longest:
                self._short[place], self.abbreviations[name] = name, entry
                site.values[name] = site.value(entry)

    def _reduce(self) -> None:
        """Among the free species, with the sizes that totals fix following them."""
        site = self._site
        if site.fixed:
            block = self._short.extract(site.free, list(range(len(site.names)))) * self._basis()
            for (i, row), (j, column) in product(enumerate(site.free), repeat=2):
                self._short[row, column] = self._simplest(block[i, j])

    def _basis(self) -> sympy.Matrix:
        """[species, free species]: how each size moves with the free ones."""
        site = self._site
        basis = sympy.eye(len(site.names))[:, site.free]
        for place, (weights, _) in site.fixed.items():
            basis[place, :] = sympy.Matrix([[-weights.get(i, 0) for i in site.free]])
        return basis

    def _invaders(self) -> list[list[sympy.Expr]]:
        """The characteristic terms of each class of absent species that feed one another."""
        absent = [i for i in range(len(self._site.names)) if i not in self._site.present]
        links = np.array([entry != 0 for entry in self._short.extract(absent, absent)])
        groups = ([absent[i] for i in c] for c in classes(links.reshape(len(absent), len(absent))))
        return [characteristic_terms(self._short.extract(group, group)) for group in groups]

    def with_stability(self, form: ClosedForm) -> ClosedForm | None:
        """The conditions are those of the species present, and that no other can invade."""
        site = self._site
        (unknown,) = site.setting.fresh("z", [""])
        if len(site.fixed) < len(site.setting.totals):  # a neutral mode among the absent species
            return form
        terms = characteristic_terms(self._short.extract(site.free, site.free))
        if len(site.free) < 3:
            terms = [site.setting.tidy(term) for term in terms]
        modes = resident_modes(self.numbers)
        assert modes is not None
        among = modes.eigenvalues
        scale = abs(among).max(initial=0)
        for power, term in enumerate(terms[1:], 1):
            if abs(site.value(term) - np.poly(among)[power]) > _AGREEMENT * scale**power + 1e-14:
                return None
        outside = self._invaders()
        names = site.setting.fresh("c", map(str, range(1, len(terms))))
        named = dict(zip(names, terms[1:], strict=True))
        site.values |= {name: site.value(term) for name, term in named.items()}
        criterion = jury if self._discrete else routh_hurwitz
        tests = criterion([terms[0], *names])
        for block in outside:
            tests += cannot_invade(block, self._discrete)
        conditions = tuple(self._condition(test, named) for test in tests)
        if not any(condition.expression.has(*names) for condition in conditions if names):
            named = {}

        def polynomial(blocks: list[list[sympy.Expr]]) -> sympy.Expr:
            return sympy.Mul(*(in_powers(block, unknown) for block in blocks))

        numbers = [[with_numbers(site, term) for term in block] for block in (terms, *outside)]
        return replace(
            form,
            eigenvalue=unknown,
            characteristic_polynomial=polynomial([terms, *outside]),
            numeric_characteristic_polynomial=polynomial(numbers),
            coefficients=named,
            stability_conditions=conditions,
        )

    def _condition(
        self, test: sympy.Expr, named: Mapping[sympy.Symbol, sympy.Expr]
    ) -> StabilityCondition:
        """Written out if that is short, and otherwise in the names of the coefficients."""
        site = self._site
        whole = test.xreplace(named)
        written = site.setting.tidy(whole) if len(named) < 3 else whole
        on_boundary = site.is_zero(written)
        if length(written) > _LONGEST_CONDITION and test.free_symbols & named.keys():
            written = test
        return StabilityCondition(written, 0.0 if on_boundary else site.value(written))

    def with_variance_equations(self, form: ClosedForm) -> ClosedForm | None:
        """V = J V J' + D, or J V + V J' + D = 0, for the species that no total fixes."""
        site = self._site
        pairs = list(combinations_with_replacement(site.free, 2))
        names = site.setting.fresh("V", (f"{row + 1}{column + 1}" for row, column in pairs))
        unknowns = dict(zip(pairs, names, strict=True))
        assert self.numbers.covariance is not None
        site.values |= {name: self.numbers.covariance[pair] for pair, name in unknowns.items()}
        equations, numeric = [], []
        for pair in pairs:
            weights = self._weights(*pair, unknowns) | {1: self._noise(*pair)}
            left = unknowns[pair] if self._discrete else sympy.S.Zero
            terms = [weight * name for name, weight in weights.items()]
            values = [site.value(term) for term in (*terms, -left)]
            spread = np.sqrt(np.prod([self.numbers.covariance[i, i] for i in pair]))
            if not abs(sum(values)) <= _AGREEMENT * sum(map(abs, values)) + TOLERANCE * spread:
                return None
            equations.append(sympy.Eq(left, sympy.Add(*terms), evaluate=False))
            right = sympy.Add(*(with_numbers(site, w) * name for name, w in weights.items()))
            numeric.append(sympy.Eq(left, right, evaluate=False))
        return replace(
            form,
            variances={(site.names[i], site.names[j]): name for (i, j), name in unknowns.items()},
            variance_equations=tuple(equations),
            numeric_variance_equations=tuple(numeric),
        )

    def _noise(self, row: int, column: int) -> sympy.Expr:
        """Adding the rate of change, which is zero here, turns births plus deaths into 2bL."""
        site = self._site
        noise = site.noise(row, column)
        if row == column and not self._discrete and row not in site.signed:
            change = site.levels[row] * site.without_absent(site.growth(row)[0])
            noise = shortest(tidy(noise + way * change) for way in (0, 1, -1))
        return self._simplest(noise)

    def _weights(
        self, row: int, column: int, unknowns: Mapping[tuple[int, int], sympy.Symbol]
    ) -> dict[sympy.Expr, sympy.Expr]:
        """The coefficient of each variance in one entry of J V J', or of J V + V J'."""
        weights = dict.fromkeys(unknowns.values(), sympy.S.Zero)
        for i in self._site.free:
            for j in self._site.free:
                one, other = self._short[row, i], self._short[column, j]
                added = one * int(column == j) + other * int(row == i)
                weights[unknowns[min(i, j), max(i, j)]] += one * other if self._discrete else added
        return weights

    def with_covariance(self, form: ClosedForm) -> ClosedForm | None:
        """Solves for one free species, or two in continuous time. More is never short."""
        site, count = self._site, len(self._site.free)
        if form.variance_equations is None:
            return form
        solution = None
        is_small = sum(map(length, self._short.extract(site.free, site.free))) <= 12
        if count == 1 or (count == 2 and is_small and not self._discrete):
            solution = self._variances().applyfunc(self._simplest if count == 1 else tidy)
        if solution is None or max(map(length, solution)) > _LONGEST_VARIANCE:
            site.note(Caveat("long_variances"))
            return form
        matrix = self._basis() * solution * self._basis().T
        assert self.numbers.covariance is not None
        if not self._agrees(matrix, self.numbers.covariance):
            return None
        return replace(form, covariance=sympy.ImmutableMatrix(matrix))

    def _variances(self) -> sympy.Matrix:
        present = self._site.free
        block = self._short.extract(present, present)
        noise = sympy.Matrix([[self._noise(*sorted((i, j))) for j in present] for i in present])
        if len(present) == 1:
            return noise / (1 - block[0] ** 2 if self._discrete else -2 * block[0])
        _, minus_trace, determinant = characteristic_terms(block)
        rest = block + minus_trace * sympy.eye(2)
        return (determinant * noise + rest * noise * rest.T) / (2 * minus_trace * determinant)
