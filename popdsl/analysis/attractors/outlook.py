"""What the equilibria mean for the populations, wherever the initial values lead.

An equilibrium is named by its place in the analysis's list, so that these are plain values.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.attractors.stochastic_growth import environmental, is_weather
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.reproduction.epidemic import disease_free
from popdsl.analysis.results import Equilibrium, resident_modes, stochastic_growth
from popdsl.model.model import Model
from popdsl.model.noiseless import deciding_draws
from popdsl.model.numeric import evaluate_quickly

_MOST_SAMPLED = 4  # unstable equilibria, beside the stable ones and extinction

Equilibria = Sequence[Equilibrium]


class Invasion(NamedTuple):
    """Growth when rare in a varying environment."""

    residents: tuple[str, ...]
    invaders: tuple[str, ...]  # the stages of one invader
    rate: Rate
    at_means: float
    decides: bool  # whether it is into a stable state, or the empty one

    @property
    def is_reversed(self) -> bool:
        """Whether the variation clearly changes its sign."""
        return bool(self.rate.sign) and self.rate.sign * self.at_means <= 0


class Outlook(NamedTuple):
    exponential: bool  # a linear model that grows or declines, so no equilibrium decides
    staged: bool  # whether a species has flows or `next`, and so may be a stage
    weather: tuple[str, ...]  # the draws that are no count of individuals, or that decide a choice
    varying: tuple[str, ...]  # those, and the counts whose noise does not average out
    disease_free: int | None  # where the R0 that leads the verdict is taken
    drained: bool = False  # whether a rare species loses a fixed number, and not a share
    drifts: bool = False  # whether chance alone moves the sizes, until it can do so no more
    thresholds: tuple[int, ...] = ()  # below which a lone species declines
    invasions: tuple[Invasion, ...] = ()
    mutually_invasible: tuple[int, ...] = ()  # two states that can invade each other as it varies

    @property
    def reversals(self) -> tuple[Invasion, ...]:
        return tuple(each for each in self.invasions if each.is_reversed)


def outlook(
    model: Model, algebra: Dynamics, found: Equilibria, projection: Projection | None
) -> Outlook:
    dynamics = algebra.at(model.exact_values)
    varying, deciding = environmental(model), deciding_draws(model)
    sampled = _worth_sampling(found) if varying or model.has_noise else []
    return Outlook(
        exponential=projection is not None and projection.growth_rate != model.discrete,
        staged=len(dynamics.wholes) > len(dynamics.signed),
        weather=tuple(d.name for d in varying if is_weather(d) or d.name in deciding),
        varying=tuple(draw.name for draw in varying),
        disease_free=disease_free(found, model.starts),
        drained=any(not e.present and -np.inf in e.invasion.values() for e in found),
        drifts=not (varying or model.has_noise) and _drifts(model, dynamics),
        thresholds=() if dynamics.signed else _thresholds(found),
        invasions=tuple(each for e in sampled for each in _invasions(e)),
        mutually_invasible=_mutually_invasible(found, sampled),
    )


def _drifts(model: Model, dynamics: Dynamics) -> bool:
    """Sizes with no expected change are martingales, and those that cannot be negative converge."""
    is_neutral = len(dynamics.totals) == len(dynamics.sizes) or not any(dynamics.growths)
    if dynamics.signed or dynamics.delayed or not (is_neutral and dynamics.noise):
        return False
    starts = dict(zip(dynamics.sizes, model.starts.values(), strict=True))
    variances = (entry for (row, column), entry in dynamics.noise.items() if row == column)
    return any(evaluate_quickly(variance, starts) > 0 for variance in variances)


def _thresholds(found: Equilibria) -> tuple[int, ...]:
    """A species' lowest equilibrium on its own is a threshold if growth rises through it."""
    falling = sorted(found, key=lambda e: -sum(e.state.values()))
    lowest = {e.present: e for e in falling if len(e.present) == 1}
    return tuple(
        found.index(e) for e in lowest.values() if (m := resident_modes(e)) and m.rising % 2
    )


def _decides(equilibrium: Equilibrium) -> bool:
    return equilibrium.stability == "stable" or not equilibrium.present


def _worth_sampling(found: Equilibria) -> list[Equilibrium]:
    """Those that decide the outcome, and a few of the others, which could be many."""
    others = [e for e in found if not _decides(e) and e.invasion]
    return [*filter(_decides, found), *others[:_MOST_SAMPLED]]


def _invasions(equilibrium: Equilibrium) -> Iterator[Invasion]:
    rates = stochastic_growth(equilibrium) or {}
    for rate in filter(None, dict.fromkeys(rates.values())):  # an invader's stages share one
        stages = tuple(name for name in rates if rates[name] == rate)
        at_means = equilibrium.invasion[stages[0]]
        yield Invasion(equilibrium.present, stages, rate, at_means, _decides(equilibrium))


def _mutually_invasible(found: Equilibria, sampled: Equilibria) -> tuple[int, ...]:
    edges = [e for e in found if e.present and e.invasion]
    if len(edges) != 2 or set(edges[0].present) != set(edges[1].invasion):
        return ()
    rates = [stochastic_growth(e) if e in sampled else None for e in edges]
    both = all(each and all(rate and rate.sign > 0 for rate in each.values()) for each in rates)
    return tuple(map(found.index, edges)) if both else ()
