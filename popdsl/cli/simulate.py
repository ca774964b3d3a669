from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.options import (
    checkpoint_option,
    dt_option,
    gives_results,
    method_option,
    scheduler_option,
    seed_option,
    takes_model,
    threads_option,
)
from popdsl.cli.progress import announce_duration, progress_bar
from popdsl.cli.result_options import ResultOptions

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("simulate")
@takes_model
@method_option
@click.option(
    "--begin", metavar="T", help="The time of the initial values.  [default: the spec's, or 0]"
)
@click.option(
    "--until", metavar="T", help="The time or date to stop at.  [default: the spec's, or 100 later]"
)
@click.option("--every", type=float, help="The time between outputs.  [default: 1, or 200 outputs]")
@dt_option
@click.option("--rtol", type=float, help="The ODE solver's error per step.  [default: 1e-9]")
@click.option("--replicates", type=int, help="How many runs.  [default: 1, or a sample's rows]")
@click.option(
    "--sample",
    metavar="FILE|prior",
    shell_complete=completion.files,
    help="Give each replicate the values of one row, or draw them from the priors.",
)
@seed_option
@threads_option
@click.option(
    "--stop-on-extinction",
    metavar="any|all|A,B|CONDITION",
    shell_complete=completion.names("species"),
    help='Stop a replicate at such a loss, or when a condition such as "sum(N) < 500" holds.',
)
@click.option("--burn-in", type=float, help="Report stationary statistics from this time on.")
@scheduler_option
@checkpoint_option
@gives_results
def command(
    model: "Model",
    results: ResultOptions,
    threads: int | None,
    scheduler: str | None,
    checkpoint: str | None,
    **options: Any,
) -> None:
    """Run replicates of a model.

    \b
    Examples:
      popdsl simulate mice
      popdsl simulate refuge --set k=1 --replicates 10000 --stop-on-extinction any
      popdsl simulate predator_prey --replicates 100 --out paths.csv --plot paths.png
    """
    from popdsl.analysis.simulate import nearest_equilibrium
    from popdsl.core.options import core_count
    from popdsl.language.settings import parse_sweeps
    from popdsl.model.methods import choose_method, whole_species
    from popdsl.report.json.run import sweep_object
    from popdsl.report.saving.paths import PathSaver
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.run_sweep import sweep_report
    from popdsl.simulation.execute import execute, late_warnings
    from popdsl.simulation.plan import make_plan

    if options["sample"] not in (None, "prior"):
        results.check(model, Path(options["sample"]))
    whole = whole_species(model, choose_method(model, options["method"]))
    plan = make_plan(model, sweep=parse_sweeps(results.sweeps, whole, model.shapes), **options)
    warn = partial(click.echo, err=True)
    for warning in plan.warnings:
        if warning not in model.warnings:  # those were printed when the spec was read
            warn(warning)
    threads, streams = core_count(threads), not plan.grid.axes and results.out
    if results.plot:
        from popdsl.report.plots.request import check_for_runs

        check_for_runs(results.plot, plan)
    saved = None
    if checkpoint is not None:
        from popdsl.simulation.checkpoints.checkpoint import Checkpoint

        saved = Checkpoint(checkpoint, plan, bool(streams), options)
        plan = saved.plan
        if saved.done:
            warn(f"resuming from {checkpoint}: {saved.describe()}")
    record = make_record("simulate", plan.model, plan.options())
    if saved:
        record["popdsl"] = saved.release  # the one that can repeat these numbers
    left = 1 - saved.done / plan.members if saved else 1
    if_long = None if scheduler else partial(announce_duration, plan, threads, left)

    def draw(request: Any) -> None:
        from popdsl.report.plots.runs import plot_runs

        plot_runs(runs, request)

    with ExitStack() as stack:
        saver = None
        if streams:
            saver = stack.enter_context(PathSaver(streams, plan, record))
        with progress_bar("simulating", if_long) as progress:
            runs = execute(
                plan, threads, False, saver, progress, scheduler, saved, nearest_equilibrium
            )
        for warning in late_warnings(plan, runs):
            warn(warning)
        results.deliver(
            text=lambda: sweep_report(runs),
            json=lambda: sweep_object(runs),
            save=saver.finish if saver else lambda: results.save(runs.table(), record),
            draw=draw,
        )
