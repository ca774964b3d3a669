"""From the fault in a lane to a message that names the species, the time and the state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from popdsl.core.diagnostics import Diagnostic, Origin, RunError
from popdsl.model.distributions import DISTRIBUTIONS, word_for
from popdsl.model.model import Model
from popdsl.runtime import rows
from popdsl.runtime.program import Fault
from popdsl.runtime.system import Endings
from popdsl.simulation.plan import Plan
from popdsl.simulation.sample import taken
from popdsl.tables.table import listed

_MOST_SPECIES_SHOWN = 8

_CURES = {
    "birth": "write max(0, ...) around it, or state `growth` and let this rate be derived",
    "death": "write max(0, ...) around it, or state `growth` and let this rate be derived",
    "multiplier": "write max(0, ...) around it, or state `growth`, which may be negative",
    "variance": "write max(0, ...) around it",
}
_UNDEFINED_CURE = "look for 0/0, or a log or root of a negative; `if` can supply a value there"


def failure(plan: Plan, endings: Endings, replicate: int, point: int, member: int = 0) -> RunError:
    """`replicate` counts within the endings, and `member` within the run."""
    error = _failure(plan, endings, replicate, point, member)
    if not plan.sample:
        return error
    [fault] = error.diagnostics
    hint = f"if the sampled values are at fault, {plan.sample.cure}; otherwise {fault.hint}"
    return RunError(replace(fault, hint=hint))


def _failure(plan: Plan, endings: Endings, replicate: int, point: int, member: int) -> RunError:
    setting = _setting(plan, point, member)
    model, code = plan.model, int(endings.faults[replicate])
    now, sizes = endings.row(rows.TIME)[replicate], endings.sizes[:, replicate]
    if code == rows.UNBOUNDED:
        return runaway(plan, now, sizes, point, member)
    if code > 0:
        if plan.sample:
            values = plan.values_of(point, member)
        else:
            fixed, varying = plan.fixed_and_varying
            values = fixed | {name: value[..., point] for name, value in varying.items()}
        fault, members = plan.program.located(endings.faults[replicate], values)
        if fault.field == "observe":
            return _failed_observation(model, fault, members, f"by t = {now:g}{setting}")
        if fault.field != "event":  # a rate is that of the state before the move
            sizes = endings.sizes_before[:, replicate]
            thinned = plan.program.follows_clock and plan.method == "exact" and not model.discrete
            now = now if thinned else endings.row(rows.EARLIER)[replicate]
        is_own = fault.field not in ("flow", "draw") and fault.subject in model.shapes.axes
        if is_own and len(members) == len(model.shapes.axes[fault.subject]):
            fault, members = (
                fault._replace(subject=f"{fault.subject}[{','.join(members.values())}]"),
                {},
            )
        term = " and ".join(f"{loop} = {member}" for loop, member in members.items())
        place = _place(model, now, sizes, setting, fault.subject)
        return _failed_check(model, fault, f"for {term} {place}" if term else place)
    place = _place(model, now, sizes, setting)
    if code == rows.NO_ROOM:
        message = f"the steps within the longest lag need more than 1 GB of memory {place}"
        cure = "raise --dt" if plan.is_diffusion else "raise --rtol, slow the fastest rates"
        hint = f"{cure}, shorten the lag, or delay fewer states"
        return RunError(Diagnostic("E409", message, hint, model.lags[0].origin))
    if code == rows.ENDLESS_EVENTS:
        origin = next((event.origin for event in model.events if event.kind == "when"), None)
        hint = (
            "make each `when` leave its condition clearly false; and write a test on t so that its "
            "sides are not equal for a stretch of time: `t > k`, not `t > min(t, k)`"
        )
        return RunError(Diagnostic("E404", f"events fire without end {place}", hint, origin))
    hint = "look for a rate that becomes infinite there"
    return RunError(Diagnostic("E405", f"the ODE solver can take no step {place}", hint))


def runaway(plan: Plan, time: float, sizes: np.ndarray, point: int, member: int) -> RunError:
    setting = _setting(plan, point, member)
    name = plan.model.states[int(np.argmax(abs(sizes)))]  # a NaN counts as the largest
    species = next(s for s in plan.model.populations if s.name in (name, name.partition("[")[0]))
    if np.isnan(size := sizes[np.argmax(abs(sizes))]):
        message = f"the size of `{name}` is undefined at t = {time:g}{setting}"
        hint = "look for a rate that is infinite or overflows"
        return RunError(Diagnostic("E403", message, hint, species.origin))
    message = f"`{name}` grows without bound: it is {size:.3g} at t = {time:g}{setting}"
    cure = "give it a restoring term" if species.is_variable else "add density dependence"
    hint = f"{cure}, or stop sooner with --until"
    if plan.is_random and not plan.watch and not species.is_variable:
        hint += "; for the risk of extinction alone, add --stop-on-extinction all"
    if plan.method == "exact":
        hint += "; if such numbers are meant, use --method "
        hint += "normal" if plan.model.discrete else "leap"
    return RunError(Diagnostic("E403", message, hint, species.origin))


def _setting(plan: Plan, point: int, member: int) -> str:
    values = plan.grid.point(point) | (taken(plan.drawn, point, member) if plan.sample else {})
    shown = listed([f"{name} = {value:g}" for name, value in values.items()])
    if plan.sample and (rows := plan.sample.rows):
        shown += f" (row {member % rows + 1:,} of the values in {plan.sample.file or 'the sample'})"
    return f", in the {'replicate' if plan.sample else 'run'} with {shown}" * bool(values)


def _failed_observation(model: Model, fault: Fault, members: dict[str, str], when: str) -> RunError:
    draw = next(each for each in model.observations if each.name == fault.subject)
    name = draw.name + f"[{','.join(members.values())}]" * bool(members)
    message = f"to observe `{name}`, `{draw.word}` needs {draw.law.needs}, which fails {when}"
    return RunError(Diagnostic("E406", message, "use min or max inside it", draw.origin))


def _failed_check(model: Model, fault: Fault, place: str) -> RunError:
    origin = _origin(model, fault)
    if fault.field == "event":
        message = f"an event gives `{fault.subject}` an infinite or undefined value {place}"
    elif fault.field == "draw":
        needs = DISTRIBUTIONS[fault.subject].needs
        hint = "use min or max inside it; every draw is made, even in a branch that is not taken"
        message = f"`{word_for(fault.subject)}` needs {needs}, which fails {place}"
        return RunError(Diagnostic("E406", message, hint, origin))
    elif fault.field == "subscript":
        array, _, index = fault.subject.removesuffix("]").partition("[")
        hint = "hold it within the index, with `min`, `max`, `mod` or `floor`"
        message = f"a subscript of `{array}` is not in `{index}` {place}"
        return RunError(Diagnostic("E407", message, hint, origin))
    elif fault.field == "outflows":
        hint = "each rate is a chance times the size, and the chances may add up to 1 at most"
        message = f"the flows out of `{fault.subject}` add up to more than its size {place}"
        return RunError(Diagnostic("E408", message, hint, origin))
    elif fault.field == "flow":
        message = f"the rate of the flow `{fault.subject}` is negative or undefined {place}"
        hint = (
            "look for 0/0; a flow runs backwards only under `deterministic`, so write one each way"
        )
        if model.discrete:
            hint = "look for 0/0; or for chances that add up to more than 1, if this takes the rest"
        return RunError(Diagnostic("E401", message, hint, origin))
    elif fault.field in _CURES:
        message = f"the {fault.field} of `{fault.subject}` is negative or undefined {place}"
        message = message.replace("birth of", "birth rate of").replace("death of", "death rate of")
        return RunError(Diagnostic("E401", message, _CURES[fault.field], origin))
    else:
        message = f"the {fault.field} of `{fault.subject}` is undefined {place}"
    return RunError(Diagnostic("E402", message, _UNDEFINED_CURE, origin))


def _origin(model: Model, fault: Fault) -> Origin:
    return Origin(model.file, fault.line, fault.column, model.text.split("\n")[fault.line - 1])


def _place(
    model: Model, time: float, sizes: Sequence[float] | np.ndarray, setting: str, subject: str = ""
) -> str:
    shown = list(range(min(len(sizes), _MOST_SPECIES_SHOWN)))
    if subject in model.states[_MOST_SPECIES_SHOWN:]:
        shown = [model.states.index(subject)]
    state = [f"{model.states[at]} = {sizes[at]:g}" for at in shown] + ["..."] * (
        len(shown) < len(sizes)
    )
    return f"at t = {time if abs(time) > 1e-290 else 0:g}, where {', '.join(state)}{setting}"
