"""What the equilibria mean for the populations, in an ecologist's words."""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.stochastic_growth import environmental, is_weather
from popdsl.analysis.attractors.trajectory import LOST, Path, follow
from popdsl.analysis.linear.linearisation import WANDERING
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.results import Equilibrium, resident_modes, stochastic_growth
from popdsl.analysis.wording import continuum, listed, rounded
from popdsl.model.draws import Draw
from popdsl.model.model import Model
from popdsl.model.noiseless import averaging_warnings, deciding_draws

_MOST_STATES = 4
_MOST_SIZES = 3
_ARRIVED = 1e-6
_FEWEST_TURNS = 4
_VISIBLE_SWING = 9  # return times in a period; any more, and under 1% is left to overshoot

Equilibria = Sequence[Equilibrium]


def verdict(
    model: Model,
    algebra: Dynamics,
    found: Equilibria,
    complete: bool,
    projection: Projection | None,
    totals: Sequence[Total],
) -> str:
    dynamics = algebra.at(model.exact_values)
    stable = [equilibrium for equilibrium in found if equilibrium.stability == "stable"]
    left_out = ["events left out"] * bool(model.events)
    left_out += [f"rates frozen at t = {model.first_time:.12g}"] * dynamics.frozen
    sentences = [*_projected(projection, model.discrete)] if projection else []
    settled = projection is not None and projection.growth_rate != model.discrete
    if not settled:
        sentences += [_outcome(stable, found, complete, bool(dynamics.wholes))]
        sentences += [
            *_thresholds(found, bool(dynamics.wholes)),
            *_restless(found, stable, bool(totals)),
        ]
    if totals:
        sums = listed([f"{total.formula} stays at {rounded(total.value)}" for total in totals])
        wanders = any(WANDERING in equilibrium.notes for equilibrium in found)
        sentences.append(sums + " on average, though chance makes it wander" * wanders + ".")
    if left_out:
        sentences.append(f"This is with {listed(left_out)}, so a run may differ.")
    elif not settled:
        sentences += _from_the_start(model, dynamics, found, stable)
    varying, deciding = environmental(model), deciding_draws(model)
    if varying and (overturned := list(_overturned(found))):
        treatment = _treatment(varying, deciding) if deciding else "the draws at their means"
        sentences[:0] = [*overturned, f"What follows is with {treatment}, so take care."]
    elif weather := [draw for draw in varying if is_weather(draw) or draw.name in deciding]:
        sentences.append(
            f"This is with {_treatment(weather, deciding)}. An environment that varies "
            "can change what persists, so simulate too."
        )
    if averaging_warnings(model):
        sentences.append("A choice that a draw decides could not be averaged, so this may mislead.")
    if not complete:
        sentences.append("There may be equilibria that are not listed, and so other outcomes.")
    return " ".join(sentences)


def _treatment(draws: Sequence[Draw], deciding: Container[str]) -> str:
    kinds = list(dict.fromkeys(draw.distribution for draw in draws if draw.name not in deciding))
    is_averaged = any(draw.name in deciding for draw in draws)
    parts = ["each random choice averaged over its cases"] * is_averaged
    parts += [f"each {'other ' * is_averaged}{listed(kinds)} draw at its mean"] * bool(kinds)
    return ", and ".join(parts)


def _overturned(found: Equilibria) -> Iterator[str]:
    """Where a varying environment clearly reverses growth when rare, and what that means."""
    # These decide the outcome. The others could be many, and each would have to be sampled.
    telling = [e for e in found if e.stability == "stable" or not e.present]
    telling += [e for e in found if e not in telling and e.invasion][:_MOST_STATES]
    clauses, invadable = [], []
    for e in telling:
        rates = stochastic_growth(e) or {}
        if e.present and rates and all(rate and rate.sign > 0 for rate in rates.values()):
            invadable.append(e)
        for rate in filter(None, dict.fromkeys(rates.values())):  # an invader's stages share one
            names = [name for name in rates if rates[name] == rate]
            at_means = e.invasion[names[0]]
            if rate.sign and (at_means <= 0 if rate.sign > 0 else at_means >= 0):
                deed = f"invade {listed(e.present)}" if e.present else "grow from rare alone"
                clauses.append(
                    f"{listed(names)} {'can' if rate.sign > 0 else 'cannot'} {deed} (stochastic "
                    f"growth rate {rate.written}, against {at_means:.3g} at the means)"
                )
    if not clauses:
        return
    yield f"The varying environment changes who can invade: {'; '.join(clauses[:_MOST_STATES])}."
    edges = [e for e in found if e.present and e.invasion]
    if len(edges) == 2 == len(invadable) and set(edges[0].present) == set(edges[1].invasion):
        one, other = (listed(e.present) for e in edges)
        yield f"So {one} and {other} can invade each other, and in large numbers should coexist."


