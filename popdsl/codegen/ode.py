"""Continuous time, `deterministic`: the equations, and the loops that hand them to the solvers."""

from functools import partial

import sympy

from popdsl.codegen.channels import Channel, change_table, channel_units, net_change, write_flow
from popdsl.codegen.events import comparisons
from popdsl.codegen.function import Function, Scope
from popdsl.codegen.layout import Layout
from popdsl.codegen.rates import rate_steps, write_rates
from popdsl.codegen.rolling import Units
from popdsl.model.parts import Species
from popdsl.runtime.solvers.extrapolation import implicit_rows
from popdsl.runtime.solvers.step_control import RUNS, SINGLE_ROWS
from popdsl.runtime.tables import STRIP

_CELLS_IN_CACHE = 2**16  # with fewer lanes, the stages of many species stay close to the core

_RATION = "ration(block, lanes, TRIAL, SPECIES, RATE, CHANGES)"

_SOLVERS = '''\
@compiled
def implicit_step(block, start, time, step):
    """A step of the stiff solver, from the sizes in the rows at `start`."""
    stage = 0
    while implicit_stage(block, TRIAL, SPECIES, stage, start, time, step):
        slopes(block, 1)
        stage += 1


@compiled
def advance(block, lanes, disturbed, stiff):
    """Tries a step. Returns whether any lane needs attention."""
    if stiff is not None:
        implicit_step(block, SIZE, block[TIME, 0], next_step(block, 0))
        alerted = judge(block, 1, TRIAL, SPECIES, IMPLICIT_ORDER)
        return alerted{watched}
    if not disturbed:
        reuse_slope(block, lanes, TRIAL, SPECIES)
    for stage in range(0 if disturbed else 1, ALL_STAGES):
        if stage == STAGES:
            explicit_error(block, lanes, TRIAL, SPECIES)
            alerted = judge(block, lanes, TRIAL, SPECIES, EXPLICIT_ORDER)
            if not (alerted{watched}):
                return False
            copy_row(block, lanes, CLOCK, FAULT)  # the other stages only serve to interpolate
        explicit_stage(block, lanes, TRIAL, SPECIES, stage)
        slopes(block, lanes)
        keep_slope(block, lanes, TRIAL, SPECIES, stage)
    copy_row(block, lanes, FAULT, CLOCK)
    return True


@inlined
def interpolate(block, lane, time, stiff):
    """Sets the trial state to the state at a time within the last step."""
    if stiff is None:
        interpolate_explicitly(block, lane, TRIAL, SPECIES, time)
    else:
        implicit_step(block, SIZE + SPECIES, block[EARLIER, 0], time - block[EARLIER, 0])
        block[FAULT, 0] = 0.0'''

_FIND_EVENT = '''\
@compiled
def may_graze(block, lanes):
    """Alerts the lanes in which a comparison may have changed and changed back."""
    margins(block, SIZE, MARGIN, 0, lanes)
    for nudges in range(2):
        along_tangent(block, lanes, TRIAL, SPECIES, nudges)
        margins(block, TRIAL, MARGIN + (1 + nudges)*COMPARISONS, 0, lanes)
    return near_zero(block, lanes, MARGIN, COMPARISONS)


@compiled
def cut_if_changed(block, lane, time, stiff):
    """Ends the last step at this time, if a condition has changed by then. Returns whether so."""
    interpolate(block, lane, time, stiff)
    if not watch(block, TRIAL, lane, lane + 1):
        return False
    block[TIME, lane] = time
    for index in range(SPECIES):
        block[SIZE + index, lane] = block[TRIAL + index, lane]
    return True


@compiled
def find_graze(block, lane, comparison, stiff):
    """Closes in on a comparison's nearest approach to zero, until a condition changes."""
    early, late = block[EARLIER, lane], block[TIME, lane]
    for zooms in range(16):
        gap, nearest, least, most = (late - early)/8, early, math.inf, 0.0
        for sample in range(9):
            time = early + sample*gap
            if not block[EARLIER, lane] < time < block[TIME, lane]:
                interpolate(block, lane, time, stiff)
            elif cut_if_changed(block, lane, time, stiff):
                return
            margins(block, TRIAL, MARGIN + COMPARISONS, lane, lane + 1)
            margin = abs(block[MARGIN + COMPARISONS + comparison, lane])
            nearest, least = (time, margin) if margin < least else (nearest, least)
            most = larger(most, margin)
        # A path that has just crossed is nearest at the start, where rounding could put it back.
        if not least < most - least or (zooms >= 4 and nearest == block[EARLIER, lane]):
            return
        early, late = larger(early, nearest - gap), smaller(late, nearest + gap)


@inlined
def find_event(block, lane, stiff):
    """Takes the lane back to the moment in the last step at which a condition changed."""
    if block[BARRIER, lane] == -math.inf:
        return  # there has been no step yet
    for comparison in range(COMPARISONS):
        if block[MARGIN + comparison, lane] != 0:
            find_graze(block, lane, comparison, stiff)
    early, changed = block[EARLIER, lane], watch(block, SIZE, lane, lane + 1)
    while changed and early < early + 0.5*(block[TIME, lane] - early) < block[TIME, lane]:
        middle = early + 0.5*(block[TIME, lane] - early)
        early = early if cut_if_changed(block, lane, middle, stiff) else middle'''


