"""`simulate`: plan the run, hand its chunks to threads or a cluster, and gather the summaries."""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from popdsl.core.diagnostics import Diagnostic
from popdsl.core.options import core_count
from popdsl.model.model import Model
from popdsl.simulation.execution.chunks import Progress, Runner, all_chunks
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.paths import Replay, require_room
from popdsl.simulation.plan import Plan, make_plan
from popdsl.simulation.results import RunSweep
from popdsl.simulation.step_size import coarse_step
from popdsl.simulation.summaries.gather import PathSink, gather_solutions, gather_summaries

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.checkpoint import Checkpoint

_KEPT_BYTES = 2**28


def simulate(
    model: Model,
    *,
    method: str | None = None,
    begin: Any = None,
    until: float | None = None,
    every: float | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    stop_on_extinction: str | Iterable[str] | None = None,
    burn_in: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    keep_states: bool | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """Runs replicates of the model. The keywords are the options of `popdsl simulate`.

    Returns a Run, or with `sweep` a sequence of them. Paths are kept if they take under 256 MB,
    unless `keep_states` says otherwise. `scheduler` is an address, "local" or a Dask client.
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
    )
    keep = plan.path_bytes <= _KEPT_BYTES if keep_states is None else keep_states
    threads, saved = core_count(threads), None
    if checkpoint is not None:
        from popdsl.simulation.checkpoints.checkpoint import Checkpoint

        saved = Checkpoint(checkpoint, plan, keep, {"dt": dt, "rtol": rtol, "seed": seed})
        plan = saved.plan
    runs = execute(plan, threads, keep, scheduler=scheduler, checkpoint=saved)
    for warning in (*plan.warnings, *late_warnings(plan, runs)):
        warnings.warn(str(warning), stacklevel=2)
    return runs if plan.grid.axes else runs[0]


def late_warnings(plan: Plan, runs: RunSweep) -> list[Diagnostic]:
    """What only the results can show; of a sweep, for the first point that shows it."""
    for run in runs if plan.is_diffusion else ():
        sizes = run.mean[:, : len(run.species)]
        if found := list(coarse_step(run.model, plan.settings.dt, run.times, sizes)):
            return found
    return []


def execute(
    plan: Plan,
    threads: int,
    keep_states: bool = False,
    sink: PathSink | None = None,
    progress: Progress = lambda share: None,
    scheduler: Any = None,
    checkpoint: "Checkpoint | None" = None,
) -> RunSweep:
    """A run without a sweep is a sweep of one point."""
    if keep_states and plan.is_random:
        require_room(plan.path_bytes, plan.replicates)
    members = plan.members
    plan.program  # noqa: B018 - generated once, before the threads ask for it
    replay = Replay(plan, threads, checkpoint.caution if checkpoint else None)

    def report(done: float) -> None:
        progress(done / members)

    with ExitStack() as stack:
        runner: Runner = partial(run_on_threads, threads)
        if scheduler is not None:
            from popdsl.simulation.execution.cluster import connect, run_on_cluster

            runner = partial(run_on_cluster, stack.enter_context(connect(scheduler, threads)), plan)
        if checkpoint:
            done = checkpoint.resume(runner, report)
        else:
            done = runner(all_chunks(plan, keep_states or sink is not None), report)
        stack.enter_context(closing(done))
        if plan.is_random:
            return gather_summaries(plan, done, keep_states, sink, replay)
        return gather_solutions(plan, done, sink)
