"""popdsl extinction"""

from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.options import chain_method_option, gives_results, takes_model
from popdsl.cli.progress import progress_bar
from popdsl.cli.result_options import ResultOptions

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("extinction")
@takes_model
@chain_method_option(help="normal or exact.  [default: the spec's]")
@click.option(
    "--of",
    metavar="any|A,B",
    shell_complete=completion.names("species"),
    default="any",
    help="Whose first loss to time.  [default: any]",
)
@gives_results
def command(model: "Model", results: ResultOptions, method: str | None, of: str) -> None:
    """Solve for times and chances of extinction, with no sampling.

    \b
    Examples:
      popdsl extinction logistic --scenario small --plot loss.png
      popdsl extinction logistic --sweep K=10:100:10 --out times.csv
    """
    from popdsl.analysis.extinction.solve import extinction_grid
    from popdsl.core.sweeps import Grid
    from popdsl.language.settings import parse_sweeps
    from popdsl.report.json.extinction import sweep_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.extinction import sweep_text

    axes = parse_sweeps(results.sweeps, model.states, model.shapes)
    grid = Grid.of(model, axes)
    if results.plot:
        from popdsl.report.plots.request import check_for_chains

        check_for_chains(results.plot, model, grid, of)

    def draw(request: Any) -> None:
        from popdsl.report.plots.chains import plot_chains

        plot_chains(sweep, request)

    with progress_bar("solving") as progress:
        sweep = extinction_grid(model, grid, method, of, progress)
    options = {"method": sweep[0].method, "of": of, **({"sweep": axes} if axes else {})}
    results.deliver(
        text=lambda: sweep_text(sweep),
        json=lambda: sweep_object(sweep),
        save=lambda: results.save(sweep.table(), make_record("extinction", model, options)),
        draw=draw,
    )
