"""Gillespie's algorithm for a large model in which a jump changes few rates.

One lane at a time computes only those, and keeps the rates in a tree of partial sums.
"""

from collections.abc import Mapping
from itertools import accumulate

from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.nodes import Apply, If, Name, Stage, Statement, call
from popdsl.codegen.numba.arrays import passed_places
from popdsl.codegen.numba.kernels import ITEM, Compilation, Group, Tables
from popdsl.codegen.numba.lanes import needs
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
    if not is_tree_quicker(cost, sum(each.unit.cost for each in units)):
        compilation.tables = Tables()  # these were its first
        compilation.layout.forget_values()
        return None

    affected.append(list(range(len(units))))
    items = [(kind, item) for kind, g in enumerate(groups) for item in range(len(g.outlines))]
    owned = [[places[name].offset for name in each.sets if name in places] for each in units]
    moved = [sorted(channel for at in each for channel in owned[at]) for each in affected]  # type: ignore[type-var]
    compilation.layout.reserve("SCRATCH", _tree_rows)
    compilation.directory |= {
        "FIRST_UPDATE": list(accumulate(map(len, affected), initial=0)),
        "UPDATES": [items[at] for each in affected for at in each],
        "FIRST_MOVED": list(accumulate(map(len, moved), initial=0)),
        "MOVED": [channel for each in moved for channel in each],
    }
    bodies = [(group.title, compilation.item(group, None)) for group in groups]
    return "tree_solver", {"update": _update(compilation, bodies), "channels": "CHANNELS"}


def tree_over_arrays(compilation: Compilation, rates: Stage, otherwise: str) -> Wiring | None:
    """The run decides whether to use it, by the tables that dependencies.py then makes."""
    lowering, layout = compilation.lowering, compilation.layout
    units = compilation.prepared(rates, [])
    read = (used for unit in units for used in needs(unit.statements))
    subscripts = (each for used in read for each in used.arguments if isinstance(each, Apply))
    if not all(each in lowering.fixed_subscripts for each in subscripts):
        return None
    compilation.updated = units
    layout.reserve("SCRATCH", _tree_rows)
    places = layout.places("SIZE") | rate_rows(compilation, compilation.channels)
    places = passed_places(units, places, layout, ())
    bodies = [(u.label, [*u.over.at(ITEM), *compilation.term(u, places, None)]) for u in units]
    return "tree_solver", {"update": _update(compilation, bodies), "otherwise": otherwise}


def is_tree_quicker(cost_of_a_jump: float, cost_of_all: float) -> bool:
    return _SCALAR_COST * cost_of_a_jump + _JUMP_COST <= cost_of_all


def _tree_rows(numbers: Mapping[str, int], width: int) -> int:
    return tree_rows(numbers["CHANNELS"], width)


def _update(compilation: Compilation, bodies: list[tuple[str, list[Statement]]]) -> str:
    cases: list[Statement] = [
        If(call("==", Name("kind"), kind), tuple(body), title)
        for kind, (title, body) in enumerate(bodies)
    ]
    purpose = "Computes one unit again."
    return compilation.add("update", "kind, item, lane", purpose, cases, "inlined")


def _affected(groups: list[Group], channels: list[Channel]) -> list[list[int]]:
    """For each channel, the positions of the units whose values its event may change."""
    changed = {size.name for channel in channels for size in channel.changes}
    sources: dict[str, set[str]] = {name: {name} for name in changed}
    readers: dict[str, list[int]] = {}
    for position, outline in enumerate(each for group in groups for each in group.outlines):
        reads = set[str]().union(*(sources.get(name, ()) for name in outline.reads))
        sources |= dict.fromkeys(outline.sets, reads)
        for species in reads:
            readers.setdefault(species, []).append(position)
    return [sorted({p for s in each.changes for p in readers.get(s.name, ())}) for each in channels]
