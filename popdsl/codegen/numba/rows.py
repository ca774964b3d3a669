"""Passes that turn what works best on whole rows into routines, and ready the rest for lanes."""

from collections.abc import Callable, Container, Iterator

from popdsl.codegen.ir.expressions import is_edge, lower
from popdsl.codegen.ir.nodes import (
    ZERO,
    Apply,
    Assign,
    Check,
    Draw,
    Expr,
    Name,
    Routine,
    Stage,
    Statement,
    Unit,
    Var,
    applies,
    call,
    joined,
    where,
    with_arguments,
    with_operands,
)
from popdsl.codegen.numba.layout import BLOCK, LANE
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.distributions.choices import are_weights
from popdsl.model.expressions import symbol

UNIFORM = call("uniform", BLOCK, LANE)


def with_samplers(stage: Stage, normals: list[Var]) -> Stage:
    """The stage without `Draw`s. The standard normals that it then reads join `normals`."""

    def sampled(unit: Unit) -> Unit:
        def normal(name: str) -> Var:
            normals.append(unit.over.each(name))
            return normals[-1]

        return unit.with_statements([s for old in unit.statements for s in _sampled(old, normal)])

    return list(map(sampled, stage))


def _sampled(statement: Statement, normal: Callable[[str], Var]) -> Iterator[Statement]:
    if isinstance(statement, Draw) and statement.fault:
        if statement.distribution == "choice_by_weights":
            yield from _weighted_choice(statement, statement.fault)
        else:
            yield from _checked_draw(statement, statement.fault, normal)
    elif isinstance(statement, Draw) and not statement.arguments:
        yield Assign(statement.target, normal(f"{statement.target.name}.deviate"))
    elif isinstance(statement, Draw):
        yield _filled(statement, statement.arguments)
    elif isinstance(statement, Assign) and getattr(statement.value, "function", "") == "logmean":
        yield Routine("fill_logmean", (statement.target,), statement.value.arguments)  # type: ignore[arg-type, attr-defined]
    else:
        yield statement


def _checked_draw(draw: Draw, fault: Expr, normal: Callable[[str], Var]) -> Iterator[Statement]:
    distribution, name = DISTRIBUTIONS[draw.distribution], draw.target.name
    given = {argument: Var(f"{name}.{argument}") for argument in distribution.arguments}
    for target, value in zip(given.values(), draw.arguments, strict=True):
        yield Assign(target, value, draw.source)
    valid = distribution.valid(*given.values())
    if distribution.deviate:
        deviate = Var(f"{name}.deviate")
        if distribution.deviate == "normal":
            deviate = normal(deviate.name)
        else:
            yield Assign(deviate, UNIFORM)
        known = {symbol(each.name): each for each in (deviate, *given.values())}
        formula = lower(distribution.from_deviate(*known), known.__getitem__)
        yield Assign(draw.target, Check("provided", (fault, valid, formula)))
        return
    for place, (argument, target) in enumerate(given.items()):
        value = target if place else Check("provided", (fault, valid, target))
        value = call("clipped", value, distribution.ceilings[place])  # frees it of rounding error
        yield Assign(
            target, call("floor", value + 0.5) if argument in distribution.rounded else value
        )
    yield _filled(draw, tuple(given.values()))


def _weighted_choice(draw: Draw, fault: Expr) -> Iterator[Statement]:
    """The position is the number of running totals that a uniform share of the last exceeds."""
    name, totals = draw.target.name, list[Expr]()
    least: Expr = ZERO
    for place, value in enumerate(draw.arguments):
        weight, lowest, total = (Var(f"{name}.{w}{place}") for w in ("weight", "least", "total"))
        yield Assign(weight, value, draw.source)
        yield Assign(lowest, call("lesser", least, weight))
        yield Assign(total, joined("+", [*totals[-1:], call("max", weight, 0.0)], ZERO))
        least, totals = lowest, [*totals, total]
    yield Assign(share := Var(f"{name}.deviate"), UNIFORM * totals[-1])
    position = joined("+", (where(share > total, 1.0, 0.0) for total in totals[:-1]), ZERO)
    valid = are_weights(least, totals[-1])
    yield Assign(draw.target, Check("provided", (fault, valid, position)))


def _filled(draw: Draw, arguments: tuple) -> Routine:
    return Routine(f"fill_{draw.distribution}", (draw.target,), arguments, (Name("SCRATCH"),))


def is_sampler(statement: Statement) -> bool:
    return isinstance(statement, Routine) and Name("SCRATCH") in statement.settings


def with_shared_logarithms(stage: Stage, species: Container[str]) -> Stage:
    """A size is never negative, so its powers can all come from one logarithm."""
    bases: dict[Var, Var] = {}

    def raised(node: Expr) -> Expr:
        if is_edge(node):
            return node
        node = with_arguments(node, raised)
        if isinstance(node, Apply) and node.function == "power":
            base, exponent = node.arguments
            if isinstance(base, Var) and base.name in species and not base.arguments:
                return call("raised", bases.setdefault(base, Var(f"{base.name}.log")), exponent)
        return node

    def shared(unit: Unit) -> Unit:
        return unit.with_statements([with_operands(each, raised) for each in unit.statements])

    units = [shared(unit) if applies(unit, "power") else unit for unit in stage]
    logs = [Unit(size.name, [Assign(log, call("log", size))]) for size, log in bases.items()]
    return logs + units