def _projected(projection: Projection, discrete: bool) -> Iterator[str]:
    rate = projection.growth_rate
    figure = f"{'λ' if discrete else 'r'} = {rate:.6g}"
    if rate == discrete:
        yield f"The population neither grows nor declines exponentially ({figure})."
    elif discrete and not rate:
        yield f"The population dies out within a few steps ({figure}): no stage renews itself."
    else:
        way, change = ("grows", "doubling") if rate > discrete else ("declines", "halving")
        pace = f" by {100 * abs(rate - 1):.3g}% a step" if discrete else " exponentially"
        time = rounded(np.log(2) / abs(np.log(rate) if discrete else rate))
        time += " steps" if discrete else " units of time"
        yield f"In the long run the population {way}{pace} ({figure}), {change} every {time}."
    pulls = {p: abs(x) for p, x in (projection.parameter_elasticities or {}).items() if x}
    if len(pulls) > 1:
        most = [name for name, pull in pulls.items() if pull > max(pulls.values()) * (1 - 1e-9)]
        yield f"A proportional change in {listed(most, 'or')} moves the growth rate most."
    if rate != discrete:
        yield from projection.notes


def _outcome(stable: Equilibria, found: Equilibria, complete: bool, staged: bool) -> str:
    if not found:
        return f"No equilibrium {'exists' if complete else 'was found'}, not even at zero."
    if not stable:
        if len(found) == 1 and not found[0].present:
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
    if not only.present:
        if len(found) == 1 and len(only.state) == 1 and complete and _drained(found):
            return "No equilibrium above zero exists: losses outrun growth at every size."
        return "Extinction is stable: small populations decline to zero."
    alone = len(only.present) == 1
    verb = "persists" if alone else "persist" if staged else "coexist"
    text = f"{listed(only.present)} {verb} at a stable equilibrium{_sizes(only, ' of ')}"
    if only.period and only.period < _VISIBLE_SWING * (only.return_time or 0):
        text += f", with damped oscillations of period {rounded(only.period)}"
    # A species is excluded only if it could live where some resident is missing.
    elsewhere = {s for e in found if e.invasion.keys() & set(only.present) for s in e.present}
    if excluded := [name for name in only.invasion if name in elsewhere]:
        text += f". {listed(only.present)} exclude{'s' * alone} {listed(excluded)}"
    if failing := [name for name in only.invasion if name not in elsewhere]:
        text += f". {listed(failing)} cannot invade"
    return text + "."


def _drained(found: Equilibria) -> bool:
    """Whether a rare species loses a fixed number, and not a share."""
    return any(not e.present and -np.inf in e.invasion.values() for e in found)


def _thresholds(found: Equilibria, staged: bool) -> Iterator[str]:
    """A species' lowest equilibrium on its own is a threshold if growth rises through it."""
    lowest: dict[str, Equilibrium] = {}
    for e in sorted(found, key=lambda e: -sum(e.state.values())):
        if len(e.present) == 1:
            lowest[e.present[0]] = e
    thresholds = [
        f"{rounded(e.state[name])} for {name}" + " on its own" * bool(e.invasion)
        for name, e in lowest.items()
        if (modes := resident_modes(e)) and modes.rising
    ]
    if thresholds and staged and (_drained(found) or all(e.present for e in found)):
        yield f"There is a threshold at {listed(thresholds)}: below it, numbers collapse."
    elif thresholds:
        yield f"There is an Allee threshold at {listed(thresholds)}: below it, numbers decline."


