"""Each method's kernels, and the call that hands them to the runtime. jumps.py has Gillespie's."""

from collections.abc import Sequence
from itertools import accumulate

from popdsl.codegen.ir import steps
from popdsl.codegen.ir.channels import Channel, added, derivative, derivatives, write_channels
from popdsl.codegen.ir.events import comparisons, when_events
from popdsl.codegen.ir.lowering import NOW, Writer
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
from popdsl.codegen.numba.kernels import SOME_LANES, Compilation
from popdsl.codegen.numba.layout import BLOCK, LANE, Place, run_of
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.solvers.extrapolation import implicit_rows
from popdsl.runtime.solvers.leaping import CHANNEL_RUNS, LEAP_ROWS, SPECIES_RUNS
from popdsl.runtime.solvers.step_control import RUNS, SINGLE_ROWS
from popdsl.runtime.tables import STRIP

Wiring = tuple[str, dict[str, object]]  # a function of the runtime, and its arguments

_CELLS_IN_CACHE = 2**16  # with fewer lanes, the stages of many species stay close to the core
_ALERTED = Name("alerted")


def with_moves(
    compilation: Compilation, stages: list[Stage], time: Expr, how: str, name: str, purpose: str
) -> str:
    """A function that ends by giving each species its next size, at this time."""
    notable, ceiling = Var(".notable", Type.FLAG), Var(".ceiling")
    moves = [Unit("", [Assign(notable, Const(False), "whether a species died out or ran away")])]
    for species, index in compilation.lowering.species.items():
        moved = call("move", BLOCK, LANE, index, Name("SPECIES"), steps.next_size(species), ceiling)
        moves.append(Unit(species, [Assign(notable, moved, operator="|=")]))
    arrival = Assign(_ALERTED, call("arrive", BLOCK, LANE, time, notable), operator="|=")
    body = compilation.body([*stages, [*moves, Unit("", [arrival])]])
    lines = [Assign(_ALERTED, Const(False)), *body, Return(_ALERTED)]
    return compilation.add(
        name, "lanes", f"{purpose} Returns whether any lane needs attention.", lines, how
    )


def discrete_step(compilation: Compilation) -> dict[str, object]:
    lowering, kernels = compilation.lowering, dict[str, object]()
    stage = steps.next_sizes(lowering)
    compilation.share_weights(stage)
    if draws := steps.step_draws(lowering):
        body = compilation.body([draws], span=SOME_LANES)
        purpose = "Makes the draws for the step that starts now."
        kernels["draw"] = compilation.add("draw", "first, last", purpose, body)
    return {
        "step": with_moves(compilation, [stage], NOW + 1.0, "compiled", "step", "One step.")
    } | kernels


def list_changes(compilation: Compilation, channels: Sequence[Channel]) -> None:
    """Tells the solver what one event of each channel does."""
    species = compilation.lowering.species
    changes = [
        (number, species[name], amount)
        for number, channel in enumerate(channels)
        for name, amount in channel.changes.items()
    ]
    firsts = list(accumulate((len(channel.changes) for channel in channels), initial=0))
    compilation.directory |= {"CHANNELS": len(channels), "CHANGES": changes, "FIRST_CHANGE": firsts}


def rate_rows(
    compilation: Compilation, channels: Sequence[Channel], runs: int = 1
) -> dict[str, Place]:
    """Gives each channel a row for its rate."""
    list_changes(compilation, channels)
    compilation.layout.reserve("RATE", runs * len(channels) + 1)
    return run_of("RATE", (channel.rate.name for channel in channels))


def _derivative_rows(species: Sequence[str]) -> dict[str, Place]:
    return run_of("TRIAL", (derivative(name).name for name in species), len(species))


