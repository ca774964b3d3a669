"""A flow's syntax tree to a Flow."""

from decimal import Decimal

import sympy
from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics.names import Names
from popdsl.language.syntax.source import Source
from popdsl.model.parts import Flow, Side


def read_flow(
    keyword: Token, sides: tuple[Tree, Tree], rate: sympy.Expr, names: Names, source: Source
) -> Flow:
    errors_before = len(source.errors)
    reactants, products = (_side(side, names, source) for side in sides)
    flow = Flow(reactants, products, rate, source.origin(keyword))
    if not flow.changes and len(source.errors) == errors_before:
        hint = "make the two sides differ, as in `flow N -> 2 N = b*N`"
        source.report("E231", "this flow changes nothing", hint, keyword)
    return flow


def _side(side: Tree, names: Names, source: Source) -> Side:
    counts: dict[str, int] = {}
    for term in side.find_data("term"):
        *written, token = term.scan_values(bool)
        count = _count(written[0], source) if written else 1
        declared = names.get(token)
        if declared and declared.kind == "species":
            counts[declared.name] = counts.get(declared.name, 0) + count
        elif declared or token == "t":
            message = f"{declared or '`t` is the time'}, but a flow moves only species"
            hint = "name species around the arrow, and use this in the rate after `=`"
            source.report("E231", message, hint, token)
        else:
            hint = names.suggestion(token, ("species",)) or (
                f"add `species {token} = 0`; for a source or a sink, leave that side empty"
            )
            source.report("E201", f"`{token}` is not declared", hint, token)
    return tuple(counts.items())


def _count(token: Token, source: Source) -> int:
    count = Decimal(token.value)
    if 1 <= count <= size_limits.FLOW_COUNT and count == int(count):
        return int(count)
    message = f"a flow's count must be a whole number from 1 to {size_limits.FLOW_COUNT:,}"
    hint = "a flow moves whole individuals; give a fraction its own flow, with it in the rate"
    source.report("E231", message, hint if count else "leave this species out", token)
    return 1
