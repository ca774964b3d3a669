"""`simulate`: runs of a model, with the δ-method's prediction beside their stationary state."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from popdsl.core.diagnostics import InputError
from popdsl.core.options import core_count
from popdsl.model.model import Model
from popdsl.simulation.execute import execute, late_warnings
from popdsl.simulation.plan import Plan, make_plan
from popdsl.simulation.results import RunSweep

if TYPE_CHECKING:
    from popdsl.analysis.results import Equilibrium

_KEPT_BYTES = 2**28


def simulate(
    model: Model,
    *,
    method: str | None = None,
    begin: Any = None,
    until: Any = None,
    every: float | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    stop_on_extinction: str | Iterable[str] | None = None,
    burn_in: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    sample: Any = None,
    keep_states: bool | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """Runs replicates of the model. The keywords are the options of `popdsl simulate`.

    Returns a Run, or with `sweep` a sequence of them. Paths are kept if they take under 256 MB,
    unless `keep_states` says otherwise. `scheduler` is an address, "local" or a Dask client.
    `sample` is "prior", a path, a DataFrame or a mapping of arrays. By default there is one
    replicate, or one for each of the sample's rows.
    """
    plan = make_plan(
        model,
        method,
        begin=begin,
        until=until,
        every=every,
        dt=dt,
        rtol=rtol,
        replicates=replicates,
        seed=seed,
        stop_on_extinction=stop_on_extinction,
        burn_in=burn_in,
        sweep=sweep,
        sample=sample,
    )
    asked = {"dt": dt, "rtol": rtol, "seed": seed}
    runs = run_plan(plan, keep_states, threads, scheduler, checkpoint, asked)
    return runs if plan.grid.axes else runs[0]


def run_plan(
    plan: Plan,
    keep_states: bool | None,
    threads: int | None,
    scheduler: Any,
    checkpoint: str | os.PathLike[str] | None,
    asked: Mapping[str, Any],
) -> RunSweep:
    """For a function of the public API. `asked` is as a `Checkpoint` takes it."""
    keep = plan.path_bytes <= _KEPT_BYTES if keep_states is None else keep_states
    threads, saved = core_count(threads), None
    if checkpoint is not None:
        from popdsl.simulation.checkpoints.checkpoint import Checkpoint

        saved = Checkpoint(checkpoint, plan, keep, asked)
        plan = saved.plan
    runs = execute(
        plan, threads, keep, scheduler=scheduler, checkpoint=saved, theory=nearest_equilibrium
    )
    for warning in (*plan.warnings, *late_warnings(plan, runs)):
        warnings.warn(str(warning), stacklevel=3)
    return runs


def nearest_equilibrium(model: Model, mean: np.ndarray) -> "Equilibrium | None":
    """The equilibrium nearest to the mean sizes, of those with the same species present."""
    from popdsl.analysis.analyze import analyze  # slow to import, and most runs never ask
    from popdsl.analysis.large.size import is_large

    try:
        equilibria = () if is_large(model) else analyze(model).equilibria  # it has no covariance
    except InputError:
        return None
    sizes = {each: np.array(list(each.state.values())) for each in equilibria}
    signed = np.arange(len(mean)) >= len(model.species)
    present = (mean > 0) & ~signed
    distances = {
        each: abs(np.log(state[present] / mean[present])).sum()
        + abs(np.arcsinh(state[signed]) - np.arcsinh(mean[signed])).sum()
        for each, state in sizes.items()
        if np.array_equal((state > 0) & ~signed, present)
    }
    return min(distances, key=lambda e: (e.covariance is None, distances[e]), default=None)
