"""What the equilibria mean for the populations: the facts from which the verdict is worded.

An equilibrium is named by its place in the analysis's list, so that these are plain values.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.attractors.stochastic_growth import environmental, is_weather
from popdsl.analysis.attractors.trajectory import Trajectory, follow
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.reproduction.epidemic import disease_free
from popdsl.analysis.results import Equilibrium, resident_modes, stochastic_growth
from popdsl.model.model import Model
from popdsl.model.noiseless import deciding_draws

_MOST_SAMPLED = 4  # unstable equilibria, beside the stable ones and extinction
_ARRIVED = 1e-6
_FEWEST_TURNS = 4

Equilibria = Sequence[Equilibrium]
Unsettled = Literal["continuum", "centre", "marginal", "growing_oscillations"]


class Course(NamedTuple):
    """What was seen on the trajectory from the initial values, without noise."""

    duration: float  # for which it was followed
    reached: int | None = None  # a stable equilibrium
    unbounded: tuple[str, ...] = ()  # the species that passed the ceiling
    ceiling: float = np.inf
    extinct: tuple[str, ...] = ()
    cycling: tuple[str, ...] = ()  # or fluctuating, to the end
    resting: dict[str, float] | None = None  # the sizes above zero, if it stopped elsewhere
    moving: bool = False  # the path of a large model was not seen to come to rest


class Reversal(NamedTuple):
    """A varying environment clearly reverses the sign of growth when rare."""

    residents: tuple[str, ...]
    invaders: tuple[str, ...]  # the stages of one invader
    rate: Rate
    at_means: float


class Outlook(NamedTuple):
    exponential: bool  # a linear model that grows or declines, so no equilibrium decides
    staged: bool  # whether a species has flows or `next`, and so may be a stage
    drained: bool  # whether a rare species loses a fixed number, and not a share
    excluded: tuple[str, ...]  # from the one stable state, though able to live without a resident
    thresholds: tuple[int, ...]  # below which a lone species declines
    unsettled: dict[Unsettled, int]  # the fullest of each sort that nobody can invade
    course: Course | None  # None if no trajectory was followed
    weather: tuple[str, ...]  # the draws that are no count of individuals, or that decide a choice
    varying: tuple[str, ...]  # those, and the counts whose noise does not average out
    reversals: tuple[Reversal, ...]
    mutually_invasible: tuple[int, ...]  # two states that can invade each other as it varies
    disease_free: int | None = None  # where the R0 that leads the verdict is taken


def outlook(
    model: Model, algebra: Dynamics, found: Equilibria, projection: Projection | None
) -> Outlook:
    dynamics = algebra.at(model.exact_values)
    stable = [place for place, e in enumerate(found) if e.stability == "stable"]
    exponential = projection is not None and projection.growth_rate != model.discrete
    is_followed = not (exponential or model.events or algebra.depends_on_time)
    is_followed &= not len(dynamics.totals) == len(dynamics.signed) == len(dynamics.sizes)
    varying, deciding = environmental(model), deciding_draws(model)
    sampled = _worth_sampling(found) if varying or model.has_noise else []
    return Outlook(
        exponential=exponential,
        staged=len(dynamics.wholes) > len(dynamics.signed),
        drained=any(not e.present and -np.inf in e.invasion.values() for e in found),
        excluded=_excluded(found[stable[0]], found) if len(stable) == 1 else (),
        thresholds=() if dynamics.signed else _thresholds(found),
        unsettled=_unsettled(found, bool(stable), bool(dynamics.totals)),
        course=_course(model, dynamics, found, stable) if is_followed else None,
        weather=tuple(d.name for d in varying if is_weather(d) or d.name in deciding),
        varying=tuple(draw.name for draw in varying),
        reversals=tuple(reversal for e in sampled for reversal in _reversals(e)),
        mutually_invasible=_mutually_invasible(found, sampled),
        disease_free=disease_free(found, model.starts),
    )


def _excluded(stable: Equilibrium, found: Equilibria) -> tuple[str, ...]:
    elsewhere = {s for e in found if e.invasion.keys() & set(stable.present) for s in e.present}
    return tuple(name for name in stable.invasion if name in elsewhere)


def _thresholds(found: Equilibria) -> tuple[int, ...]:
    """A species' lowest equilibrium on its own is a threshold if growth rises through it."""
    falling = sorted(found, key=lambda e: -sum(e.state.values()))
    lowest = {e.present: e for e in falling if len(e.present) == 1}
    return tuple(
        found.index(e) for e in lowest.values() if (m := resident_modes(e)) and m.rising % 2
    )


