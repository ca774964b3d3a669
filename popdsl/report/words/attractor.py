"""Where the initial values lead, in an ecologist's words. Each kind of attractor has one rule."""

import math
from collections.abc import Iterator, Mapping, Sequence

from popdsl.analysis.attractors import fate
from popdsl.analysis.attractors.attractor import Attractor, Reason
from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.results import Analysis, Equilibrium, resident_modes
from popdsl.report.words.phrases import agreeing, continuum, listed, rounded, with_error

_MOST_SIZES = 3
_MOST_RESTING = _MOST_RANGES = 6
_VISIBLE_SWING = 9  # return times in a period; any more, and under 1% is left to overshoot
_FROM = "From the initial values, without noise,"
_CYCLES = {"stable": "stable cycle", "marginal": "neutral cycle", "unstable": "unstable cycle"}
_REASONS: dict[Reason, str] = {
    "input": "a rate reads an input, whose record ends",
    "aperiodic": "the rates or events depend on t in a way that was not seen to repeat",
    "unsettled": "the path was not seen to settle{until}",
    "growing": "{growing} kept rising, and the path was not seen to settle{until}",
    "deepening": "the troughs kept deepening, as near a heteroclinic cycle, and the path was not "
    "seen to settle{until}",
    "underflow": "{underflowed} fell too low to be followed, and may be able to recover",
    "unstable": "the path keeps to an orbit that any disturbance would leave",
    "fault": "the run stopped with an error{until}, which `simulate` explains",
}


def destination(analysis: Analysis) -> Iterator[str]:
    attractor = analysis.attractor
    if attractor.kind == "unknown":
        yield f"The long run from the initial values is unknown: {why_unknown(analysis)}."
        if loop := [each.present[0] for each in fate.invasion_loop(analysis)]:
            yield f"{listed(loop)} displace one another in a circle, as in a heteroclinic cycle."
    elif attractor.kind == "unbounded":
        vast = attractor.growing
        how = " in magnitude" * any(name in analysis.variables for name in vast)
        yield f"{_FROM} {agreeing(vast, 'grow')}{how} with no bound in sight."
    elif attractor.kind != "equilibrium":
        yield from _moving(analysis)
        yield from _absent(analysis)
    elif _susceptibles(analysis):
        yield from _outbreak(analysis)
    elif analysis.species and not fate.persisting(analysis):
        yield from _nobody(analysis)
    else:
        yield from _at_rest(analysis)
        yield from _absent(analysis)
    yield from _troughs(analysis)


def why_unknown(analysis: Analysis) -> str:
    attractor = analysis.attractor
    was_followed = attractor.followed_until > analysis.model.first_time
    return _REASONS[attractor.reason or "unsettled"].format(
        until=f" by t = {rounded(attractor.followed_until)}" * was_followed,
        growing=listed(attractor.growing),
        underflowed=listed(attractor.underflowed),
    )


def cycle_name(attractor: Attractor) -> str:
    return _CYCLES.get(attractor.stability or "", "cycle")


def state_phrase(equilibrium: Equilibrium) -> str:
    present, state = equilibrium.present, equilibrium.state
    levels = _levels(equilibrium.variables, state)
    if not (present or equilibrium.invasion):
        return levels
    alone = " alone" * (len(present) == 1 and bool(equilibrium.invasion))
    who = listed(present) + alone + _sizes(present, state, " at ") if present else "extinction"
    return who + f" ({levels})" * bool(levels)


def _at_rest(analysis: Analysis) -> Iterator[str]:
    attractor, present = analysis.attractor, fate.persisting(analysis)
    state, end = attractor.mean or {}, attractor.equilibrium
    levels = _levels(analysis.variables, state)
    aside = f" ({levels})" * bool(levels)
    stability = attractor.stability
    if end and end.stability == "marginal" and (stability != "stable" or not end.invasion):
        stability = "marginal"
    if stability == "stable" and all(rate < 0 for rate in attractor.invasion.values()):
        if present:
            verb = "persist" if len(present) == 1 or analysis.outlook.staged else "coexist"
            text = f"{agreeing(present, verb)} at a stable equilibrium"
            yield f"{text}{_sizes(present, state, ' of ')}{aside}{_swings(end, 'with')}."
        else:
            yield f"There is a stable equilibrium, with {levels}{_swings(end, 'and')}."
        yield "Without noise, the initial values lead there."
        return
    is_still = all(math.isclose(x, analysis.model.starts[name]) for name, x in state.items())
    verb = "stay" if is_still and not fate.is_forced(analysis) else "settle"
    if present:
        sizes = _sizes(present, state, " at ") or " at an equilibrium"
        yield f"{_FROM} {agreeing(present, verb)}{sizes}{aside}."
    else:
        yield f"{_FROM} the variables {verb} at {levels}."
    if stability == "marginal":
        yield f"That state is marginal: {_no_pull(analysis)}."
    elif stability == "unstable":
        yield "That state is unstable: a disturbance can grow."
    elif stability is None:
        yield "Its stability is unknown."


