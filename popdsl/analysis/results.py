"""What `popdsl.analyze` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.caveats import Caveat, WithCaveats
from popdsl.analysis.linear.fluctuations import Fluctuations, log10_passage_time
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.linear.stability import Kind, Modes, Stability
from popdsl.analysis.reproduction.next_generation import Group
from popdsl.analysis.tables import blank_row, columns_of, row_of
from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.core.extras import require
from popdsl.core.reported import Displayed, reported
from popdsl.model.model import Model

if TYPE_CHECKING:
    from popdsl.analysis.attractors.attractor import Attractor
    from popdsl.analysis.attractors.outlook import Outlook
    from popdsl.analysis.attractors.rates import Rates
    from popdsl.analysis.closed_forms import ClosedForm

BySpecies = dict[str, float | None]


@dataclass(eq=False)
class Deferred:
    """`work(model, algebra, *arguments)`, done once, when it is first asked for."""

    work: Callable[..., Any]
    model: Model
    algebra: Dynamics | None
    arguments: tuple[Any, ...]
    done: tuple[Any, ...] = ()  # holds the result, which may be None

    def __call__(self) -> Any:
        if not self.done:
            algebra = self.algebra or Dynamics.of(self.model)
            self.done = (self.work(self.model, algebra, *self.arguments),)
        return self.done[0]

    def __getstate__(self) -> dict[str, Any]:
        """SymPy would simplify the algebra as it unpickled it, so that is made again."""
        return vars(self) | {"algebra": None}


@dataclass(frozen=True, eq=False)
class Equilibrium(WithCaveats):
    """A state at which no expected size changes. Matrices follow the order of the species."""

    state: dict[str, float]
    jacobian: np.ndarray | None  # NaN where there is no slope; None if too large, or delayed
    eigenvalues: np.ndarray | None  # complex, the leading one first
    stability: Stability
    kind: Kind | None
    return_time: float | None  # for the slowest disturbance to shrink by a factor e
    period: float | None
    invasion: dict[str, float]  # per-capita growth when rare; log(multiplier) in discrete time
    covariance: np.ndarray | None
    continuum: int  # the dimension of the line or surface of equilibria that it lies on, or 0
    caveats: tuple[Caveat, ...]
    _resident_modes: Modes | None = field(repr=False)
    _fluctuations: Fluctuations | None = field(repr=False)
    variables: tuple[str, ...] = ()  # the last of `state`, which are never absent
    groups: tuple[Group, ...] = field(default=(), repr=False)  # of the absent species
    _reproduction_forms: Callable[[], dict[str, Any]] | None = field(default=None, repr=False)
    _form: "Callable[[], ClosedForm] | None" = field(default=None, repr=False)
    _state_form: "Callable[[], ClosedForm] | None" = field(default=None, repr=False)  # in a sweep
    _stochastic: "Callable[[], Rates | None] | None" = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Away from its sweep, the state's formula comes from `closed_form`."""
        return vars(self) | {"_state_form": None}

    @property
    def present(self) -> tuple[str, ...]:
        """The species above zero."""
        kept = not_absent(self)
        return kept[: len(kept) - len(self.variables)]

    @property
    def closed_form(self) -> "ClosedForm | None":
        """The algebra in the parameters. The first use derives it for the whole analysis."""
        return self._form() if self._form else None

    @property
    def symbolic(self) -> dict[str, sympy.Expr] | None:
        """The state in terms of the parameters, if it has an explicit closed form."""
        form = self._state_form() if self._state_form else self.closed_form
        return form.state if form and form.is_explicit else None

    @property
    def reproduction_number(self) -> BySpecies:
        """R0 of each absent species' group. None where births are not known apart from deaths."""
        numbers = {name: group.number for group in self.groups for name in group.members}
        return {name: numbers[name] for name in self.invasion}

    @property
    def reproduction_number_symbolic(self) -> dict[str, sympy.Expr | None]:
        """The same in terms of the parameters, where that is short. The first use derives it."""
        formulas = self._reproduction_forms() if self._reproduction_forms else {}
        return {name: formulas.get(name) for name in self.invasion}

    @property
    def stochastic_invasion(self) -> BySpecies | None:
        """Mean log growth when rare as the environment varies. The first use samples it."""
        rates = stochastic_growth(self)
        return None if rates is None else {s: rate and rate.value for s, rate in rates.items()}

    @property
    def stochastic_invasion_se(self) -> BySpecies | None:
        """The standard error of that."""
        rates = stochastic_growth(self)
        return None if rates is None else {s: rate and rate.error for s, rate in rates.items()}

    @property
    def correlation(self) -> np.ndarray | None:
        """NaN for a species that is absent or does not vary."""
        if self.covariance is None:
            return None
        with np.errstate(all="ignore"):
            sds = np.sqrt(np.diag(self.covariance))
            return np.clip(self.covariance / np.outer(sds, sds), -1, 1)

    @cached_property
    def log10_passage_time(self) -> BySpecies | None:
        """The logarithm of `passage_time`, which is finite even where that overflows."""
        if self.covariance is None:
            return None
        times = map(log10_passage_time, self.state.values(), np.diag(self.covariance).tolist())
        return dict(zip(self.state, times, strict=True)) | dict.fromkeys(self.variables)

    @property
    def passage_time(self) -> BySpecies | None:
        """Θ, a rough time to reach zero: it can be out by orders of magnitude. inf past 1e308."""
        if (logs := self.log10_passage_time) is None:
            return None
        with np.errstate(over="ignore"):
            return {s: None if x is None else float(np.power(10.0, x)) for s, x in logs.items()}

    @cached_property
    def peak_period(self) -> BySpecies | None:
        """The period at which each spectrum is highest; None if that is at frequency zero."""
        if self._fluctuations is None:
            return None
        peaks = dict(zip(not_absent(self), self._fluctuations.peak_periods(), strict=True))
        return {name: peaks.get(name) for name in self.state}

    def autocorrelation(self, lags: ArrayLike) -> np.ndarray:
        """[lag, species], with lags in units of time. NaN for a species that does not vary."""
        return self._widened(self._stationary().autocorrelation(np.ravel(lags)), np.nan)

    def spectrum(self, frequencies: ArrayLike) -> np.ndarray:
        """[frequency, species], with frequencies in cycles per unit time.

        The density is two-sided: its integral over all frequencies, or from -1/2 to 1/2 in
        discrete time, is the variance.
        """
        return self._widened(self._stationary().spectrum(np.ravel(frequencies)), 0.0)

    def _stationary(self) -> Fluctuations:
        if self._fluctuations is None:
            message = "this equilibrium has no covariance, and so no autocorrelation or spectrum"
            hint = "the species present must be stable among themselves, with `birth` or `death`"
            raise refusal("E502", message, hint)
        return self._fluctuations

    def _widened(self, columns: np.ndarray, absent: float) -> np.ndarray:
        table = np.full((len(columns), len(self.state)), absent)
        table[:, [name not in self.invasion for name in self.state]] = columns
        return table