def ode(compilation: Compilation) -> Wiring:
    species, short = compilation.model.species, Name("short")
    stage, flows = derivatives(compilation.lowering)
    compilation.share_weights(stage)
    layout, count = compilation.layout, len(species)
    layout.reserve("CLOCK", SINGLE_ROWS)
    layout.reserve("TRIAL", RUNS * count + implicit_rows(count))
    strips = max(_CELLS_IN_CACHE // (RUNS * count * STRIP), 1)
    compilation.lanes = min(strips * STRIP, compilation.lanes)

    for name in dict.fromkeys(name for flow in flows for name in flow.changes):
        is_drained = (Var(name) <= 0.0) & (derivative(name) < 0.0)
        stage.append(Unit(name, [Assign(short, is_drained, operator="|=")]))
    results = _derivative_rows(species) | (rate_rows(compilation, flows) if flows else {})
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
    body = compilation.body([writer.stage], run_of("into", names), "sizes", SOME_LANES)
    purpose = "The left side less the right of each comparison in a `when`, in the rows at `into`."
    margins = compilation.add("margins", "sizes, into, first, last", purpose, body)
    return {"events": "EVENTS", "margins": margins, "comparisons": len(tests)}


def diffusion(compilation: Compilation) -> Wiring:
    """Its drift and its variance are those of the jumps."""
    species, lowering = compilation.model.species, compilation.lowering
    compilation.layout.reserve("CLOCK", 2)
    compilation.layout.reserve("TRIAL", 4 * len(species))
    noises: dict[frozenset, Channel] = {}

    def sequel(channel: Channel) -> list[Assign]:
        """Channels that push along one line, such as births and deaths, share a noise."""
        both_ways = (
            frozenset((s, sign * c) for s, c in channel.changes.items()) for sign in (1, -1)
        )
        is_new = (line := frozenset(both_ways)) not in noises
        noise = noises.setdefault(
            line, Channel(Var(f"variance#{len(noises) + 1}"), channel.changes)
        )
        variance = Assign(noise.rate, channel.rate, operator="=" if is_new else "+=")
        return [*added(channel, channel.rate, derivative), variance]

    writer = Writer(lowering)
    for name in species:
        writer.add(name, [Assign(derivative(name), ZERO)])
    write_channels(writer, sequel)
    variances = rate_rows(compilation, list(noises.values()))
    body = compilation.body([writer.stage], _derivative_rows(species) | variances, "TRIAL")
    purpose = "The drift of each species and the variance of each noise, at the trial state."
    drift = compilation.add("drift", "lanes", purpose, body)

    def kick(name: str) -> Var:
        return Var(f"{name}.noise")

    kicks = [Unit(name, [Assign(kick(name), ZERO)]) for name in species]
    for number, noise in enumerate(noises.values(), 1):
        deviate, events = Var(f"deviate#{number}"), Var(f"events#{number}")
        spread = call("sqrt", noise.rate * Var(".step")) * Var(".noise_level")
        statements: list[Statement] = [Draw(deviate, "normal"), Assign(events, deviate * spread)]
        kicks.append(Unit(f"noise {number}", [*statements, *added(noise, events, kick)]))
    places = variances | run_of("TRIAL", (kick(name).name for name in species), 3 * len(species))
    places |= {".step": Place("STEP"), ".noise_level": Place("NOISE_LEVEL", None, True)}
    purpose = "What chance adds to each species in this step."
    noise_kernel = compilation.add("noise", "lanes", purpose, compilation.body([kicks], places))
    return "diffusion_solver", {"drift": drift, "noise": noise_kernel}


def leap(compilation: Compilation) -> Wiring:
    writer, layout = Writer(compilation.lowering), compilation.layout
    rates = rate_rows(compilation, write_channels(writer), CHANNEL_RUNS)
    layout.reserve("SCRATCH", SCRATCH_ROWS)
    layout.reserve("CLOCK", LEAP_ROWS)
    layout.reserve("TRIAL", SPECIES_RUNS * len(layout.species))
    purpose = "The total rate of each kind of event at the trial state."
    body = compilation.body([writer.stage], rates, "TRIAL")
    return "leap_solver", {"rates": compilation.add("rates", "lanes", purpose, body)}