def _restless(found: Equilibria, stable: Equilibria, closed: bool) -> Iterator[str]:
    """The fullest state of each sort that nobody can invade, yet that is not stable."""
    said: dict[str, str] = {}
    for e in found:
        modes = resident_modes(e)
        on_line = closed and e.continuum > 0  # as after an epidemic: part of it may resist invasion
        invadable = not on_line and any(rate > 0 for rate in e.invasion.values())
        if not e.present or modes is None or invadable:
            continue
        who = listed(e.present)
        if on_line or (e.continuum and e.stability != "unstable"):
            shape = continuum(e.continuum)
            text = f"There is a {shape} of equilibria of {who}, with no pull to any one point."
            said.setdefault("line", text)
        elif e.kind == "centre" and e.period:
            text = (
                f"The equilibrium of {_state(e)} is a centre: to first order, neutral cycles of "
                f"period {rounded(e.period)} go round it, with a size set by the start."
            )
            said.setdefault("centre", text)
        elif e.stability == "marginal":
            text = (
                f"The equilibrium of {_state(e)} is on the border of stability, where a small "
                "change in a parameter can change the outcome."
            )
            said.setdefault("border", text)
        elif not stable and modes.swings_outward:
            text = f"Oscillations grow about the unstable equilibrium of {_state(e)}."
            said.setdefault("swing", text)
    if "line" in said:  # its ends are on the border too, which is no news
        said.pop("border", None)
    yield from said.values()


def _from_the_start(
    model: Model, dynamics: Dynamics, found: Equilibria, stable: Equilibria
) -> Iterator[str]:
    targets = np.array([list(e.state.values()) for e in stable]).reshape(-1, len(model.species))
    starts = list(model.starts.values())
    units = np.where(targets > 0, targets, [min(start, 1e-3) or 1e-3 for start in starts])

    def near(sizes: np.ndarray) -> np.ndarray:
        return np.flatnonzero((abs(sizes - targets) <= _ARRIVED * units).all(axis=1))

    scale = max((size for e in found for size in e.state.values()), default=0.0)
    if (path := follow(dynamics, starts, scale, lambda sizes: len(near(sizes)) > 0)) is None:
        return
    if len(reached := near(path.sizes[-1])):
        goal = "there" if len(stable) == 1 else f"to {_state(stable[reached[0]])}"
        yield f"Without noise, the start values lead {goal}."
    elif course := _course(path, np.array(model.species), bool(stable)):
        yield f"From the start values, without noise, {course}."
    if dynamics.totals and not len(reached) and len(path.times) > 1:
        last, halfway = path.sizes[-1], path.sizes[np.searchsorted(path.times, path.times[-1] / 2)]
        left = [f"{s} at {rounded(x)}" for s, x in zip(model.species, last, strict=True) if x]
        if left and any(e.continuum for e in found) and np.allclose(halfway, last, _ARRIVED):
            yield f"The path from the start values ends with {listed(left)}."


def _course(path: Path, names: np.ndarray, could_settle: bool) -> str | None:
    """What was seen on a path that reached no stable state, if that is plain."""
    first, last = path.sizes[0], path.sizes[-1]
    if vast := names[last > path.ceiling].tolist():
        passing = f"passing {path.ceiling:.0e} by t = {rounded(path.times[-1])}".replace("+", "")
        return f"{listed(vast)} grow{'s' * (len(vast) == 1)} with no bound in sight, {passing}"
    clauses = []
    if lost := names[(first > 0) & (last == 0)].tolist():
        verb = "declines" if len(lost) == 1 else "decline"
        clauses.append(f"{listed(lost)} {verb} to extinction (below {LOST:g})")
    late = path.sizes[path.times >= path.times[-1] / 2]
    if len(late) > 4 * _FEWEST_TURNS:
        turns = (np.diff(np.sign(np.diff(late, axis=0)), axis=0) != 0).sum(axis=0)
        earlier, later = (np.ptp(half, axis=0) for half in np.array_split(late, 2))
        lasting = later > (0.99 if could_settle else 0.7) * earlier
        swinging = (turns >= _FEWEST_TURNS) & lasting & (later > 1e-3 * late.max(axis=0))
        if cycling := names[swinging & (last > 0)].tolist():
            verb = "keeps" if len(cycling) == 1 else "keep"
            until = f"as far as was followed (t = {rounded(path.times[-1])})"
            clauses.append(f"{listed(cycling)} {verb} cycling or fluctuating {until}")
    return ", and ".join(clauses) or None


def _state(equilibrium: Equilibrium) -> str:
    if not equilibrium.present:
        return "extinction"
    alone = " alone" * (len(equilibrium.present) == 1 and bool(equilibrium.invasion))
    return listed(equilibrium.present) + alone + _sizes(equilibrium, " at ")


def _sizes(equilibrium: Equilibrium, lead: str) -> str:
    sizes = [rounded(equilibrium.state[name]) for name in equilibrium.present]
    return lead + listed(sizes) if len(sizes) <= _MOST_SIZES else ""
