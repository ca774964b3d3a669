"""Flows in discrete time. They act together, on the sizes that the species' fields have reached.

The flows out of a species are one multinomial draw, made as a chain of binomials. Each takes from
the individuals that are `left`, with the chance rate/`room`, where the room is the size less the
rates so far.
"""

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import (
    TRUE,
    ZERO,
    Assign,
    Check,
    Draw,
    Expr,
    Stage,
    Statement,
    Unit,
    Var,
    call,
    where,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.model.parts import ROUNDING, Flow

_REACHED = "reached"


def flow_stages(lowering: Lowering, before: str, after: str) -> list[Stage]:
    """From the sizes with one suffix to those with the other."""
    flows = _Flows(lowering)
    opening = [
        Unit(size.name, flows.opening(size, size.own(before)), over)
        for size, over in lowering.sizes.items()
    ]
    for number, flow in enumerate(lowering.model.flows, 1):
        flows.write(flow, Var(f"flow#{number}"))
    closing = [
        Unit(size.name, [Assign(size.own(after), flows.staying(size) + size.own("arrived"))], over)
        for size, over in lowering.sizes.items()
    ]
    return [opening, flows.writer.stage, closing]


class _Flows:
    def __init__(self, lowering: Lowering) -> None:
        self.writer = Writer(lowering, suffix=_REACHED)
        self._lowering, self._plain = lowering, Writer(lowering)
        self._is_drawn = lowering.method != "deterministic" and not lowering.model.has_real_sizes
        self._first_out = {f.taken[0][0].name: f for f in reversed(lowering.model.flows) if f.taken}
        # Without loops each value is set once, so that a large model's units can be reordered.
        self._turns = dict.fromkeys(self._first_out, 0)

    def _state(self, size: Var) -> tuple[Var, Var]:
        turn = self._turns[size.name] or ""
        return size.own(f"room{turn}"), size.own(f"left{turn}")

    def opening(self, size: Var, grown: Var) -> list[Statement]:
        reached = size.own(_REACHED)
        found = [
            Assign(
                reached, grown if size.name in self._lowering.variables else call("max", grown, 0.0)
            ),
            Assign(size.own("arrived"), ZERO),
        ]
        if size.name in self._first_out:
            room, left = self._state(size)
            found += [
                Assign(room, reached),
                *[Assign(left, call("floor", reached))] * self._is_drawn,
            ]
        return [*found]

    def write(self, flow: Flow, rate: Var) -> None:
        writer, count = self.writer, rate.own("count")
        writer.set_apart()
        over, holds = writer.flow_terms(flow)
        stated = where(holds, writer.limited(flow.rate), 0.0)
        fault = self._lowering.fault(flow.label, "flow", flow.origin)
        statements: list[Statement]
        if flow.taken:
            size = self._plain.element(flow.taken[0][0])
            reached = size.own(_REACHED)
            is_sound = (rate >= -ROUNDING * reached) | ((reached <= 0.0) & call("!=", rate, rate))
            checked = Check("provided", (fault, is_sound, where(rate > 0.0, rate, 0.0)))
            statements = [Assign(rate, stated, flow.origin), Assign(rate, checked)]
            statements += self._share(size, rate, count)
        else:
            checked = Check("nonnegative", (fault, TRUE, stated))
            drawn = Draw(count, "poisson", (rate,)) if self._is_drawn else Assign(count, rate)
            statements = [Assign(rate, checked, flow.origin), drawn]
        for element, times in flow.given:
            arrived, gain = self._plain.element(element).own("arrived"), float(times) * count
            statements.append(Assign(arrived, count if times == 1 else gain, operator="+="))
        writer.add(flow.citation, statements, over)

    def _share(self, size: Var, rate: Var, count: Var) -> list[Statement]:
        room, left = self._state(size)
        self._turns[size.name] += not self._lowering.model.has_loops
        later_room, later_left = self._state(size)
        taken = call("lesser", rate, call("greater", room, 0.0))
        if not self._is_drawn:
            return [Assign(count, taken), Assign(later_room, room - rate)]
        return [
            Assign(chance := rate.own("chance"), where(room > 0.0, taken / room, 0.0)),
            Assign(later_room, room - rate),
            Draw(count, "binomial", (left, chance)),
            Assign(later_left, left - count),
        ]

    def staying(self, size: Var) -> Expr:
        reached = size.own(_REACHED)
        if (first := self._first_out.get(size.name)) is None:
            return reached
        room, left = self._state(size)
        fault = self._lowering.fault(size.name, "outflows", first.origin)
        fraction = reached - call("floor", reached)
        stay = left + fraction if self._is_drawn else where(room > 1e-14 * reached, room, 0.0)
        return Check("provided", (fault, call("not", room < -ROUNDING * reached), stay))
