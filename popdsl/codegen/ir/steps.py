"""The kernels of discrete time: the spec's draws, one step of each species, and then the flows."""

from dataclasses import replace

from popdsl.codegen.ir.discrete_flows import flow_stages
from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import Assign, Draw, Expr, Stage, Statement, Var, call, where
from popdsl.codegen.ir.writer import Writer
from popdsl.model import draws
from popdsl.model.indices import at
from popdsl.model.methods import is_noisy
from popdsl.model.parts import Species


def step_draws(lowering: Lowering) -> Stage:
    """The draws that are made once in each step."""
    writer = Writer(lowering)
    for draw in lowering.model.draws:
        if not draw.in_event:
            write_draw(writer, draw)
    return writer.stage


def write_draw(writer: Writer, draw: draws.Draw) -> None:
    writer.set_apart()
    arguments = tuple(map(writer.limited, draw.arguments))
    fault = writer.lowering.fault(draw.distribution, "draw", draw.origin)
    target, over = writer.element(at(draw.name, draw.loops)), writer.lowering.over(draw.loops)
    statement = Draw(target, draw.distribution, arguments, fault, draw.origin)
    writer.add(f"`{draw.word}` on line {draw.origin.line}", [statement], over)


def step(lowering: Lowering) -> tuple[list[Stage], str]:
    """The stages of a step, and the suffix of the sizes that they lead to."""
    if lowering.model.flows:
        return [_fields(lowering), *flow_stages(lowering, "next", "after")], "after"
    return [_fields(lowering)], "next"


def _fields(lowering: Lowering) -> Stage:
    """By the map, by Leslie's normal step or by Kendall's process."""
    writer = Writer(lowering)
    for species, (size, over) in zip(writer.model.populations, lowering.sizes.items(), strict=True):
        writer.set_apart()
        statements: list[Statement] = []
        value: Expr = size
        if species.stated("next"):
            [last] = writer.species_rates(species, "next")
            writer.add(species.citation, [replace(last, target=size.own("next"))], over)
            continue
        if lowering.method != "deterministic" and is_noisy(species):
            sampled = _normal if lowering.method == "normal" else _kendall
            statements, value = sampled(writer, species, size)
        elif species.fields:
            statements += writer.species_rates(species, "mean")
            value = _if_present(size, *_own(species, "mean"))
        writer.add(species.citation, [*statements, Assign(size.own("next"), value)], over)
    return writer.stage


def _own(species: Species, *names: str) -> list[Var]:
    return [Var(f"{species.name}.{name}") for name in names]


def _if_present(size: Var, value: Expr) -> Expr:
    """Per-capita rates mean nothing at zero."""
    return where(size > 0.0, value, 0.0)


def _normal(writer: Writer, species: Species, size: Var) -> tuple[list[Statement], Expr]:
    mean, variance, noise, drawn = _own(species, "mean", "variance", "noise", "drawn")
    return [
        *writer.species_rates(species, "mean", "variance"),
        Draw(noise, "normal"),
        Assign(drawn, mean + call("sqrt", call("greater", variance, 0.0)) * noise),
    ], _if_present(size, drawn if species.is_real else call("floor", drawn + 0.5))


def _kendall(writer: Writer, species: Species, size: Var) -> tuple[list[Statement], Expr]:
    survival, brood, lineages, expected, others = _own(
        species, "survival", "brood", "lineages", "expected", "others"
    )
    return [
        *writer.species_rates(species, "survival", "brood"),
        Assign(survival, _if_present(size, call("min", survival, 1.0))),
        Draw(lineages, "binomial", (size, survival)),
        Assign(expected, where(lineages > 0.0, lineages * brood, 0.0)),
        Draw(others, "negbinomial", (expected, lineages)),
    ], lineages + others