def _unsettled(found: Equilibria, any_stable: bool, closed: bool) -> dict[Unsettled, int]:
    fullest: dict[Unsettled, int] = {}
    for place, e in enumerate(found):
        modes = resident_modes(e)
        on_line = closed and e.continuum > 0  # as after an epidemic: part of it may resist invasion
        invadable = not on_line and any(rate > 0 for rate in e.invasion.values())
        if not (e.present or e.variables) or modes is None or invadable:
            continue
        if on_line or (e.continuum and e.stability != "unstable"):
            fullest.setdefault("continuum", place)
        elif e.kind == "centre" and e.period:
            fullest.setdefault("centre", place)
        elif e.stability == "marginal":
            fullest.setdefault("marginal", place)
        elif not any_stable and modes.swings_outward:
            fullest.setdefault("growing_oscillations", place)
    if "continuum" in fullest:  # its ends are marginal too, which is no news
        fullest.pop("marginal", None)
    return fullest


def _course(
    model: Model, dynamics: Dynamics, found: Equilibria, stable: list[int]
) -> Course | None:
    names, starts = np.array(model.states), list(model.starts.values())
    targets = np.array([list(found[i].state.values()) for i in stable]).reshape(-1, len(names))
    units = np.where(targets != 0, abs(targets), [min(abs(x), 1e-3) or 1e-3 for x in starts])
    is_species = ~np.isin(names, model.variables)

    def near(sizes: np.ndarray) -> np.ndarray:
        return np.flatnonzero((abs(sizes - targets) <= _ARRIVED * units).all(axis=1))

    def chosen(mask: np.ndarray) -> tuple[str, ...]:
        return tuple(names[mask].tolist())

    scale = max((abs(size) for e in found for size in e.state.values()), default=0.0)
    if (path := follow(dynamics, starts, scale, lambda sizes: len(near(sizes)) > 0)) is None:
        return None
    duration, last = float(path.times[-1]), path.sizes[-1]
    if len(reached := near(last)):
        return Course(duration, stable[reached[0]])
    resting = None
    if dynamics.totals and len(path.times) > 1 and any(e.continuum for e in found):
        halfway = path.sizes[np.searchsorted(path.times, duration / 2)]
        if np.allclose(halfway, last, _ARRIVED):
            resting = dict(zip(chosen(last != 0), last[last != 0].tolist(), strict=True))
    return Course(
        duration,
        unbounded=chosen(abs(last) > path.ceiling),
        ceiling=float(path.ceiling),
        extinct=chosen((path.sizes[0] > 0) & (last == 0) & is_species),
        cycling=chosen(_keeps_swinging(path, bool(stable)) & ((last > 0) | ~is_species)),
        resting=resting,
    )


def _keeps_swinging(path: Trajectory, could_settle: bool) -> np.ndarray:
    """[species]: whether it turns often in the later half, with swings that do not die away."""
    late = path.sizes[path.times >= path.times[-1] / 2]
    if len(late) <= 4 * _FEWEST_TURNS:
        return np.zeros(late.shape[1], bool)
    with np.errstate(invalid="ignore"):  # the last size may have overflowed
        turns = (np.diff(np.sign(np.diff(late, axis=0)), axis=0) != 0).sum(axis=0)
        earlier, later = (np.ptp(half, axis=0) for half in np.array_split(late, 2))
    lasting = later > (0.99 if could_settle else 0.7) * earlier
    return (turns >= _FEWEST_TURNS) & lasting & (later > 1e-3 * abs(late).max(axis=0))


def _worth_sampling(found: Equilibria) -> list[Equilibrium]:
    """Those that decide the outcome, and a few of the others, which could be many."""
    deciding = [e for e in found if e.stability == "stable" or not e.present]
    return deciding + [e for e in found if e not in deciding and e.invasion][:_MOST_SAMPLED]


def _reversals(equilibrium: Equilibrium) -> Iterator[Reversal]:
    rates = stochastic_growth(equilibrium) or {}
    for rate in filter(None, dict.fromkeys(rates.values())):  # an invader's stages share one
        stages = tuple(name for name in rates if rates[name] == rate)
        at_means = equilibrium.invasion[stages[0]]
        if rate.sign and (at_means <= 0 if rate.sign > 0 else at_means >= 0):
            yield Reversal(equilibrium.present, stages, rate, at_means)


def _mutually_invasible(found: Equilibria, sampled: Equilibria) -> tuple[int, ...]:
    edges = [e for e in found if e.present and e.invasion]
    if len(edges) != 2 or set(edges[0].present) != set(edges[1].invasion):
        return ()
    rates = [stochastic_growth(e) if e in sampled else None for e in edges]
    both = all(each and all(rate and rate.sign > 0 for rate in each.values()) for each in rates)
    return tuple(map(found.index, edges)) if both else ()
