"""A model's rates as reactions that keep popdsl's rules at zero in a solver that lacks them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from popdsl.exchange.sbml.proofs import Prover
from popdsl.model.expressions import TIME, rebuilt, substitute, symbol
from popdsl.model.methods import has_randomness
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.parts import Flow, Side, Species
from popdsl.model.series import Past
from popdsl.model.singularities import with_limits
from popdsl.model.vital import all_steps, resolve

# Solvers fail on infinity itself, so a rate beyond the first stands for it, and the second is one.
_BOUNDLESS, _INFINITY = sympy.Float(1e150), sympy.Float(1e200)


class Reaction(NamedTuple):
    label: str
    reactants: Side
    products: Side
    rate: sympy.Expr
    is_reversible: bool = False
    guards: int | None = None  # of a flow: the choices around its rate that popdsl does not need


def reactions(model: Model) -> Iterator[Reaction]:
    for species in model.populations:
        one, two, size = ((species.name, 1),), ((species.name, 2),), species.symbol
        fatal = collapse(model, species)
        for field, rate in _per_capita(model, species).items():
            total = sympy.Mul(rate, size)
            if _is_singular(model, rate):
                lasts = size > 0 if fatal is None else (size > 0) & sympy.Not(fatal, evaluate=False)
                total = _choice(total, lasts, sympy.S.Zero)
            sides = {"birth": (one, two), "death": (one, ()), "growth": ((), one)}[field]
            yield Reaction(f"{species.name}_{field}", *sides, total, field == "growth")
    prover, is_reversible = (
        Prover(model),
        model.method == "deterministic" or not has_randomness(model),
    )
    for place, flow in enumerate(model.flows, 1):
        rate, guards = _stopped_at_zero(model, flow, prover)
        yield Reaction(f"flow{place}", flow.reactants, flow.products, rate, is_reversible, guards)


def collapse(model: Model, species: Species) -> sympy.Basic | None:
    """The condition on which the loss of another species ends this one at once, if there is one."""
    if not _is_singular(model, rate := decline(model, species)):
        return None
    whole, values = model.inline(rate).replace(Past, lambda now, _lag: now), _typical(model)
    others = [
        each.symbol for each in model.populations if each is not species and not each.is_variable
    ]
    for lost in (*([other] for other in others if whole.has(other)), others):
        if lost and np.any(evaluate(whole, values | dict.fromkeys(lost, 0.0)) > float(_BOUNDLESS)):
            return sympy.Gt(species.own("decline"), _BOUNDLESS, evaluate=False)
    return None


def decline(model: Model, species: Species) -> sympy.Expr:
    """The per-capita rate that `species.own("decline")` stands for in that condition."""
    rates = _per_capita(model, species)
    return rates["death"] if "death" in rates else -rates.get("growth", sympy.S.Zero)


def defined(model: Model, expression: sympy.Expr, present: Any = None) -> sympy.Expr:
    """With its limits at zero, and with divisors, roots and logs safe from overshoot."""
    limited = with_limits(model, expression, present)
    limited = substitute(limited, {sympy.oo: _INFINITY, -sympy.oo: -_INFINITY})
    sizes = (each for each in limited.free_symbols if _is_size(model, each) and each != present)
    held = {size: at_least_zero(size) for size in sizes}

    risky = {
        node: rebuilt(node, [substitute(node.args[0], held), *node.args[1:]])
        for node in limited.atoms(sympy.Pow, sympy.log)
        if not _is_whole_power(node)
    }
    return allowing_overshoot(model, substitute(limited, risky))


def allowing_overshoot(model: Model, expression: sympy.Basic) -> sympy.Basic:
    """Other solvers end a little below zero, so `N == 0` becomes `N <= 0`, and `!=` becomes `>`."""
    safer = {}
    for test in expression.atoms(sympy.Eq, sympy.Ne):
        size, other = test.args if test.rhs == 0 else test.args[::-1]
        if other == 0 and Prover(model).never_negative(size):
            relation = sympy.Le if isinstance(test, sympy.Eq) else sympy.Gt
            safer[test] = relation(size, 0, evaluate=False)
    return substitute(expression, safer)


def at_least_zero(value: sympy.Expr) -> sympy.Expr:
    return max(value, sympy.S.Zero) if value.is_Number else sympy.Max(0, value, evaluate=False)


def _per_capita(model: Model, species: Species) -> dict[str, sympy.Expr]:
    if species.is_variable or not species.fields:
        return {}
    rates = resolve(
        step._replace(expression=defined(model, step.expression, species.symbol))
        if step.is_stated
        else step
        for step in all_steps(species, discrete=False)
    )
    fields = ("birth", "death") if species.has_split else ("growth",)
    return {field: rates[species.own(field)] for field in fields if rates[species.own(field)] != 0}


def _is_singular(model: Model, rate: sympy.Expr) -> bool:
    return any(
        any(_is_size(model, each) for each in node.args[0].free_symbols)
        and not _is_whole_power(node)
        for node in model.inline(rate).atoms(sympy.Pow, sympy.log)
    )


def _is_size(model: Model, name: sympy.Symbol) -> bool:
    return name in model.places and not model.populations[model.places[name]].is_variable


def _is_whole_power(node: sympy.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp > 0)


def _typical(model: Model) -> dict[sympy.Symbol, Any]:
    """The parameters as they are, with sizes and times spread over many orders of magnitude."""
    random = np.random.default_rng(0)
    spread = {symbol(name): 10 ** random.uniform(-3, 6, 200) for name in (*model.states, TIME.name)}
    spread[TIME] += model.first_time
    return {symbol(name): value for name, value in model.parameters.items()} | spread


def _stopped_at_zero(model: Model, flow: Flow, prover: Prover) -> tuple[sympy.Expr, int]:
    """A flow takes nothing from an empty species, in either direction. Also counts the guards."""
    rate, guards, changes = defined(model, flow.rate), 0, flow.changes
    taken = [symbol(name) for name, _ in flow.reactants]

    def forwards(size: sympy.Symbol) -> bool:
        return not prover.never_positive(flow.rate, {size: 0})

    def backwards(size: sympy.Symbol) -> bool:
        return not prover.never_negative(flow.rate, {size: 0})

    def guard(sizes: list[sympy.Symbol], otherwise: sympy.Expr) -> None:
        nonlocal rate, guards
        if sizes:
            rate, guards = _choice(rate, sympy.And(*(s > 0 for s in sizes)), otherwise), guards + 1

    drained = [size for size in taken if changes.get(size, 0) < 0 and forwards(size)]
    may_reverse = any(map(backwards, drained))
    guard(drained, sympy.Min(0, rate, evaluate=False) if may_reverse else sympy.S.Zero)
    filled = [size for size, change in changes.items() if change > 0 and size not in taken]
    guard(list(filter(backwards, filled)), at_least_zero(rate))
    agents = [size for size in taken if changes.get(size, 0) >= 0]
    guard([size for size in agents if forwards(size) or backwards(size)], sympy.S.Zero)
    return rate, guards


def _choice(value: sympy.Expr, test: sympy.Basic, otherwise: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise((value, test), (otherwise, True), evaluate=False)
