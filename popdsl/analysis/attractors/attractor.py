"""Where the model without noise goes from its initial values: the facts, and no words."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from popdsl.analysis.results import Equilibrium

Kind = Literal["equilibrium", "cycle", "quasiperiodic", "chaos", "unbounded", "unknown"]

Reason = Literal[
    "input",  # a rate reads a recorded input, which ends
    "aperiodic",  # the rates or events depend on t in a way that was not seen to repeat or to end
    "unsettled",  # the work allowed ran out before the path passed any test
    "growing",  # the same, while the states in `growing` rose throughout
    "deepening",  # the same, while its troughs grew ever deeper, as near a heteroclinic cycle
    "underflow",  # the species in `underflowed` fell below 1e-290, and may be able to recover
    "unstable",  # it stays on an orbit that repels, as when identical patches start alike
    "fault",  # a rate became undefined or negative, or events never ended; `simulate` says where
]

# Its growth when rare is negative on the attractor; or it reached zero, and nothing feeds it.
Evidence = Literal["invasion", "absorbed"]


class Trough(NamedTuple):
    """The lowest size that was seen on the way."""

    size: float
    time: float
    state: tuple[float, ...] = ()  # all the states then, unless they are very many


class Orbit(NamedTuple):
    """One period of a cycle with both its ends, or else a late stretch of the path."""

    times: np.ndarray
    states: np.ndarray  # [time, state], in the order of the model's `states`


@dataclass(frozen=True, eq=False)
class Attractor:
    """The long run of the model without noise, with its seasons, events and delays.

    `min`, `max` and `mean` have every species and variable, unless the kind is `unbounded` or
    `unknown`, when they are None. For `quasiperiodic` and `chaos` they are those of a long sample.
    Multipliers and exponents leave out conserved totals, and species that were never present.
    """

    kind: Kind
    min: dict[str, float] | None = None
    max: dict[str, float] | None = None
    mean: dict[str, float] | None = None
    period: float | None = None  # the least, of a cycle
    multipliers: np.ndarray | None = None  # complex, largest first, without a flow's trivial 1
    lyapunov_exponents: np.ndarray | None = None  # largest first, in natural logs per unit time
    lyapunov_se: np.ndarray | None = None  # 0 where they come from eigenvalues or multipliers
    invasion: dict[str, float] = field(default_factory=dict)  # NaN where it is undefined
    invasion_se: dict[str, float] = field(default_factory=dict)
    # The species that were present at some time, and die out. The rest of `invasion` never were.
    lost: dict[str, Evidence] = field(default_factory=dict)
    # In discrete time, when a step or an event took each of those that were absorbed to zero.
    emptied: dict[str, float] = field(default_factory=dict, repr=False)
    # Among the states present. "marginal" is a neutral cycle, or a point on a line of equilibria.
    stability: Literal["stable", "marginal", "unstable"] | None = None
    # Of the species that persist, where they fell below both their start and their `min`.
    troughs: dict[str, Trough] = field(default_factory=dict, repr=False)
    # The one reached, if the rates end up constant: one of the analysis's own, if any matches.
    equilibrium: "Equilibrium | None" = field(default=None, repr=False)
    orbit: Orbit | None = field(default=None, repr=False)  # None for an equilibrium
    # A state on it in the terms of a `Flow`, at the forcing's `begin`, to continue a cycle from.
    point: np.ndarray | None = field(default=None, repr=False)
    forcing_periods: tuple[float, ...] = ()  # one, or several that share no multiple
    # Sums of species that stay as they start only because of where they start, and were held there.
    held_totals: tuple[dict[str, float], ...] = field(default=(), repr=False)  # initial values
    growing: tuple[str, ...] = ()  # without bound, if the kind is `unbounded`
    underflowed: tuple[str, ...] = ()
    reason: Reason | None = None  # why the kind is `unknown`
    followed_until: float = 0.0  # the time to which the path was followed
