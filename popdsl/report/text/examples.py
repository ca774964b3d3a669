"""One term of an indexed flow or sum, spelt out so that its direction is plain."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import sympy

from popdsl.core.diagnostics import InputError
from popdsl.model.arrays import Domain, Terms
from popdsl.model.indices import Reduced, Subscripted, free_loops, parts_of, rebound
from popdsl.model.model import Model
from popdsl.model.parts import Flow
from popdsl.report.text.layout import number

_MOST_TRIED = 10_000

Write = Callable[[sympy.Basic], str]


def flow_sides(flow: Flow, write: Write) -> str:
    """`2 A[i] -> B`"""
    sides = (
        " + ".join(f"{count} " * (count != 1) + write(each) for each, count in side)
        for side in (flow.taken, flow.given)
    )
    return " -> ".join(sides).strip()


def flow_example(model: Model, flow: Flow, write: Write) -> str | None:
    """None if its `where` keeps no term."""
    if (binding := _telling_term(model, Domain(flow.loops, flow.where), flow.rate)) is None:
        return None
    sides = flow_sides(flow, lambda each: write(rebound(each, binding)))
    return f"{sides} = {_with_values(model, rebound(flow.rate, binding), write)}"


def sum_examples(
    model: Model, target: sympy.Symbol, expression: sympy.Basic, write: Write
) -> Iterator[str]:
    """For each sum in which a matrix joins other elements to the target."""
    for node in parts_of(expression, Reduced):
        outer = free_loops(node)
        has_matrix = any(len(each.subscripts) > 1 for each in _parameters(model, node.body))
        if not has_matrix or not outer or not set(outer) <= set(free_loops(target)):
            continue
        domain = Domain((*free_loops(target), *node.loops), node.where)
        if binding := _telling_term(model, domain, node.body):
            term = _with_values(model, rebound(node.body, binding), write)
            yield f"the {node.word} for {write(rebound(target, binding))} has the term {term}"


def _parameters(model: Model, node: sympy.Basic) -> list[Subscripted]:
    """The elements in it whose values are known before the run."""
    known = {constant.name for constant in model.constants}
    return [
        each
        for each in parts_of(node, Subscripted)
        if "." not in each.name and all(used.name in known for used in each.free_symbols)
    ]


def _with_values(model: Model, node: sympy.Basic, write: Write) -> str:
    elements = [each for each in _parameters(model, node) if not free_loops(each)]
    values = [f"{write(each)} = {number(model.arrays.whole(each, ()))}" for each in elements]
    return write(node) + f", with {' and '.join(values)}" * bool(values)


def _telling_term(model: Model, domain: Domain, body: sympy.Basic) -> dict | None:
    """The first whose members differ and whose parameters are not zero, if there is one."""
    if not (terms := _some_terms(model, domain)).length:
        return None
    score = 2.0 * (terms.positions[0] != terms.positions[-1])
    for element in _parameters(model, body):
        if set(free_loops(element)) <= set(domain.loops):
            score += 1.5 * (model.arrays.value(element, terms) != 0)
    positions = terms.positions[:, score.argmax()].tolist()
    return dict(zip(domain.loops, map(sympy.Integer, positions), strict=True))


def _some_terms(model: Model, domain: Domain) -> Terms:
    """Those among the first members, unless `where` keeps none of them."""
    reach = int(_MOST_TRIED ** (1 / len(domain.loops)))
    extents = [min(extent, reach) for extent in model.shapes.extents(domain.loops)]
    corner = np.indices(extents).reshape(len(extents), -1)
    holds = model.arrays.value(domain.where, Terms(domain.loops, corner))
    if not holds.any():
        with suppress(InputError):
            return model.arrays.terms(domain)
    return Terms(domain.loops, corner[:, holds])
