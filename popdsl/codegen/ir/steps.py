"""The kernels of discrete time: the spec's draws, and one step of each species."""

from popdsl.codegen.ir.lowering import Lowering, Writer
from popdsl.codegen.ir.nodes import Assign, Draw, Expr, Stage, Statement, Var, call, where
from popdsl.model import draws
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
    statement = Draw(Var(draw.name), draw.distribution, arguments, fault, draw.origin)
    writer.add(f"`{draw.distribution}` on line {draw.origin.line}", [statement])


def next_size(name: str) -> Var:
    return Var(f"{name}.next")


def next_sizes(lowering: Lowering) -> Stage:
    """By the map, by Leslie's normal step or by Kendall's process."""
    writer = Writer(lowering)
    for species in lowering.model.populations:
        writer.set_apart()
        if species.stated("next"):
            statements: list[Statement] = [*writer.species_rates(species, "next")]
        elif not (species.name in lowering.whole and is_noisy(species)):
            statements = _expected(writer, species)
        else:
            statements = (_normal if lowering.method == "normal" else _kendall)(writer, species)
        writer.add(species.citation, statements)
    return writer.stage


def _own(species: Species, *names: str) -> list[Var]:
    return [Var(f"{species.name}.{name}") for name in names]


def _if_present(species: Species, value: Expr) -> Expr:
    """Per-capita rates mean nothing at zero."""
    return where(Var(species.name) > 0.0, value, 0.0)


def _expected(writer: Writer, species: Species) -> list[Statement]:
    mean, following = _own(species, "mean", "next")
    return [*writer.species_rates(species, "mean"), Assign(following, _if_present(species, mean))]


def _normal(writer: Writer, species: Species) -> list[Statement]:
    mean, variance, noise, drawn, following = _own(
        species, "mean", "variance", "noise", "drawn", "next"
    )
    return [
        *writer.species_rates(species, "mean", "variance"),
        Draw(noise, "normal"),
        Assign(drawn, mean + call("sqrt", call("greater", variance, 0.0)) * noise),
        Assign(following, _if_present(species, call("floor", drawn + 0.5))),
    ]


def _kendall(writer: Writer, species: Species) -> list[Statement]:
    survival, brood, lineages, expected, others, following = _own(
        species, "survival", "brood", "lineages", "expected", "others", "next"
    )
    return [
        *writer.species_rates(species, "survival", "brood"),
        Assign(survival, _if_present(species, call("min", survival, 1.0))),
        Draw(lineages, "binomial", (Var(species.name), survival)),
        Assign(expected, where(lineages > 0.0, lineages * brood, 0.0)),
        Draw(others, "negbinomial", (expected, lineages)),
        Assign(following, lineages + others),
    ]
