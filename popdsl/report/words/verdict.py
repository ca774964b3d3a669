"""What the equilibria mean for the populations, in an ecologist's words."""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from popdsl.analysis.attractors.outlook import Course, Unsettled
from popdsl.analysis.attractors.trajectory import EXTINCT
from popdsl.analysis.linear.projection import stochastic_rate
from popdsl.analysis.results import Analysis, Equilibrium, not_absent
from popdsl.model.model import Model
from popdsl.model.noiseless import deciding_draws
from popdsl.report.words.growth import epidemic, projected
from popdsl.report.words.notes import notes
from popdsl.report.words.phrases import continuum, listed, listed_totals, rounded, with_error

_MOST_STATES = 4
_MOST_SIZES = 3
_MOST_RESTING = 6
_VISIBLE_SWING = 9  # return times in a period; any more, and under 1% is left to overshoot


def verdict(analysis: Analysis) -> str:
    model, found, outlook = analysis.model, analysis.equilibria, analysis.outlook
    sentences = list(epidemic(analysis))
    is_sampled = bool(analysis.projection and stochastic_rate(analysis.projection))
    if outlook.reversals and not is_sampled:
        sentences += _reversals(analysis)
        averaged = deciding_draws(model)
        treatment = _treatment(model, outlook.varying) if averaged else "the draws at their means"
        treatment = "without `noise`" if model.has_noise else f"with {treatment}"
        sentences.append(f"What follows is {treatment}, so take care.")
    if analysis.projection:
        sentences += projected(analysis, analysis.projection)
        if is_sampled and outlook.weather and model.discrete:
            sentences.append(f"That λ is with {_treatment(model, outlook.weather)}.")
        sentences += analysis.projection.notes * outlook.exponential
    if not (outlook.exponential or is_sampled):
        sentences += [_outcome(analysis), *_thresholds(analysis)]
        sentences += [_unsettled(sort, found[place]) for sort, place in outlook.unsettled.items()]
    if totals := analysis.conserved:
        sums = listed_totals(totals, "stays at")
        wanders = any(caveat.kind == "wandering_total" for e in found for caveat in e.caveats)
        sums = sums.replace("the sum of", "The sum of", sums.startswith("the sum of"))
        sentences.append(sums + " on average, though chance makes it wander" * wanders + ".")
    left_out = ["events left out"] * bool(model.events)
    left_out += [f"rates frozen at t = {model.first_time:.12g}"] * analysis.omissions.time
    if left_out:
        sentences.append(f"This is with {listed(left_out)}, so a run may differ.")
    if outlook.course and not is_sampled:
        sentences += _from_the_start(outlook.course, found, model.variables)
    has_species = bool(model.species)
    if model.has_noise and has_species and not is_sampled:
        sentences += _under_noise(analysis)
    if outlook.weather and not has_species:
        sentences.append(f"This is with {_treatment(model, outlook.weather)}.")
    elif outlook.weather and not (outlook.reversals or is_sampled):
        sentences.append(
            f"This is with {_treatment(model, outlook.weather)}. An environment that varies "
            "can change what persists, so simulate too."
        )
    if analysis.omissions.averages:
        sentences.append("A choice that a draw decides could not be averaged, so this may mislead.")
    if not analysis.complete:
        sentences.append("There may be equilibria that are not listed, and so other outcomes.")
    return " ".join(sentences)


def notes_beyond_verdict(analysis: Analysis) -> tuple[str, ...]:
    """The projection's notes, unless the verdict gives them."""
    projection = analysis.projection
    return projection.notes if projection and not analysis.outlook.exponential else ()


def _treatment(model: Model, names: Container[str]) -> str:
    draws, deciding = [draw for draw in model.draws if draw.name in names], deciding_draws(model)
    kinds = list(dict.fromkeys(draw.word for draw in draws if draw.name not in deciding))
    is_averaged = any(draw.name in deciding for draw in draws)
    parts = ["each random choice averaged over its cases"] * is_averaged
    parts += [f"each {'other ' * is_averaged}{listed(kinds)} draw at its mean"] * bool(kinds)
    return ", and ".join(parts)


