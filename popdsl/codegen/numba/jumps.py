"""Gillespie's direct method. How the next event is found depends on the size and form of the model.

Where a rate depends on t, jumps are proposed at a rate that bounds the true one over a window of
time, and thinned (Lewis and Shedler 1979). The bound comes from interval arithmetic.
"""

from itertools import pairwise

from popdsl.codegen.ir.channels import Channel, write_channels
from popdsl.codegen.ir.events import when_events
from popdsl.codegen.ir.intervals import Window
from popdsl.codegen.ir.lowering import NOW, Lowering
from popdsl.codegen.ir.nodes import (
    ZERO,
    Assign,
    Const,
    Expr,
    Name,
    Return,
    Stage,
    Type,
    Unit,
    Var,
    call,
    joined,
    where,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.codegen.numba.affine import table_jump
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.layout import BLOCK, LANE, Place
from popdsl.codegen.numba.leeway import leeway
from popdsl.codegen.numba.methods import Wiring, rate_rows, with_moves
from popdsl.codegen.numba.networks import tree_jump, tree_over_arrays
from popdsl.codegen.numba.rows import UNIFORM

_WAIT, _POSITION, _LIMIT, _ROOM, _LATER, _TOTAL, _PICKED = map(
    Var, (".wait", ".position", ".limit", ".room", ".later", ".total", ".picked")
)
_BARRIER, _WINDOW = Place("BARRIER").element, Place("STEP").element
_PURPOSE = "One jump, or a move to the barrier."


def gillespie(compilation: Compilation) -> Wiring:
    lowering, layout = compilation.lowering, compilation.layout
    layout.reserve("CLOCK", 1)
    layout.reserve("TRIAL", layout.species)
    thins, watches = lowering.follows_clock, _watches(compilation)
    is_free = compilation.is_large and not thins and not watches  # to skip work between jumps
    if is_free and (wiring := table_jump(compilation)):
        return wiring
    writer = Writer(lowering, _LATER if thins else NOW)
    channels = write_channels(writer)
    if is_free and (wiring := tree_jump(compilation, writer.stage, channels)):
        return wiring

    before = [_random_numbers(), *(_proposal(lowering) if thins else [])]
    if compilation.is_large or compilation.model.has_loops:
        jump = _by_search(compilation, before, writer.stage, channels)
        may_skip = compilation.model.has_loops and not thins and not watches
        wiring = tree_over_arrays(compilation, writer.stage, jump) if may_skip else None
        return wiring or ("jump_solver", {"jump": jump})
    stages = [*before, writer.stage + _by_stack(lowering, channels)]
    jump = with_moves(compilation, stages, "next", _LATER, "inlined", "jump", _PURPOSE)
    return "jump_solver", {"jump": jump, "races_on": True} | (
        {"events": "EVENTS"} if watches else {}
    )


def _watches(compilation: Compilation) -> bool:
    """Whether conditions must be read after every jump."""
    return bool(when_events(compilation.lowering)) and leeway(compilation) is None


def _random_numbers() -> Stage:
    draws = [Assign(_WAIT, UNIFORM), Assign(_POSITION, UNIFORM)]
    return [Unit("", [*draws, Assign(_WAIT, call("minus_log", _WAIT), "exponential")])]


def _proposal(lowering: Lowering) -> list[Stage]:
    """A candidate jump at a `later` time, by a `total` rate that bounds the true one."""
    opening = [
        Assign(_LIMIT, call("min", NOW + _WINDOW, _BARRIER)),
        Assign(_ROOM, call("min", _WINDOW, _BARRIER - NOW)),
        Assign(_TOTAL, ZERO),
    ]
    writer, window = Writer(lowering), Window(NOW, NOW, _LIMIT)
    channels = write_channels(writer)
    bounds = window.bounded(writer.stage)
    for channel in channels:
        highest = window.highest(channel.rate)
        bounds.append(
            Unit(channel.rate.name, [Assign(_TOTAL, highest, operator="+=")], channel.over)
        )
    # At least one float on, or time would stall where no bound exists, as for sin(t - 1)/(t - 1).
    wait = call("greater", _WAIT / _TOTAL, 2e-16 * call("abs", NOW))
    closing = [
        Assign(_TOTAL, call("adapt_window", BLOCK, LANE, _TOTAL)),
        Assign(_LATER, call("lesser", NOW + wait, _LIMIT), "a candidate jump"),
    ]
    return [[Unit("", [*opening]), *bounds], [Unit("", [*closing])]]


def _in_time() -> Expr:
    return _WAIT < _ROOM * _TOTAL


def _by_stack(lowering: Lowering, channels: list[Channel]) -> Stage:
    """Picks the event among running totals of the rates, with no branch and no table."""
    statements, tops = [], [channel.rate for channel in channels[:1]]
    for channel in channels[1:]:
        statements.append(
            Assign(top := Var(f".up_to_{channel.rate.name}"), tops[-1] + channel.rate)
        )
        tops.append(top)
    if not lowering.follows_clock:
        statements += [
            Assign(_TOTAL, tops[-1] if tops else ZERO),
            Assign(_ROOM, _BARRIER - NOW),
            Assign(_LATER, call("lesser", NOW + _WAIT / _TOTAL, _BARRIER)),
        ]
    statements.append(Assign(_PICKED, _POSITION * _TOTAL))
    reached = [Var(f".by_{channel.rate.name}") for channel in channels]
    remark = "`by_X` is 1 if the event is X or an earlier one, so X is `by_X` less the one before"
    for flag, top in zip(reached, tops, strict=True):
        statements.append(Assign(flag, call("below", _PICKED, top), remark))
        remark = ""
    in_time = Var(".in_time", Type.FLAG)
    statements.append(Assign(in_time, _in_time(), "whether it comes before the move must end"))
    for size in lowering.sizes:
        changes = [*(channel.changes.get(size, 0) for channel in channels), 0]
        steps = zip(reached, (a - b for a, b in pairwise(changes)), strict=True)
        terms = (_times(step, flag) for flag, step in steps if step)
        after = joined("+", [size, *terms], ZERO)
        statements.append(Assign(size.own("next"), where(in_time, after, size)))
    return [Unit("", [*statements])]


def _times(count: int, value: Expr) -> Expr:
    product = value if abs(count) == 1 else float(abs(count)) * value
    return product if count > 0 else -product


def _by_search(
    compilation: Compilation, proposal: list[Stage], rates: Stage, channels: list[Channel]
) -> str:
    """Computes all the rates in vector lanes, and then finds each lane's event by bisection."""
    places = rate_rows(compilation, channels)
    stages, candidate = [rates], [Const(0), Const(0)]
    if compilation.lowering.follows_clock:
        compilation.layout.reserve("CLOCK", 3)
        places |= {_LATER.name: Place("CLOCK", 0), _PICKED.name: Place("CLOCK", 1)}
        picked = Assign(_PICKED, where(_in_time(), _POSITION * _TOTAL, float("inf")))
        stages = [*proposal, [Unit("", [picked]), *rates]]
        candidate = [places[_LATER.name].row, places[_PICKED.name].row]  # type: ignore[list-item]
    watches = _watches(compilation)
    search = Return(call("jump_in_lanes", BLOCK, Name("lanes"), watches, *candidate))
    return compilation.add("jump", "lanes", _PURPOSE, [*compilation.body(stages, places), search])
