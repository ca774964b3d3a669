"""Bounds over a window of time, and from them the next time at which something switches."""

import sympy

from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.codegen.spans import span_code
from popdsl.model.expressions import TIME
from popdsl.model.vital import Step

_NEXT_SWITCH = '''\
@compiled
def next_switch(block, lane, time, limit):
    """The first time before the limit at which a test on t changes its answer."""
    reach = limit - time
    while time < limit:
        later = smaller(time + reach, limit)
        if not may_switch(block, lane, time, later):
            time, reach = later, 2.0*reach
        elif time < time + 0.5*(later - time) < later:
            reach = 0.5*(later - time)
        else:
            endless(block, lane, False, block[DURATION])  # the bounds may never decide a test
            block[SWITCH, lane] = later if later < limit else -math.inf
            return later
    return limit'''


class Window:
    """Writes the spans of expressions while t runs from `start` to `end` and sizes stand still."""

    def __init__(self, scope: Scope, start: str, end: str) -> None:
        self._scope = scope
        self._spans = {TIME: scope.define(".window", f"({start}, {end})")}

    def span(self, expression: sympy.Basic) -> str:
        layout = self._scope.layout
        for name in sorted(expression.free_symbols & layout.timed - set(self._spans), key=str):
            if name not in self._spans:
                self.assign(Step(name, layout.lets[name].expression, layout.lets[name].origin))
        return span_code(expression, self._spans, self._scope.code)

    def highest(self, expression: sympy.Basic) -> str:
        return (
            f"{self.span(expression)}[1]"
            if self._varies(expression)
            else self._scope.code(expression)
        )

    def assign(self, step: Step) -> None:
        if self._varies(step.expression):
            code = self.span(step.expression)
            self._spans[step.symbol] = self._scope.define(f"{step.symbol}.span", code, step.source)
        else:
            self._scope.assign(step)

    def _varies(self, expression: sympy.Basic) -> bool:
        return bool(expression.free_symbols & {*self._spans, *self._scope.layout.timed})


def switches(layout: Layout) -> list[sympy.Basic]:
    """The comparisons and floors that change with t, at which a move must stop.

    Gillespie's algorithm thins its rates, so only its `when`s count. The other methods look at
    the sizes after every step, so only what does not depend on the sizes counts.
    """
    model = layout.model
    watched = [event.trigger for event in model.events if event.kind == "when"]
    if layout.method != "exact":
        watched += layout.pace
    found = set()
    for expression in watched:
        if layout.timed & expression.free_symbols:
            found |= model.inline(expression).atoms(sympy.Rel, sympy.floor, sympy.ceiling)
    timed = [test for test in found if test.has(TIME)]
    if layout.method != "exact":
        timed = [test for test in timed if not test.has(*layout.species)]
    return sorted(timed, key=sympy.default_sort_key)


def switch_functions(layout: Layout) -> list[str]:
    if layout.model.discrete or not (tests := switches(layout)):
        return []
    purpose = "Whether a test on t may change its answer between these times."
    function = Function(layout, "may_switch(block, lane, first, last)", purpose)
    scope = function.scope()
    window = Window(scope, "first", "last")
    result = scope.define(".switches", " | ".join(f"varies({window.span(t)})" for t in tests))
    scope.add(f"return {result}")
    return [function.render(), _NEXT_SWITCH]
