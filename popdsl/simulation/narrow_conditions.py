"""A `when` that holds so briefly that a step passes over it, or a watched condition that does."""

from collections.abc import Iterator

import numpy as np
import sympy

from popdsl.core.diagnostics import Diagnostic
from popdsl.model.expressions import TIME, symbol
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.series import Past
from popdsl.model.watch import Watch, comparisons
from popdsl.simulation.pilot import Trial

_SHARE_MISSED = 0.2  # noise cuts the corner of any two thresholds now and then
_ROUNDS = 50


def narrow_conditions(model: Model) -> dict[int, sympy.Basic]:
    """By the event's place, each condition on the sizes that is more than one plain threshold."""
    whens = {n: model.inline(e.trigger) for n, e in enumerate(model.events) if e.kind == "when"}
    return {
        place: condition
        for place, condition in whens.items()
        if condition.has(*model.places)
        and not condition.has(Past, *model.draws_by_symbol)
        and not _is_threshold(condition, model)
    }


def stepped_over(model: Model, trial: Trial) -> Iterator[Diagnostic]:
    for place, condition in narrow_conditions(model).items():
        missed = _missed(model, condition, trial)
        passages = missed + np.count_nonzero(np.diff(trial.fired[place]) > 0)
        if missed > _SHARE_MISSED * passages:
            message = (
                f"the diffusion can pass over this `when` within a step of {trial.settings.dt:g}: "
                f"in pilot runs it did not fire on {missed:,} of {passages:,} passages"
            )
            hint = (
                "test one threshold, as in `when N > 100`; or use --method exact or a shorter --dt"
            )
            yield Diagnostic("W313", message, hint, model.events[place].origin)


def watched_equalities(model: Model, method: str, watch: Watch | None) -> Iterator[Diagnostic]:
    """Sizes that are not whole land exactly on zero, but seldom on any other value."""
    if watch is None or watch.condition is None:
        return
    model = model.indexed or model
    real = {s.name for s in model.populations if not s.is_variable or s.fields}
    real -= whole_species(model, method) | set(model.variables if model.discrete else ())
    for test in comparisons(watch.condition):
        if isinstance(test, sympy.Eq) and 0 not in test.args:
            gap = model.inline(test.lhs - test.rhs)
            names = real & {used.name for used in gap.free_symbols}
            if names and not gap.has(sympy.floor, sympy.ceiling, sympy.Piecewise):
                message = (
                    f"`{min(names)}` need not be a whole number under `{method}`, so it may step "
                    "over this `==` without meeting it"
                )
                yield Diagnostic("W313", message, "compare with `<=` or `>=`", watch.origin)
                return


def _is_threshold(condition: sympy.Basic, model: Model) -> bool:
    """Whether it compares a weighted sum of sizes, so that no straight step goes in and out."""
    if not isinstance(condition, sympy.Rel) or isinstance(condition, sympy.Eq):
        return False
    terms = sympy.Add.make_args(condition.lhs - condition.rhs)
    return all(term.as_independent(*model.places, as_Add=False)[1].is_Atom for term in terms)


def _missed(model: Model, condition: sympy.Basic, trial: Trial) -> int:
    """On how many stretches between looks it holds only in the middle, and nothing fires."""
    shape = trial.sizes.shape[1:]
    states = {**trial.values, **dict(zip(model.states, trial.sizes, strict=True))}
    known = {symbol(name): value for name, value in states.items()} | {TIME: trial.settings.times}
    known = {name: np.broadcast_to(known[name], shape) for name in condition.free_symbols}
    holds = np.broadcast_to(evaluate_quickly(condition, known), shape)
    is_calm = (np.diff(trial.fired) == 0).all(axis=0) & ~holds[:, :-1] & ~holds[:, 1:]
    starts = {name: x[:, :-1][is_calm] for name, x in known.items()}
    moves = {name: np.diff(x)[is_calm] for name, x in known.items()}

    def at(formula: sympy.Basic, share: np.ndarray) -> np.ndarray:
        return evaluate_quickly(formula, {n: starts[n] + share * moves[n] for n in known})

    margin = _margin(sympy.to_nnf(condition, simplify=False))
    low, high = np.zeros(is_calm.sum()), np.ones(is_calm.sum())
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):  # a ternary search for the closest approach
            third = (high - low) / 3
            falls = at(margin, low + third) > at(margin, high - third)
            low, high = low + third * falls, high - third * ~falls
        is_inside = at(condition, low)
        if condition.has(sympy.Eq):  # met at one point, which no search hits to the last bit
            ends = np.minimum(at(margin, 0 * low), at(margin, 0 * low + 1))
            is_inside |= at(margin, low) < 1e-6 * ends
    return int(np.count_nonzero(is_inside))


def _margin(condition: sympy.Basic) -> sympy.Expr:
    """How far the condition is from holding; below zero where it does."""
    if isinstance(condition, sympy.And | sympy.Or):
        join = sympy.Max if isinstance(condition, sympy.And) else sympy.Min
        return join(*map(_margin, condition.args), evaluate=False)
    if isinstance(condition, sympy.Eq):
        return sympy.Abs(condition.lhs - condition.rhs, evaluate=False)
    if isinstance(condition, sympy.Rel) and not isinstance(condition, sympy.Ne):
        return condition.lts - condition.gts
    return sympy.Piecewise((-1, condition), (1, True))
