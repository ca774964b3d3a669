"""The value of an expression without noise: choices are averaged, and other draws take their means.

Draws go one at a time, each before those that its arguments hold. So each step is an expectation
given the draws that remain, and a draw that is used twice is the same draw in both places.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import sympy

from popdsl.model.cases import Case, by_member, cases, with_spread
from popdsl.model.conditions import NoAverage, compared, innermost_comparison, parts_with, slope_in
from popdsl.model.draws import Draw
from popdsl.model.expressions import choice, substitute

if TYPE_CHECKING:
    from popdsl.model.model import Model

_MOST_NODES, _NODES_PER_DRAW = 5000, 50  # of one average
_LEAST_CHANCE = sympy.Rational(1, 10**12)  # a rarer case's mean is lost in rounding
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.I, sympy.oo, -sympy.oo)
_SETS_A_CHANCE = "it shares the decision with another draw"
_ZERO = sympy.S.Zero


class _chance(sympy.Function):
    """Marks the chance of a case for as long as it depends on a draw."""

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return None if any("#" in used.name for used in value.free_symbols) else value


class Average(NamedTuple):
    value: sympy.Expr
    split: frozenset[Draw]  # those whose cases were averaged; the rest took their means
    failures: dict[Draw, str]  # the draws that decide something, yet took their means; and why


class Averager:
    def __init__(self, model: "Model") -> None:
        self._parameters = {constant.symbol for constant in model.constants}
        self._lets: dict[sympy.Symbol, sympy.Expr] = {}  # those that hold a draw, written out
        random = {draw.symbol for draw in model.draws}
        for let in model.lets:
            if let.expression.free_symbols & random:
                random.add(let.symbol)
                self._lets[let.symbol] = self.written_out(let.expression)
        draws = [
            replace(d, arguments=tuple(map(self.written_out, d.arguments))) for d in model.draws
        ]
        self._means: dict[sympy.Symbol, sympy.Expr] = {}
        for draw in draws:
            self._means[draw.symbol] = self.at_means(draw.mean)
        self._deciding = self._find_deciding(model, draws)
        # Draws that decide nothing go first, so that each keeps its whole variance in its case.
        # Categorical draws go next where they can: a threshold that holds one then becomes plain.
        late = [draw for draw in draws if draw.symbol in self._deciding]
        held = set().union(*(each.free_symbols for draw in late for each in draw.arguments))
        late.sort(key=lambda draw: draw.is_categorical and draw.symbol not in held)
        draws = late + [draw for draw in draws if draw.symbol not in self._deciding]
        self._draws = {draw.symbol: draw for draw in reversed(draws)}  # in the order that they go
        self._turns = {name: turn for turn, name in enumerate(self._draws)}

    def written_out(self, expression: sympy.Basic) -> sympy.Basic:
        """With each `let` that holds a draw written out."""
        return substitute(expression, self._lets)

    def at_means(self, written: sympy.Basic) -> sympy.Basic:
        return substitute(written, self._means)

    def draws_in(self, written: sympy.Basic) -> list[Draw]:
        """In the order that they go, without those that only their arguments hold."""
        names = sorted(written.free_symbols & self._turns.keys(), key=self._turns.__getitem__)
        return [self._draws[name] for name in names]

    def _find_deciding(self, model: "Model", draws: list[Draw]) -> set[sympy.Symbol]:
        """The categorical draws, those in a condition or a floor, and those that they depend on."""
        found = {draw.symbol for draw in draws if draw.is_categorical}
        for formula in formulas(model) if draws else ():
            for test in formula.atoms(sympy.Rel, sympy.floor):
                found |= self.written_out(test).free_symbols
        for draw in reversed(draws):
            if draw.symbol in found:
                found.update(*(each.free_symbols for each in draw.arguments))
        return found & self._means.keys()

    def average(self, expression: sympy.Expr, is_covariance: bool = False) -> Average:
        """In a covariance, the square of a draw that decides something is averaged too."""
        node = self.written_out(expression)
        if not self._deciding:
            return Average(self.at_means(node), frozenset(), {})
        split: frozenset[Draw] = frozenset()
        failures: dict[Draw, str] = {}
        while draws := self.draws_in(node):
            node, one, failed = self.over(node, draws[0], is_covariance)
            split |= one
            failures |= failed
        return Average(node, split, failures)

    def over(self, written: sympy.Expr, draw: Draw, is_covariance: bool = False) -> Average:
        """The average over one draw, which no other draw in the expression may depend on."""
        step = _Step(
            draw, self._parameters, self._draws, is_covariance and draw.symbol in self._deciding
        )
        try:
            value = step.averaged(written)
            most = _MOST_NODES + _NODES_PER_DRAW * len(self._draws)
            if step.has_cases and _length(value) > max(most, _length(written)):
                raise NoAverage("there are too many cases")
            if step.has_cases and value.has(*_UNDEFINED):
                raise ValueError
            return Average(value, frozenset([draw] * step.has_cases), step.failures)
        except NoAverage as error:
            reason = str(error)
        except (TypeError, ValueError, OverflowError):  # SymPy met a complex or infinite number
            reason = "one of the cases has no finite value"
        return Average(substitute(written, {draw.symbol: draw.mean}), frozenset(), {draw: reason})


def formulas(model: "Model") -> Iterator[sympy.Basic]:
    """Every expression that may hold a draw."""
    yield from (let.expression for let in model.lets)
    yield from (field.expression for species in model.populations for field in species.fields)
    yield from (each.noise.expression for each in model.populations if each.noise)
    yield from (flow.rate for flow in model.flows)
    yield from (argument for draw in model.draws for argument in draw.arguments)
    for event in model.events:
        yield from (event.trigger, *(change.expression for change in event.assignments))


def _length(expression: sympy.Basic) -> int:
    lengths: dict[sympy.Basic, int] = {}

    def length(node: sympy.Basic) -> int:
        if node not in lengths:
            lengths[node] = 1 + sum(map(length, node.args))
        return lengths[node]

    return length(expression)


class _Step:
    """Splits only the smallest part that must be split, so n separate choices cost n, not 2^n."""

    def __init__(
        self,
        draw: Draw,
        parameters: set[sympy.Symbol],
        draws: Mapping[sympy.Symbol, Draw],
        squares: bool,
    ) -> None:
        self._draw, self._name = draw, draw.symbol
        self._parameters, self._draws = parameters, draws
        self._squares, self._in_chance = squares, False
        self.has_cases = False
        self.failures: dict[Draw, str] = {}

    def averaged(self, node: sympy.Expr) -> sympy.Expr:
        name = self._name
        if not node.has(name):
            return node
        if node == name and not self._draw.index:
            return self._draw.mean
        if node.is_Add:
            return sympy.Add(*map(self.averaged, node.args))
        if node.func is _chance:
            outer, self._in_chance = self._in_chance, True
            value = _chance(self.averaged(node.args[0]))
            self._in_chance = outer
            return value
        if node.func is sympy.erfc and (widened := self._widened(node.args[0])) is not None:
            self.has_cases = True
            return widened
        if node.is_Mul and (parts := node.as_independent(name, as_Add=False))[0] != 1:
            return parts[0] * self.averaged(parts[1])
        if node.is_Piecewise and not any(arm.cond.has(name) for arm in node.args):
            values = [self.averaged(arm.expr) for arm in node.args]
            return choice(values, [arm.cond for arm in node.args])
        if self._draw.is_categorical and (node.is_Pow or node.func is sympy.exp):
            base, exponent = node.as_base_exp()
            free, rest = exponent.as_independent(name, as_Add=True)
            if (
                free.has(*self._draws)
                and not base.has(name)
                and (base.is_positive or base.is_Symbol)
            ):
                return base**free * self.averaged(base**rest)
        if self._draw.is_categorical or innermost_comparison(node, name) is not None:
            return self._over_cases(node)
        if node.func is sympy.floor and self._spans_whole_numbers(node.args[0]):
            self.has_cases = True
            return self.averaged(node.args[0]) - sympy.S.Half
        return self._smooth(node, self._draw.mean, self._draw.variance)

    def _widened(self, score: sympy.Expr) -> sympy.Expr | None:
        """The mean of erfc(score), where a normal draw was compared with this normal one."""
        if self._draw.distribution != "normal" or (slope := slope_in(score, self._name)) is None:
            return None
        centre = substitute(score, {self._name: self._draw.mean})
        width = sympy.sqrt(1 + 2 * slope**2 * self._draw.variance)
        return sympy.erfc(centre / width, evaluate=centre == 0)

    def _spans_whole_numbers(self, node: sympy.Expr) -> bool:
        """As in floor(x + uniform(0, 1)), which rounds x at random and without bias."""
        if self._draw.distribution != "uniform" or (slope := slope_in(node, self._name)) is None:
            return False
        width = slope * (self._draw.arguments[1] - self._draw.arguments[0])
        return bool(width.is_Integer and width != 0)

    def _over_cases(self, node: sympy.Expr) -> sympy.Expr:
        self.has_cases = True
        if self._draw.index and not sympy.Tuple(*self._draw.arguments).has(*self._draws):
            # Dividing once keeps the average as short as the list of members.
            shares = (
                self._share(Case(value, weight, _ZERO, _ZERO))
                for _, weight, value in by_member(node, self._draw)
            )
            return sympy.Add(*shares) / sympy.Add(*self._draw.weights)
        total = sympy.Add(*map(self._share, cases(node, self._draw)))
        if self._draw.law.counts:
            return total
        return with_spread(self._draw, total, substitute(node, {self._name: self._draw.mean}))

    def _share(self, case: Case) -> sympy.Expr:
        """What the case adds to the average."""
        chance = _chance(case.chance)
        if (slope := slope_in(case.node, self._name)) is None:
            mean = case.first / chance
            value = self._smooth(case.node, mean, case.second / chance - mean**2)
            return if_possible(chance, chance * value)
        share = chance * substitute(case.node, {self._name: _ZERO}) + slope * _chance(case.first)
        is_fixed = case.chance.free_symbols <= self._parameters
        return share if is_fixed or not self._may_fail(case.node) else if_possible(chance, share)

    def _may_fail(self, node: sympy.Expr) -> bool:
        """Whether it may be undefined at a state where the case cannot happen, as 1/N at zero."""
        risky = [log.args[0] for log in node.atoms(sympy.log)]
        risky += [p.base for p in node.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        return any(
            not any(term.free_symbols <= self._parameters for term in terms)
            or any(term.could_extract_minus_sign() for term in terms)
            for terms in map(sympy.Add.make_args, risky)
        )

    def _smooth(self, node: sympy.Expr, mean: sympy.Expr, variance: sympy.Expr) -> sympy.Expr:
        """With the draw at this mean, noting whatever that makes of a chance or a choice."""
        for part in parts_with(_chance(node) if self._in_chance else node, self._name):
            if part.func is sympy.floor and part.free_symbols <= {*self._parameters, *self._draws}:
                self.failures[self._draw] = "`floor` or `round` cuts it into cases"
            elif part.func is _chance and slope_in(part.args[0], self._name) is None:
                self.failures[self._draw] = _SETS_A_CHANCE
        value = substitute(node, {self._name: mean})
        return value + variance * _square_term(node, self._name) if self._squares else value


def _square_term(node: sympy.Expr, name: sympy.Symbol) -> sympy.Expr:
    """The coefficient of the symbol's square, in sums of products of two straight lines."""
    if node.is_Add:
        return sympy.Add(*(_square_term(term, name) for term in node.args))
    if node.is_Piecewise:
        terms = [_square_term(arm.expr, name) for arm in node.args]
        return choice(terms, [arm.cond for arm in node.args])
    free, rest = node.as_independent(name, as_Add=False)
    if rest.is_Add or rest.is_Piecewise:
        return free * _square_term(rest, name)
    lines = [rest.base] * 2 if rest.is_Pow and rest.exp == 2 else sympy.Mul.make_args(rest)
    slopes = [slope_in(line, name) for line in lines]
    return free * sympy.Mul(*slopes) if len(slopes) == 2 and None not in slopes else _ZERO


def if_possible(chance: sympy.Expr, value: sympy.Expr) -> sympy.Expr:
    """The value, or 0 where a case is too rare to count."""
    return choice([value, _ZERO], [compared(sympy.Gt, chance, _LEAST_CHANCE), sympy.true])
