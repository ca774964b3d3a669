"""What `--stop-on-extinction` and `extinction --of` watch. language/watch.py reads it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.delays import pushed_down
from popdsl.model.expressions import symbol
from popdsl.model.indices import Numbers
from popdsl.model.model import Model
from popdsl.model.parts import Definition, Event


@dataclass(frozen=True)
class Watch:
    """Either the first loss of one of some species, or the first time that a condition holds.

    A loss is a fall to zero, but a condition may hold from the beginning. Both are looked at once
    the events of that moment have fired.
    """

    text: str = ""  # `all` or the condition, as it was given; empty for a loss
    species: tuple[str, ...] = ()  # those to lose; or those that a condition says are all zero
    condition: sympy.Basic | None = None  # in the terms of the model as declared, with its loops
    origin: Origin | None = None
    lags: tuple[Definition, ...] = ()  # of the delays in the condition
    members: tuple[Definition, ...] = ()  # of indices with gaps, where only the condition uses them

    @property
    def option(self) -> str | list[str]:
        """What reads as this watch again."""
        return self.text or list(self.species)

    @property
    def is_compiled(self) -> bool:
        """Whether a run needs code for it. Any run notices species that reach zero."""
        return not self.species

    @cached_property
    def _levels(self) -> dict[sympy.Basic, sympy.Symbol]:
        """A parameter for each comparison with a number, so that one module serves all numbers."""
        tests = (test for test in comparisons(self.condition) if test.rhs.is_number)
        return {test: symbol(f"stop.{n}") for n, test in enumerate(dict.fromkeys(tests), 1)}

    @property
    def values(self) -> dict[str, object]:
        """What a model needs beside its own values, once it is `stopping`."""
        found = {level.name: np.float64(test.rhs) for test, level in self._levels.items()}
        tables = ((each.name, each.expression) for each in self.members)
        return found | {name: table.values for name, table in tables if isinstance(table, Numbers)}

    def stopping(self, model: Model) -> Model:
        """The model whose last event is the condition. It is written out if `model` is."""
        assert self.condition is not None and self.origin
        tests = {t: t.func(t.lhs, level, evaluate=False) for t, level in self._levels.items()}
        levels = (Definition(n.name, sympy.S.Zero, self.origin) for n in self._levels.values())
        stopping = self._added(model.indexed or model, self.condition.xreplace(tests), *levels)
        return stopping.written_out(model.varied) if model.indexed else stopping

    def written_out(self, model: Model) -> sympy.Basic:
        """The condition in the scalars of `model.written_out()`, with no `let` left in it."""
        written = self._added(model.indexed or model, self.condition).written_out(model.varied)
        return written.inline(written.events[-1].trigger)

    def _added(self, model: Model, condition: sympy.Basic, *levels: Definition) -> Model:
        assert self.origin
        axes = {each.name: (each.loops[0].index,) for each in self.members}
        added = replace(
            model,
            constants=(*self.members, *levels, *model.constants),
            events=(*model.events, Event("when", condition, (), self.origin, stops=True)),
            lags=(*model.lags, *self.lags),
            shapes=replace(model.shapes, axes={**model.shapes.axes, **axes}),
        )
        return pushed_down(added) if self.lags else added


def comparisons(condition: sympy.Basic) -> list[sympy.Basic]:
    """Those that `and`, `or` and `not` join."""
    if isinstance(condition, sympy.And | sympy.Or | sympy.Not):
        return [test for part in condition.args for test in comparisons(part)]
    return [condition] if condition.is_Relational else []


def by_array(model: Model, species: Iterable[str]) -> Iterator[str]:
    """The same species, with a whole array under its own name."""
    chosen = set(species)
    for declared in (model.indexed or model).populations:
        elements = model.shapes.elements(declared.name)
        own = [name for name in elements if name in chosen]
        yield from [declared.name] if len(own) == len(elements) else own


def nearly_gone(model: Model, groups: Iterable[Sequence[str]]) -> str:
    """A condition that stands for the loss of one of these groups, where sizes are not whole.

    It is a total below 1, or below a hundredth of a start that is no more than that.
    """
    starts, tests = model.starts, []
    for group in groups:
        if start := sum(starts[name] for name in group):
            terms = (f"sum({n})" if model.shapes.axes.get(n) else n for n in by_array(model, group))
            tests.append(f"{' + '.join(terms)} < {1 if start > 1 else start / 100:.2g}")
    return " or ".join(tests)
