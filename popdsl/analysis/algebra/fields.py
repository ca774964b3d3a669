"""What one state's own fields give: its rate, its noise, and the effect of each field."""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.substitution import bind
from popdsl.model.parts import Species
from popdsl.model.vital import all_steps, vital_rate


def next_size(species: Species) -> sympy.Expr:
    """What its fields give in a discrete step without demographic noise, in lets and draws."""
    stated = stated_rate(species, {})
    return stated if species.stated("next") else species.symbol * sympy.exp(stated)


def stated_rate(species: Species, lets: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Its `next` or `change`, or else the growth that its own fields give."""
    field = next((name for name in ("next", "change") if species.stated(name)), "growth")
    return _rates(species, lets, False)[species.own(field)]


def hides_births(species: Species) -> bool:
    return bool(species.fields) and not species.has_split


def birth_rate(species: Species) -> sympy.Expr:
    """Per head, from its own fields."""
    return vital_rate(species, "birth") if species.has_split else sympy.S.Zero


def field_effects(species: Species, lets: Mapping[sympy.Symbol, sympy.Expr]) -> list[sympy.Expr]:
    """How far the next size moves with each field, at an equilibrium.

    A multiplier is 1 there, so the next size moves by N times the growth's move.
    """
    values = {sympy.Dummy(real=True): bind(each.expression, lets) for each in species.fields}
    fields = (replace(f, expression=name) for f, name in zip(species.fields, values, strict=True))
    stated = stated_rate(replace(species, fields=tuple(fields)), {})
    size = species.known_present or sympy.S.One
    return [size * bind(Differentiator(name).of(stated), values) for name in values]


def _rates(
    species: Species, lets: Mapping[sympy.Symbol, sympy.Expr], balanced: bool
) -> dict[sympy.Symbol, sympy.Expr]:
    """The species' rates written out; if `balanced`, those of a discrete step with no growth."""
    pinned = {species.own("growth"): sympy.S.Zero, species.own("multiplier"): sympy.S.One}
    known = dict(lets)
    for step in all_steps(species, discrete=balanced):
        is_pinned = balanced and step.symbol in pinned
        known[step.symbol] = pinned[step.symbol] if is_pinned else bind(step.expression, known)
    return known


def demographic_noise(
    species: Species, lets: Mapping[sympy.Symbol, sympy.Expr], discrete: bool
) -> sympy.Expr:
    rates = _rates(species, lets, discrete)
    if discrete:
        return rates[species.own("variance")]
    return (rates[species.own("birth")] + rates[species.own("death")]) * species.symbol
