"""The noise-free path at the census's times, for many sets of values at once in vector lanes."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from popdsl.codegen.generate import compiled
from popdsl.model.counters import tallies
from popdsl.model.indices import Reduced, parts_of
from popdsl.model.model import Model
from popdsl.model.parts import BEGIN
from popdsl.model.values import as_arrays
from popdsl.model.written_out import expressions
from popdsl.runtime import rows
from popdsl.runtime.program import Program, Settings
from popdsl.runtime.system import Endings, System
from popdsl.simulation.execution.failures import failure
from popdsl.simulation.plan import make_plan

_MOST_OWN = 20_000  # values of parameters that each lane may have to itself
_VALUES_AT_ONCE = 2**22
_BATCH = 8  # the block is as wide as for so many points, always, since each width is compiled anew


class Accuracy(NamedTuple):
    """How hard the ODE solver works. A count bounds it, so a busy machine gives the same fit."""

    tolerance: float = 1e-11  # differences of paths must keep five digits
    most_steps: float = 2e6
    stiff: bool = True  # wild trial values are often stiff, and not worth compiling that solver for


class Paths:
    def __init__(self, model: Model, free: Collection[str]) -> None:
        self.model = model = model.with_detached(free)
        self._plan = make_plan(
            model, "deterministic", until=model.first_time + 1, every=1, checks_inputs=False
        )
        self.columns = self._plan.columns
        self.tallies, own = tallies(model), _own_parameters(self._plan.model, free)
        self._program = compiled(model, "deterministic", own) if own else self._plan.program
        model = self._plan.model
        changing = model.changing_parameters(name.partition("[")[0] for name in free)
        elements = sum(map(model.shapes.size, changing)) + len(model.states)
        self._at_once = max(_VALUES_AT_ONCE // elements, 1)

    def at(
        self, varied: Mapping[str, np.ndarray], times: np.ndarray, accuracy: Accuracy
    ) -> np.ndarray:
        """[point, time, column] from initial values at `times[0]`; NaN where the model fails."""
        model, count = self._plan.model, max(map(np.size, varied.values()))
        if count > self._at_once:
            return self._in_batches(varied, times, accuracy, self._at_once)
        values = model.unchecked_values(self._with_begin(varied, times))
        varying = {name for name, value in values.items() if model.varies(name, value)}
        if count > 1 and varying.intersection(self._program.shared_parameters):
            return self._in_batches(varied, times, accuracy, 1)  # lanes cannot differ in those
        sound = np.ones(count, bool)
        species = {each.name for each in model.populations if not each.is_variable}
        for name, value in values.items():
            is_valid = np.isfinite(value) & ((value >= 0) | (name not in species))
            sound &= is_valid.all(axis=0) if name in model.shapes.axes else is_valid
        for lag in model.lags:
            lengths = as_arrays(model, values).whole(lag.expression, lag.loops)
            sound &= (lengths >= 0).all(axis=0) if lag.loops else lengths >= 0
        paths = np.full((count, len(times), len(self.columns)), np.nan)
        if sound.any():
            values |= {name: values[name][..., sound] for name in varying}
            states, endings = self._run(self._program, values, int(sound.sum()), times, accuracy)
            finished = (endings.faults == 0) & (
                endings.row(rows.TIME) >= times[-1] - 1e-9 * (times[-1] - times[0])
            )
            paths[sound] = np.where(finished, states, np.nan).transpose(2, 0, 1)
        return paths

    def _in_batches(
        self, varied: Mapping[str, np.ndarray], times: np.ndarray, accuracy: Accuracy, size: int
    ) -> np.ndarray:
        firsts = range(0, max(map(np.size, varied.values())), size)
        batches = ({name: x[at : at + size] for name, x in varied.items()} for at in firsts)
        return np.concatenate([self.at(each, times, accuracy) for each in batches])

    def explain(self, varied: Mapping[str, np.ndarray], times: np.ndarray) -> None:
        """Raises the error, if there is one, that stops the model at this one point."""
        values = self._plan.model.values(self._with_begin(varied, times))
        _, endings = self._run(self._plan.program, values, 1, times, Accuracy())
        if endings.faults[0]:
            raise failure(self._plan, endings, 0, 0)

    def _with_begin(self, varied: Mapping[str, Any], times: np.ndarray) -> Mapping[str, Any]:
        return {**varied, BEGIN.name: times[0]} if self.model.reads_begin else varied

    def _run(
        self,
        program: Program,
        values: Mapping[str, Any],
        count: int,
        times: np.ndarray,
        accuracy: Accuracy,
    ) -> tuple[np.ndarray, Endings]:
        varies = self._plan.model.varies
        first = {name: x[..., 0][()] if varies(name, x) else x for name, x in values.items()}
        filling = program.fill(first, _BATCH)
        settings = Settings(times, **accuracy._asdict())
        states, _, endings = System(program, values, settings, range(count), filling=filling).run()
        return states, endings


def _own_parameters(model: Model, free: Iterable[str]) -> frozenset[str]:
    """Those of a model with loops in which its lanes may differ, if that saves time."""
    if not model.has_loops:
        return frozenset()
    changing = model.changing_parameters(name.partition("[")[0] for name in free)
    # A `where` or a subscript that differs among lanes would have to be worked out in every step.
    deciding = [bound.position for bound in model.bounds]
    for expression, domain, _ in expressions(model):
        deciding += [domain.where, *(each.where for each in parts_of(expression, Reduced))]
    decides = any(used.name in changing for each in deciding for used in each.free_symbols)
    return frozenset() if decides or sum(map(model.shapes.size, changing)) > _MOST_OWN else changing
