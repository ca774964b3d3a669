"""Each method's kernels, and the call that hands them to the runtime. jumps.py has Gillespie's."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from popdsl.codegen.ir import steps
from popdsl.codegen.ir.channels import (
    Channel,
    added,
    derivatives,
    write_channels,
    write_noises,
    write_own_change,
)
from popdsl.codegen.ir.events import comparisons, when_events
from popdsl.codegen.ir.lowering import NOW
from popdsl.codegen.ir.nodes import (
    ZERO,
    Assign,
    Const,
    Do,
    Draw,
    Expr,
    If,
    Name,
    Return,
    Stage,
    Statement,
    Type,
    Unit,
    Var,
    call,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.codegen.numba.kernels import SOME_LANES, Compilation
from popdsl.codegen.numba.layout import BLOCK, LANE, Place
from popdsl.model.counters import counter
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.solvers.leaping import CHANNEL_RUNS, LEAP_ROWS, SPECIES_RUNS
from popdsl.runtime.solvers.step_control import RUNS, SINGLE_ROWS
from popdsl.runtime.solvers.stiffness import implicit_rows
from popdsl.runtime.tables import STRIP

Wiring = tuple[str, dict[str, object]]  # a function of the runtime, and its arguments

_CELLS_IN_CACHE = 2**16  # with fewer lanes, the stages of many species stay close to the core
_ALERTED = Name("alerted")


def with_moves(
    compilation: Compilation,
    stages: list[Stage],
    suffix: str,
    time: Expr,
    how: str,
    name: str,
    purpose: str,
) -> str:
    """A function that ends by giving each species the size with that suffix, at this time."""
    notable, places = Var(".notable", Type.FLAG), compilation.layout.places("SIZE")
    moves = [Unit("", [Assign(notable, Const(False), "whether a species died out or ran away")])]
    for size, over in compilation.lowering.sizes.items():
        index = (places[size.name].of(size) if size.shape else places[size.name]).offset
        ceiling = math.inf if size.name.endswith(counter("")) else Var(".ceiling")
        mover = "assign" if size.name in compilation.lowering.variables else "move"
        moved = call(mover, BLOCK, LANE, index, Name("SPECIES"), size.own(suffix), ceiling)
        moves.append(Unit(size.name, [Assign(notable, moved, operator="|=")], over))
    arrival = Assign(_ALERTED, call("arrive", BLOCK, LANE, time, notable), operator="|=")
    body = compilation.body([*stages, [*moves, Unit("", [arrival])]])
    lines = [Assign(_ALERTED, Const(False)), *body, Return(_ALERTED)]
    return compilation.add(
        name, "lanes", f"{purpose} Returns whether any lane needs attention.", lines, how
    )


def discrete_step(compilation: Compilation) -> dict[str, object]:
    lowering, kernels = compilation.lowering, dict[str, object]()
    stages, suffix = steps.step(lowering)
    compilation.share_weights([unit for stage in stages for unit in stage])
    if draws := steps.step_draws(lowering):
        body = compilation.body([draws], span=SOME_LANES)
        purpose = "Makes the draws for the step that starts now."
        kernels["draw"] = compilation.add("draw", "first, last", purpose, body)
    step = with_moves(compilation, stages, suffix, NOW + 1.0, "compiled", "step", "One step.")
    return {"step": step} | kernels


def rate_rows(
    compilation: Compilation, channels: Sequence[Channel], runs: int = 1
) -> dict[str, Place]:
    """Gives each channel a row for its rate, and tells the solver what one of its events does."""
    compilation.channels, species = list(channels), compilation.lowering.species
    compilation.layout.reserve("RATE", runs * Name("CHANNELS") + 1)
    if not compilation.model.has_loops:  # else filling.py does, once the terms are known
        changes = [
            (number, species[size.name], amount)
            for number, channel in enumerate(channels)
            for size, amount in channel.changes.items()
        ]
        firsts = list(accumulate((len(channel.changes) for channel in channels), initial=0))
        compilation.directory |= {
            "CHANNELS": len(channels),
            "CHANGES": changes,
            "FIRST_CHANGE": firsts,
        }
    return compilation.layout.run_of("RATE", (channel.rate for channel in channels))


def _working_rows(compilation: Compilation, suffix: str, run: int) -> dict[str, Place]:
    """The run of that number after the trial state, for each species' own value of this name."""
    layout, values = compilation.layout, (size.own(suffix) for size in compilation.lowering.sizes)
    species = Name("SPECIES") if compilation.model.has_loops else layout.species
    return layout.run_of("TRIAL", values, species if run == 1 else run * species)


def _ode_rows(numbers: Mapping[str, int], width: int) -> int:
    return RUNS * numbers["SPECIES"] + implicit_rows(numbers["SPECIES"], width)


