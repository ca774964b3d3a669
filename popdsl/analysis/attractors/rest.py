"""Whether a path under constant rates has come to rest, and the attractor that it then has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.precise import digits
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.history import History
from popdsl.analysis.equilibria.survey import Found
from popdsl.analysis.linear.linearisation import linearise
from popdsl.analysis.results import Equilibrium, resident_modes
from popdsl.model.numeric import evaluate_quickly

STILL = 1e-7  # the range of a state at rest, as a share of it
_SAME = 1e-5
_ARRIVED = 1e-4
_E_FOLDS = 5  # of its slowest mode, for which a path must have been followed
_NO_DRIFT = 1e-12  # in the time followed, or in the longer one below
_LONG_TIME = 1e3


@dataclass
class Resting:
    """`dynamics` has its values put in. `held` has the members of totals that are held."""

    dynamics: Dynamics
    equilibria: Sequence[Equilibrium]
    held: Sequence[tuple[int, ...]]
    starts: np.ndarray

    def __post_init__(self) -> None:
        pasts = self.dynamics.delayed.pasts if self.dynamics.delayed else ()
        self._lag = max((float(past.lag) for past in pasts), default=0.0)
        states = np.reshape([list(e.state.values()) for e in self.equilibria], (-1, self.width))
        self._states, small = states, np.where(self.starts == 0, 1e-3, abs(self.starts))
        self._units = np.where(states != 0, abs(states), np.minimum(small, 1e-3))
        # Another equilibrium nearby may bound the basin.
        apart = (abs(states[:, None] - states) / self._units[:, None]).max(axis=2, initial=0)
        nearest = np.where(apart > 0, apart, np.inf).min(axis=1, initial=np.inf)
        self._reaches = np.array(
            [
                min(_ARRIVED, gap / 100) if self._attracts(e) else -1
                for e, gap in zip(self.equilibria, nearest, strict=True)
            ]
        )

    @property
    def width(self) -> int:
        return len(self.starts)

    @property
    def has_goal(self) -> bool:
        return bool((self._reaches > 0).any())

    def _attracts(self, equilibrium: Equilibrium) -> bool:
        """Species that start at zero, and that nothing can feed, have no say."""
        modes, is_fed = resident_modes(equilibrium), self.dynamics.wholes
        there = (n for i, n in enumerate(equilibrium.state) if self.starts[i] or i in is_fed)
        is_safe = all(equilibrium.invasion.get(name, -1) < 0 for name in there)
        is_stable = modes is not None and modes.stability == "stable" and not equilibrium.continuum
        return equilibrium.stability == "stable" or (is_stable and is_safe and not self.held)

    def _distances(self, state: np.ndarray) -> np.ndarray:
        return (abs(state - self._states) / self._units).max(axis=1, initial=0)

    def arrival(self, state: np.ndarray) -> Equilibrium | None:
        """A known equilibrium that attracts, if the state is very near to it."""
        return None if self._lag else self._near(state[None])

    def _near(self, states: np.ndarray) -> Equilibrium | None:
        ends = states.min(axis=0), states.max(axis=0)
        near = np.flatnonzero(np.maximum(*map(self._distances, ends)) <= self._reaches)
        return self.equilibria[near[0]] if len(near) else None

    def attractor(
        self, history: History, times: np.ndarray, states: np.ndarray
    ) -> Attractor | None:
        """From a stretch of the path that covers at least half of the time that it has run."""
        states, elapsed = states[:, : self.width], float(times[-1]) - self.dynamics.time
        if elapsed < 2 * self._lag:
            return None
        past = times.searchsorted(times[-1] - self._lag, "right") - 1
        if known := self._near(states[max(past, 0) :]):
            return at_equilibrium(known, known, history, self.dynamics.discrete)
        late = states[np.searchsorted(times, (times[0] + times[-1]) / 2, "right") - 1 :]
        wide = np.pad(late, ((0, 0), (0, len(history.names) - self.width)))
        fading = history.fading(wide.repeat(4 if len(late) < 8 else 1, axis=0))[: self.width]
        state = np.where(fading, 0, states[-1])
        units = np.where(history.is_size[: self.width], state, history.peaks[: self.width])
        if not (np.ptp(late, axis=0) <= STILL * units)[~fading].all():
            return None
        units = np.where(units > 0, units, 1)
        matches = (abs(state - self._states) <= _SAME * np.where(fading, 0, units)).all(axis=1)
        known = self.equilibria[int(matches.argmax())] if matches.any() else None
        own = known if known and not self.held else self._linearised(state)
        modes, discrete = resident_modes(own), self.dynamics.discrete
        is_exact = self._drift(state, units) * max(elapsed, _LONG_TIME) <= _NO_DRIFT
        if modes is not None and modes.stability == "unstable":
            is_there = is_exact and np.allclose(state, self.starts, 1e-12, 0)
            history.note_instability(modes.margins.max() * np.ptp(times) / 2)
        elif modes is None or modes.stability == "marginal":
            on_line = any(e.continuum and e.present == own.present for e in self.equilibria)
            decays = abs(modes.margins[modes.trends < 0]) if modes else np.zeros(0)
            is_there = is_exact or (on_line and elapsed * decays.min(initial=np.inf) > _E_FOLDS)
            is_there &= is_exact or len(decays) > 0
        else:
            is_there = is_exact or elapsed * abs(modes.margins).min(initial=np.inf) > _E_FOLDS
            is_there &= self._drift(state, units) * (modes.return_time or 1) < _ARRIVED
        return at_equilibrium(own, known or own, history, discrete) if is_there else None

    def _drift(self, state: np.ndarray, units: np.ndarray) -> float:
        """The fastest relative change. An outflow cannot take an empty species lower."""
        dynamics = self.dynamics
        values = dict(zip(dynamics.sizes, state, strict=True))
        changes = np.array([evaluate_quickly(rate, values) for rate in dynamics.expected], float)
        changes -= dynamics.discrete * state
        is_empty = (state == 0) & ~np.isin(range(self.width), dynamics.signed)
        return float(abs(np.where(is_empty, np.fmax(changes, 0), changes) / units).max())

    def _linearised(self, state: np.ndarray) -> Equilibrium:
        held = tuple(dict.fromkeys(members, sympy.S.One) for members in self.held)
        amounts = tuple(sympy.Rational(self.starts[list(members)].sum()) for members in self.held)
        dynamics = self.dynamics
        dynamics = replace(
            dynamics, totals=(*dynamics.totals, *held), amounts=(*dynamics.amounts, *amounts)
        )
        with digits():
            found = linearise(dynamics, Found(tuple(map(Decimal, state.tolist())), 0))
        lines = (e.continuum for e in self.equilibria if e.present == found.present)
        return replace(found, continuum=max(lines, default=0))


def at_equilibrium(
    facts: Equilibrium, named: Equilibrium, history: History, discrete: bool
) -> Attractor | None:
    """None if a species that is absent there could recover."""
    if (lost := history.lost(facts.invasion, {})) is None:
        return None
    modes, exponents = resident_modes(facts), None
    # Nearby paths are cut to zero too, so growth when rare says nothing of how they part.
    rates = [facts.invasion[name] if lost[name] == "invasion" else -np.inf for name in lost]
    is_whole = rates == [*facts.invasion.values()] and facts.eigenvalues is not None
    values = facts.eigenvalues if is_whole else modes.eigenvalues if modes else None
    if values is not None:
        with np.errstate(divide="ignore"):
            exponents = np.log(abs(values)) if discrete else values.real
        others = [] if is_whole else rates
        exponents = np.sort(np.append(exponents, others))[::-1] + 0.0
        exponents = exponents[: 1 if facts.jacobian is None else None]
    stability = modes and modes.stability
    if modes and not modes.eigenvalues.size and facts.present and not lost:
        stability = "marginal"  # all is conserved, so nothing pulls it back
    return Attractor(
        "equilibrium",
        dict(facts.state),
        dict(facts.state),
        dict(facts.state),
        lyapunov_exponents=exponents,
        lyapunov_se=None if exponents is None else np.zeros(len(exponents)),
        invasion=dict(facts.invasion),
        invasion_se=dict.fromkeys(facts.invasion, 0.0),
        lost=lost,
        stability=stability,  # type: ignore[arg-type]
        troughs=history.troughs(facts.state),
        equilibrium=named,
    )
