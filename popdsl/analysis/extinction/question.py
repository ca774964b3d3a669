"""The question put to the solver: a model, a method, and the event that ends the chain."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.model.expressions import symbol
from popdsl.model.feeding import only_accumulates
from popdsl.model.methods import whole_species, whole_starts
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.populations import populations


@dataclass(frozen=True)
class Question:
    """The event is that all the species of some group fall to zero, or that the condition holds."""

    model: Model
    method: str
    option: str  # what `simulate --stop-on-extinction` would take for the same event, if anything
    groups: tuple[tuple[str, ...], ...] = ()
    condition: sympy.Basic = sympy.false
    is_default: bool = False  # no event was named, so whole populations are what is meant

    def about_populations(self, varied: Iterable[str] = ()) -> "Question | None":
        """None if an event was named, or no population has several stages or patches."""
        if not self.is_default:
            return None
        model = self.model
        groups = tuple(populations(model.indexed or model, varied=varied).named(model.species))
        if len(groups) == len(model.species):
            return None
        option = "all" if len(groups) == 1 and "all" not in model.species else ""
        return replace(self, groups=groups, option=option, is_default=False)

    @cached_property
    def values(self) -> dict[str, Any]:
        values = self.model.values()
        return values | whole_starts(self.model, self.method, values)

    def values_at(self, sizes: np.ndarray) -> dict[str, Any]:
        """`sizes` is [state, species]."""
        return self.values | dict(zip(self.model.states, sizes.T, strict=True))

    @cached_property
    def start(self) -> np.ndarray:
        return np.array([self.values[name] for name in self.model.states], dtype=float)

    @cached_property
    def members(self) -> np.ndarray:
        """[group, species]"""
        names = self.model.states
        return np.array([np.isin(names, g) for g in self.groups], bool).reshape(-1, len(names))

    @cached_property
    def is_watched(self) -> np.ndarray:
        tested = [each.name for each in self.condition.free_symbols]
        return self.members.any(axis=0) | np.isin(self.model.states, tested)

    @cached_property
    def is_watched_alone(self) -> np.ndarray:
        return np.asarray(self.members[self.members.sum(axis=1) == 1].any(axis=0))

    @cached_property
    def late_groups(self) -> np.ndarray:
        """Those that are absent at the start, and so are lost only once they have arrived."""
        return self.members[self.members @ self.start == 0]

    @cached_property
    def varies(self) -> np.ndarray:
        """False for a species that nothing changes, or that starts at zero and is never fed."""
        stepped = {species.name for species in self.model.populations if species.stated("next")}
        whole = whole_species(self.model, self.method) | stepped
        fed = {s.name for f in self.model.flows for s, change in f.changes.items() if change > 0}
        names = self.model.states
        return np.array([n in whole and (n in fed | stepped or self.values[n] > 0) for n in names])

    @property
    def has_fields(self) -> bool:
        return any(species.fields for species in self.model.populations)

    @property
    def lowest(self) -> np.ndarray:
        """No species is smaller before the event."""
        return np.where(self.varies, self.is_watched_alone & (self.start > 0), self.start)

    def holds(self, sizes: np.ndarray) -> np.ndarray:
        """Whether the event has happened in each state, however that was reached."""
        known = {symbol(name): value for name, value in self.values_at(sizes).items()}
        present = self.members[self.members @ self.start > 0]
        return (sizes @ present.T == 0).any(axis=1) | evaluate(self.condition, known)

    def ends(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Whether each move brings the event about."""
        falls = (sources @ self.late_groups.T > 0) & (targets @ self.late_groups.T == 0)
        return self.holds(targets) | falls.any(axis=1)

    @cached_property
    def may_come_and_go(self) -> np.ndarray:
        """The species that start at zero, and may be back there before the event."""
        model, tallies = self.model, only_accumulates(self.model)
        falls = [
            s.name not in tallies
            and (bool(s.fields) or any(f.changes.get(s.symbol, 0) < 0 for f in model.flows))
            for s in model.populations
        ]
        return self.varies & (self.start == 0) & ~self.is_watched_alone & falls

    def lost(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """[move, species]: those that count as lost, if the move is the last.

        A state does not tell whether a species that is zero ever arrived, so one that may have
        come and gone counts. No member of a group that has yet to arrive can have done so.
        """
        awaited = (sources @ self.late_groups.T == 0) @ self.late_groups
        return (targets == 0) & ((sources > 0) | (self.start > 0) | self.may_come_and_go & ~awaited)

    def may_return(self, group: tuple[str, ...]) -> bool:
        """Whether a flow or a `next` may bring it back from zero."""
        model, gains = self.model.noiseless, []
        state = {each.symbol: model.exact_values[each.symbol] for each in model.constants}
        for species in (each for each in model.populations if each.name in group):
            gains += [flow.rate for flow in model.flows if flow.changes.get(species.symbol, 0) > 0]
            gains += [field.expression for field in species.fields if field.name == "next"]
            state[species.symbol] = sympy.S.Zero
        return any(bind(model.inline(gain), state) not in (0, sympy.nan) for gain in gains)