def ode_step(layout: Layout) -> list[str]:
    count = len(layout.species)
    layout.reserve("CLOCK", SINGLE_ROWS)
    layout.reserve("TRIAL", RUNS * count + implicit_rows(count))
    layout.lanes = min(max(_CELLS_IN_CACHE // (RUNS * count * STRIP), 1) * STRIP, layout.lanes)
    purpose = "The rate of change of each species at the trial state."
    function = Function(layout, "slopes(block, lanes)", purpose, sizes="TRIAL")
    flows = (_from_tables if layout.is_large else _written_out)(function)
    if flows:
        layout.reserve("RATE", len(flows))
        layout.tables.append(change_table(layout, flows))
    if not layout.watches:
        return [function.render(), _SOLVERS.format(watched="")]
    # Locating a `when` needs the interpolant too.
    watched = " | watch(block, SIZE, 0, lanes) | may_graze(block, lanes)"
    return [function.render(), _SOLVERS.format(watched=watched), _margins(layout), _FIND_EVENT]


def _margins(layout: Layout) -> str:
    tests = comparisons(layout)
    layout.reserve("MARGIN", 3 * len(tests) + 1)
    layout.tables.append(f"COMPARISONS = {len(tests)}")
    purpose = "The left side less the right of each comparison in a `when`, in the rows at `into`."
    signature = "margins(block, sizes, into, first, last)"
    function = Function(layout, signature, purpose, sizes="sizes", lanes="first, last")
    loop = function.loop()
    for index, test in enumerate(tests):
        loop.add(f"block[into + {index}, lane] = {loop.code(test.lhs)} - ({loop.code(test.rhs)})")
    return function.render()


def _written_out(function: Function) -> list[Channel]:
    layout = function.layout
    short = layout.names.of(".short")
    powers = sympy.Tuple(*layout.pace, *(let.expression for let in layout.model.lets)).atoms(
        sympy.Pow
    )
    bases = {power.base for power in powers if not (2 * power.exp).is_Integer}
    for species in (species for species in layout.species if species in bases):
        loop = function.loop()  # a loop of its own shortens the wait for each power
        loop.define(f"{species}.log", f"log({loop.use(species.name)})")
    function.add(*[f"{short} = False"] * bool(layout.model.flows))
    loop = function.loop()
    flows = [write_flow(loop, number, flow) for number, flow in enumerate(layout.model.flows)]
    rates = [loop.use(flow.name) for flow in flows]
    for index, species in enumerate(layout.model.populations):
        change = net_change(_own_slope(loop, species), species.symbol, flows, rates)
        slope = loop.define(f"{species.name}.slope", change)
        loop.add(f"block[TRIAL + SPECIES + {index}, lane] = {slope}")
        if any(species.symbol in flow.changes for flow in flows):
            loop.add(f"{short} |= ({loop.use(species.name)} <= 0) & ({slope} < 0)")
    for number, rate in enumerate(rates):
        loop.add(f"block[RATE + {number}, lane] = {rate}")
    function.add(*[f"if {short}:", f"    {_RATION}"] * bool(flows))
    return flows


def _from_tables(function: Function) -> list[Channel]:
    def write(index: int, species: Species, unit: Function) -> None:
        loop = unit.loop()
        loop.add(f"block[TRIAL + SPECIES + {index}, lane] = {_own_slope(loop, species) or 0.0}")

    units = Units(function.layout, "TRIAL")
    for index, species in enumerate(function.layout.model.populations):
        units.add(species.citation, partial(write, index, species))
    flows, _ = channel_units(units)
    units.write(function)
    function.add(
        *["add_changes(block, lanes, TRIAL + SPECIES, RATE, CHANGES)", _RATION] * bool(flows)
    )
    return flows


def _own_slope(loop: Scope, species: Species) -> str:
    if not species.fields:
        return ""
    write_rates(loop, species, rate_steps(loop.layout, species, ["growth"]))
    size, growth = loop.use(species.name), loop.code(species.own("growth"))
    return f"where({size} > 0, {size}*{growth}, 0.0)"
