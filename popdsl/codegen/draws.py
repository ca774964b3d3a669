"""Discrete time: the spec's draws, each sampled exactly from the lane's own stream."""

from collections.abc import Iterable
from functools import partial

import sympy

from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.codegen.rolling import Units
from popdsl.model.draws import DISTRIBUTIONS, Draw
from popdsl.model.singularities import with_limits
from popdsl.runtime.random.samplers import SCRATCH_ROWS

# What the arguments a and b must satisfy, and the value, given the standard deviate z.
_VALID = {
    "poisson": "is_amount({a})",
    "binomial": "is_amount({a}) & (({a} < 0.5) | is_chance({b}))",
    "negbinomial": "is_amount({a}) & (({a} <= 0) | ({b} > 0) & ({b} < math.inf))",
    "bernoulli": "is_chance({a})",
    "normal": "({a} == {a}) & is_amount({b})",
    "lognormal": "({a} == {a}) & is_amount({b})",
    "uniform": "is_amount({b} - {a})",
}
_DIRECT = {
    "bernoulli": "where(uniform(block, lane) < {a}, 1.0, 0.0)",
    "normal": "{a} + {b}*{z}",
    "lognormal": "exp({a} + {b}*{z})",
    "uniform": "{a} + ({b} - {a})*uniform(block, lane)",
}
# The samplers' arguments, freed of the rounding errors that the checks let pass.
_SAMPLED = {
    "poisson": ["clipped({a}, math.inf)"],
    "binomial": ["floor(clipped({a}, math.inf) + 0.5)", "clipped({b}, 1.0)"],
    "negbinomial": ["clipped({a}, math.inf)", "clipped({b}, 1e300)"],
}


def draw_function(layout: Layout) -> list[str]:
    """The draws that are made once in each step."""
    if not layout.draws:
        return []
    purpose = "Makes the draws for the step that starts now."
    function = Function(layout, "draw(block, first, last)", purpose, lanes="first, last")
    draws = [draw for draw in layout.model.draws if not draw.in_event]
    normals = [draw for draw in draws if "{z}" in _DIRECT.get(draw.distribution, "")]
    if normals:
        layout.reserve("NOISE", len(normals) + 2)
        function.add(f"fill_normals(block, NOISE, {len(normals)}, first, last)")
    noises = {draw: index for index, draw in enumerate(normals)}

    def write(draw: Draw, into: Function) -> None:
        row = f"DRAW + {layout.draws[draw.symbol]}"
        if call := _write(into.loop(), draw, row, noises.get(draw, 0), "first, last"):
            into.add(call)

    units = Units(layout, lanes="first, last")
    for draw in draws:
        if layout.is_large:
            label = f"`{draw.distribution}` on line {draw.origin.line}"
            units.add(label, partial(write, draw), [draw.symbol])
        else:
            write(draw, function)
    units.write(function)
    return [function.render()]


def write_event_draws(scope: Scope, expressions: Iterable[sympy.Expr]) -> None:
    """Makes the draws that are written in an event's assignments."""
    needed = set().union(*(expression.free_symbols for expression in expressions))
    draws: list[Draw] = []
    for draw in reversed(scope.layout.model.draws):
        if draw.in_event and draw.symbol in needed:
            needed |= set().union(*(argument.free_symbols for argument in draw.arguments))
            draws.insert(0, draw)
    for draw in draws:
        if "{z}" in _DIRECT.get(draw.distribution, ""):
            scope.layout.reserve("NOISE", 3)
            scope.add("fill_normals(block, NOISE, 1, lane, lane + 1)")
        row = scope.function.spare_row()
        if call := _write(scope, draw, row, 0, "lane, lane + 1"):
            scope.add(call)
        scope.define(draw.name, f"block[{row}, lane]")


def _write(scope: Scope, draw: Draw, row: str, noise: int, lanes: str) -> str | None:
    """Writes the draw to the row, or returns the sampler's call that will."""
    layout, kind = scope.layout, draw.distribution
    names = {"z": f"block[NOISE + {noise}, lane]"}
    for key, name, value in zip("ab", DISTRIBUTIONS[kind].arguments, draw.arguments, strict=False):
        code = scope.code(with_limits(layout.model, value))
        names[key] = scope.define(f"{draw.name}.{name}", code, draw.origin)
    fault = layout.fault(kind, "draw", draw.origin)
    scope.add(f"require(block, lane, {_VALID[kind].format(**names)}, {fault})")
    if kind in _DIRECT:
        scope.add(f"block[{row}, lane] = {_DIRECT[kind].format(**names)}")
        return None
    layout.reserve("SCRATCH", SCRATCH_ROWS)
    rows = [scope.function.spare_row() for _ in _SAMPLED[kind]]
    for spare, argument in zip(rows, _SAMPLED[kind], strict=True):
        scope.add(f"block[{spare}, lane] = {argument.format(**names)}")
    return f"fill_{kind}(block, {row}, {', '.join(rows)}, SCRATCH, {lanes})"
