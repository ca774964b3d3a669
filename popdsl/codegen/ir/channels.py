"""The kernels of continuous time. A channel is a kind of event: a birth, a death or a flow."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import (
    TRUE,
    ZERO,
    Assign,
    Check,
    Const,
    Expr,
    Name,
    Over,
    Stage,
    Var,
    call,
    joined,
    where,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import times
from popdsl.model.indices import subscripts_of
from popdsl.model.parts import Elements, Flow, Species

VITAL_CHANGES = {"birth": 1, "death": -1}
_MOST_FACTORS = 5


class Channel(NamedTuple):
    """With loops it stands for one channel for each of their terms."""

    rate: Var  # in events per unit time
    changes: dict[Var, int]  # what one event adds to each species
    over: Over = Over()


# Statements to follow a channel's rate, in the same unit.
Sequel = Callable[[Channel], Iterable[Assign]]


def added(channel: Channel, amount: Expr, total: str) -> list[Assign]:
    """Adds to each species' own `total` what so many of the channel's events do to it."""
    return [
        Assign(
            size.own(total),
            amount if abs(change) == 1 else float(abs(change)) * amount,
            operator="+=" if change > 0 else "-=",
        )
        for size, change in channel.changes.items()
    ]


def derivatives(lowering: Lowering) -> tuple[Stage, list[Channel]]:
    """The right side of the ODE, which is each size's own `change`; and its flows."""
    writer = Writer(lowering)
    for species in writer.model.populations:
        write_own_change(writer, species)
    return writer.stage, _flows(writer, lambda flow: added(flow, flow.rate, "change"))


def write_own_change(writer: Writer, species: Species) -> None:
    """What the state's own fields give."""
    size = writer.lowering.size(species)
    statements = [Assign(change := size.own("change"), ZERO)]
    if field := species.stated("change"):
        statements = [replace(writer.stated(species, field), target=change)]
    elif species.fields:
        own = where(size > 0.0, size * Var(f"{species.name}.growth"), 0.0)
        statements = [*writer.species_rates(species, "growth"), Assign(change, own)]
    writer.add(species.citation, statements, writer.lowering.over(species.loops))


def write_noises(writer: Writer) -> list[Channel]:
    """Environmental noise. The rate of each of these channels is a variance, and has no drift."""
    channels = []
    for species, noise in ((each, each.noise) for each in writer.model.populations if each.noise):
        size, over = writer.lowering.size(species), writer.lowering.over(species.loops)
        stated = replace(
            writer.stated(species, noise), target=(spread := Var(f"{species.name}.spread"))
        )
        scaled = spread if species.is_variable else where(size > 0.0, size * spread, 0.0)
        channels.append(channel := Channel(over.each(f"{species.name}.variance"), {size: 1}, over))
        writer.add(
            species.citation, [stated, Assign(channel.rate, call("**", scaled, Name("2")))], over
        )
    return channels


def write_channels(writer: Writer, sequel: Sequel = lambda channel: ()) -> list[Channel]:
    """The rate of every channel, for a random method."""
    channels = []
    for species in writer.model.populations:
        if species.has_split:
            statements, own = _vital(writer, species)
            statements += [s for each in own for s in sequel(each)]
            writer.add(species.citation, statements, writer.lowering.over(species.loops))
            channels += own
    return channels + _flows(writer, sequel)


def _vital(writer: Writer, species: Species) -> tuple[list[Assign], list[Channel]]:
    """The births and the deaths of a species, but for those that it never has."""
    name, lowering = species.name, writer.lowering
    size, over = lowering.size(species), lowering.over(species.loops)
    has_growth = any(field.name not in VITAL_CHANGES for field in species.fields)
    channels = {
        field: Channel(over.each(f"{name}.{field}s"), {size: change}, over)
        for field, change in VITAL_CHANGES.items()
        if ((stated := species.stated(field)) and stated.expression != 0)
        or (has_growth and not stated)
    }
    if not has_growth:
        stated_rates = [field for field in species.fields if field.name in channels]
        products = [
            _mass_action(lowering, times(field.expression, species.symbol), ((species.symbol, 1),))
            for field in stated_rates
        ]
        if all(products):
            statements = []
            for field, product in zip(stated_rates, filter(None, products), strict=True):
                fault = lowering.fault(name, field.name, field.origin)
                statements += product.written(writer, channels[field.name], fault, field.origin)
            return statements, list(channels.values())
    totals = [
        Assign(channel.rate, call("total_rate", size, Var(f"{name}.{field}")))
        for field, channel in channels.items()
    ]
    return writer.species_rates(species, *channels) + totals, list(channels.values())


