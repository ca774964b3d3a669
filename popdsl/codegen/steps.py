"""Discrete time: one step of the map, of Leslie's normal step, or of Kendall's process."""

from functools import partial

import sympy

from popdsl.codegen.draws import draw_function
from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.codegen.rates import rate_steps, write_moves, write_rates
from popdsl.codegen.rolling import Units
from popdsl.model.expressions import exprel
from popdsl.model.methods import is_noisy
from popdsl.model.parts import Species
from popdsl.runtime.random.samplers import SCRATCH_ROWS


def discrete_step(layout: Layout) -> list[str]:
    purpose = "One step. Returns whether any lane needs attention."
    function = Function(layout, "advance(block, lanes)", purpose)
    noisy = list(filter(is_noisy, layout.model.populations)) if layout.whole else []
    if noisy and layout.method == "normal":
        layout.reserve("NOISE", len(noisy) + 2)
        function.add(f"fill_normals(block, NOISE, {len(noisy)}, 0, lanes)")
    noises = {species.name: f"NOISE + {index}" for index, species in enumerate(noisy)}
    (_from_tables if layout.is_large else _written_out)(function, noises)
    return [*draw_function(layout), function.render()]


def _written_out(function: Function, noises: dict[str, str]) -> None:
    for species in function.layout.model.populations:
        _next_size(function, species, noises.get(species.name))
    write_moves(function, lambda loop: f"{loop.use('t')} + 1.0")


def _from_tables(function: Function, noises: dict[str, str]) -> None:
    def write(index: int, species: Species, unit: Function) -> None:
        loop = _next_size(unit, species, noises.get(species.name))
        loop.add(f"block[NEXT + {index}, lane] = {loop.use(f'{species.name}.next')}")

    layout, units = function.layout, Units(function.layout)
    layout.reserve("NEXT", len(layout.species))
    for index, species in enumerate(layout.model.populations):
        units.add(species.citation, partial(write, index, species))
    units.write(function)
    function.add("return move_all(block, lanes, NEXT, SPECIES)")


def _next_size(function: Function, species: Species, noise: str | None) -> Scope:
    """Returns the loop in which the species' `next` is known."""
    if species.stated("next"):
        return _rates(function, species, "next")
    if noise is None:
        return _expected(function, species)
    if function.layout.method == "normal":
        return _normal(function, species, noise)
    return _kendall(function, species)


def _rates(function: Function, species: Species, *wanted: str) -> Scope:
    """Short loops let the processor work on many lanes at once, so slow steps get their own."""
    growth, multiplier, logmean = map(species.own, ("growth", "multiplier", "logmean"))
    known = {exprel(growth, multiplier): logmean} if species.stated("multiplier") else {}
    loop, was_slow = function.loop(species.name), False
    for step in rate_steps(function.layout, species, wanted, known):
        if step.expression.has(logmean):
            row = function.places[logmean.name] = function.spare_row()
            rows = f"{row}, {function.saved_row(multiplier.name)}"
            function.add(f"fill_logmean(block, {rows}, lanes)  # (multiplier - 1)/log(multiplier)")
        is_slow = step.expression.has(exprel) or step.expression == sympy.exp(growth)
        if is_slow or step.symbol == species.own("brood") or was_slow:
            loop = function.loop()
        write_rates(loop, species, [step])
        was_slow = is_slow and species.has_split
    return loop


def _expected(function: Function, species: Species) -> Scope:
    loop = _rates(function, species, "mean")
    size, mean = loop.use(species.name), loop.code(species.own("mean"))
    loop.define(f"{species.name}.next", f"where({size} > 0, {mean}, 0.0)")
    return loop


def _normal(function: Function, species: Species, noise: str) -> Scope:
    loop = _rates(function, species, "mean", "variance")
    mean, variance = loop.code(species.own("mean")), loop.code(species.own("variance"))
    loop.function.places[f"{species.name}.noise"] = noise
    spread = f"sqrt(greater({variance}, 0.0))*{loop.use(f'{species.name}.noise')}"
    drawn = loop.define(f"{species.name}.drawn", f"{mean} + {spread}")
    size = loop.use(species.name)
    loop.define(f"{species.name}.next", f"where({size} > 0, floor({drawn} + 0.5), 0.0)")
    return loop


def _kendall(function: Function, species: Species) -> Scope:
    function.layout.reserve("SCRATCH", SCRATCH_ROWS)
    name = species.name
    loop = _rates(function, species, "survival", "brood")
    survival = loop.code(species.own("survival"))
    loop.define(f"{name}.survival", f"where({loop.use(name)} > 0, smaller({survival}, 1.0), 0.0)")
    sizes, chances = f"SIZE + {function.layout.species[species.symbol]}", f"{name}.survival"
    lineages, others = function.spare_row(), function.spare_row()
    function.places |= {f"{name}.lineages": lineages, f"{name}.others": others}
    chances = function.saved_row(chances)
    function.add(f"fill_binomial(block, {lineages}, {sizes}, {chances}, SCRATCH, 0, lanes)")

    loop = function.loop()
    count, brood = loop.use(f"{name}.lineages"), loop.code(species.own("brood"))
    loop.define(f"{name}.expected", f"where({count} > 0, {count}*{brood}, 0.0)")
    expected = function.saved_row(f"{name}.expected")
    function.add(f"fill_negbinomial(block, {others}, {expected}, {lineages}, SCRATCH, 0, lanes)")

    loop = function.loop()
    loop.define(f"{name}.next", f"{loop.use(f'{name}.lineages')} + {loop.use(f'{name}.others')}")
    return loop