def _under_noise(analysis: Analysis) -> Iterator[str]:
    caveats = (c for e in analysis.equilibria for c in e.caveats if c.kind == "noise_may_exclude")
    yield from notes(list(dict.fromkeys(caveats))[:_MOST_STATES])
    if not analysis.outlook.reversals:
        lowers = any(each.noise and not each.is_variable for each in analysis.model.populations)
        effect = "lowers a species' growth when rare by half its square, and " * lowers
        yield f"This is without `noise`, which {effect}can change what persists, so simulate too."


def _reversals(analysis: Analysis) -> Iterator[str]:
    clauses = []
    for residents, invaders, rate, at_means in analysis.outlook.reversals[:_MOST_STATES]:
        deed = f"invade {listed(residents)}" if residents else "grow from rare alone"
        reason = f"stochastic growth rate {with_error(rate)}, against {at_means:.3g} at the means"
        if rate.value == -np.inf:
            reason = f"one step can leave nobody, though it grows at {at_means:.3g} at the means"
        clauses.append(
            f"{listed(invaders)} {'can' if rate.sign > 0 else 'cannot'} {deed} ({reason})"
        )
    yield f"The varying environment changes who can invade: {'; '.join(clauses)}."
    if pair := analysis.outlook.mutually_invasible:
        one, other = (listed(analysis.equilibria[place].present) for place in pair)
        yield f"So {one} and {other} can invade each other, and in large numbers should coexist."


def _outcome(analysis: Analysis) -> str:
    found, complete, outlook = analysis.equilibria, analysis.complete, analysis.outlook
    stable = [equilibrium for equilibrium in found if equilibrium.stability == "stable"]
    if not found:
        at_zero = ", not even at zero" * (not analysis.model.variables)
        return f"No equilibrium {'exists' if complete else 'was found'}{at_zero}."
    if not stable:
        if len(found) == 1 and not found[0].present and found[0].invasion:
            text = f"No equilibrium above zero {'exists' if complete else 'was found'}"
            if rising := [name for name, rate in found[0].invasion.items() if rate > 0]:
                text += f", and {listed(rising)} grow{'s' * (len(rising) == 1)} when rare"
            return text + "."
        if all(e.stability == "unstable" for e in found):
            return "No equilibrium is stable." if complete else "No stable equilibrium was found."
        return "No equilibrium is shown to be stable."
    if len(stable) > 1:
        states = [_state(equilibrium) for equilibrium in stable[:_MOST_STATES]]
        states += [f"and {len(stable) - _MOST_STATES} more"] * (len(stable) > _MOST_STATES)
        return f"The outcome depends on the start. The stable states are: {'; '.join(states)}."
    (only,) = stable
    swings = ""
    if only.period and only.period < _VISIBLE_SWING * (only.return_time or 0):
        swings = f", with damped oscillations of period {rounded(only.period)}"
    if not (only.present or only.invasion):
        if only.return_time is None:  # each is conserved, so nothing pulls it back
            return "No variable is expected to change."
        return (
            f"There is a stable equilibrium, with {_levels(only)}{swings.replace('with', 'and')}."
        )
    if not only.present:
        if len(found) == 1 and len(only.state) == 1 and complete and outlook.drained:
            return "No equilibrium above zero exists: losses outrun growth at every size."
        return "Extinction is stable: small populations decline to zero."
    alone = len(only.present) == 1
    verb = "persists" if alone else "persist" if outlook.staged else "coexist"
    text = f"{listed(only.present)} {verb} at a stable equilibrium{_sizes(only, ' of ')}"
    text += f" ({_levels(only)})" * bool(only.variables) + swings
    if excluded := outlook.excluded:
        text += f". {listed(only.present)} exclude{'s' * alone} {listed(excluded)}"
    if failing := [name for name in only.invasion if name not in excluded]:
        text += f". {listed(failing)} cannot invade"
    return text + "."


