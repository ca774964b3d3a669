"""popdsl extinction"""

from functools import partial
from typing import TYPE_CHECKING

import click

from popdsl.cli import completion
from popdsl.cli.options import chain_method_option, gives_results, takes_model
from popdsl.cli.progress import progress_bar
from popdsl.cli.result_options import ResultOptions

if TYPE_CHECKING:
    from popdsl.analysis.extinction.results import Extinction
    from popdsl.model.model import Model


@click.command("extinction")
@takes_model
@chain_method_option(help="normal or exact.  [default: the spec's]")
@click.option(
    "--of",
    metavar="any|all|A,B|CONDITION",
    shell_complete=completion.watched,
    help="A first extinction, that of all, or a condition such as quasi-extinction below a "
    "threshold.  [default: a population's extinction]",
)
@click.option(
    "--until",
    type=float,
    metavar="T",
    help="The last time to give the risk by.  [default: the spec's, or 100 later]",
)
@gives_results
def command(
    model: "Model", results: ResultOptions, method: str | None, of: str | None, until: float | None
) -> None:
    """Solve for the risk of extinction and its mean time, with no sampling.

    \b
    Examples:
      popdsl extinction logistic --scenario small --plot risk.png
      popdsl extinction logistic --scenario small --of "N < 5" --until 50
      popdsl extinction logistic --sweep K=10:100:10 --out times.csv
    """
    from popdsl.analysis.extinction.solve import extinction_grid
    from popdsl.core.sweeps import Grid
    from popdsl.language.settings import parse_sweeps
    from popdsl.report.json.extinction import sweep_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.extinction import sweep_text
    from popdsl.report.views import draw

    axes = parse_sweeps(results.sweeps, model.states, model.shapes)
    grid = Grid.of(model, axes)
    kind = None
    if results.plot:
        from popdsl.report.plots.request import check_for_chains

        kind = check_for_chains(results.plot, model, grid, of)
    has_horizon = until is not None or model.until is not None

    needs_survival = kind in ("risk", "overview") and not has_horizon

    def read(result: "Extinction") -> object:
        """What a sweep will show, so that no chain is solved twice."""
        leading = result.leading
        return axes and (result.risk, leading.risk, needs_survival and leading.survival)

    with progress_bar("solving") as progress:
        sweep = extinction_grid(model, grid, method, of, until, progress, read)
    given = {"of": of, "until": until, "sweep": axes or None}
    options = {"method": sweep[0].method} | {k: x for k, x in given.items() if x is not None}
    results.deliver(
        text=lambda: sweep_text(sweep),
        json=lambda: sweep_object(sweep),
        save=lambda: results.save(sweep.table(), make_record("extinction", model, options)),
        draw=partial(draw, sweep),
    )
