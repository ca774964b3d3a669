"""What flows add to the expected change and to the noise, and the derivatives that carry noise."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.model.expressions import symbol
from popdsl.model.parts import Flow

Source = tuple[dict[int, sympy.Expr], sympy.Expr]  # what it adds to each species; its variance

_A, _B, _X, _Y = sympy.symbols("a b x y", cls=sympy.Dummy, real=True)
_LOWER = sympy.Piecewise((_A, _X <= _Y), (_B, True))
_GATE = sympy.Piecewise((_A, sympy.Eq(_X, 0)), (_B, True))


def firing_rate(flow: Flow, rate: sympy.Expr, present: sympy.Symbol | None = None) -> sympy.Expr:
    """The rate, which cannot be positive once one of the flow's reactants is at zero."""
    gated = rate
    for size in dict.fromkeys(symbol(name) for name, _ in flow.reactants):
        if size != present and (at_zero := bind(rate, {size: sympy.S.Zero})) != 0:
            signed = {s: sympy.Dummy(positive=True) for s in at_zero.free_symbols}
            if at_zero is sympy.nan or (idle := bind(at_zero, signed)).is_nonpositive:
                continue
            backwards = sympy.S.Zero if idle.is_positive else sympy.Min(0, rate, evaluate=False)
            gated = bind(_GATE, {_A: backwards, _X: size, _B: gated})
    return gated


def per_head(change: sympy.Expr, size: sympy.Symbol) -> sympy.Expr:
    """change/size, cancelled in each term that allows it."""
    own = [term for term in sympy.Add.make_args(change) if size in sympy.Mul.make_args(term)]
    return sympy.Add(*(term / size for term in own)) + (change - sympy.Add(*own)) / size


def noise_of(sources: Sequence[Source]) -> dict[tuple[int, int], sympy.Expr]:
    """D = Σ effect effect' variance over independent sources, on and above the diagonal."""
    terms: dict[tuple[int, int], list[sympy.Expr]] = {}
    for effects, variance in sources:
        for i, j in combinations_with_replacement(sorted(effects), 2):
            terms.setdefault((i, j), []).append(effects[i] * effects[j] * variance)
    return {place: sympy.Add(*parts) for place, parts in terms.items()}


class Differentiator:
    """Derivatives by one symbol. Those that a condition or a floor hides are noted as missed."""

    def __init__(self, name: sympy.Symbol) -> None:
        self._name = name
        self._known: dict[sympy.Basic, sympy.Expr] = {}
        self.missed = False

    def of(self, node: sympy.Basic) -> sympy.Expr:
        if not node.args:
            return sympy.Integer(node == self._name)
        if node not in self._known:
            self._known[node] = self._worked_out(node)
        return self._known[node]

    def _worked_out(self, node: sympy.Basic) -> sympy.Expr:
        if node.func in (sympy.floor, sympy.ceiling):
            self.missed |= node.has(self._name)
            return sympy.S.Zero
        if node.is_Piecewise:
            self.missed |= any(arm.cond.has(self._name) for arm in node.args)
        parts = [arm.expr for arm in node.args] if node.is_Piecewise else node.args
        inner = [self.of(part) for part in parts]
        return _chain(node, inner) if any(derivative != 0 for derivative in inner) else sympy.S.Zero


def _chain(node: sympy.Expr, derivatives: list[sympy.Expr]) -> sympy.Expr:
    """The chain rule at one node. Unlike SymPy's, its result keeps to the language."""
    if node.is_Piecewise:
        arms = [sympy.Dummy() for _ in derivatives]
        tests = [sympy.Dummy() for _ in derivatives]
        shape = sympy.Piecewise(*zip(arms, tests, strict=True))
        parts = [*derivatives, *(arm.cond for arm in node.args)]
        return bind(shape, dict(zip(arms + tests, parts, strict=True)))
    if node.func is sympy.Abs:
        return bind(
            _LOWER, {_A: -derivatives[0], _X: node.args[0], _Y: sympy.S.Zero, _B: derivatives[0]}
        )
    if node.func in (sympy.Min, sympy.Max):
        best, derivative = node.args[0], derivatives[0]
        for arm, other in zip(node.args[1:], derivatives[1:], strict=True):
            low, high = (best, arm) if node.func is sympy.Min else (arm, best)
            derivative = bind(_LOWER, {_A: derivative, _X: low, _Y: high, _B: other})
            best = node.func(best, arm, evaluate=False)
        return derivative
    return sympy.Add(*_links(node, derivatives))


def _links(node: sympy.Expr, derivatives: list[sympy.Expr]) -> Iterator[sympy.Expr]:
    for place, derivative in enumerate(derivatives):
        if derivative == 0:
            continue
        if node.is_Add:
            yield derivative
        elif node.is_Mul:
            yield sympy.Mul(*node.args[:place], derivative, *node.args[place + 1 :])
        elif node.is_Pow and place == 0:
            yield node.exp * node.base ** (node.exp - 1) * derivative
        elif node.is_Pow:
            yield node * sympy.log(node.base) * derivative
        else:
            yield bind(node.func(_X).diff(_X), {_X: node.args[0]}) * derivative
