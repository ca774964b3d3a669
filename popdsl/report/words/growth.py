"""R0, and the growth of a linear stage model, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.linear.projection import Projection, stochastic_rate
from popdsl.analysis.reproduction.epidemic import spreading
from popdsl.analysis.reproduction.next_generation import Group
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.words.notes import notes
from popdsl.report.words.phrases import listed, rounded, with_error

_MOST_GROUPS = 4
_MOST_SIZES = 3
_TIE = 1e-12


def epidemic(analysis: Analysis) -> Iterator[str]:
    """The R0 of each group that spreads, the highest first."""
    if (place := analysis.outlook.disease_free) is None or analysis.projection:
        return
    free = analysis.equilibria[place]
    groups = sorted(spreading(free), key=lambda group: -(group.number or 0))
    for rank, group in enumerate(groups[:_MOST_GROUPS]):
        number, who = group.number or 0, listed(group.members)
        where = _among(free) * (rank == 0)
        it, s = ("it", "s") if len(group.members) == 1 else ("they", "")
        if math.isinf(number):
            yield f"R0 is infinite for {who}{where}: nothing removes them."
        elif abs(number - 1) < _TIE:
            yield f"R0 = 1 for {who}{where}: when rare, {it} just replace{s} losses."
        else:
            fate = "spread" if number > 1 else "decline"
            yield f"R0 = {number:.6g} for {who}{where}: when rare, {it} {fate}{s}."
    if rest := groups[_MOST_GROUPS:]:
        yield f"For {len(rest):,} more, it is {rest[0].number:.6g} or less."


def _among(free: Equilibrium) -> str:
    sizes = [f"{name} at {rounded(free.state[name])}" for name in free.present]
    if len(sizes) > _MOST_SIZES:
        return f", with only {listed(free.present)} present"
    return f", with {listed(sizes)}" * bool(sizes)


def reproduction_notes(groups: Sequence[Group]) -> tuple[str, ...]:
    """Why some R0 has no value."""
    names: dict[str, list[str]] = {}
    for group in groups:
        if kind := "never_lost" if group.number == math.inf else group.obstacle:
            names.setdefault(kind, []).extend(group.members)
    return notes(Caveat(kind, tuple(each)) for kind, each in names.items())  # type: ignore[arg-type]


def projected(analysis: Analysis, projection: Projection) -> Iterator[str]:
    """Where the environment varies, a population may decline although its mean grows."""
    model, outlook, rate = analysis.model, analysis.outlook, projection.growth_rate
    discrete = model.discrete
    figure = f"{'λ' if discrete else 'r'} = {rate:.6g}"
    varies = bool(outlook.weather or outlook.reversals or model.has_noise)
    stochastic = stochastic_rate(projection) if rate or not discrete else None
    if discrete and stochastic and math.isfinite(stochastic.value) and stochastic.error < _TIE:
        varies, stochastic = False, None  # at these values, every history is the same
    if discrete and not rate:
        yield f"The population dies out within a few steps ({figure}): no stage renews itself."
    elif stochastic:
        yield from _in_varying_environment(analysis, stochastic, figure, rate > discrete)
    elif rate == discrete:
        yield f"The population neither grows nor declines exponentially ({figure})."
    else:
        lead = "In a constant environment" if varies else "In the long run"
        if any(caveat.kind == "unreached_stages" for caveat in projection.caveats):
            lead += ", if every stage is present,"
        pace = _pace(math.log(rate) if discrete else rate, discrete, figure)
        yield f"{lead} the population {pace}."
    elasticities = {p: abs(x) for p, x in (projection.parameter_elasticities or {}).items() if x}
    if len(elasticities) > 1 and not stochastic:
        greatest = max(elasticities.values())
        most = [name for name, each in elasticities.items() if each > greatest * (1 - 1e-9)]
        yield f"A proportional change in {listed(most, 'or')} moves the growth rate most."


def _pace(rate: float, discrete: bool, figure: str) -> str:
    """`rate` is the growth of the logarithm."""
    way, change = ("grows", "doubling") if rate > 0 else ("declines", "halving")
    speed = f" by {100 * abs(np.expm1(rate)):.3g}% a step" if discrete else " exponentially"
    time = f"{rounded(np.log(2) / abs(rate))} {'steps' if discrete else 'units of time'}"
    return f"{way}{speed} ({figure}), {change} every {time}"


def _in_varying_environment(
    analysis: Analysis, rate: Rate, of_mean: str, mean_grows: bool
) -> Iterator[str]:
    discrete = analysis.model.discrete
    figure = f"stochastic growth rate {'log λs = ' * discrete}{with_error(rate)}"
    if rate.value == -math.inf:
        yield "Extinction is certain: a bad step, or a run of them, can leave nobody."
    elif rate.sign:
        yield f"In this varying environment the population {_pace(rate.value, discrete, figure)}."
    else:
        yield f"In this varying environment, growth is too close to zero to call ({figure})."
    if not (rate.sign < 0 and mean_grows):
        yield f"In a constant environment, {of_mean}."
        return
    if math.isfinite(rate.value):
        yield f"So {listed(analysis.species)} cannot grow from rare, and extinction is certain."
    yield f"Only the mean grows ({of_mean}), through ever rarer lucky runs."
