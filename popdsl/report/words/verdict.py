"""The verdict: what was shown about the populations, in an ecologist's words.

Only one source ever states the outcome: a linear model's growth rate, or else the attractor. The
equilibria add what else is stable, and are silent where they leave out events or seasons.
"""

from collections.abc import Container, Iterator

import numpy as np

from popdsl.analysis.attractors import fate
from popdsl.analysis.attractors.outlook import Invasion
from popdsl.analysis.linear.projection import stochastic_rate
from popdsl.analysis.reproduction.epidemic import may_be_predation
from popdsl.analysis.results import Analysis
from popdsl.model.model import Model
from popdsl.model.noiseless import deciding_draws
from popdsl.report.words.attractor import destination, state_phrase
from popdsl.report.words.growth import epidemic, projected
from popdsl.report.words.notes import notes
from popdsl.report.words.phrases import agreeing, listed, listed_totals, rounded, with_error

_MOST_STATES = 4


def verdict(analysis: Analysis) -> str:
    if fate.is_forced(analysis):
        sentences = [*destination(analysis), *_units(analysis), *_unvaried(analysis)]
        sentences.append(f"The equilibria are with {left_out(analysis)}, so they can mislead.")
    elif is_projected(analysis):
        sentences = [*_linear(analysis), *_totals(analysis)]
    else:
        first, second = list(epidemic(analysis)), list(destination(analysis))
        free = analysis.outlook.disease_free
        if free is not None and may_be_predation(analysis, analysis.equilibria[free]):
            first, second = second, first
        sentences = [*_in_varying_environment(analysis), *first, *second]
        sentences += [*_elsewhere(analysis), *_thresholds(analysis)]
        sentences += projected(analysis, analysis.projection) if analysis.projection else ()
        sentences += [*_totals(analysis), *_units(analysis), *_unvaried(analysis)]
    if analysis.omissions.averages:
        sentences.append("A choice that a draw decides could not be averaged, so this may mislead.")
    if not (analysis.complete or fate.is_forced(analysis)):
        sentences.append("There may be equilibria that are not listed, and so other outcomes.")
    return " ".join(sentences)


def is_projected(analysis: Analysis) -> bool:
    """Whether the growth rate of a linear model is its outcome."""
    if analysis.projection is None or fate.is_forced(analysis):
        return False
    is_reached = all(c.kind != "unreached_stages" for c in analysis.projection.caveats)
    is_exponential = analysis.outlook.exponential and is_reached
    return is_exponential or bool(stochastic_rate(analysis.projection))


def left_out(analysis: Analysis) -> str:
    """What the equilibria, R0 and the projection do without. It may be empty."""
    parts = ["events left out"] * bool(analysis.model.events)
    parts += [f"rates frozen at t = {analysis.model.first_time:.12g}"] * analysis.omissions.time
    return listed(parts)


def notes_beyond_verdict(analysis: Analysis) -> tuple[str, ...]:
    """The projection's notes, unless the verdict gives them."""
    is_said = analysis.outlook.exponential and is_projected(analysis)
    return analysis.projection.notes if analysis.projection and not is_said else ()


def _linear(analysis: Analysis) -> Iterator[str]:
    model, outlook, projection = analysis.model, analysis.outlook, analysis.projection
    assert projection is not None
    is_sampled = bool(stochastic_rate(projection))
    if not is_sampled:
        yield from _in_varying_environment(analysis)
    yield from projected(analysis, projection)
    if is_sampled and outlook.weather and model.discrete:
        yield f"That λ is with {_treatment(model, outlook.weather)}."
    yield from projection.notes * outlook.exponential
    if not is_sampled:
        yield from _unvaried(analysis)


def _treatment(model: Model, names: Container[str]) -> str:
    draws, deciding = [draw for draw in model.draws if draw.name in names], deciding_draws(model)
    kinds = list(dict.fromkeys(draw.word for draw in draws if draw.name not in deciding))
    is_averaged = any(draw.name in deciding for draw in draws)
    parts = ["each random choice averaged over its cases"] * is_averaged
    parts += [f"each {'other ' * is_averaged}{listed(kinds)} draw at its mean"] * bool(kinds)
    return ", and ".join(parts)


