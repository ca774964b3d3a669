"""A pass that takes a sampler out of a unit's loops, so that it draws for all terms at once."""

from collections.abc import Iterator
from dataclasses import replace

from popdsl.codegen.ir.nodes import (
    Assign,
    Expr,
    Routine,
    Statement,
    Unit,
    Var,
    operands,
    results,
    variables,
    whole_array,
    with_arguments,
)
from popdsl.codegen.numba.lanes import needs
from popdsl.codegen.numba.rows import is_sampler


def with_array_draws(unit: Unit) -> Iterator[Unit]:
    """The unit in parts: what comes before each sampler, the sampler, and what follows."""
    cut = next((n for n, each in enumerate(unit.statements) if is_sampler(each)), None)
    if cut is None or not unit.over.counters or not _has_independent_terms(unit):
        yield unit
        return
    own = {target for each in unit.statements[: cut + 1] for target in results(each)}
    passed = {
        value: unit.over.each(value.name)
        for value in (*needs(unit.statements[cut + 1 :]), *_rows(unit.statements[cut]))
        if value in own and not value.arguments
    }
    statements = [_renamed(each, passed) for each in unit.statements]
    before, sampler, after = statements[:cut], statements[cut], statements[cut + 1 :]
    assert isinstance(sampler, Routine)

    def in_order(value: Var, role: str) -> Var:
        """An array with an element for each term, in the order of the terms."""
        is_ordered = value == unit.over.each(value.name)
        return value if is_ordered else unit.over.each(f"{sampler.targets[0].name}.{role}")

    inputs = [in_order(value, f"argument{n}") for n, value in enumerate(sampler.inputs, 1)]
    drawn = in_order(sampler.targets[0], "drawn")
    before += [Assign(a, b) for a, b in zip(inputs, sampler.inputs, strict=True) if a != b]
    after = [Assign(sampler.targets[0], drawn)] * (drawn != sampler.targets[0]) + after
    target, *rows = map(whole_array, (drawn, *inputs))
    settings = (*sampler.settings, *target.shape)
    yield unit.with_statements(before)
    yield Unit(unit.label, [Routine(f"{sampler.function}_array", (target,), (*rows,), settings)])
    if after:
        yield from with_array_draws(unit.with_statements(after))


def _rows(sampler: Statement) -> list[Var]:
    return variables(*results(sampler), *operands(sampler))


def _has_independent_terms(unit: Unit) -> bool:
    """Several flows may leave one element, and then each must see what the one before took."""
    assignments = (each for each in unit.statements if isinstance(each, Assign))
    changed = {each.target.name for each in assignments if isinstance(each.target, Var)}
    elements = {
        value
        for each in unit.statements
        if getattr(each, "operator", "=") == "="
        for value in variables(*results(each), *operands(each))
        if value.name in changed and value.arguments
    }
    is_own = (
        set(unit.over.counters) <= set(each.arguments) or each == unit.over.each(each.name)
        for each in elements
    )
    return all(is_own) and len(elements) == len({each.name for each in elements})


def _renamed(statement: Statement, names: dict[Var, Var]) -> Statement:
    def change(node: Expr) -> Expr:
        return (
            names[node] if isinstance(node, Var) and node in names else with_arguments(node, change)
        )

    if isinstance(statement, Routine):
        targets, inputs = (
            tuple(names.get(x, x) for x in each) for each in (statement.targets, statement.inputs)
        )
        return replace(statement, targets=targets, inputs=inputs)
    assert isinstance(statement, Assign)
    target = change(statement.target)
    return replace(statement, target=target, value=change(statement.value))  # type: ignore[arg-type]
