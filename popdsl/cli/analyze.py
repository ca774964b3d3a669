"""popdsl analyze"""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli.options import gives_results, takes_model
from popdsl.cli.progress import progress_bar
from popdsl.cli.result_options import ResultOptions
from popdsl.core.diagnostics import refusal

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("analyze")
@takes_model
@click.option("--latex", is_flag=True, help="Print the algebra as a LaTeX document.")
@click.option("--attractors", is_flag=True, help="Along a sweep, follow cycles and chaos too.")
@click.option("--threads", type=int, help="How many cores a sweep may use.  [default: all]")
@gives_results
def command(
    model: "Model", results: ResultOptions, latex: bool, attractors: bool, threads: int | None
) -> None:
    """Find equilibria, their stability and the variance about them.

    \b
    Examples:
      popdsl analyze predator_prey
      popdsl analyze refuge --sweep k=0.1:1:10 --plot branches.png
      popdsl analyze refuge --sweep k=0.1:1:10 --attractors
    """
    from popdsl.analysis.sweeps import analyze_grid
    from popdsl.core.sweeps import Grid
    from popdsl.language.settings import parse_sweeps
    from popdsl.report.json.analysis_sweep import sweep_object
    from popdsl.report.latex.analysis import analysis_latex
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.analysis_sweep import sweep_text
    from popdsl.report.views import draw

    if latex and (results.as_json or results.sweeps):
        other = "--json" if results.as_json else "--sweep"
        raise refusal("E322", f"{other} and --latex cannot both be printed", "leave one out")
    axes = parse_sweeps(results.sweeps, shapes=model.shapes)
    grid = Grid.of(model, axes)
    options: dict[str, Any] = {"sweep": axes} | ({"attractors": True} if attractors else {})
    record = make_record("analyze", model, options if axes else {})
    if results.plot:
        from popdsl.report.plots.request import check_for_analysis

        check_for_analysis(results.plot, model, grid)

    with progress_bar("analysing") as progress:
        sweep = analyze_grid(model, grid, progress, threads, results.as_json, attractors)
    results.deliver(
        text=lambda: analysis_latex(sweep[0]) if latex else sweep_text(sweep),
        json=lambda: sweep_object(sweep),
        save=lambda: results.save(sweep.table() if axes else sweep.equilibria_table(), record),
        draw=partial(draw, sweep),
    )
