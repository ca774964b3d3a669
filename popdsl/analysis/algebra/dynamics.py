"""What analysis needs of a model: each species' growth, and the noise about an equilibrium."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.cache import Cache
from popdsl.analysis.algebra.deviations import Deviations
from popdsl.analysis.algebra.fields import (
    birth_rate,
    demographic_noise,
    field_effects,
    hides_births,
    stated_rate,
)
from popdsl.analysis.algebra.flow_step import FlowStep, Outflows, without_idle_floors
from popdsl.analysis.algebra.flows import Source, firing_rate, noise_of, per_head
from popdsl.analysis.algebra.pasts import NamedPasts, PastState
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.algebra.totals import Weights, conserved, eliminated, weighted
from popdsl.model.budget import Budget
from popdsl.model.expressions import TIME, exact
from popdsl.model.flow_step import with_flows_apart
from popdsl.model.limit_at_zero import limit_at_zero
from popdsl.model.methods import has_randomness, is_noisy
from popdsl.model.model import Model
from popdsl.model.noiseless import averaged
from popdsl.model.series import Recorded

_CALLS_PER_LIMIT = 500_000
_CALLS_FOR_ALL_LIMITS = 5_000_000

Face = tuple[int, ...]  # the positions of the species that are present


class Delayed(NamedTuple):
    rates: "Dynamics"  # whose sizes end with the `pasts`
    pasts: tuple[PastState, ...]
    has_draws: bool


@dataclass(frozen=True)
class Dynamics:
    """dN/dt = N growth, or N' = N exp(growth).

    That holds for every species while it is present. One with flows or `next` may be fed at zero,
    so `wholes` also has its dN/dt or N' undivided. So has a variable, whose growth is its whole
    change. The past is taken to equal the present, as at an equilibrium, except in `delayed`.

    `of` gives the algebra in the model's parameters, and `at` puts one set of values into it.
    """

    discrete: bool
    sizes: tuple[sympy.Symbol, ...]
    growths: tuple[sympy.Expr, ...]
    # The entries of D on and above the diagonal, valid at equilibria. None if nothing is random.
    noise: Mapping[tuple[int, int], sympy.Expr] | None
    wholes: Mapping[int, sympy.Expr]
    flows: tuple[tuple[str, sympy.Expr], ...]  # the label and rate of each
    changes: tuple[dict[int, int], ...] = ()  # what one event of each flow adds
    births: Mapping[int, sympy.Expr] = field(default_factory=dict)  # per head, unless hidden
    outflows: tuple[Outflows, ...] = ()  # in discrete time
    signed: Face = ()  # the variables, which come last
    spreads: Mapping[int, sympy.Expr] = field(default_factory=dict)  # each `noise`, as stated
    delayed: Delayed | None = None
    unseen: tuple[sympy.Symbol, ...] = ()  # draws that have noise which the δ-method misses
    totals: tuple[Weights, ...] = ()  # found by `at`, as they may depend on the values
    amounts: tuple[sympy.Expr, ...] = ()  # of the totals, at the start
    time: float = 0.0  # of the initial values
    frozen: bool = False  # whether `at` took t out of some rate
    cache: Cache = field(default_factory=Cache, repr=False, compare=False)  # kept by `at`
    _restricted: dict[tuple[int, frozenset[sympy.Symbol]], sympy.Expr] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def of(cls, model: Model, swept: Iterable[str] = ()) -> "Dynamics":
        """It holds for the model's values, and for any others of the `swept` names.

        Without indices it holds for all values.
        """
        named, zeros = NamedPasts(model), _empty_cells(model, swept)
        model, pasts = with_flows_apart(named.model), named.states
        lets = zeros | {past.symbol: model.populations[past.place].symbol for past in pasts}
        dynamics, step = cls._without_noise(model, lets)
        if pasts:
            rates, count = cls._without_noise(model, zeros)[0], len(dynamics.sizes)
            signed = [i for i, past in enumerate(pasts, count) if past.place in rates.signed]
            sizes = (*rates.sizes, *(past.symbol for past in pasts))
            rates = replace(rates, sizes=sizes, signed=(*rates.signed, *signed))
            dynamics = replace(dynamics, delayed=Delayed(rates, pasts, named.has_draws))
        elif named.has_draws:
            dynamics = replace(dynamics, delayed=Delayed(dynamics, (), True))
        return dynamics._with_noise(model, lets, step)

    @classmethod
    def _without_noise(
        cls, model: Model, lets: dict[sympy.Symbol, sympy.Expr]
    ) -> tuple["Dynamics", FlowStep | None]:
        """Adds the model's own lets to `lets`."""
        mean = averaged(model)
        for let in mean.lets:
            lets[let.symbol] = bind(let.expression, lets)
        populations = mean.populations
        step = FlowStep(model, lets) if model.discrete and model.flows else None
        flows = [] if step else [(flow, bind(flow.rate, lets)) for flow in mean.flows]
        growths, wholes = [], {}
        for place, species in enumerate(populations):
            size, stated = species.symbol, stated_rate(species, lets)
            own = [(flow, rate) for flow, rate in flows if size in flow.changes]
            if species.is_variable:
                wholes[place] = stated if species.fields else size * int(model.discrete)
                stated = wholes[place] - size * int(model.discrete)
            elif species.stated("next") or (step and place in step.wholes):
                wholes[place] = step.wholes.get(place, stated) if step else stated
                stated = sympy.log(per_head(wholes[place], size), evaluate=False)
            elif own or not species.fields:
                moved = (f.changes[size] * firing_rate(f, rate) for f, rate in own)
                wholes[place] = sympy.Add(size * (1 if model.discrete else stated), *moved)
                moved = (f.changes[size] * firing_rate(f, rate, size) for f, rate in own)
                stated += per_head(sympy.Add(*moved), size)
            growths.append(stated)
        rates = step.rates if step else [firing_rate(flow, rate) for flow, rate in flows]
        dynamics = cls(
            model.discrete,
            tuple(species.symbol for species in populations),
            tuple(growths),
            None,
            wholes,
            tuple(zip((flow.label for flow in model.flows), rates, strict=True)),
            changes=tuple(
                {model.places[size]: by for size, by in f.changes.items()} for f in model.flows
            ),
            births={
                i: bind(birth_rate(s), lets)
                for i, s in enumerate(populations)
                if not hides_births(s)
            },
            outflows=tuple(step.outflows()) if step else (),
            signed=tuple(i for i, each in enumerate(populations) if each.is_variable),
            spreads={
                i: bind(s.noise.expression, lets) for i, s in enumerate(populations) if s.noise
            },
            time=model.first_time,
        )
        return dynamics, step

    def _with_noise(
        self, model: Model, lets: Mapping[sympy.Symbol, sympy.Expr], step: FlowStep | None
    ) -> "Dynamics":
        populations = averaged(model).populations
        drawn = any(not draw.in_event for draw in model.draws)
        counted = bool(self.flows) and not model.has_real_sizes
        has_sources = drawn or counted or self.spreads or any(map(is_noisy, populations))
        if not (has_randomness(model) and has_sources):
            return self
        sources: list[Source] = [
            ({i: sympy.S.One if i in self.signed else self.sizes[i]}, spread**2)
            for i, spread in self.spreads.items()
        ]
        deviations = Deviations(model) if drawn else None
        for place, (species, mean) in enumerate(zip(model.populations, populations, strict=True)):
            if not species.fields:
                continue
            carried = step.carried(place) if step else {place: sympy.S.One}
            moved = step if step and place in step.wholes else None
            if is_noisy(species) and not species.stated("next"):
                own = (
                    moved.variance(place)
                    if moved
                    else demographic_noise(mean, lets, model.discrete)
                )
                sources.append((carried, own))
            if deviations:
                gain = moved.gain(place) if moved else 1
                for stated, effect in zip(species.fields, field_effects(mean, lets), strict=True):
                    effects = {i: slope * gain * effect for i, slope in carried.items()}
                    deviations.add(effects, stated.expression)
        for flow, (_, rate), added in zip(model.flows, self.flows, self.changes, strict=True):
            changes = {place: sympy.Integer(by) for place, by in added.items()}
            sources += [(changes, rate)] * (counted and rate != 0)
            if deviations:
                deviations.add(changes, flow.rate)
        noise = noise_of([*sources, *(step.multinomial_terms() if step and counted else ())])
        if not deviations:
            return replace(self, noise=noise)
        known = {**lets, **(step.reached if step else {})}
        for pair, covariance in deviations.covariances():
            noise[pair] = noise.get(pair, sympy.S.Zero) + bind(covariance, known)
        return replace(self, noise=noise, unseen=tuple(deviations.missed))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Dynamics":
        """With these parameter and start values, at the first time. Sizes become non-negative."""
        sizes = self._in_range
        known = {**values, **sizes, TIME: exact(self.time)}

        def put_in(rate: sympy.Expr) -> sympy.Expr:
            return without_idle_floors(bind(rate, known)) if self.outflows else bind(rate, known)

        def bound(rate: sympy.Expr) -> sympy.Expr:
            used = self.cache.lookup(("names", rate), lambda: tuple(rate.free_symbols))
            key = "at", rate, tuple(map(known.get, used))
            return self.cache.lookup(key, partial(put_in, rate))

        wholes = {place: bound(whole) for place, whole in self.wholes.items()}
        totals = conserved(
            {i: w - int(self.discrete) * sizes[self.sizes[i]] for i, w in wholes.items()}
        )
        if delayed := self.delayed:
            starts = {past.symbol: values[self.sizes[past.place]] for past in delayed.pasts}
            pasts = tuple(past._replace(lag=bound(past.lag)) for past in delayed.pasts)
            delayed = delayed._replace(rates=delayed.rates.at({**values, **starts}), pasts=pasts)
        return replace(
            self,
            delayed=delayed,
            spreads={place: bound(spread) for place, spread in self.spreads.items()},
            sizes=tuple(sizes.values()),
            growths=tuple(map(bound, self.growths)),
            noise=self.noise and {place: bound(entry) for place, entry in self.noise.items()},
            wholes=wholes,
            births={place: bound(birth) for place, birth in self.births.items()},
            flows=tuple((label, bound(rate)) for label, rate in self.flows),
            outflows=tuple(each.mapped(bound) for each in self.outflows),
            totals=totals,
            amounts=tuple(weighted(total, [values[s] for s in self.sizes]) for total in totals),
            frozen=self.depends_on_time,
        )

    @cached_property
    def expected(self) -> tuple[sympy.Expr, ...]:
        """Each species' dN/dt, or next size before a negative one becomes 0."""
        scale = sympy.exp if self.discrete else sympy.Id
        return tuple(
            self.wholes[place] if place in self.wholes else self.sizes[place] * scale(growth)
            for place, growth in enumerate(self.growths)
        )

    def totals_on(
        self, face: Face, amounts: tuple[sympy.Expr, ...] | None = None
    ) -> tuple[dict[int, tuple[Weights, sympy.Expr]], list[sympy.Expr]]:
        """As `eliminated`, for the species with the longest growths, whose equations are spared."""
        if not self.totals:
            return {}, []
        order = sorted(face, key=lambda place: -self._lengths[place])
        return eliminated(self.totals, amounts or self.amounts, order)

    def inflow(self, place: int, face: Face, unknown: Face = ()) -> sympy.Expr:
        """What feeds an absent species, in symbols that are positive for those in `face`."""
        signs = {
            size: self._positive[size] if i in face else sympy.S.Zero
            for i, size in enumerate(self.sizes)
            if i not in unknown
        }
        return bind(self.wholes[place], signs)

    def may_hover(self, place: int) -> bool:
        """Whether something feeds the species at zero, where an outflow stops abruptly."""
        whole, size = self.wholes[place], self.sizes[place]
        return whole.has(sympy.Eq(size, 0)) and bind(whole, {size: sympy.S.Zero}) != 0

    @cached_property
    def _lengths(self) -> list[int]:
        return [sympy.count_ops(growth) for growth in self.growths]

    @cached_property
    def depends_on_time(self) -> bool:
        return any(rate.has(TIME) for rate in (*self.growths, *(self.noise or {}).values()))

    @cached_property
    def readings(self) -> list[Recorded]:
        """Of the inputs that the rates use."""
        rates = sympy.Tuple(*self.growths, *(self.noise or {}).values())
        return list(sympy.ordered(rates.atoms(Recorded)))

    def floored(self, state: np.ndarray) -> np.ndarray:
        """With no species below zero."""
        floors = np.zeros(len(state))
        floors[list(self.signed)] = -np.inf
        return np.maximum(state, floors)

    def growths_on(self, face: Face) -> tuple[sympy.Expr, ...]:
        """The growth of each species present, with the others at zero or in their limit."""
        absent = set(self.sizes) - {self.sizes[place] for place in face}
        return tuple(self._without(place, self._uses[place] & absent) for place in face)

    def _without(self, place: int, absent: frozenset[sympy.Symbol]) -> sympy.Expr:
        if (place, absent) not in self._restricted:
            growth = self.growths[place]
            work = partial(bind, growth, dict.fromkeys(absent, sympy.S.Zero))
            restricted = self.cache.lookup(("without", growth, absent), work) if absent else growth
            if restricted.has(sympy.oo, -sympy.oo):  # P/0 is infinite only if P is positive
                restricted = bind(bind(restricted, self._positive), self._plain)
            if absent and restricted.has(sympy.nan):
                restricted = self._limit(growth, absent)
            self._restricted[place, absent] = restricted
        return self._restricted[place, absent]

    def _limit(self, growth: sympy.Expr, absent: frozenset[sympy.Symbol]) -> sympy.Expr:
        lost = [self._positive[size] for size in self.sizes if size in absent]
        growth = bind(growth, self._positive)
        limit = self._budget.attempt(lambda: limit_at_zero(growth, lost), _CALLS_PER_LIMIT)
        return sympy.nan if limit is None else bind(limit, self._plain)

    @cached_property
    def _budget(self) -> Budget:
        return Budget(_CALLS_FOR_ALL_LIMITS)

    @cached_property
    def _uses(self) -> list[frozenset[sympy.Symbol]]:
        return [frozenset(growth.free_symbols) for growth in self.growths]

    @cached_property
    def _in_range(self) -> dict[sympy.Symbol, sympy.Symbol]:
        """The same at every point of a sweep, so that SymPy's cache serves them all."""
        return {
            size: sympy.Dummy(size.name, **{"real" if i in self.signed else "nonnegative": True})
            for i, size in enumerate(self.sizes)
        }

    @cached_property
    def _positive(self) -> dict[sympy.Symbol, sympy.Symbol]:
        return {size: sympy.Dummy(size.name, positive=True) for size in self.sizes}

    @cached_property
    def _plain(self) -> dict[sympy.Symbol, sympy.Symbol]:
        return {positive: size for size, positive in self._positive.items()}


def _empty_cells(model: Model, swept: Iterable[str]) -> dict[sympy.Symbol, sympy.Expr]:
    """The elements of arrays that are zero. A model written by hand has no terms for them."""
    zeros: dict[sympy.Symbol, sympy.Expr] = {}
    if model.indexed:
        kept = {*model.shapes.elements(*map(model.shapes.spelt, swept)), *model.states}
        for name, formula in model.formulas.items():
            if "[" in name and name not in kept and bind(formula.expression, zeros) == 0:
                zeros[formula.symbol] = sympy.S.Zero
    return zeros
