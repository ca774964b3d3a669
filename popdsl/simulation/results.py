"""What `simulate` returns: a run, or a sweep of runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popdsl.core.datasets import Variable, dataset
from popdsl.core.extras import require
from popdsl.core.reported import Displayed
from popdsl.core.sweeps import Sweep, Table, distinct
from popdsl.model.blocks import blocks
from popdsl.model.model import Model
from popdsl.runtime.rows import FIRST_LOSS
from popdsl.runtime.system import Endings
from popdsl.simulation.memory_guard import require_memory
from popdsl.simulation.plan import Plan
from popdsl.simulation.sample import taken
from popdsl.simulation.summaries.extinctions import Extinction
from popdsl.simulation.summaries.stationary import Stationary


@dataclass(frozen=True, eq=False, repr=False)
class Run(Displayed):
    """The replicates of one simulation. Arrays end in `columns`: species, variables, outputs."""

    model: Model
    mean: np.ndarray  # [time, column]
    sd: np.ndarray  # [time, column]; NaN for a single random replicate
    extinction: Extinction
    stationary: Stationary | None  # None without a burn-in, or if every replicate lost a species
    plan: Plan
    _paths: Callable[[int], np.ndarray]  # of the first so many replicates
    _point: int = 0  # of the sweep

    def __repr__(self) -> str:
        return f"<Run of {self.model.title!r}: {self.replicates} replicates, {self.method}>"

    def __getstate__(self) -> dict[str, Any]:
        """`_paths` has the paths already, if they were kept."""
        return {name: value for name, value in vars(self).items() if name != "states"}

    @cached_property
    def states(self) -> np.ndarray:
        """[replicate, time, column]. If they were too many to keep, they are simulated again."""
        return self._paths(self.replicates)

    @property
    def sample(self) -> Table:
        """Each sampled parameter or initial value, as [replicate]. Empty if none was sampled."""
        drawn = self.plan.drawn
        return drawn and taken(drawn, self._point, np.arange(self.replicates))

    @property
    def times(self) -> np.ndarray:
        return self.plan.times

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def columns(self) -> tuple[str, ...]:
        return self.plan.columns

    @property
    def method(self) -> str:
        return self.plan.method

    @property
    def replicates(self) -> int:
        return self.plan.replicates

    @property
    def seed(self) -> int | None:
        """The seed that repeats this run; None if nothing in it is random."""
        return self.plan.settings.seed if self.plan.is_random else None

    @property
    def dt(self) -> float | None:
        """The step of the diffusion."""
        return self.plan.settings.dt if self.plan.is_diffusion else None

    def to_pandas(self) -> Any:
        """A row for each replicate and time, as in the CSV file."""
        pandas = require("pandas", "tables", "to_pandas")
        return pandas.DataFrame(path_table(0, self.times, self.columns, self.states))

    def to_xarray(self) -> Any:
        """An array over replicate, time and its indices for each species, variable and output."""
        shared = {"replicate": np.arange(self.replicates), "time": self.times}
        found = blocks(self.model, with_outputs=True)
        return dataset(shared, [Variable(b.name, b.shaped(self.states), b.indices) for b in found])


class Column(NamedTuple):
    """Of a sweep's table: a figure, and the species or output that it is of, if any."""

    figure: str
    of: str = ""

    @property
    def is_stationary(self) -> bool:
        return self.figure in _STATIONARY


