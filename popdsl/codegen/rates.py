"""Writes a species' rates into a scope, with the checks that the spec's own rates need."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import substitute
from popdsl.model.parts import Species
from popdsl.model.singularities import with_limits
from popdsl.model.vital import Step, all_steps


def rate_steps(
    layout: Layout, species: Species, wanted: Iterable[str], known: Mapping[Any, Any] | None = None
) -> list[Step]:
    """The steps that lead to the wanted rates, and the stated rates, which are always checked.

    `known` gives symbols for expressions that the caller computes in another way.
    """
    needed, steps = set(map(species.own, wanted)), []
    for step in reversed(all_steps(species, layout.model.discrete)):
        if step.symbol in needed or (step.is_stated and step.symbol != species.own("variance")):
            if step.is_stated:
                expression = with_limits(layout.model, step.expression, species.known_present)
            else:
                expression = substitute(step.expression, known or {})
            needed = needed - {step.symbol} | expression.free_symbols
            steps.append(step._replace(expression=expression))
    return steps[::-1]


def write_rates(scope: Scope, species: Species, steps: Sequence[Step]) -> None:
    for step in steps:
        if not step.is_stated:
            code = scope.code(step.expression)  # of rates that have just been checked for NaN
            code = code.replace("smaller(", "lesser(").replace("larger(", "greater(")
            scope.define(step.symbol.name, code, step.source)
            continue
        field = step.symbol.name.rpartition(".")[2]
        fault = scope.layout.fault(species.name, field, cast(Origin, step.source))
        check = "defined" if field in ("growth", "next") else "nonnegative"
        if (
            field in ("birth", "death")
            and step.expression.free_symbols <= scope.layout.shared.keys()
        ):
            code = f"constant(block, {fault}, {scope.function.start.code(step.expression)})"
            scope.function.start.define(step.symbol.name, code, step.source)
        else:
            matters = f"{scope.use(species.name)} > 0" if species.known_present else "True"
            code = f"{matters}, {scope.code(step.expression)}"
            scope.define(step.symbol.name, f"{check}(block, lane, {fault}, {code})", step.source)


def write_moves(function: Function, time: Callable[[Scope], str]) -> None:
    """Ends a function by giving each species its `next` size."""
    alerted = function.layout.names.of(".alerted")
    function.add(f"{alerted} = False")
    loop, ceiling = function.loop("all species move together"), function.setting("CEILING")
    notable = loop.define(".notable", "False")
    for index, name in enumerate(function.layout.model.species):
        size = loop.use(f"{name}.next")
        loop.add(f"{notable} |= move(block, lane, {index}, SPECIES, {size}, {ceiling})")
    loop.add(f"{alerted} |= arrive(block, lane, {time(loop)}, {notable})")
    function.add(f"return {alerted}")
