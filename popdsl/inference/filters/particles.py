"""Particles between two visits: those that a forecast starts from, and perturbed ones."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from popdsl.model.model import Model
from popdsl.runtime.filtering.memory import CONDITIONAL
from popdsl.runtime.filtering.swarm import Swarm
from popdsl.runtime.program import Program
from popdsl.runtime.rows import SIZE
from popdsl.runtime.system import System


@dataclass(frozen=True, eq=False)
class Particles:
    """They have equal weights, and relatives lie side by side."""

    time: float
    sizes: np.ndarray  # [state, particle]
    hidden: dict[str, np.ndarray]  # lag states, and the parameters that events set, by element
    held: np.ndarray  # [`when`, particle]
    pasts: np.ndarray  # [particle, cell]
    named_rows: dict[str, int]  # of the program that kept those pasts

    @classmethod
    def of(cls, swarm: Swarm, model: Model) -> "Particles":
        program: Program = swarm.design.program
        named, whens = program.named_rows, sum(event.kind == "when" for event in model.events)
        hidden = program.elements(*program.lags, *sorted(model.changing_parameters()))
        return cls(
            time=float(swarm.shared.times[swarm.visit]),
            sizes=swarm.read(SIZE, len(model.states)),
            hidden={name: swarm.read(named[name], 1)[0] for name in hidden},
            held=swarm.read(program.kept_rows - program.conditions, whens),
            pasts=swarm.pasts(),
            named_rows=named,
        )

    def start(self, system: System, chosen: np.ndarray) -> None:
        """Makes each replicate of a System that begins at `time` a copy of a chosen particle."""
        values = dict(zip(system.program.states, self.sizes, strict=False)) | self.hidden
        values = {name: each[chosen] for name, each in values.items()}
        system.adopt(values, self.held[:, chosen], self.pasts[chosen], self.named_rows)


class PerturbedSwarm:
    """The particles of one series, each with parameters of its own that may be set at any visit."""

    def __init__(self, swarm: Swarm, model: Model, perturbed: Set[str]) -> None:
        self._swarm, self._model, program = swarm, model, swarm.design.program
        assigned = {change.name for event in model.events for change in event.assignments}
        places = {
            name: (program.named_rows[elements[0]], len(elements))
            for name in sorted(perturbed)
            if (elements := program.elements(name))
        }
        self._assigned = {name: place for name, place in places.items() if name in assigned}
        self._places = {name: place for name, place in places.items() if name not in assigned}

    def set(self, values: Mapping[str, Any]) -> None:
        """Derived parameters follow. One that an event assigns is a state, and stays."""
        model, swarm, values = self._model, self._swarm, dict(values)
        for name, (row, count) in self._assigned.items():
            elements = model.shapes.elements(name)
            values.update(zip(elements, swarm.read(row, count), strict=True))
        if self._assigned or model.has_loops or not self._places.keys() <= values.keys():
            values = model.unchecked_values(values)
        places = self._places.items()
        swarm.write({row: np.reshape(values[name], (count, -1)) for name, (row, count) in places})

    def advance(self) -> tuple[float, np.ndarray]:
        """Moves, weighs and resamples. Returns the visit's log-likelihood, and the ancestors.

        If no particle can explain the counts, each stays in its place.
        """
        swarm = self._swarm
        swarm.run_to(swarm.visit + 1)
        return float(swarm.shared.visits[swarm.visit - 1, CONDITIONAL]), swarm.ancestors.copy()