def loss_shares(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """[state]: the share of replicates that end without it; and with it, but without a rival."""
    places = {name: place for place, name in enumerate(run.model.states)}
    rivals, (lost, won) = set(contestants(run.plan)), np.zeros((2, len(places)))
    for outcome in run.extinction.outcomes:
        is_lost = np.zeros(len(places), bool)
        is_lost[[places[name] for name in outcome.extinct]] = True
        lost += outcome.probability * is_lost
        won += outcome.probability * ~is_lost * (not rivals.isdisjoint(outcome.extinct))
    return lost, won


def _figures_of(run: Run) -> dict[str, Any]:
    """Each figure: a number, or one for each column or species."""
    figures = {"mean": run.mean[-1].copy(), "sd": run.sd[-1].copy()}
    figures["extinct"], figures["wins"] = loss_shares(run)
    figures |= {figure: read(run) for figure, read in _OF_THE_RUN.items()}
    ends = run.extinction.risk_interval
    risks = (None,) * 3 if ends is None else (run.extinction.final_risk, *ends[-1])
    figures |= zip(_RISKS, risks, strict=True)
    if run.stationary:
        figures |= {figure: read(run.stationary) for figure, read in _STATIONARY.items()}
    return figures


_RISKS = ("risk", "risk_low", "risk_high")  # by the end
_OF_THE_RUN: dict[str, Callable[[Run], Any]] = {
    "time_to_loss": lambda run: run.extinction.mean_time,
    "time_to_loss_se": lambda run: run.extinction.standard_error,
    "censored": lambda run: run.extinction.censored,
    "stationary_replicates": lambda run: run.stationary.replicates if run.stationary else 0,
}
_STATIONARY: dict[str, Callable[[Any], Any]] = {
    "stationary_mean": lambda s: s.mean,
    "stationary_mean_se": lambda s: s.standard_errors.mean,
    "theory_mean": lambda s: s.theory and list(s.theory.state.values()),
    "stationary_variance": lambda s: np.diag(s.covariance),
    "stationary_variance_se": lambda s: np.diag(s.standard_errors.covariance),
    "theory_variance": lambda s: (
        np.diag(s.theory.covariance) if s.theory and s.theory.covariance is not None else None
    ),
    "skewness": lambda s: s.skewness,
    "kurtosis": lambda s: s.kurtosis,
    "peak_period": lambda s: np.array(list(s.peak_period.values()), float),
}


def contestants(plan: Plan) -> tuple[str, ...]:
    """The species whose loss lets another of them win."""
    return plan.watch.species if plan.watch and not plan.watch.text else plan.model.species


def column_name(figure: str, of: str = "") -> str:
    return f"{figure}_{of}" if of else figure


def sweep_columns(plan: Plan) -> dict[str, Column]:
    """Every column that the plan's table can have after the swept values, in order."""
    states, rivals = plan.model.states, contestants(plan)
    columns = [Column(figure, name) for name in plan.columns for figure in ("mean", "sd")]
    columns += [Column("extinct", name) for name in plan.model.species]
    columns += [Column("wins", name) for name in rivals if len(rivals) > 1]
    *of_losses, kept = map(Column, _OF_THE_RUN)
    columns += of_losses
    if plan.burn_in is not None:
        columns += [kept, *(Column(figure, name) for name in states for figure in _STATIONARY)]
    columns += map(Column, _RISKS)
    return {column_name(*column): column for column in columns}


def path_table(first: int, times: np.ndarray, columns: tuple[str, ...], paths: np.ndarray) -> Table:
    """`paths` is [replicate, time, column], from the replicate numbered `first` on."""
    replicates = np.repeat(np.arange(first, first + len(paths)), len(times))
    values = [replicates, np.tile(times, len(paths)), *paths.reshape(-1, len(columns)).T]
    return dict(zip(distinct(["replicate", "time", *columns]), values, strict=True))


class RunSweep(Sweep[Run]):
    """A run at each point. `solutions` has the one path at each, if nothing is random."""

    def __init__(
        self,
        plan: Plan,
        run_at: Callable[[int], Run],
        solutions: np.ndarray | None = None,
        endings: Endings | None = None,
    ) -> None:
        super().__init__(plan.model, plan.grid, run_at)
        self.plan, self._solutions, self._endings = plan, solutions, endings
        self.times, self.columns = plan.times, plan.columns

    @cached_property
    def states(self) -> np.ndarray:
        """[point, replicate, time, column]"""
        if self._solutions is not None:
            once, replicates = self._solutions[:, None], self.plan.replicates
            shape = (len(once), replicates, *once.shape[2:])
            return np.broadcast_to(once, shape) if replicates > 1 else once
        hint = "take them one run at a time"
        require_memory(self.plan.path_bytes, "the paths of the whole sweep", hint)
        return np.stack([run._paths(run.replicates) for run in self])

    def table(self) -> Table:
        swept, figures = self.grid.columns, self.figures
        names = distinct([*swept, *figures])
        return dict(zip(names, [*swept.values(), *figures.values()], strict=True))

    @cached_property
    def figures(self) -> Table:
        """The table without the swept values, whose names could displace a column's."""
        places = {name: place for place, name in enumerate(self.columns)}
        stacked = self.stacked
        return {
            name: stacked[figure][:, places[of]] if of else stacked[figure]
            for name, (figure, of) in sweep_columns(self.plan).items()
            if figure in stacked
        }

    @cached_property
    def stacked(self) -> dict[str, np.ndarray]:
        """Each figure as [point], or as [point, column]. NaN where a point has none."""
        if self._solutions is None or self._endings is None or self.plan.burn_in is not None:
            return self._stacked_at(range(len(self)))
        # Building a Run takes far longer than solving for it, so points that end alike share one.
        times = self._endings.row(FIRST_LOSS)
        kinds = np.isfinite(times) - 2
        kinds = np.where(self._endings.extinct.any(axis=0), np.arange(len(times)), kinds)
        _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
        found = {name: x[kind] for name, x in self._stacked_at(examples.tolist()).items()}
        times = np.where(np.isfinite(times), times, np.nan)
        return found | {"mean": self._solutions[:, -1].copy(), "time_to_loss": times}

    def _stacked_at(self, points: Iterable[int]) -> dict[str, np.ndarray]:
        rows, found = [_figures_of(self[point]) for point in points], {}
        for figure in dict.fromkeys(figure for row in rows for figure in row):
            blank = np.full(len(self.model.states) if figure in _STATIONARY else (), np.nan)
            found[figure] = np.array([blank if r.get(figure) is None else r[figure] for r in rows])
        return found
