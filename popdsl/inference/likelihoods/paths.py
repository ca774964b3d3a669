"""The noise-free path at the census's times, for many sets of values at once in vector lanes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from popdsl.model.counters import tallies
from popdsl.model.model import Model
from popdsl.model.parts import BEGIN
from popdsl.runtime import rows
from popdsl.runtime.program import Settings
from popdsl.runtime.system import Endings, System
from popdsl.simulation.execution.failures import failure
from popdsl.simulation.plan import make_plan


class Accuracy(NamedTuple):
    """How hard the ODE solver works. A count bounds it, so a busy machine gives the same fit."""

    tolerance: float = 1e-11  # differences of paths must keep five digits
    most_steps: float = 2e6
    stiff: bool = True  # wild trial values are often stiff, and not worth compiling that solver for


class Paths:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._plan = make_plan(model, "deterministic", until=model.first_time + 1, every=1)
        self.columns = self._plan.columns
        self.tallies = tallies(model)

    def at(
        self, varied: Mapping[str, np.ndarray], times: np.ndarray, accuracy: Accuracy
    ) -> np.ndarray:
        """[point, time, column] from initial values at `times[0]`; NaN where the model fails."""
        values = self._plan.model.unchecked_values(self._with_begin(varied, times))
        count = max(map(np.size, varied.values()))
        shared = self._plan.program.shared_parameters  # a large model's lanes cannot differ in them
        if count > 1 and any(np.ndim(values[name]) for name in shared):
            alone = ({name: x[[i]] for name, x in varied.items()} for i in range(count))
            return np.concatenate([self.at(each, times, accuracy) for each in alone])
        sound = np.ones(count, bool)
        for name, value in values.items():
            sound &= np.isfinite(value) & ((value >= 0) | (name not in self.model.species))
        paths = np.full((count, len(times), len(self.columns)), np.nan)
        if sound.any():
            values = {name: x[sound] if np.ndim(x) else x for name, x in values.items()}
            states, endings = self._run(values, times, accuracy)
            finished = (endings.faults == 0) & (
                endings.row(rows.TIME) >= times[-1] - 1e-9 * (times[-1] - times[0])
            )
            paths[sound] = np.where(finished, states, np.nan).transpose(2, 0, 1)
        return paths

    def explain(self, varied: Mapping[str, np.ndarray], times: np.ndarray) -> None:
        """Raises the error, if there is one, that stops the model at this one point."""
        values = self._plan.model.values(self._with_begin(varied, times))
        _, endings = self._run(values, times, Accuracy())
        if endings.faults[0]:
            raise failure(self._plan, endings, 0, 0)

    def _with_begin(self, varied: Mapping[str, Any], times: np.ndarray) -> Mapping[str, Any]:
        return {**varied, BEGIN.name: times[0]} if self.model.reads_begin else varied

    def _run(
        self, values: Mapping[str, Any], times: np.ndarray, accuracy: Accuracy
    ) -> tuple[np.ndarray, Endings]:
        program, count = self._plan.program, max(map(np.size, values.values()))
        filling = program.fill({name: np.ravel(x)[0] for name, x in values.items()})
        settings = Settings(times, **accuracy._asdict())
        states, _, endings = System(program, values, settings, range(count), filling=filling).run()
        return states, endings