def _thresholds(analysis: Analysis) -> Iterator[str]:
    found, outlook = analysis.equilibria, analysis.outlook
    thresholds = [
        f"{rounded(e.state[e.present[0]])} for {e.present[0]}" + " on its own" * bool(e.invasion)
        for e in (found[place] for place in outlook.thresholds)
    ]
    if thresholds and outlook.staged and (outlook.drained or all(e.present for e in found)):
        yield f"There is a threshold at {listed(thresholds)}: below it, numbers collapse."
    elif thresholds:
        yield f"There is an Allee threshold at {listed(thresholds)}: below it, numbers decline."


def _unsettled(sort: Unsettled, e: Equilibrium) -> str:
    if sort == "continuum":
        shape, who = continuum(e.continuum), listed(not_absent(e))
        return f"There is a {shape} of equilibria of {who}, with no pull to any one point."
    if sort == "centre":
        return (
            f"The equilibrium of {_state(e)} is a centre: to first order, neutral cycles of "
            f"period {rounded(e.period or 0)} go round it, with a size set by the start."
        )
    if sort == "marginal":
        return (
            f"The equilibrium of {_state(e)} is on the border of stability, where a small "
            "change in a parameter can change the outcome."
        )
    return f"Oscillations grow about the unstable equilibrium of {_state(e)}."


def _from_the_start(
    course: Course, found: Sequence[Equilibrium], variables: Sequence[str]
) -> Iterator[str]:
    if course.reached is not None:
        is_only = sum(equilibrium.stability == "stable" for equilibrium in found) == 1
        goal = "there" if is_only else f"to {_state(found[course.reached])}"
        yield f"Without noise, the start values lead {goal}."
    elif seen := ", and ".join(_seen(course, variables)):
        yield f"From the start values, without noise, {seen}."
    if course.moving:
        until = f"t = {rounded(course.duration)}, as far as it was followed"
        yield f"Without noise, the path from the start values was not seen to settle by {until}."
    if course.resting and len(course.resting) > _MOST_RESTING:
        total = f"{rounded(sum(course.resting.values()))} in all"
        yield f"The path from the start values ends with {listed(list(course.resting))}, {total}."
    elif course.resting:
        left = [f"{name} at {rounded(size)}" for name, size in course.resting.items()]
        yield f"The path from the start values ends with {listed(left)}."


def _seen(course: Course, variables: Sequence[str]) -> Iterator[str]:
    """What was seen on a path that reached no stable state, if that is plain."""
    if vast := course.unbounded:
        passing = f"passing {course.ceiling:.0e} by t = {rounded(course.duration)}".replace("+", "")
        how = " in magnitude" * any(name in variables for name in vast)
        yield f"{listed(vast)} grow{'s' * (len(vast) == 1)}{how} with no bound in sight, {passing}"
        return
    if lost := course.extinct:
        yield f"{listed(lost)} decline{'s' * (len(lost) == 1)} to extinction (below {EXTINCT:g})"
    if cycling := course.cycling:
        until = f"as far as was followed (t = {rounded(course.duration)})"
        yield f"{listed(cycling)} keep{'s' * (len(cycling) == 1)} cycling or fluctuating {until}"


def _state(equilibrium: Equilibrium) -> str:
    if not (equilibrium.present or equilibrium.invasion):
        return _levels(equilibrium)
    levels = f" ({_levels(equilibrium)})" * bool(equilibrium.variables)
    if not equilibrium.present:
        return "extinction" + levels
    alone = " alone" * (len(equilibrium.present) == 1 and bool(equilibrium.invasion))
    return listed(equilibrium.present) + alone + _sizes(equilibrium, " at ") + levels


def _levels(equilibrium: Equilibrium) -> str:
    """Of the variables."""
    levels = [f"{name} = {rounded(equilibrium.state[name])}" for name in equilibrium.variables]
    more = len(levels) - _MOST_SIZES
    return listed(levels[:_MOST_SIZES] + [f"{more} more"] * (more > 0))


def _sizes(equilibrium: Equilibrium, lead: str) -> str:
    sizes = [rounded(equilibrium.state[name]) for name in equilibrium.present]
    return lead + listed(sizes) if len(sizes) <= _MOST_SIZES else ""
