"""Trial runs of the diffusion, which see what each event leaves behind, however briefly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from popdsl.codegen.generate import compiled
from popdsl.core.sweeps import Grid
from popdsl.model.expressions import TIME
from popdsl.model.model import Model
from popdsl.model.parts import Definition, Event
from popdsl.model.written_out import expressions, term_count
from popdsl.runtime.program import Settings
from popdsl.runtime.system import System

CELLS = 4000  # of a path that is looked at
_POINTS = 5
_REPLICATES, _REPLICATES_WITH_WHEN = 4, 16  # a threshold may be reached in only some
_WORK = 2e6  # steps times species; a longer run is piloted only so far
_MOST_TESTS_ON_TIME = 16
_MOST_WRITTEN = 3000  # terms

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Trial:
    """`sizes` and `fired` are [name, path, time]. The first path has no noise."""

    settings: Settings
    sizes: np.ndarray
    values: Values  # with a [path, time] array for each parameter that events change
    fired: np.ndarray  # the time at which each event last did, the spec's own coming first
    is_regular: np.ndarray  # for each time: it was not chosen for following an event


class Pilot:
    def __init__(self, model: Model, until: float) -> None:
        self.model, self.until = model, until
        self._changing = [] if model.has_loops else sorted(model.changing_parameters())
        recording, self._clocks = (
            (model, []) if model.has_loops else _recording(model, self._changing)
        )
        self._program = compiled(recording, "normal")
        self._terms = term_count(model) if model.has_loops else len(model.states)

    def points(self, grid: Grid) -> Iterator[Values]:
        """The values at the ends and some inner points of a sweep."""
        values = self.model.values(grid.columns)
        for point in np.unique(np.linspace(0, grid.size - 1, _POINTS).astype(int)):
            yield {
                name: x[..., point][()] if self.model.varies(name, x) else x
                for name, x in values.items()
            }

    def trial(self, values: Values, dt: float) -> Trial:
        """Looks at even times, at early ones, and just after the events."""
        begin, count = self.model.first_time, len(self.model.states)
        length = min(self.until - begin, dt * max(_WORK / self._terms, min(1e3, 2e7 / self._terms)))
        looks = max(CELLS // count, 50)
        shares = np.union1d(np.linspace(0, 1, looks), np.geomspace(dt / length, 1, looks // 8))
        times = np.unique(begin + length * shares)
        trial = self._trial(values, Settings(times, dt=dt), times)
        if not self._clocks:
            return trial
        most = max(looks // len(self._clocks), 4)
        moments = [_some(np.unique(each[each >= begin]), most) for each in trial.fired]
        after = np.minimum(np.concatenate(moments) + 1e-6 * dt, times[-1])
        return self._trial(values, Settings(np.union1d(times, after), dt=dt), times)

    def paths(self, values: Values, settings: Settings, replicates: int) -> np.ndarray:
        """The sizes, the changing parameters and the events' times, as [name, path, time]."""
        values = {**values, **dict.fromkeys(self._clocks, self.model.first_time - 1)}
        system = System(self._program, values, replace(settings, halts=False), range(replicates))
        wanted = len(self.model.states) + len(self._changing) + len(self._clocks)
        return system.run().states[:, :wanted].transpose(1, 2, 0)

    def _trial(self, values: Values, settings: Settings, regular: np.ndarray) -> Trial:
        has_when = any(event.kind == "when" for event in self.model.events)
        quiet = self.paths(values, replace(settings, noise=0.0), 1)
        noisy = self.paths(values, settings, _REPLICATES_WITH_WHEN if has_when else _REPLICATES)
        ends = np.cumsum([len(self.model.states), len(self._changing)])
        sizes, changed, fired = np.split(np.concatenate([quiet, noisy], axis=1), ends)
        changes = dict(zip(self._changing, changed, strict=True))
        return Trial(
            settings, sizes, {**values, **changes}, fired, np.isin(settings.times, regular)
        )


def as_piloted(model: Model, grid: Grid) -> Model:
    """Only in a model without loops can a pilot see each event and each switch."""
    if not model.has_loops or term_count(model) > _MOST_WRITTEN:
        return model
    formulas = [each for each, _, _ in expressions(model)]
    has_switch = any(TIME in f.free_symbols for f in formulas) and any(
        f.has(sympy.Rel) for f in formulas
    )
    return model.written_out(grid.axes) if model.events or has_switch else model


def _recording(model: Model, changing: list[str]) -> tuple[Model, list[str]]:
    """The model with the changing parameters as outputs, and a clock that each event sets."""
    events = [*model.events, *_switches(model)]
    if not events:
        return model, []  # which shares the compiled code of the run itself
    clocks = [Definition(f"fired.{n}", TIME, event.origin) for n, event in enumerate(events)]
    shown = [*(model.formulas[name] for name in changing), *clocks]
    outputs = [Definition(f"{each.name}.now", each.symbol, each.origin) for each in shown]
    recording = replace(
        model,
        constants=(*(replace(each, expression=sympy.S.Zero) for each in clocks), *model.constants),
        lets=(*model.lets, *outputs),
        shown=tuple(output.name for output in outputs),
        events=tuple(
            replace(event, assignments=(*event.assignments, clock))
            for event, clock in zip(events, clocks, strict=True)
        ),
    )
    return recording, [clock.name for clock in clocks]


def _switches(model: Model) -> list[Event]:
    """Events that do nothing, where a test on t in a rate changes its answer."""
    rates = [(field.expression, field.origin) for s in model.populations for field in s.fields]
    rates += [(flow.rate, flow.origin) for flow in model.flows]
    rates += [(let.expression, let.origin) for let in model.lets if let.name not in model.outputs]
    tests = {
        test: origin
        for rate, origin in rates
        for test in sorted(rate.atoms(sympy.Rel), key=sympy.default_sort_key)
        if model.inline(test).has(TIME)
        and not model.inline(test).has(*model.places, *model.draws_by_symbol)
    }
    if len(tests) > _MOST_TESTS_ON_TIME:
        return []
    return [Event("when", way, (), at) for test, at in tests.items() for way in (test, ~test)]


def _some(times: np.ndarray, most: int) -> np.ndarray:
    return times[:: len(times) // most + 1]