def _in_varying_environment(analysis: Analysis) -> Iterator[str]:
    model, outlook = analysis.model, analysis.outlook
    if not outlook.reversals:
        varied = (x for x in outlook.invasions if not np.isclose(x.rate.value, x.at_means, 1e-6))
        if deciding := [each for each in varied if each.decides][:_MOST_STATES]:
            yield f"In this varying environment, {'; '.join(map(_invasion, deciding))}."
        return
    clauses = map(_invasion, outlook.reversals[:_MOST_STATES])
    yield f"The varying environment changes who can invade: {'; '.join(clauses)}."
    if pair := outlook.mutually_invasible:
        one, other = (listed(analysis.equilibria[place].present) for place in pair)
        yield f"So {one} and {other} can invade each other, and in large numbers should coexist."
    averaged = deciding_draws(model)
    treatment = _treatment(model, outlook.varying) if averaged else "the draws at their means"
    treatment = "without `noise`" if model.has_noise else f"with {treatment}"
    yield f"What follows is {treatment}, so take care."


def _invasion(invasion: Invasion) -> str:
    residents, invaders, rate, at_means, _ = invasion
    deed = f"invade {listed(residents)}" if residents else "grow from rare alone"
    reason = f"stochastic growth rate {with_error(rate)}, against {at_means:.3g} at the means"
    if rate.value == -np.inf:
        reason = "a bad step, or a run of them, can leave nobody"
    can = ("cannot", "may or may not", "can")[rate.sign + 1]
    return f"{listed(invaders)} {can} {deed} ({reason})"


def _unvaried(analysis: Analysis) -> Iterator[str]:
    """Owns up to the environmental noise that the outcome leaves out."""
    model, outlook, is_forced = analysis.model, analysis.outlook, fate.is_forced(analysis)
    is_said = bool(outlook.reversals) and not is_forced
    if model.has_noise and model.species:
        caveats = (c for e in analysis.equilibria for c in e.caveats)
        warnings = dict.fromkeys(c for c in caveats if c.kind == "noise_may_exclude")
        yield from notes(list(warnings)[:_MOST_STATES]) * (not is_forced)
        if not is_said:
            lowers = any(each.noise and not each.is_variable for each in model.populations)
            effect = "lowers a species' growth when rare by half its square, and " * lowers
            yield (
                f"That outcome is without `noise`, which {effect}can change what persists, so "
                "simulate too."
            )
    if outlook.weather and not is_said:
        warning = " An environment that varies can change what persists, so simulate too."
        treatment = _treatment(model, outlook.weather)
        yield f"That outcome is with {treatment}.{warning * bool(model.species)}"


def _elsewhere(analysis: Analysis) -> Iterator[str]:
    """The stable equilibria to which the initial values were not seen to lead."""
    others, found = fate.other_stable_states(analysis), analysis.equilibria
    kind, complete = analysis.attractor.kind, analysis.complete
    states = [state_phrase(equilibrium) for equilibrium in others[:_MOST_STATES]]
    states += [f"and {len(others) - _MOST_STATES} more"] * (len(others) > _MOST_STATES)
    if others and kind == "unknown":
        yield f"The stable {'state is' if len(others) == 1 else 'states are'}: {'; '.join(states)}."
    elif others:
        which = "is also a stable state" if len(others) == 1 else "are also stable states"
        if (end := fate.reached(analysis)) and end.stability == "stable":
            which = "is another stable state" if len(others) == 1 else "are other stable states"
        yield f"The outcome depends on the initial values, as there {which}: {'; '.join(states)}."
    elif kind != "equilibrium" and not found:
        yield f"No equilibrium {'exists' if complete else 'was found'}."
    elif kind != "equilibrium" and all(e.stability == "unstable" for e in found):
        yield "No equilibrium is stable." if complete else "No stable equilibrium was found."
    if (
        kind in ("unbounded", "unknown")
        and not others
        and (spiral := fate.repelling_spiral(analysis))
    ):
        yield f"Oscillations grow about the unstable equilibrium of {state_phrase(spiral)}."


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
    if thresholds and len(analysis.species) == 1 and analysis.attractor.lost:
        (name,) = analysis.species
        if analysis.model.starts[name] > found[outlook.thresholds[0]].state[name]:
            yield f"{name} starts above it, but a later crash takes it below."


def _totals(analysis: Analysis) -> Iterator[str]:
    if not (totals := analysis.conserved) or analysis.outlook.drifts:
        return
    sums = listed_totals(totals, "stays at")
    sums = sums.replace("the sum of", "The sum of", sums.startswith("the sum of"))
    wanders = any(c.kind == "wandering_total" for e in analysis.equilibria for c in e.caveats)
    yield sums + " on average, though chance makes it wander" * wanders + "."
    if not is_projected(analysis) and analysis.attractor.held_totals:
        yield "That holds only at such initial values, and a slight departure from it can grow."


def _units(analysis: Analysis) -> Iterator[str]:
    if names := fate.fractional(analysis):
        yield (
            f"{agreeing(names, 'amount')} to less than one individual. If sizes are "
            "concentrations or densities, add `sizes real`, which leaves out demographic noise."
        )
