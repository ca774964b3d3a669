from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from popdsl.cli import completion
from popdsl.cli.options import (
    checkpoint_option,
    dt_option,
    gives_results,
    method_option,
    said_on_reading,
    scheduler_option,
    seed_option,
    takes_model,
    threads_option,
    together,
)
from popdsl.cli.progress import announce_duration, progress_bar
from popdsl.cli.result_options import ResultOptions

if TYPE_CHECKING:
    from popdsl.model.model import Model
    from popdsl.report.plots.request import PlotRequest
    from popdsl.simulation.plan import Plan
    from popdsl.simulation.results import RunSweep


run_options = together(
    click.option(
        "--every", type=float, help="The time between outputs.  [default: 1, or 200 outputs]"
    ),
    dt_option,
    click.option("--rtol", type=float, help="The ODE solver's error per step.  [default: 1e-9]"),
    click.option(
        "--sample",
        metavar="FILE|prior",
        shell_complete=completion.files_or("prior"),
        help="Give each replicate the values of one row, or draw them from the priors.",
    ),
    seed_option,
    threads_option,
    click.option(
        "--stop-on-extinction",
        metavar="any|all|A,B|CONDITION",
        shell_complete=completion.watched,
        help="Stop a replicate at such an extinction, or when a condition holds, as for "
        'quasi-extinction with "sum(N) < 500".',
    ),
    click.option("--burn-in", type=float, help="Report stationary statistics from this time on."),
    scheduler_option,
    checkpoint_option,
)


class Reports(NamedTuple):
    """What a command makes of its runs."""

    text: Callable[["RunSweep"], str]
    json: Callable[["RunSweep"], Any]
    draw: Callable[["RunSweep", "PlotRequest"], Any]
    record: Callable[["Plan"], dict[str, Any]]


@click.command("simulate")
@takes_model
@method_option
@click.option(
    "--begin", metavar="T", help="The time of the initial values.  [default: the spec's, or 0]"
)
@click.option(
    "--until", metavar="T", help="The time or date to stop at.  [default: the spec's, or 100 later]"
)
@click.option("--replicates", type=int, help="How many runs.  [default: 1, or a sample's rows]")
@run_options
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
    from popdsl.report.json.run import sweep_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.run_sweep import sweep_report
    from popdsl.report.views import draw
    from popdsl.simulation.plan import make_plan

    plan = make_plan(model, sweep=checked_sweep(model, results, options), **options)
    if results.plot:
        from popdsl.report.plots.request import check_for_runs

        check_for_runs(results.plot, plan)

    def record(plan: "Plan") -> dict[str, Any]:
        return make_record("simulate", plan.model, plan.options())

    reports = Reports(sweep_report, sweep_object, draw, record)
    carry_out(plan, results, reports, threads, scheduler, checkpoint, options)


def checked_sweep(model: "Model", results: ResultOptions, options: dict[str, Any]) -> Any:
    """Its axes. Also sees that no result would replace the sample's file."""
    from popdsl.language.settings import parse_sweeps
    from popdsl.model.methods import choose_method, whole_species

    if options.get("sample") not in (None, "prior"):
        results.check(model, Path(options["sample"]))
    whole = whole_species(model, choose_method(model, options.get("method")))
    return parse_sweeps(results.sweeps, whole, model.shapes)


def carry_out(
    plan: "Plan",
    results: ResultOptions,
    reports: Reports,
    threads: int | None,
    scheduler: str | None,
    checkpoint: str | Path | None,
    asked: dict[str, Any],
) -> None:
    """Runs the plan, and prints, saves and draws. `asked` is as a `Checkpoint` takes it."""
    from popdsl.analysis.simulate import nearest_equilibrium
    from popdsl.core.options import core_count
    from popdsl.report.saving.paths import PathSaver
    from popdsl.simulation.execute import execute, late_warnings

    warn = partial(click.echo, err=True)
    for warning in plan.warnings:
        if warning not in said_on_reading(plan.model):
            warn(warning)
    threads, streams = core_count(threads), not plan.grid.axes and results.out
    saved = None
    if checkpoint is not None:
        from popdsl.simulation.checkpoints.checkpoint import Checkpoint

        saved = Checkpoint(checkpoint, plan, bool(streams), asked)
        plan = saved.plan
        if saved.done:
            warn(f"resuming from {checkpoint}: {saved.describe()}")
    record = reports.record(plan)
    if saved:
        record["popdsl"] = saved.release  # the one that can repeat these numbers
    left = 1 - saved.done / plan.members if saved else 1
    if_long = None if scheduler or plan.start else partial(announce_duration, plan, threads, left)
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
            text=partial(reports.text, runs),
            json=partial(reports.json, runs),
            save=saver.finish if saver else lambda: results.save(runs.table(), record),
            draw=partial(reports.draw, runs),
        )