def _no_pull(analysis: Analysis) -> str:
    end = analysis.attractor.equilibrium
    if analysis.outlook.drifts and not fate.is_forced(analysis):
        return "nothing pulls it back, and chance ends it, by drift to extinction or fixation"
    if end and end.continuum:
        return f"it lies on a {continuum(end.continuum)} of equilibria, so nothing pulls it back"
    return "to first order, nothing pulls it back"


def _swings(end: Equilibrium | None, link: str) -> str:
    modes = end and resident_modes(end)
    if end and modes and end.period and end.period < _VISIBLE_SWING * (modes.return_time or 0):
        return f", {link} damped oscillations of period {rounded(end.period)}"
    return ""


def _susceptibles(analysis: Analysis) -> list[str]:
    """Those that an outbreak has used up for good, if it ends on a continuum of equilibria."""
    end, place = analysis.attractor.equilibrium, analysis.outlook.disease_free
    if place is None or end is None or not end.continuum or fate.is_forced(analysis):
        return []
    free, starts = analysis.equilibria[place], analysis.model.starts
    infected = {name for group in free.groups if group.converts for name in group.members}
    if not any(starts[name] for name in infected) or infected & set(end.present):
        return []
    return [name for name in free.present if end.state[name] < starts[name]]


def _outbreak(analysis: Analysis) -> Iterator[str]:
    state, left = analysis.attractor.mean or {}, fate.persisting(analysis)
    sizes = listed([f"{name} at {rounded(state[name])}" for name in left[:_MOST_RESTING]])
    if len(left) > _MOST_RESTING:
        sizes = f"{listed(left)}, {rounded(sum(state[name] for name in left))} in all"
    yield f"{_FROM} the outbreak ends with {sizes or 'nobody left'}."
    hosts = _susceptibles(analysis)
    before = sum(analysis.model.starts[name] for name in hosts)
    fall = before - sum(state[name] for name in hosts)
    share = f"{100 * fall / before:.3g}%"
    yield f"Its final size, the fall in {listed(hosts)}, is {rounded(fall)} ({share})."


def _nobody(analysis: Analysis) -> Iterator[str]:
    attractor = analysis.attractor
    if lost := list(attractor.lost):
        yield f"{_FROM} {agreeing(lost, 'die')} out{_evidence(attractor, lost)}."
        yield from _crashes(analysis)
    else:
        yield "Every species is at zero, and stays there."
    yield from _invaders(analysis, "grow from rare")
    is_alone = len(analysis.equilibria) == len(analysis.states) == 1 and analysis.complete
    if is_alone and analysis.outlook.drained and not fate.is_forced(analysis):
        yield "No equilibrium above zero exists: losses outrun growth at every size."


def _evidence(attractor: Attractor, lost: Sequence[str]) -> str:
    """The slowest decline among them."""
    if any(attractor.lost[name] == "absorbed" for name in lost):
        return ""
    slowest = max(lost, key=attractor.invasion.__getitem__)
    rate, error = attractor.invasion[slowest], attractor.invasion_se.get(slowest, 0)
    at_most = " at most" * any(not math.isclose(attractor.invasion[n], rate) for n in lost)
    if len(attractor.forcing_periods) == 1 and not error:
        (period,) = attractor.forcing_periods
        if 1e-3 < (factor := math.exp(rate * period)) < 0.999:
            each = f"each period of {rounded(period)}"
            return f": {each} multiplies a small population by {factor:.3g}{at_most}"
    return f": growth when rare is {_rate(rate, error)}{at_most}"


def _rate(rate: float, error: float) -> str:
    return with_error(Rate(rate, error)) if error else f"{rate:.3g}"


def _absent(analysis: Analysis) -> Iterator[str]:
    attractor, end = analysis.attractor, fate.reached(analysis)
    kept_out = fate.exclusions(end, analysis.equilibria) if end else {}
    for rivals, names in list(kept_out.items())[:_MOST_SIZES]:
        yield f"{agreeing(rivals, 'exclude')} {listed(names)}."
    said = {name for names in list(kept_out.values())[:_MOST_SIZES] for name in names}
    if lost := [name for name in attractor.lost if name not in said]:
        yield f"{agreeing(lost, 'die')} out{_evidence(attractor, lost)}."
    yield from _crashes(analysis)
    yield from _invaders(analysis, "invade", said)


def _crashes(analysis: Analysis) -> Iterator[str]:
    """Why a species dies out although it grows when rare."""
    attractor = analysis.attractor
    for name in [n for n in attractor.lost if attractor.invasion[n] > 0][:_MOST_SIZES]:
        fall = "its size is brought to exactly zero"
        if (time := attractor.emptied.get(name)) is not None:
            fall = f"the step to t = {time:.12g} gives zero or less, which counts as zero"
            fall = f"it is brought to zero at t = {time:.12g}" if analysis.model.events else fall
        if sign_when_rare(attractor, name) > 0:
            yield f"{name} could grow from rare, but {fall}."


