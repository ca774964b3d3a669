"""Rates that depend on t, in Gillespie's algorithm.

Jumps are proposed at a rate that bounds the true one over a window of time, and thinned (Lewis and
Shedler 1979). The bound comes from interval arithmetic.
"""

from functools import partial

from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.codegen.rates import rate_steps
from popdsl.codegen.rolling import Units
from popdsl.codegen.windows import Window
from popdsl.model.parts import Flow, Species
from popdsl.model.singularities import with_limits


def propose(function: Function) -> None:
    """From `.wait`: the candidate's time `.later`, the `.bound`, and the `.room` in the window."""
    loop = function.loop("a candidate jump")
    now = loop.use("t")
    limit = loop.define(".limit", f"smaller({now} + block[STEP, lane], block[BARRIER, lane])")
    loop.define(".room", f"smaller(block[STEP, lane], block[BARRIER, lane] - {now})")
    if function.layout.is_large:
        total = f"block[{_bound_by_units(function, loop)}, lane]"
        loop = function.loop()
    else:
        window = Window(loop, now, limit)
        total = " + ".join(_bound(loop, window, part) for part in _parts(function.layout)) or "0.0"
    bound = loop.define(".bound", f"adapt_window(block, lane, {total})")
    # At least one float on, or time would stall where no bound exists, as for sin(t - 1)/(t - 1).
    wait = f"greater({loop.use('.wait')}/{bound}, 2e-16*{loop.use('t')})"
    loop.define(".later", f"lesser({now} + {wait}, {loop.use('.limit')})")


def _parts(layout: Layout) -> list[Species | Flow]:
    return [*(each for each in layout.model.populations if each.has_split), *layout.model.flows]


def _bound(loop: Scope, window: Window, part: Species | Flow) -> str:
    if isinstance(part, Flow):
        highest = window.highest(with_limits(loop.layout.model, part.rate))
        reactants = "*".join(loop.use(name) for name, _ in part.reactants) or "1.0"
        return f"total_rate(smaller({reactants}, 1.0), larger({highest}, 0.0))"
    for step in rate_steps(loop.layout, part, ("birth", "death")):
        window.assign(step)
    return " + ".join(
        f"total_rate({loop.use(part.name)}, larger({window.highest(part.own(field))}, 0.0))"
        for field in ("birth", "death")
    )


def _bound_by_units(function: Function, opening: Scope) -> str:
    """Returns the row in which the bounds are added up."""
    total, limit = function.spare_row(), function.saved_row(".limit")
    opening.add(f"block[{total}, lane] = 0.0")

    def write(part: Species | Flow, unit: Function) -> None:
        unit.places[".limit"] = limit
        loop = unit.loop()
        window = Window(loop, loop.use("t"), loop.use(".limit"))
        loop.add(f"block[{total}, lane] += {_bound(loop, window, part)}")

    units = Units(function.layout)
    for part in _parts(function.layout):
        units.add(part.citation, partial(write, part))
    units.write(function)
    return total