def not_absent(equilibrium: Equilibrium) -> tuple[str, ...]:
    """The species present, and then the variables."""
    return tuple(name for name in equilibrium.state if name not in equilibrium.invasion)


def resident_modes(equilibrium: Equilibrium) -> Modes | None:
    """Those of the species present among themselves. A function, as attributes are public."""
    return equilibrium._resident_modes


def stochastic_growth(equilibrium: Equilibrium) -> "Rates | None":
    """Each absent species' rate in a varying environment, with its error."""
    return equilibrium._stochastic() if equilibrium._stochastic else None


class Coverage(NamedTuple):
    """The sets of species whose equilibria were not all found by exact algebra."""

    unexamined: int
    ruled_out: int  # as they leave out a species that they feed
    searched: tuple[tuple[str, ...], ...]  # numerically
    over_budget: tuple[tuple[str, ...], ...]  # searched, though polynomial
    cut_short: tuple[tuple[str, ...], ...]  # had more roots than are kept
    numerical: bool = False  # a large model: only the empty state and the path were examined
    followed: bool = False  # continued from other points of a sweep
    effort: int = 0  # the Python calls that exact algebra took

    @property
    def complete(self) -> bool:
        is_partial = self.unexamined or self.searched or self.cut_short
        return not (is_partial or self.numerical or self.followed)


class Omissions(NamedTuple):
    """What the model has, or may have, and the analysis leaves out. Events are always left out."""

    time: bool  # rates that depend on t were frozen
    jumps: bool  # a jump in a rate may hold a size at its threshold
    hovering: tuple[str, ...]  # species that an outflow may hold close to zero
    draws: tuple[str, ...]  # whose noise the δ-method misses
    averages: tuple[Diagnostic, ...]  # choices that could not be averaged
    noise: bool  # nothing is random, so there is no covariance
    inputs: tuple[str, ...] = ()  # that the frozen rates use
    delays: bool = False  # so there is no Jacobian or projection


@dataclass(frozen=True, eq=False)
class Analysis(Displayed):
    """The equilibria: stable ones first, and then those with the most species."""

    model: Model
    equilibria: tuple[Equilibrium, ...] = field(repr=False)
    coverage: Coverage = field(repr=False)
    omissions: Omissions = field(repr=False)
    conserved: tuple[Total, ...]
    projection: Projection | None = field(repr=False)  # of a linear stage model
    _outlook: "Callable[[], Outlook]" = field(repr=False)
    _attractor: "Callable[[], Attractor]" = field(repr=False)

    @property
    def complete(self) -> bool:
        """Whether it is proven that there are no other equilibria."""
        return self.coverage.complete

    @property
    def outlook(self) -> "Outlook":
        """What the equilibria add to the verdict. The first use samples a varying environment."""
        return self._outlook()

    @cached_property
    def attractor(self) -> "Attractor":
        """Where the initial values lead without noise. The first use follows their path."""
        return self._attractor()

    @property
    def verdict(self) -> str:
        """What it all means for the populations."""
        return reported("words.verdict:verdict", self)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the list was made, and what it leaves out."""
        return reported("words.coverage:notes", self)

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.parameters

    def _repr_latex_(self) -> str:
        return reported("notebook.analysis:latex", self)

    def to_pandas(self) -> Any:
        """A row for each equilibrium."""
        rows = [row_of(equilibrium) for equilibrium in self.equilibria]
        return require("pandas", "tables", "to_pandas").DataFrame(
            columns_of({}, rows, blank_row(self.states))
        )
