"""Continuous time as kinds of event: each species' births and deaths, and the flows."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from popdsl.codegen.function import Function, Scope, wrap
from popdsl.codegen.layout import Layout
from popdsl.codegen.rates import rate_steps, write_rates
from popdsl.codegen.rolling import Unit, Units
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import symbol
from popdsl.model.parts import Definition, Flow, Species
from popdsl.model.singularities import with_limits

VITAL_CHANGES = {"birth": 1, "death": -1}
_MOST_FACTORS = 5


class Channel(NamedTuple):
    name: str  # that of its total rate in the scope
    changes: dict[sympy.Symbol, int]


def write_channels(scope: Scope) -> list[Channel]:
    """Writes the total rate of every kind of event, for a random method."""
    model = scope.layout.model
    channels = [channel for species in model.populations for channel in write_vital(scope, species)]
    return channels + [write_flow(scope, number, flow) for number, flow in enumerate(model.flows)]


def channel_units(units: Units) -> tuple[list[Channel], dict[Unit, range]]:
    """The same for a large model, into a row of RATE each. Also says which unit sets which."""
    channels: list[Channel] = []
    owners = {}

    def add(label: str, write: Callable[[Scope], list[Channel]]) -> None:
        def write_rows(function: Function) -> None:
            loop = function.loop()
            for channel in write(loop):
                loop.add(f"block[RATE + {len(channels)}, lane] = {loop.use(channel.name)}")
                channels.append(channel)

        first = len(channels)
        unit = units.add(label, write_rows)
        owners[unit] = range(first, len(channels))

    model = units.layout.model
    for species in model.populations if units.layout.method != "deterministic" else ():
        if species.has_split:
            add(species.citation, partial(write_vital, species=species))
    for number, flow in enumerate(model.flows):
        add(flow.citation, partial(_one_flow, number, flow))
    units.layout.reserve("RATE", len(channels) + 1)
    return channels, owners


def write_rate_rows(function: Function) -> list[Channel]:
    """Writes the total rate of every kind of event to a row of RATE."""
    if function.layout.is_large:
        units = Units(function.layout, function.sizes)
        channels, _ = channel_units(units)
        units.write(function)
        return channels
    loop = function.loop()
    channels = write_channels(loop)
    for index, channel in enumerate(channels):
        loop.add(f"block[RATE + {index}, lane] = {loop.use(channel.name)}")
    return channels


def _one_flow(number: int, flow: Flow, scope: Scope) -> list[Channel]:
    return [write_flow(scope, number, flow)]


def write_vital(scope: Scope, species: Species) -> list[Channel]:
    if not species.has_split:
        return []
    stated = {field.name: field for field in species.fields}
    if stated.keys() <= VITAL_CHANGES.keys() and all(f.expression != 0 for f in species.fields):
        products = {
            name: _mass_action(scope.layout, field.expression * species.symbol, [(species.name, 1)])
            for name, field in stated.items()
        }
        if all(products.values()):
            return [
                _write_product(scope, species, stated[name], product)
                for name, product in products.items()
                if product
            ]
    steps = rate_steps(scope.layout, species, ("birth", "death"))
    never = {step.symbol for step in steps if step.expression == 0}
    write_rates(scope, species, [s for s in steps if s.symbol not in never or s.is_stated])
    channels = []
    for field, change in VITAL_CHANGES.items():
        if species.own(field) not in never:
            name = f"{species.name}.{field}s"
            size, rate = scope.use(species.name), scope.code(species.own(field))
            scope.define(name, f"total_rate({size}, {rate})")
            channels.append(Channel(name, {species.symbol: change}))
    return channels


def _write_product(
    scope: Scope, species: Species, field: Definition, product: "_Product"
) -> Channel:
    name, fault = (
        f"{species.name}.{field.name}s",
        scope.layout.fault(species.name, field.name, field.origin),
    )
    product.write(scope, name, fault, field.origin)
    return Channel(name, {species.symbol: VITAL_CHANGES[field.name]})


def write_flow(scope: Scope, number: int, flow: Flow) -> Channel:
    layout = scope.layout
    rate = partial(scope.code, with_limits(layout.model, flow.rate))
    fault = layout.fault(flow.label, "flow", flow.origin)
    present = _all(scope, [(name, "> 0") for name, _ in flow.reactants])
    enough = _all(scope, [(name, f">= {count}") for name, count in flow.reactants])
    if layout.method == "deterministic":
        # `ration` deals with an empty species that the flow would drain.
        agents = [n for n, _ in flow.reactants if flow.changes.get(symbol(n), 0) >= 0]
        code = f"signed_flow(block, lane, {fault}, {present}, {rate()})"
        if agents:
            code = f"where({_all(scope, [(name, '> 0') for name in agents])}, {code}, 0.0)"
    elif layout.method == "normal":  # a fraction of an individual may give a negative rate
        code = f"nonnegative(block, lane, {fault}, {enough}, {rate()})"
        code = f"total_rate(where({present}, 1.0, 0.0), {code})"
    elif product := _mass_action(layout, flow.rate, flow.reactants):
        product.write(scope, f".flow_{number + 1}", fault, flow.origin)
        return Channel(f".flow_{number + 1}", flow.changes)
    else:
        code = f"counted_flow(block, lane, {fault}, {enough}, {rate()})"
    scope.define(f".flow_{number + 1}", code, flow.origin)
    return Channel(f".flow_{number + 1}", flow.changes)


class _Product(NamedTuple):
    """Never negative, and zero without its reactants, so long as its constant is sound."""

    constant: sympy.Expr
    factors: list[sympy.Expr]

    def write(self, scope: Scope, name: str, fault: int, origin: Origin) -> None:
        start = scope.function.start
        checked = f"constant(block, {fault}, {start.code(self.constant)})"
        constant = start.define(f"{name}_constant", checked, origin)
        codes = (f"({scope.code(f)})" if f.is_Add else scope.code(f) for f in self.factors)
        scope.define(name, "*".join([constant, *codes]), origin)


def _mass_action(
    layout: Layout, rate: sympy.Expr, reactants: Sequence[tuple[str, int]]
) -> _Product | None:
    """The rate as a product of whole sizes, which needs no check in each lane, if it is one."""
    parts = sympy.Mul.make_args(rate)
    factors = [part for part in parts if not part.free_symbols <= layout.shared.keys()]
    if len(factors) > _MOST_FACTORS or any(count > _MOST_FACTORS for _, count in reactants):
        return None
    needed = {symbol(name) - less for name, count in reactants for less in range(count)}
    sizes = {part for part in factors if part.is_Symbol and part.name in layout.whole}
    if needed <= set(factors) <= needed | sizes | {size - 1 for size in sizes} and (
        sizes or not factors
    ):
        return _Product(sympy.Mul(*(part for part in parts if part not in factors)), factors)
    return None


def _all(scope: Scope, tests: Sequence[tuple[str, str]]) -> str:
    parts = [f"{scope.use(name)} {test}" for name, test in tests] or ["True"]
    return parts[0] if len(parts) == 1 else " & ".join(f"({part})" for part in parts)


def net_change(
    start: str, species: sympy.Symbol, channels: Iterable[Channel], amounts: Iterable[str]
) -> str:
    """`start + a - 2*b`, from an amount for each channel."""
    text = start
    for channel, amount in zip(channels, amounts, strict=True):
        if change := channel.changes.get(species):
            term = amount if abs(change) == 1 else f"{abs(change)}*{amount}"
            text += f" {'+' if change > 0 else '-'} {term}"
    return text.removeprefix(" + ").strip() or "0.0"


def change_table(layout: Layout, channels: Sequence[Channel]) -> str:
    entries = [
        (number, layout.species[species], amount)
        for number, channel in enumerate(channels)
        for species, amount in channel.changes.items()
    ]
    code = f"CHANGES = np.array({entries}, dtype=np.int64).reshape(-1, 3)"
    comment = "# (kind of event, species, what one event adds to it)"
    return "\n".join([f"CHANNELS = {len(channels)}", comment, *wrap(code)])
