"""How many individuals may be born, die or move before a watched threshold can be crossed.

A large network's jump costs far less than a sum over its species. So the solver counts these off,
and the condition is read only when they are used up.
"""

import sympy

from popdsl.codegen.ir.events import when_events
from popdsl.codegen.numba.kernels import Compilation
from popdsl.model.conditions import extreme
from popdsl.model.indices import Greatest, Total, free_loops, parts_of, subscripts_of
from popdsl.model.watch import comparisons

_SAFELY = sympy.Rational(999_999, 1_000_000)  # against rounding


class _NotLinearError(Exception):
    pass


def leeway(compilation: Compilation) -> sympy.Expr | None:
    """None unless a large network is watched for thresholds on weighted totals, and no more."""
    lowering, model = compilation.lowering, compilation.model
    whens, is_large = when_events(lowering), compilation.is_large or model.has_loops
    if not (lowering.method == "exact" and not model.discrete and is_large):
        return None
    if [event.stops for event in whens] != [True]:
        return None
    condition = model.inline(whens[0].trigger)
    if not lowering.timed.isdisjoint(condition.free_symbols):
        return None
    gaps = [test.lhs - test.rhs for test in comparisons(condition)]
    try:
        slopes = [_steepest(compilation, gap) for gap in gaps]
    except _NotLinearError:
        return None
    rooms = [_abs(gap) / slope for gap, slope in zip(gaps, slopes, strict=True) if slope != 0]
    return _SAFELY * extreme(sympy.Min, *rooms) if rooms else None


def _abs(node: sympy.Expr) -> sympy.Expr:
    return sympy.Abs(node, evaluate=node.is_number)


def _steepest(compilation: Compilation, node: sympy.Expr) -> sympy.Expr:
    """The most that one individual can change it by."""
    lowering = compilation.lowering

    def sizes(part: sympy.Basic) -> list[sympy.Symbol]:
        return [s for s in parts_of(part, sympy.Symbol) if s.free_symbols & lowering.sized]

    if not (used := sizes(node)):
        return sympy.S.Zero
    if used == [node] and node.name in lowering.species:
        return sympy.S.One
    parts = [part for part in node.args if sizes(part)]
    if node.is_Add:
        slopes = [_steepest(compilation, part) for part in parts]
        names = [name for part in parts for name in {size.name for size in sizes(part)}]
        is_apart = len(names) == len(set(names))
        return extreme(sympy.Max, *dict.fromkeys(slopes)) if is_apart else sympy.Add(*slopes)
    if node.is_Mul and len(parts) == 1:
        weight = sympy.Mul(*(part for part in node.args if part != parts[0]))
        return _abs(weight) * _steepest(compilation, parts[0])
    if isinstance(node, Total) and all({*node.loops} <= {*subscripts_of(s)} for s in used):
        slope = _steepest(compilation, node.body)
        return _abs(Greatest(slope, *node.args[1:])) if free_loops(slope) else slope
    raise _NotLinearError
