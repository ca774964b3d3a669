"""Gillespie's algorithm for a large model in which a jump changes few rates.

One lane at a time computes only those, and keeps the rates in a tree of partial sums.
"""

from itertools import accumulate

from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.nodes import If, Name, Stage, call
from popdsl.codegen.numba.kernels import Compilation, Group, Tables
from popdsl.codegen.numba.methods import Wiring, rate_rows
from popdsl.runtime.solvers.networks import tree_rows

# A term costs about this much more alone than in lanes, and a jump so many terms beside its rates.
_SCALAR_COST, _JUMP_COST = 5, 350


def tree_jump(compilation: Compilation, rates: Stage, channels: list[Channel]) -> Wiring | None:
    """None where computing all the rates in lanes is quicker."""
    places = rate_rows(compilation, channels)
    groups = compilation.rolled(rates, places)
    units = [outline for group in groups for outline in group.outlines]
    affected = _affected(groups, channels)
    cost = sum(units[at].unit.cost for each in affected for at in each) / max(len(channels), 1)
    if _SCALAR_COST * cost + _JUMP_COST > sum(each.unit.cost for each in units):
        compilation.tables = Tables()  # these were its first
        return None

    affected.append(list(range(len(units))))
    items = [(kind, item) for kind, g in enumerate(groups) for item in range(len(g.outlines))]
    owned = [[places[name].offset for name in each.sets if name in places] for each in units]
    moved = [sorted(channel for at in each for channel in owned[at]) for each in affected]  # type: ignore[type-var]
    compilation.layout.reserve("SCRATCH", tree_rows(len(channels)))
    compilation.directory |= {
        "FIRST_UPDATE": list(accumulate(map(len, affected), initial=0)),
        "UPDATES": [items[at] for each in affected for at in each],
        "FIRST_MOVED": list(accumulate(map(len, moved), initial=0)),
        "MOVED": [channel for each in moved for channel in each],
    }
    cases = [
        If(call("==", Name("kind"), kind), tuple(compilation.item(group, None)), group.title)
        for kind, group in enumerate(groups)
    ]
    update = compilation.add(
        "update", "kind, item, lane", "Computes one unit again.", [*cases], "inlined"
    )
    return "tree_solver", {"update": update, "channels": "CHANNELS"}


def _affected(groups: list[Group], channels: list[Channel]) -> list[list[int]]:
    """For each channel, the positions of the units whose values its event may change."""
    changed = {name for channel in channels for name in channel.changes}
    sources: dict[str, set[str]] = {name: {name} for name in changed}
    readers: dict[str, list[int]] = {}
    for position, outline in enumerate(each for group in groups for each in group.outlines):
        reads = set[str]().union(*(sources.get(name, ()) for name in outline.reads))
        sources |= dict.fromkeys(outline.sets, reads)
        for species in reads:
            readers.setdefault(species, []).append(position)
    return [sorted({p for s in each.changes for p in readers.get(s, ())}) for each in channels]