def _flows(writer: Writer, sequel: Sequel) -> list[Channel]:
    channels = []
    for number, flow in enumerate(writer.model.flows, 1):
        over, holds = writer.flow_terms(flow)
        changes = {writer.element(species): change for species, change in flow.changes.items()}
        channels.append(channel := Channel(over.each(f"flow#{number}"), changes, over))
        writer.add(
            flow.citation, [*_flow_rate(writer, flow, channel, holds), *sequel(channel)], over
        )
    return channels


def _flow_rate(writer: Writer, flow: Flow, channel: Channel, holds: Expr) -> list[Assign]:
    lowering = writer.lowering
    fault = lowering.fault(flow.label, "flow", flow.origin)
    is_counted = lowering.method in ("exact", "leap")
    if is_counted and holds == TRUE and (product := _mass_action(lowering, flow.rate, flow.taken)):
        return product.written(writer, channel, fault, flow.origin)
    stated = where(holds, writer.limited(flow.rate), 0.0)
    reactants = [writer.element(each) for each, _ in flow.taken]
    if is_counted:
        rate: Expr = Check("counted_flow", (fault, _has_enough(writer, flow), stated))
    elif lowering.method == "normal":  # a fraction of an individual may give a negative rate
        present = where(_present(reactants), 1.0, 0.0)
        checked = Check("nonnegative", (fault, _has_enough(writer, flow), stated))
        rate = call("total_rate", present, checked)
    else:  # the solver deals with an empty species that the flow would drain
        agents = [size for size in reactants if channel.changes.get(size, 0) >= 0]
        signed = Check("signed_flow", (fault, _present(reactants), stated))
        rate = where(_present(agents), signed, 0.0)
    return [Assign(channel.rate, rate, flow.origin)]


def _has_enough(writer: Writer, flow: Flow) -> Expr:
    needs = (writer.element(each) >= writer.value(_needed(each, flow)) for each, _ in flow.taken)
    return joined("&", needs, TRUE)


def _needed(reactant: sympy.Symbol, flow: Flow) -> sympy.Expr:
    """`N[i] + N[j]` needs two of one element where i is j."""
    counts = []
    for other, count in flow.taken:
        if other.name == reactant.name:
            is_same = sympy.And(*map(sympy.Eq, subscripts_of(reactant), subscripts_of(other)))
            counts.append(sympy.Piecewise((count, is_same), (0, True)))
    return sympy.Add(*counts)


def _present(sizes: Sequence[Var]) -> Expr:
    return joined("&", (size > 0.0 for size in sizes), TRUE)


class _Product(NamedTuple):
    """Never negative, and zero without its reactants, so long as its constant is sound."""

    constant: sympy.Expr
    factors: list[sympy.Expr]

    def written(self, writer: Writer, channel: Channel, fault: Const, at: Origin) -> list[Assign]:
        constant = Var(f"{channel.rate.name}.constant")
        checked = Check("constant", (fault, TRUE, writer.value(self.constant)))
        product = joined("*", [constant, *map(writer.value, self.factors)], ZERO)
        return [Assign(constant, checked, at, once=True), Assign(channel.rate, product, at)]


def _mass_action(lowering: Lowering, rate: sympy.Expr, reactants: Elements) -> _Product | None:
    """The rate as a product of whole sizes, which needs no check in each lane, if it is one."""
    parts = sympy.Mul.make_args(rate)
    factors = [part for part in parts if not lowering.is_fixed(part)]
    most = max(len(factors), 0, *(count for _, count in reactants))
    may_coincide = len({each.name for each, _ in reactants}) < len(reactants)
    if lowering.fixed is None or most > _MOST_FACTORS or may_coincide:
        return None
    needed = {each - less if less else each for each, count in reactants for less in range(count)}
    sizes = {part for part in factors if part.is_Symbol and part.name in lowering.whole}
    others = set(factors) - needed - sizes
    are_one_fewer = all(k == -1 and n in sizes for k, n in (f.as_coeff_Add() for f in others))
    if needed <= set(factors) and (sizes or not factors) and are_one_fewer:
        return _Product(times(*(part for part in parts if part not in factors)), factors)
    return None
