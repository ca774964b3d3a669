"""popdsl filter"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.census_options import as_keywords, census_options, filter_option
from popdsl.cli.options import (
    NOT_RECORDED,
    checkpoint_option,
    dt_option,
    gives_results,
    method_option,
    scheduler_option,
    seed_option,
    takes_model,
    threads_option,
)
from popdsl.cli.progress import progress_bar
from popdsl.cli.result_options import ResultOptions

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("filter")
@takes_model
@click.argument("data", type=Path, shell_complete=completion.files)
@filter_option
@click.option("--particles", type=int, metavar="N", help="In each filter.  [default: 10000]")
@click.option("--replicates", type=int, metavar="N", help="Filters to pool.  [default: 1]")
@method_option
@dt_option
@seed_option
@threads_option
@scheduler_option
@checkpoint_option
@census_options
@gives_results
def command(model: "Model", results: ResultOptions, data: Path, **given: Any) -> None:
    """Find the likelihood of the census in DATA, and the hidden states behind it.

    The spec's `observe` statements say how the census was made.

    \b
    Examples:
      popdsl filter birds.pop counts.csv --plot filtered.png
      popdsl filter measles.pop cases.csv --begin 0 --particles 50000 --replicates 10
    """
    from popdsl.core.sweeps import Grid
    from popdsl.inference.filters import run
    from popdsl.inference.filters.results import FilteredSweep
    from popdsl.language.settings import parse_sweeps
    from popdsl.report.json.filtered import sweep_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.filtered import sweep_text
    from popdsl.report.views import draw

    axes = parse_sweeps(results.sweeps, shapes=model.shapes)
    grid, options = Grid.of(model, axes), as_keywords(given | {"sweep": axes})
    results.check(model, data)
    if results.plot:
        from popdsl.report.plots.filtered import check_for_filters

        check_for_filters(results.plot, model, grid, options.get("filter"))
    with progress_bar("filtering") as progress:
        found = run.filter(model, data, progress=progress, **options)
    sweep = found if axes else FilteredSweep(model, grid, [found].__getitem__)

    def save() -> None:
        asked = {name: value for name, value in options.items() if name not in NOT_RECORDED}
        asked |= {"data": data.name, "seed": sweep[0].seed, "particles": sweep[0].particles}
        results.save(sweep.table(), make_record("filter", model, asked))

    results.deliver(
        lambda: sweep_text(sweep), lambda: sweep_object(sweep), save, partial(draw, sweep)
    )
