"""Delays: down to the states that they reach, back before the run, and as states of their own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from popdsl.core.diagnostics import Origin, refusal
from popdsl.model.expressions import TIME, choice, exact, substitute, symbol
from popdsl.model.indices import (
    Index,
    LoopVariable,
    Reduced,
    Shapes,
    at,
    free_loops,
    parts_of,
    rebound,
    subscripts_of,
)
from popdsl.model.parts import Definition, Species
from popdsl.model.rewriting import rewritten
from popdsl.model.series import Past, PastOrHistory
from popdsl.model.values import as_arrays
from popdsl.model.written_out import expressions

if TYPE_CHECKING:
    from popdsl.model.model import Model

BEGIN_OF_LAGS = symbol("lags.begin")

# What stands for a state, a draw or a parameter, so much earlier.
Meaning = Callable[[sympy.Symbol, sympy.Expr], sympy.Expr]


def pasts(model: "Model") -> Iterator[tuple[Past, Origin]]:
    for expression, _, origin in expressions(model) if model.has_delays else ():
        yield from ((node, origin) for node in parts_of(expression, Past))


def require_no_past_choice(model: "Model") -> None:
    """Without noise the past would hold an average of positions, which is no member."""
    choices = {draw.name for draw in model.draws if draw.index}
    for past, origin in pasts(model) if choices else ():
        if past.args[0].name in choices:
            message = "without noise, a `choice` inside a `delay` cannot be averaged"
            hint = "use a random method; or keep the value in a `variable`, and delay that"
            raise refusal("E239", message, hint, origin)


def _replaced(node: sympy.Basic, change: Callable[[Past], sympy.Expr]) -> sympy.Basic:
    """With each outermost Past changed, in subscripts too."""
    changes = {past: change(past) for past in node.atoms(Past)}
    for element in (each for each in node.atoms(sympy.Symbol) if subscripts_of(each)):
        changes[element] = at(element.name, _replaced(element.mark, change).args)
    return substitute(node, changes)


def without_delays(model: "Model") -> "Model":
    """With the present in place of the past, as at an equilibrium."""
    if not model.has_delays:
        return model
    return replace(rewritten(model, lambda node: _replaced(node, lambda p: p.args[0])), lags=())


def pushed_down(model: "Model") -> "Model":
    """As the spec is read, a Past may hold any expression. Afterwards it holds one that changes."""
    shift = _shift_to_pasts(model)
    return rewritten(model, lambda node: _replaced(node, lambda past: shift.of(*past.args)))


def _shift_to_pasts(model: "Model") -> "_Shift":
    changing = {species.name for species in model.populations} | model.changing_parameters()
    changing |= {draw.name for draw in model.draws}
    return _Shift(model, lambda atom, lag: Past(atom, lag) if atom.name in changing else atom)


def with_histories(model: "Model") -> "Model":
    """In continuous time: with each history where it is read, so that its switches are seen."""
    states = {each.name: (each.history, each.loops) for each in model.populations if each.history}
    if not (states and model.has_delays):
        return model
    shift = _shift_to_pasts(model)

    def read(past: Past) -> sympy.Expr:
        atom, lag = _replaced(past.args[0], read), past.args[1]
        if atom.name not in states:
            return Past(atom, lag)
        history, loops = states[atom.name]
        return PastOrHistory(atom, lag, shift.at(history.expression, loops, atom, lag, atom.name))

    return rewritten(model, lambda node: _replaced(node, read))


def before_run(model: "Model", atom: sympy.Symbol, time: sympy.Expr) -> sympy.Expr:
    """A state's history, or else its symbol, which then means the initial value. A draw's mean."""
    known: dict[str, Any] = {each.name: each for each in model.populations}
    known |= {draw.name: draw for draw in model.draws}

    def meaning(element: sympy.Symbol, lag: sympy.Expr) -> sympy.Expr:
        if (part := known.get(element.name)) is None:
            return element
        is_state = isinstance(part, Species)
        formula = (part.history and part.history.expression) if is_state else part.mean
        return element if formula is None else shift.at(formula, part.loops, element, lag)

    shift = _Shift(model, meaning)
    return substitute_time(meaning(atom, sympy.S.Zero), time)


def substitute_time(node: sympy.Basic, time: sympy.Expr) -> sympy.Expr:
    changes = {TIME: time}
    for element in (each for each in node.atoms(sympy.Symbol) if subscripts_of(each)):
        changes[element] = at(element.name, substitute_time(element.mark, time).args)
    return substitute(node, changes)


class _Shift:
    """Moves an expression back in time, through its lets."""

    def __init__(self, model: "Model", meaning: Meaning) -> None:
        self._lets = {let.name: let for let in model.lets}
        self._shapes, self._meaning, self._fresh = model.shapes, meaning, count(1)

    def of(self, node: sympy.Basic, lag: sympy.Expr) -> Any:
        changes: dict[sympy.Basic, sympy.Basic] = {}
        walk = sympy.preorder_traversal(node)
        for part in walk:
            if isinstance(part, Past):
                changes[part] = self.of(part.args[0], part.args[1] + lag)
            elif isinstance(part, Reduced) and not set(part.loops).isdisjoint(free_loops(lag)):
                changes[part] = self.of(self._renamed(part), lag)
            elif part.is_Symbol and not isinstance(part, LoopVariable):
                changes[part] = self._atom(part, lag)
            else:
                continue
            walk.skip()
        return substitute(node, changes)

    def _atom(self, atom: sympy.Symbol, lag: sympy.Expr) -> sympy.Expr:
        if atom == TIME:
            return TIME - lag
        element = at(atom.name, [self.of(each, lag) for each in subscripts_of(atom)])
        if (let := self._lets.get(atom.name)) is None:
            return self._meaning(element, lag)
        return self.at(let.expression, let.loops, element, lag, atom.name)

    def at(
        self,
        formula: sympy.Basic,
        loops: Any,
        element: sympy.Symbol,
        lag: sympy.Expr,
        name: str = "",
    ) -> sympy.Expr:
        """A declaration's formula for one element, so much earlier."""
        subscripts = subscripts_of(element)
        if isinstance(formula, sympy.Tuple):
            tests = [
                sympy.And(*map(sympy.Eq, subscripts, positions))
                for positions in np.ndindex(self._shapes.shape(name))
            ]
            return choice([self.of(entry, lag) for entry in formula], [*tests[:-1], sympy.true])
        # Its own loop variables must not be taken for those of the subscripts or of the lag.
        own = {loop: self._variable(loop) for loop in loops}
        sums = {part: self._renamed(part) for part in formula.atoms(Reduced)}
        shifted = self.of(rebound(substitute(formula, sums), own), lag)
        return rebound(shifted, dict(zip(own.values(), subscripts, strict=True)))

    def _variable(self, loop: LoopVariable) -> LoopVariable:
        return LoopVariable(f"{loop.name}#{next(self._fresh)}", loop.index)

    def _renamed(self, node: Reduced) -> Reduced:
        own = {loop: self._variable(loop) for loop in node.loops}
        parts = (substitute(p, {s: self._renamed(s) for s in p.atoms(Reduced)}) for p in node.args)
        return node.func(*(rebound(part, own) for part in parts))


