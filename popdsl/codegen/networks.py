"""Gillespie's algorithm for a large model.

Where a jump changes most rates, all are computed again, in vector lanes. Where it changes few, one
lane at a time computes only those, and keeps the rates in a tree of partial sums.
"""

from collections.abc import Sequence
from itertools import accumulate

from popdsl.codegen.channels import Channel, change_table, channel_units
from popdsl.codegen.function import Function, wrap
from popdsl.codegen.layout import Layout
from popdsl.codegen.rolling import Group, Unit, Units
from popdsl.runtime.solvers.networks import tree_rows

# A term costs about this much more alone than in lanes, and a jump so many terms beside its rates.
_SCALAR_COST, _JUMP_COST = 5, 350

NETWORK = "SPECIES, RATE, CHANNELS, FIRST_CHANGE, CHANGES"

_ONE_LANE_AT_A_TIME = '''\
@compiled
def advance(block, lanes):
    """Jumps each lane on until it needs attention. Returns whether any does."""
    alerted = False
    for lane in range(lanes):
        channel = CHANNELS  # stands for a change of everything
        for _ in range(JUMPS_AT_ONCE):
            for entry in range(FIRST_UPDATE[channel], FIRST_UPDATE[channel + 1]):
                update(block, UPDATES[entry, 0], UPDATES[entry, 1], lane, lane + 1)
            restack(block, lane, RATE, SCRATCH, CHANNELS, FIRST_MOVED, MOVED, channel)
            channel = jump_by_tree(block, lane, SPECIES, SCRATCH, CHANNELS, FIRST_CHANGE, CHANGES)
            if block[ALERT, lane]:
                alerted = True
                break
    return alerted'''


def network_tables(layout: Layout, channels: list[Channel]) -> str:
    firsts = _array("FIRST_CHANGE", [0, *accumulate(len(each.changes) for each in channels)])
    return "\n".join([change_table(layout, channels), firsts])


def network_jump(layout: Layout) -> list[str]:
    units = Units(layout, lanes="first, last")
    channels, owners = channel_units(units)
    groups = units.groups()
    layout.tables.append(network_tables(layout, channels))

    affected = _affected(units, groups, channels)
    partial_cost = sum(unit.cost for each in affected for unit in each) / max(len(channels), 1)
    watches = layout.watches
    if watches or _SCALAR_COST * partial_cost + _JUMP_COST > sum(u.cost for u in units.units):
        purpose = "One jump, or a move to the barrier. Returns whether any lane needs attention."
        function = Function(layout, "advance(block, last)", purpose)
        function.add("first = 0")
        units.write(function, groups)
        function.add(f"return jump_in_lanes(block, last, {NETWORK}, {watches}, 0, 0)")
        return [function.render()]

    affected.append([unit for group in groups for unit in group.units])
    places = {u: (kind, item) for kind, g in enumerate(groups) for item, u in enumerate(g.units)}
    moved = [
        sorted(number for unit in each for number in owners.get(unit, ())) for each in affected
    ]
    layout.reserve("SCRATCH", tree_rows(len(channels)))
    layout.tables.append(
        "\n".join([
            "# After each kind of event: the units to compute again, and the rates that they set.",
            _array("FIRST_UPDATE", [0, *accumulate(map(len, affected))]),
            _array("UPDATES", [places[unit] for each in affected for unit in each]),
            _array("FIRST_MOVED", [0, *accumulate(map(len, moved))]),
            _array("MOVED", [number for each in moved for number in each]),
        ])
    )  # fmt: skip
    update = Function(layout, "update(block, kind, item, first, last)", "Computes one unit again.")
    for kind, group in enumerate(groups):
        update.add(f"{'elif' if kind else 'if'} kind == {kind}:  # {group.title}")
        update.add(*(f"    {line}" for line in group.lines))
    return [update.render("inlined"), _ONE_LANE_AT_A_TIME]


def _affected(units: Units, groups: list[Group], channels: list[Channel]) -> list[list[Unit]]:
    """For each channel, in order, the units whose values its event may change."""
    ordered = [unit for group in groups for unit in group.units]
    reads: dict[Unit, set] = {}
    readers: dict[object, list[int]] = {}
    for position, unit in enumerate(ordered):
        through = (reads[units.providers[name]] for name in unit.inputs if name in units.providers)
        reads[unit] = (unit.inputs & units.layout.species.keys()).union(*through)
        for species in reads[unit]:
            readers.setdefault(species, []).append(position)
    positions = (
        {p for species in each.changes for p in readers.get(species, ())} for each in channels
    )
    return [[ordered[position] for position in sorted(each)] for each in positions]


def _array(name: str, entries: Sequence[object]) -> str:
    return "\n".join(wrap(f"{name} = np.array({list(entries)}, dtype=np.int32)"))
