"""Where a model and its SBML may run differently, because SBML has no way to state a rule."""

import re
from collections.abc import Iterator

import sympy

from popdsl.core.diagnostics import Diagnostic
from popdsl.exchange.sbml.mathml import decimal
from popdsl.exchange.sbml.proofs import Prover
from popdsl.model.expressions import TIME, symbol
from popdsl.model.methods import can_jump, has_randomness, whole_species
from popdsl.model.model import Model
from popdsl.model.parts import Event

_LARGEST_COUNT_TRIED = 20
_ELEMENT = re.compile(r"\[.*?\]")


def of_export(model: Model) -> list[Diagnostic]:
    model = model.written_out()
    prover = Prover(model)
    found = [
        *_shifted(model),
        *_uncounted(model),
        *_environment(model),
        *_rationed(model, prover),
        *_instants(model, prover),
    ]
    if has_randomness(model) and can_jump(model):
        found += [*too_few(model, prover), *rounded(model, prover)]
    # An indexed statement gives a warning for each element, and the first stands for all.
    firsts: dict[tuple, Diagnostic] = {}
    for each in found:
        firsts.setdefault((each.origin, _ELEMENT.sub("", each.message)), each)
    return sorted(firsts.values(), key=lambda each: each.origin.line if each.origin else 0)


def _uncounted(model: Model) -> Iterator[Diagnostic]:
    for flow in (flow for flow in model.flows if flow.name):
        name = flow.name.partition("[")[0]
        message = (
            f"SBML has no output times, so there `{name}` is the flow's rate, "
            "and not its number of events since the last output"
        )
        hint = "for a running total in both, let the flow also give a species, as in `S -> I + C`"
        yield Diagnostic("W602", message, hint, flow.origin)
    if model.has_real_sizes:
        message = "SBML cannot say `sizes real`, so a stochastic simulator would count individuals"
        yield Diagnostic("W602", message, "run it with an ODE solver")


def _environment(model: Model) -> Iterator[Diagnostic]:
    for state, noise in ((each, each.noise) for each in model.populations if each.noise):
        message = f"SBML has no environmental noise, so the `noise` of `{state.name}` is left out"
        yield Diagnostic("W602", message, "share the .pop file too", noise.origin)
    for kind, draws in (("`observe`", model.observations), ("`prior`", model.priors)):
        for draw in draws:
            name = draw.name.partition("[")[0]
            message = f"SBML has no distributions, so the {kind} of `{name}` is left out"
            yield Diagnostic("W602", message, "share the .pop file too", draw.origin)
    for recorded in model.inputs:
        message = (
            f"the input `{recorded.name}` becomes a piecewise formula of time, "
            "which other tools will also follow beyond its rows"
        )
        hint = "keep their runs within its span, and their steps shorter than its rows"
        yield Diagnostic("W602", message, hint, recorded.origin)
    for lag in model.lags[:1]:
        hint = "use one that does, and that takes the history from the initial assignments"
        yield Diagnostic("W602", "many simulators of SBML cannot run a `delay`", hint, lag.origin)


def _shifted(model: Model) -> Iterator[Diagnostic]:
    hint = "other tools count time from the beginning"
    if model.first_time:
        begin = decimal(model.first_time)
        message = (
            f"SBML's time starts at 0, so its time 0 is the spec's `begin {begin}`; "
            "`t` and the times of events are shifted to match"
        )
        yield Diagnostic("W602", message, f"{hint}: add {begin} to their times")
    elif model.begin_date:
        message = f"SBML has no dates, so its time is in days since `begin`, {model.begin_date}"
        yield Diagnostic("W602", message, hint)


def too_few(model: Model, prover: Prover) -> Iterator[Diagnostic]:
    """A law that waited for a second reactant would also stop the ODE below two."""
    for flow in model.flows:
        for name, count in flow.reactants:
            if count > _LARGEST_COUNT_TRIED or not all(
                prover.never_positive(flow.rate, {symbol(name): few}) for few in range(1, count)
            ):
                message = (
                    f"`{flow.label}` cannot fire with fewer than {count} {name} in popdsl, "
                    "but can in a stochastic simulator of SBML"
                )
                hint = f"for the same runs in both, multiply the rate by ({name} >= {count})"
                yield Diagnostic("W602", message, hint, flow.origin)


def rounded(model: Model, prover: Prover) -> Iterator[Diagnostic]:
    counted = whole_species(model, "exact")
    for change in (change for event in model.events for change in event.assignments):
        if change.name in counted and not prover.always_whole(change.expression):
            message = (
                f"under `exact` and `leap` popdsl rounds what this event gives `{change.name}`, "
                "but a stochastic simulator of SBML does not"
            )
            hint = "for the same runs in both, assign a whole number, as floor(x + 0.5) is"
            yield Diagnostic("W602", message, hint, change.origin)


def _rationed(model: Model, prover: Prover) -> Iterator[Diagnostic]:
    feeds = [(flow, size) for flow in model.flows for size, n in flow.changes.items() if n > 0]
    for flow in model.flows:
        for size in (size for size, change in flow.changes.items() if change < 0):
            if not prover.never_positive(flow.rate, {size: 0}) and any(
                fed == size and not prover.never_positive(other.rate, {size: 0})
                for other, fed in feeds
            ):
                message = (
                    f"once `{size}` is empty, popdsl slows `{flow.label}` to what flows in, "
                    "but the SBML switches it off and on, which can stall an ODE solver"
                )
                hint = (
                    f"if {size} may run out, let the rate fall with it, as h*{size}/(0.01 + {size})"
                )
                yield Diagnostic("W602", message, hint, flow.origin)


def moment(event: Event, prover: Prover) -> sympy.Expr | None:
    """The time of `when t == T`, which is as good as an `at`."""
    if isinstance(event.trigger, sympy.Eq):
        for clock, time in (event.trigger.args, event.trigger.args[::-1]):
            is_fixed = time.free_symbols <= prover.fixed.keys()
            if clock == TIME and is_fixed and prover.never_negative(time):
                return time
    return None


def _instants(model: Model, prover: Prover) -> Iterator[Diagnostic]:
    for event in model.events:
        tests = model.inline(event.trigger).atoms(sympy.Eq)
        if moment(event, prover) is None and any(
            test.has(TIME) and not test.has(sympy.floor, sympy.Piecewise) for test in tests
        ):
            message = (
                "popdsl stops at the instant when this `==` on t holds, but other solvers pass it"
            )
            yield Diagnostic("W602", message, "write it with `at`, or with `>=`", event.origin)
