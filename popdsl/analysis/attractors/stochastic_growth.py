"""Growth when rare in an environment that varies, which the draws' means can get wrong in sign.

It has no formula in general, and one to second order fails where the variation is large. So the
residents are followed through many histories of the environment, with a trace of the invader that
is scaled back after every step. Its mean log growth is the stochastic growth rate.

This is not a run of the model: the traces are fractions of an individual, they share each history,
and demographic noise is left out. NumPy does it in less time than a System takes to compile.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.fields import next_size
from popdsl.analysis.attractors.member_tables import MemberTables
from popdsl.analysis.attractors.rates import NEGLIGIBLE, Rate, Rates
from popdsl.analysis.linear.blocks import classes, reach
from popdsl.analysis.results import Equilibrium, resident_modes
from popdsl.model.distributions import DISTRIBUTIONS, Distribution
from popdsl.model.draws import Draw
from popdsl.model.expressions import TIME, symbol
from popdsl.model.flow_step import after_flows, reached, with_flows_apart
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means, deciding_draws
from popdsl.model.numeric import evaluate_quickly

_HISTORIES = 1000
_STEPS = 120  # in each half of the record, or enough more to make whole life cycles
_WAITS = (1, 8)  # in such halves: the longer is for residents that are slow to settle
_TRACES = np.array([[1e-8], [1e-9]])  # of the smallest resident; the two must grow alike
_RETURN_TIMES = 5
_MOST_SPECIES = 12
_MOST_LINKS = 300  # among more species than that, with none present
_MOST_INVADERS = 2
_ZERO = sympy.S.Zero


def environmental(model: Model) -> list[Draw]:
    """The draws whose noise need not average out over many individuals."""
    sized, deciding = _sized(model), deciding_draws(model)
    varying = []
    for draw in model.draws:
        # A count is demographic if it follows the sizes; but fixed clumping scales with the mean.
        shaping = draw.arguments[1:] if draw.distribution == "negbinomial" else draw.arguments
        follows_sizes = any(argument.free_symbols & sized for argument in shaping)
        if is_weather(draw) or draw.name in deciding or not follows_sizes:
            varying += [draw] * (not draw.in_event)
    return varying


def is_weather(draw: Draw) -> bool:
    """Whether it is no count of individuals, whatever its arguments."""
    return draw.is_binary or not DISTRIBUTIONS[draw.distribution].counts


def _sized(model: Model) -> set[sympy.Symbol]:
    """The species, and the lets and draws that depend on them."""
    sized = {species.symbol for species in model.populations if not species.is_variable}
    for let in at_means(model).lets:
        if let.expression.free_symbols & sized:
            sized.add(let.symbol)
    return sized


def stochastic_rates(model: Model, algebra: Dynamics, equilibrium: Equilibrium) -> Rates | None:
    """For each absent species. None where the question does not arise, or is too large."""
    names, modes = model.states, resident_modes(equilibrium)
    absent = np.array([names.index(name) for name in equilibrium.invasion], dtype=int)
    is_steady = not (
        model.events or algebra.delayed or algebra.depends_on_time or equilibrium.continuum
    )
    if not (absent.size and is_steady and modes and modes.stability == "stable"):
        return None
    if any(caveat.kind == "fed_by_variable" for caveat in equilibrium.caveats):
        return None
    assert equilibrium.jacobian is not None
    links = np.nan_to_num(equilibrium.jacobian[np.ix_(absent, absent)])
    groups = classes(links)
    is_small = len(groups) <= _MOST_INVADERS or not equilibrium.present
    is_sparse = not equilibrium.present and len(groups) * np.count_nonzero(links) <= _MOST_LINKS
    if not (is_small and (len(names) <= _MOST_SPECIES or is_sparse) and environmental(model)):
        return None
    state = np.array(list(equilibrium.state.values()))
    # A variable starts at rest, and its spread may build up too slowly to show as a drift.
    settling = _RETURN_TIMES * (modes.return_time or 0) * bool(model.variables)
    own: dict[int, Rate | None] = {}
    for group in groups:
        histories = _Histories(model, state, absent[group], links[np.ix_(group, group)], settling)
        own |= dict.fromkeys(group.tolist(), histories.rate())
    rates: Rates = {}
    for name, feeders in zip(equilibrium.invasion, reach(links), strict=True):
        # As at the means, a class grows as fast as the fastest that feeds it.
        fed = [own[rank] for rank in np.flatnonzero(feeders).tolist()]
        rates[name] = None if None in fed else max(filter(None, fed))
    return rates


class Step:
    """One step without demographic noise, in which only some species need be followed."""

    def __init__(self, model: Model, moving: Sequence[int]) -> None:
        self._model, self.lets = model, at_means(model).lets
        self.parameters = {symbol(name): value for name, value in model.parameters.items()}
        self.varying = {draw.symbol: draw for draw in environmental(model)}
        self._scaled = _sized(model) - set(map(symbol, deciding_draws(model)))
        flowing = after_flows(model, [flow.rate for flow in with_flows_apart(model).flows])
        self.results = {i: flowing.get(i, reached(model.populations[i])) for i in moving}
        # Flows may empty a stage in the step in which its `next` fills it.
        self.fields = {
            reached(species): next_size(species) if i in moving or species.stated("next") else _ZERO
            for i, species in enumerate(model.populations)
            if species.fields and (i in moving or flowing)
        }

    def values(self, sizes: np.ndarray, random: np.random.Generator) -> dict[sympy.Symbol, Any]:
        """Of the sizes, parameters, lets and draws. The last axis of `sizes` is the history."""
        symbols = (species.symbol for species in self._model.populations)
        values: dict[sympy.Symbol, Any] = dict(zip(symbols, sizes.copy(), strict=True))
        values |= self.parameters | {TIME: self._model.first_time}
        for let in self.lets:  # a draw stands there as its mean
            if draw := self.varying.get(let.symbol):
                factor, law, arguments = self.law_of(draw, values)
                values[let.symbol] = factor * law.sample(random, sizes.shape[-1], *arguments)
            else:
                values[let.symbol] = evaluate_quickly(let.expression, values)
        return values

    def law_of(
        self, draw: Draw, values: Mapping[sympy.Symbol, Any]
    ) -> tuple[Any, Distribution, list[Any]]:
        """A factor, and the distribution that it multiplies, with its arguments."""
        arguments = [evaluate_quickly(argument, values) for argument in draw.arguments]
        if draw.distribution == "negbinomial" and draw.symbol in self._scaled:
            mean, size = arguments  # in large numbers, only the gamma part of its noise is left
            with np.errstate(divide="ignore"):
                return mean, DISTRIBUTIONS["gamma"], [size, 1 / size]
        return 1.0, draw.law, arguments


def _cohort(links: np.ndarray) -> tuple[int, np.ndarray]:
    """The period of a life cycle, and the stages that are in step with its first.

    Cohorts that are out of step never mix, as in a strict biennial. Their total follows the
    luckiest, and so grows faster than log λs for a very long time.
    """
    targets, sources = np.nonzero(links)
    depth = np.where(np.arange(len(links)) == 0, 0, len(links))
    for _ in links:
        np.minimum.at(depth, targets, depth[sources] + 1)
    period = math.gcd(*(depth[sources] + 1 - depth[targets]).tolist()) or 1
    return period, depth % period == 0


class _Histories:
    """Sizes are [species, trace, history]. Both traces meet the same environment."""

    def __init__(
        self,
        model: Model,
        state: np.ndarray,
        invaders: np.ndarray,
        links: np.ndarray,
        settling: float,
    ) -> None:
        period, cohort = _cohort(links)
        self._half = period * math.ceil(_STEPS / period)
        self._settling, self._is_proportional = settling, True
        self._is_empty, self._was_refilled = np.zeros((len(_TRACES), _HISTORIES), bool), False
        signed = np.array([species.is_variable for species in model.populations])
        self._invaders = invaders
        self._residents, self._variables = np.flatnonzero(state * ~signed), np.flatnonzero(signed)
        self._floors = np.where(signed, -np.inf, 0)
        self._floor_of = dict(zip(map(reached, model.populations), self._floors, strict=True))
        self._step = step = Step(model, [*self._residents, *invaders, *self._variables])
        self._tables = MemberTables(model, step.parameters)
        self._fields = {name: self._tables.shortened(size) for name, size in step.fields.items()}
        self._steps = {place: self._tables.shortened(size) for place, size in step.results.items()}
        self._random = np.random.default_rng(0)
        self._traces = _TRACES * min(state[self._residents], default=1.0)
        self._sizes = np.tile(state[:, None, None], (1, len(_TRACES), _HISTORIES))
        self._sizes[invaders[cohort]] = self._traces / cohort.sum()

    def rate(self) -> Rate | None:
        """None unless the residents settle, and growth is in proportion to the trace."""
        with np.errstate(all="ignore"):
            for wait in (wait for wait in _WAITS if wait * _STEPS >= self._settling):
                self._advance(wait * _STEPS)
                before = self._level()
                first, second = self._advance(self._half), self._advance(self._half)
                # Beside residents, a zero may be an underflow from their runaway growth.
                if self._is_empty.any() and not (self._was_refilled or self._residents.size):
                    return Rate(-np.inf, 0.0) if self._is_proportional else None
                larger, smaller = (first + second) / 2
                drifts = [(second - first)[1], (self._level() - before) / (2 * self._half)]
                is_alike = abs(larger - smaller).mean() < 10 * NEGLIGIBLE
                if not (is_alike and np.isfinite(drifts).all()):
                    return None
                if not any(Rate.of(drift).sign for drift in drifts):
                    return Rate.of(smaller)
        return None

    def _level(self) -> np.ndarray:
        """[history]: the residents' summed logs, which fall for ever if one is dying out."""
        return np.log(self._sizes[self._residents, 1]).sum(axis=0)

    def _advance(self, steps: int) -> np.ndarray:
        """[trace, history]: the invader's mean log growth over so many steps."""
        growth = np.zeros(self._sizes.shape[1:])
        for _ in range(steps):
            values = self._step.values(self._sizes, self._random)
            values.update(self._tables.look_up(values))
            for name, size in self._fields.items():
                values[name] = np.maximum(evaluate_quickly(size, values), self._floor_of[name])
            for place, step in self._steps.items():
                self._sizes[place] = np.maximum(evaluate_quickly(step, values), self._floors[place])
            factor = self._sizes[self._invaders].sum(axis=0) / self._traces
            self._was_refilled |= bool(factor[self._is_empty].any())
            self._is_proportional &= not (abs(factor[0] - factor[1]) > 1e-3 * factor[1]).any()
            self._is_empty = factor == 0
            self._sizes[self._invaders] /= np.where(self._is_empty, 1, factor)
            growth += np.log(factor)
        return growth / steps