def longest_lags(model: "Model", values: Mapping[str, Any]) -> dict[str, float]:
    """For each name whose past is read."""
    found: dict[str, float] = {}
    for past, _ in pasts(model):
        atom, lag = past.args
        longest = float(np.max(as_arrays(model, values).whole(lag, free_loops(lag))))
        found[atom.name] = max(longest, found.get(atom.name, 0.0))
    return found


def lag_state(name: str) -> str:
    """Both the variable and its last index."""
    return f"{name}.lag"


def with_lag_states(model: "Model", values: Mapping[str, Any] | None = None) -> "Model":
    """In discrete time: with variables that hand each delayed value on from step to step.

    They are long enough for the lags in `values`, or else for the model's own. Their initial values
    are formulas of the other states' and of BEGIN_OF_LAGS, which is the first parameter.
    """
    if not (model.discrete and model.has_delays):
        return model
    shapes = model.shapes if model.has_loops else Shapes()
    indices, axes, states = dict(shapes.indices), dict(shapes.axes), []
    origins = {past.args[0].name: origin for past, origin in pasts(model)}
    for name, longest in longest_lags(model, model.values() if values is None else values).items():
        own, origin, loops = lag_state(name), origins[name], shapes.loops(name)
        indices[own], axes[own] = (
            Index(own, range(1, max(round(longest), 1) + 1), origin),
            (*axes.get(name, ()), own),
        )
        lag = LoopVariable("lag#", own)
        newest = choice(
            [at(name, loops), at(own, [*loops, lag - 1])], [sympy.Eq(lag, 0), sympy.true]
        )
        start = before_run(model, at(name, loops), BEGIN_OF_LAGS - lag - 1)
        field = Definition("next", newest, origin)
        states.append(
            Species(own, start, origin, (field,), (*loops, lag), is_variable=True, is_lag=True)
        )

    def read(past: Past) -> sympy.Expr:
        atom, lag = past.args
        stored = at(lag_state(atom.name), [*subscripts_of(atom), lag - 1])
        return choice([atom, stored], [sympy.Eq(lag, 0), sympy.true])

    changed = rewritten(model, lambda node: _replaced(node, read))
    if not model.has_loops:  # settings of a written-out model would not find their arrays
        formulas = model.formulas
        constants = tuple(formulas[constant.name] for constant in model.constants)
        populations = tuple(
            replace(s, start=formulas[s.name].expression) for s in changed.populations
        )
        changed = replace(
            changed, constants=constants, populations=populations, overrides=(), indexed=None
        )
    begin = (
        Definition(BEGIN_OF_LAGS.name, exact(model.first_time), states[0].origin)
        if states
        else None
    )
    return replace(
        changed,
        constants=(*filter(None, [begin]), *changed.constants),
        populations=(*changed.populations, *states),
        shapes=replace(shapes, indices=indices, axes=axes),
        lags=(),
    )
