"""The equilibrium whose R0 is the R0 of the model."""

from collections.abc import Mapping, Sequence

from popdsl.analysis.reproduction.next_generation import Group
from popdsl.analysis.results import Analysis, Equilibrium, resident_modes


def spreading(equilibrium: Equilibrium) -> list[Group]:
    """The groups that convert others; or else those with several stages that flows renew."""
    groups = equilibrium.groups
    return [g for g in groups if g.converts] or [
        g for g in groups if g.by_flows and len(g.members) > 1
    ]


def may_be_predation(analysis: Analysis, free: Equilibrium) -> bool:
    """Whether all that spreads is single classes that only die, on hosts that renew themselves."""
    groups = spreading(free)
    names = {name.partition("[")[0] for group in groups for name in group.members}
    moves = (flow for flow in analysis.model.flows if flow.given)
    passed_on = {each.name.partition("[")[0] for flow in moves for each, _ in flow.taken}
    has_no_inflow = any(not each.present for each in analysis.equilibria)
    is_simple = all(len(group.members) == 1 for group in groups) and names.isdisjoint(passed_on)
    return is_simple and has_no_inflow and not (analysis.conserved or free.continuum)


def largest_reproduction_number(analysis: Analysis) -> float | None:
    """Of the groups that spread, at the disease-free state."""
    if (place := disease_free(analysis.equilibria, analysis.model.starts)) is None:
        return None
    return max(group.number or 0 for group in spreading(analysis.equilibria[place]))


def disease_free(found: Sequence[Equilibrium], starts: Mapping[str, float]) -> int | None:
    """The place of the one that lacks all such groups. Of several, that nearest to the start."""
    groups = [group for equilibrium in found for group in spreading(equilibrium)]
    groups = [group for group in groups if group.converts] or groups
    infected = {name for group in groups for name in group.members}

    def remoteness(place: int) -> tuple[bool, int, float]:
        state, modes = found[place].state, resident_modes(found[place])
        return (
            modes is None or modes.stability == "unstable",
            sum(not starts[name] for name in found[place].present),
            sum(abs(state[name] - start) for name, start in starts.items()),
        )

    free = (
        place
        for place, e in enumerate(found)
        if infected.isdisjoint(e.present) and any(group in groups for group in spreading(e))
    )
    return min(free, key=remoteness, default=None)