def ode(compilation: Compilation) -> Wiring:
    stage, flows = derivatives(compilation.lowering)
    compilation.share_weights(stage)
    layout, short = compilation.layout, Name("short")
    layout.reserve("CLOCK", SINGLE_ROWS)
    layout.reserve("TRIAL", _ode_rows)
    strips = max(_CELLS_IN_CACHE // (RUNS * len(compilation.lowering.species) * STRIP), 1)
    compilation.lanes = min(strips * STRIP, compilation.lanes)

    moved = {size.name for flow in flows for size in flow.changes}
    for size, over in compilation.lowering.sizes.items():
        if size.name in moved - compilation.lowering.variables:
            is_drained = (size <= 0.0) & (size.own("change") < 0.0)
            stage.append(Unit(size.name, [Assign(short, is_drained, operator="|=")], over))
    results = _working_rows(compilation, "change", 1) | (
        rate_rows(compilation, flows) if flows else {}
    )
    body = compilation.body([stage], results, "TRIAL")
    if flows:
        limited = If(short, (Do(call("limit_outflows", BLOCK, Name("lanes"))),))
        body = [
            Assign(short, Const(False), "whether a flow drains an empty species"),
            *body,
            limited,
        ]
    purpose = "The rate of change of each species at the trial state."
    arguments: dict[str, object] = {
        "derivatives": compilation.add("derivatives", "lanes", purpose, body)
    }
    return "ode_solver", arguments | (
        _margins(compilation) if when_events(compilation.lowering) else {}
    )


def _margins(compilation: Compilation) -> dict[str, object]:
    writer, tests = Writer(compilation.lowering), comparisons(compilation.lowering)
    names = [f"margin#{number}" for number, _ in enumerate(tests, 1)]
    for name, test in zip(names, tests, strict=True):
        writer.add(name, [Assign(Var(name), writer.value(test.lhs) - writer.value(test.rhs))])
    compilation.layout.reserve("MARGIN", 3 * len(tests) + 1)
    body = compilation.body(
        [writer.stage], compilation.layout.run_of("into", map(Var, names)), "sizes", SOME_LANES
    )
    purpose = "The left side less the right of each comparison in a `when`, in the rows at `into`."
    margins = compilation.add("margins", "sizes, into, first, last", purpose, body)
    return {"events": "EVENTS", "margins": margins, "comparisons": len(tests)}


def diffusion(compilation: Compilation) -> Wiring:
    """Its drift and its variance are those of the jumps."""
    lowering, layout = compilation.lowering, compilation.layout
    layout.reserve("CLOCK", 2)
    layout.reserve("TRIAL", 4 * layout.species)
    noises: dict[Hashable, Channel] = {}

    def sequel(channel: Channel) -> list[Assign]:
        """Channels that push along one line, such as births and deaths, share a noise."""
        if lowering.model.has_real_sizes:
            return added(channel, channel.rate, "change")
        both_ways = (
            frozenset((s, sign * c) for s, c in channel.changes.items()) for sign in (1, -1)
        )
        is_new = (line := (frozenset(both_ways), channel.over)) not in noises
        own = channel._replace(rate=channel.over.each(f"variance#{len(noises) + 1}"))
        variance = Assign(
            noises.setdefault(line, own).rate, channel.rate, operator="=" if is_new else "+="
        )
        return [*added(channel, channel.rate, "change"), variance]

    writer = Writer(lowering)
    for species in lowering.model.populations:  # births and deaths come with their channels
        write_own_change(writer, replace(species, fields=()) if species.has_split else species)
    write_channels(writer, sequel)
    sources = [*noises.values(), *write_noises(writer)]
    variances = rate_rows(compilation, sources)
    results = _working_rows(compilation, "change", 1) | variances
    body = compilation.body([writer.stage], results, "TRIAL")
    purpose = "The drift of each species and the variance of each noise, at the trial state."
    drift = compilation.add("drift", "lanes", purpose, body)

    kicks = [
        Unit(s.name, [Assign(s.own("noise"), ZERO)], over) for s, over in lowering.sizes.items()
    ]
    for number, noise in enumerate(sources, 1):
        deviate, events = Var(f"normal#{number}"), Var(f"events#{number}")
        spread = call("sqrt", noise.rate * Var(".step")) * Var(".noise_level")
        statements: list[Statement] = [Draw(deviate, "normal"), Assign(events, deviate * spread)]
        kicks.append(
            Unit(f"noise {number}", [*statements, *added(noise, events, "noise")], noise.over)
        )
    places = variances | _working_rows(compilation, "noise", 3)
    places |= {".step": Place("STEP"), ".noise_level": Place("NOISE_LEVEL", None, True)}
    purpose = "What chance adds to each species in this step."
    noise_kernel = compilation.add("noise", "lanes", purpose, compilation.body([kicks], places))
    return "diffusion_solver", {"drift": drift, "noise": noise_kernel}


def leap(compilation: Compilation) -> Wiring:
    writer, layout = Writer(compilation.lowering), compilation.layout
    rates = rate_rows(compilation, write_channels(writer), CHANNEL_RUNS)
    layout.reserve("SCRATCH", SCRATCH_ROWS)
    layout.reserve("CLOCK", LEAP_ROWS)
    layout.reserve("TRIAL", SPECIES_RUNS * layout.species)
    purpose = "The total rate of each kind of event at the trial state."
    body = compilation.body([writer.stage], rates, "TRIAL")
    return "leap_solver", {"rates": compilation.add("rates", "lanes", purpose, body)}
