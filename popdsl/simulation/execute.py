"""Hands a plan's chunks to threads or a cluster, and gathers the summaries."""

from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from popdsl.core.diagnostics import Diagnostic
from popdsl.simulation.execution.chunks import Progress, Runner, all_chunks
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.gather import PathSink, gather_solutions, gather_summaries
from popdsl.simulation.paths import Replay, require_room
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import RunSweep
from popdsl.simulation.step_size import coarse_for_events, coarse_step
from popdsl.simulation.summaries.stationary import Theory

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.checkpoint import Checkpoint


def late_warnings(plan: Plan, runs: RunSweep) -> list[Diagnostic]:
    """What only the results can show; of a sweep, for the first point that shows it."""
    return _escapes(plan, runs) + (_coarse_steps(plan, runs) if plan.is_diffusion else [])


def _escapes(plan: Plan, runs: RunSweep) -> list[Diagnostic]:
    if not (plan.watch and plan.is_random and (count := sum(r.extinction.escaped for r in runs))):
        return []
    message = (
        f"{count:,} of {plan.members:,} replicates grew without bound and were stopped; "
        "the risk takes it that the watched event never comes to them"
    )
    hint = "if it still could, add density dependence, or stop sooner with --until"
    return [Diagnostic("W318", message, hint)]


def _coarse_steps(plan: Plan, runs: RunSweep) -> list[Diagnostic]:
    dt, until = plan.settings.dt, float(plan.settings.times[-1])
    of_events = coarse_for_events(plan.model, plan.cases, until, dt)
    for point, run in enumerate(runs):
        sizes = run.mean[:, : len(run.model.states)]
        if found := list(coarse_step(plan.typical_model(point), dt, run.times, sizes)):
            return found + of_events
    return of_events


def execute(
    plan: Plan,
    threads: int,
    keep_states: bool = False,
    sink: PathSink | None = None,
    progress: Progress = lambda share: None,
    scheduler: Any = None,
    checkpoint: "Checkpoint | None" = None,
    theory: Theory | None = None,
) -> RunSweep:
    """A run without a sweep is a sweep of one point."""
    if keep_states and plan.is_random:
        require_room(plan.path_bytes, plan.replicates)
    members, theory = plan.members, None if plan.sample else theory  # it is of one set of values
    plan.program, plan.drawn  # noqa: B018 - generated once, before the threads ask for it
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
            return gather_summaries(plan, done, keep_states, sink, replay, theory)
        return gather_solutions(plan, done, sink, theory)