def _invaders(analysis: Analysis, deed: str, said: Sequence[str] | set[str] = ()) -> Iterator[str]:
    """The species that were never present."""
    attractor, end = analysis.attractor, analysis.attractor.equilibrium
    silent = {
        *said,
        *attractor.lost,
        *(fate.dependants(end, analysis.model.discrete) if end else ()),
    }
    signs = {
        name: 0 if math.isnan(rate) else sign_when_rare(attractor, name)
        for name, rate in attractor.invasion.items()
        if name not in silent
    }
    if able := [name for name in signs if signs[name] > 0]:
        yield f"{listed(able)} {'is' if len(able) == 1 else 'are'} absent, but could {deed}."
    if unable := [name for name in signs if signs[name] < 0]:
        yield f"{listed(unable)} cannot {deed}."
    if open_ := [name for name in signs if not signs[name]]:
        yield f"Whether {listed(open_)} could {deed} is unknown."


def sign_when_rare(attractor: Attractor, name: str) -> int:
    """0 where a sampled or integrated rate is too close to call."""
    rate = attractor.invasion[name]
    if attractor.equilibrium:
        return (rate > 0) - (rate < 0)
    return Rate(rate, attractor.invasion_se.get(name, 0)).sign


def _moving(analysis: Analysis) -> Iterator[str]:
    attractor = analysis.attractor
    lows, highs, means = attractor.min or {}, attractor.max or {}, attractor.mean or {}
    names = [*fate.persisting(analysis), *analysis.variables]
    moving = [name for name in names if not math.isclose(lows[name], highs[name], rel_tol=1e-8)]
    moving = moving or names
    if attractor.period:
        cycle = cycle_name(attractor)
        cycle = f"{'an' if cycle[0] == 'u' else 'a'} {cycle} of period {rounded(attractor.period)}"
        yield f"{_FROM} {agreeing(moving, 'follow')} {cycle}{_timing(analysis)}."
    elif attractor.kind == "chaos":
        assert attractor.lyapunov_exponents is not None and attractor.lyapunov_se is not None
        exponent = _rate(attractor.lyapunov_exponents[0], attractor.lyapunov_se[0])
        figure = f"largest Lyapunov exponent {exponent}"
        yield f"{_FROM} {agreeing(moving, 'fluctuate')} chaotically ({figure})."
    else:
        yield f"{_FROM} {agreeing(moving, 'oscillate')} quasiperiodically, with no exact repeat."
    if len(moving) <= _MOST_RANGES:
        ranges = "; ".join(
            f"{name} ranges from {rounded(lows[name])} to {rounded(highs[name])}, "
            f"with mean {rounded(means[name] * (abs(means[name]) > 1e-9 * highs[name]))}"
            for name in moving
        )
        yield f"{'On it' if attractor.period else 'In a long sample'}, {ranges}."
    if still := [name for name in names if name not in moving]:
        yield f"{agreeing(still, 'settle')}{_sizes(still, means, ' at ')}."
    if attractor.period and attractor.stability == "marginal":
        yield "Nothing pulls a disturbance back: the initial values set the size of neutral cycles."


def _timing(analysis: Analysis) -> str:
    attractor = analysis.attractor
    if len(attractor.forcing_periods) != 1 or not attractor.period:
        return ""
    causes = ["seasons"] * analysis.omissions.time + ["events"] * bool(analysis.model.events)
    ratio = attractor.period / attractor.forcing_periods[0]
    if math.isclose(ratio, 1):
        return f", in step with the {listed(causes)}"
    times = "twice" if math.isclose(ratio, 2) else f"{rounded(ratio)} times"
    return f", {times} that of the {listed(causes)}"


def _troughs(analysis: Analysis) -> Iterator[str]:
    if not (troughs := fate.deep_troughs(analysis)):
        return
    names, (size, time, _) = next(iter(troughs.items()))
    fall = f"{agreeing(names, 'fall')} to {size:.2g}" + " in all" * (len(names) > 1)
    fall = (
        f"{fall} again and again" if math.isnan(time) else f"On the way, {fall} at t = {time:.3g}"
    )
    yield f"{fall}, a trough so deep that a real population would fade out."


def _levels(variables: Sequence[str], state: Mapping[str, float]) -> str:
    levels = [f"{name} = {rounded(state[name])}" for name in variables]
    more = len(levels) - _MOST_SIZES
    return listed(levels[:_MOST_SIZES] + [f"{more} more"] * (more > 0))


def _sizes(names: Sequence[str], state: Mapping[str, float], lead: str) -> str:
    return lead + listed([rounded(state[n]) for n in names]) if len(names) <= _MOST_SIZES else ""
