"""`choice`: the position of a member of an index, counted from 0.

Positions have no mean that is itself a member. Where a choice is not averaged over its cases, the
first of its likeliest members stands for it.
"""

import math
import operator
from functools import reduce
from typing import Any

import numpy as np
import sympy

from popdsl.model.conditions import compared, extreme
from popdsl.model.distributions.row import SLACK, Distribution
from popdsl.model.expressions import choice


def _likeliest(*weights: sympy.Expr) -> sympy.Expr:
    greatest = extreme(sympy.Max, *weights)
    tests = [compared(sympy.Ge, weight, greatest) for weight in weights[:-1]]
    return choice(list(map(sympy.Integer, range(len(weights)))), [*tests, sympy.true])


def are_weights(least: Any, total: Any) -> Any:
    return (least >= -SLACK) & (total > 0) & (total < math.inf)


_CHOICE = '''\
def choice_by_weights(rng, weights, line):
    """The position of a member, counted from 0. The weights need not add up to 1."""
    least, weights = np.min(weights), np.maximum(weights, 0)
    if not (least >= -1e-10 and 0 < weights.sum() < np.inf):
        needs = "weights of zero or more, and not all zero"
        raise ArithmeticError(f"line {line} of the spec: choice needs {needs}")
    return rng.choice(len(weights), p=weights / weights.sum())
'''

CHOICES = {
    "choice": Distribution(
        arguments=("members",),
        counts=False,
        mean=lambda _: sympy.S.Zero,
        variance=lambda _: sympy.S.Zero,
        valid=lambda members: members > 0,
        needs="an index with members",
        out_of_range=lambda _: [],
        scipy=lambda stats, members: stats.randint(0, members),
        numpy="rng.integers({members})",
        deviate="uniform",
        from_deviate=lambda z, members: sympy.floor(z * members),
        spread=lambda _: sympy.S.One,
        weights=lambda members: [1] * int(members),
    ),
    # It has an argument for each member.
    "choice_by_weights": Distribution(
        arguments=("weights",),
        counts=False,
        mean=_likeliest,
        variance=lambda *_: sympy.S.Zero,
        valid=lambda *each: are_weights(reduce(np.minimum, each), reduce(operator.add, each)),
        needs="weights of zero or more, and not all zero",
        out_of_range=lambda _: [],
        scipy=lambda stats, *each: stats.rv_discrete(
            values=(range(len(each)), np.divide(each, sum(each)))
        ),
        numpy="choice_by_weights(rng, {weights}, {line})",
        numpy_helper=_CHOICE,
        spread=lambda *_: sympy.S.One,
        weights=lambda *each: each,
    ),
}
