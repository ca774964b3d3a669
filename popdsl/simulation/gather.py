"""From the summaries of chunks, in order, to runs."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby

import numpy as np

from popdsl.runtime.system import Endings
from popdsl.simulation.execution.chunks import Chunk, Solutions, Summary
from popdsl.simulation.paths import Kept, Replay
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.summaries.extinctions import Losses
from popdsl.simulation.summaries.stationary import Stationary, StationarySums, Theory

PathSink = Callable[[int, np.ndarray], None]  # the first replicate, and [replicate, time, column]


def gather_summaries(
    plan: Plan,
    done: Iterable[tuple[Chunk, Summary]],
    keep_states: bool,
    sink: PathSink | None,
    replay: Replay,
    theory: Theory | None,
) -> RunSweep:
    runs = [
        _one_run(plan, point, chunks, keep_states, sink, replay, theory)
        for point, chunks in groupby(done, key=lambda pair: pair[0].point)
    ]
    return RunSweep(plan, runs.__getitem__)


def _one_run(
    plan: Plan,
    point: int,
    done: Iterable[tuple[Chunk, Summary]],
    keep_states: bool,
    sink: PathSink | None,
    replay: Replay,
    theory: Theory | None,
) -> Run:
    shape = (len(plan.settings.times), len(plan.columns))
    states = np.empty((*shape, plan.replicates * keep_states))
    merged = Summary.empty(plan)
    for chunk, summary in done:
        merged.add(summary)
        if keep_states:
            states[:, :, chunk.members.start : chunk.members.stop] = summary.states
        if sink and summary.states is not None:
            sink(chunk.members.start, summary.states.transpose(2, 0, 1))
    paths = Kept(states.transpose(2, 0, 1)) if keep_states else partial(replay, point)
    model, total = plan.model.with_values(plan.grid.point(point)), merged.course.total()
    stationary = Stationary(model, plan, merged.stationary, theory) if merged.stationary else None
    extinction = merged.losses.result(plan, point)
    return Run(model, total.mean, total.sd, extinction, stationary, plan, paths, point)


def gather_solutions(
    plan: Plan,
    done: Iterable[tuple[Chunk, Solutions]],
    sink: PathSink | None,
    theory: Theory | None,
) -> RunSweep:
    """A point takes microseconds to solve, so its Run is built only when it is asked for."""
    parts = [solutions for _, solutions in done]
    states = np.concatenate([part.states for part in parts], axis=2)
    rows = min(len(part.endings.table) for part in parts)  # a checkpoint in format 2 has fewer
    table = np.concatenate([part.endings.table[:rows] for part in parts], axis=1)
    for replicate in range(plan.replicates):
        if sink:
            sink(replicate, states[None, :, :, 0])
    run_at = partial(_solution, plan, states, table, theory)
    return RunSweep(plan, run_at, states.transpose(2, 0, 1), Endings(table, len(plan.model.states)))


def _solution(
    plan: Plan, states: np.ndarray, table: np.ndarray, theory: Theory | None, point: int
) -> Run:
    model = plan.model.with_values(plan.grid.point(point))
    path, endings = states[:, :, point], Endings(table[:, [point]], len(model.states))
    sums = None
    if plan.burn_in is not None:
        sums = StationarySums.of(plan, path[:, :, None], endings.lost, range(1))
    stationary = Stationary(model, plan, sums, theory) if sums else None
    extinction = Losses.of(endings, plan, point).result(plan, point)
    return Run(model, path, np.zeros(path.shape), extinction, stationary, plan, Kept(path[None]))
