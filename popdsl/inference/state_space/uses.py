"""What follows for a parameter from how the model uses it: its range, and whether it is noise."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.inference.unknowns import Unknowns
from popdsl.model.model import Model

_AMOUNTS = ("birth", "death", "variance", "multiplier", "next")  # of a species
_SPREADS = {"sd": 0.0, "sdlog": 0.0, "size": math.inf}  # and where each brings no noise

Need = tuple[sympy.Basic, float, float]  # an expression, and the least and most that it may be


class Noise(NamedTuple):
    kind: str  # `process` or `observation`
    none: float  # the parameter's value at which there is none


def within_ranges(unknowns: Unknowns, model: Model) -> Unknowns:
    """With the bounds of a rate, an sd or a probability on each unknown that is used as one.

    A product's factors are all taken to be positive, so a guess below zero is left free.
    """
    model, ranges = model.indexed or model, defaultdict(list)
    formulas = _formulas(model, unknowns)
    pending, seen = [*_needs(model)], set()
    while pending:
        if (need := pending.pop()) in seen:
            continue
        seen.add(need)
        node, low, high = need
        if not isinstance(node, sympy.Symbol):
            pending += _needs_of_parts(node, low, high)
        elif node.name in formulas:
            pending.append((formulas[node.name], low, high))
        else:
            ranges[node.name].append((low, high))
    lower, upper = unknowns.lower.copy(), unknowns.upper.copy()
    for place, guess in enumerate(unknowns.guess):
        for low, high in ranges[_declared(unknowns.names[place])]:
            if low <= guess and low < upper[place]:
                lower[place] = max(lower[place], low)
            if high > lower[place] and (guess <= high or high > 0):
                upper[place] = min(upper[place], high)
    return replace(unknowns, guess=np.clip(unknowns.guess, lower, upper), lower=lower, upper=upper)


def noise_kinds(unknowns: Unknowns, model: Model) -> list[Noise | None]:
    """[unknown]: the noise whose spread is in proportion to a power of it, if there is one."""
    model = model.indexed or model
    formulas, found = _formulas(model, unknowns), defaultdict(set)
    stated = (each for s in model.populations for each in (s.noise, s.stated("variance")) if each)
    pending = [(each.expression, Noise("process", 0.0)) for each in stated]
    for kind, draws in (("process", model.draws), ("observation", model.observations)):
        for draw in draws:
            named = zip(draw.law.arguments, draw.arguments, strict=False)
            pending += [(x, Noise(kind, _SPREADS[name])) for name, x in named if name in _SPREADS]
    while pending:
        node, noise = pending.pop()
        if isinstance(node, sympy.Symbol) and node.name in formulas:
            pending.append((formulas[node.name], noise))
        elif isinstance(node, sympy.Symbol):
            found[node.name].add(noise)
        elif node.is_Mul:
            pending += [(part, noise) for part in node.args]
        elif node.is_Pow and node.exp.is_number:
            inverse = noise._replace(none=0.0 if noise.none else math.inf)
            pending.append((node.base, inverse if node.exp < 0 else noise))
    others = {each.name for each in model.populations}
    return [
        next(iter(found[name])) if len(found[name]) == 1 and name not in others else None
        for name in map(_declared, unknowns.names)
    ]


def _declared(name: str) -> str:
    return name.partition("[")[0]


def _formulas(model: Model, unknowns: Unknowns) -> dict[str, sympy.Expr]:
    """Of the lets, and of the parameters that are not free."""
    given = {*map(_declared, unknowns.quantities), *(each.name for each in model.populations)}
    stated = (*model.formulas.values(), *model.lets)
    return {each.name: each.expression for each in stated if each.name not in given}


def _needs(model: Model) -> Iterator[Need]:
    species = [each for each in model.populations if not each.is_variable]
    amounts = [flow.rate for flow in model.flows] + [lag.expression for lag in model.lags]
    amounts += [each.noise.expression for each in model.populations if each.noise]
    amounts += [model.formulas[each.name].expression for each in species]
    amounts += [f.expression for each in species for f in each.fields if f.name in _AMOUNTS]
    everything = [f.expression for each in model.populations for f in each.fields] + amounts
    everything += [each.expression for each in (*model.formulas.values(), *model.lets)]
    for draw in (*model.draws, *model.observations):
        everything += draw.arguments
        for name, argument in zip(draw.law.arguments, draw.arguments, strict=False):
            if not draw.index and draw.law.out_of_range({name: -1.0}):
                yield argument, 0.0, 1.0 if draw.law.out_of_range({name: 2.0}) else math.inf
    for node in sympy.preorder_traversal(sympy.Tuple(*everything)):
        if node.func is sympy.log or (node.is_Pow and not node.exp.is_integer):
            amounts.append(node.args[0])
        elif node.is_Pow and node.exp.is_negative and not node.base.is_Add:
            amounts.append(node.base)  # a divisor cannot pass through zero
    yield from ((amount, 0.0, math.inf) for amount in amounts)


def _needs_of_parts(node: sympy.Basic, low: float, high: float) -> Iterator[Need]:
    varying = [part for part in node.args if not part.is_number]
    if node.is_Piecewise:
        yield from ((arm.args[0], low, high) for arm in node.args)
    elif node.func is sympy.exp:
        yield node.args[0], *(math.log(x) if x > 0 else -math.inf for x in (low, high))  # type: ignore[misc]
    elif node.is_Pow and node.args[1].is_number and low >= 0 and not node.args[0].is_Add:
        yield node.args[0], 0.0, math.inf
    elif node.is_Add and len(varying) == 1:
        rest = float(sum(part for part in node.args if part.is_number))
        yield varying[0], low - rest, high - rest
    elif node.is_Mul and (factor := math.prod(float(x) for x in node.args if x.is_number)):
        low, high = sorted((low / factor + 0.0, high / factor + 0.0))
        if len(varying) == 1:
            yield varying[0], low, high
        elif low >= 0:
            yield from ((part, 0.0, math.inf) for part in varying)
