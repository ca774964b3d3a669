"""popdsl forecast"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.census_options import as_keywords, census_options, filter_option
from popdsl.cli.options import gives_results, method_option, takes_model
from popdsl.cli.progress import progress_bar
from popdsl.cli.result_options import ResultOptions
from popdsl.cli.simulate import Reports, carry_out, checked_sweep, run_options

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("forecast")
@takes_model
@click.argument("data", type=Path, shell_complete=completion.files)
@click.option(
    "--until", metavar="T", help="The end, on the census's clock.  [default: 100 steps or units on]"
)
@click.option("--replicates", type=int, help="How many runs.  [default: 1000, or a sample's rows]")
@filter_option
@click.option(
    "--particles", type=int, metavar="N", help="[default: 10000, or 1000 for each row of a sample]"
)
@method_option
@run_options
@census_options
@gives_results
def command(
    model: "Model",
    results: ResultOptions,
    data: Path,
    filter: str | None,
    particles: int | None,
    until: str | None,
    threads: int | None,
    scheduler: str | None,
    checkpoint: str | None,
    **given: Any,
) -> None:
    """Simulate on from the end of the census in DATA.

    Each replicate starts from one of the hidden states that could lie behind the counts.

    \b
    Examples:
      popdsl forecast birds.pop counts.csv --until 2050 --plot fan.png
      popdsl forecast birds.pop counts.csv --sample draws.csv --stop-on-extinction "N < 20"
    """
    from popdsl.inference.forecast.results import as_forecasts
    from popdsl.inference.forecast.run import Question, run_folder
    from popdsl.report.json.forecast import sweep_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.text.forecast import sweep_text
    from popdsl.report.views import draw

    results.check(model, data)
    options = as_keywords(given | {"sweep": checked_sweep(model, results, given)})
    question = Question.of(model, data, filter or "particle", particles, until, options)
    if results.plot:
        from popdsl.report.plots.forecast import check_for_forecasts

        check_for_forecasts(results.plot, question.plan)
    with progress_bar("filtering") as progress:
        plan, pasts = question.filter_census(threads, scheduler, checkpoint, progress)

    def record(plan: Any) -> dict[str, Any]:
        asked = options | plan.options() | {"begin": options.get("begin"), "until": until}
        asked |= {"data": data.name, "filter": question.kind, "particles": pasts[0].particles}
        return make_record("forecast", model, asked)

    reports = Reports(
        lambda runs: sweep_text(as_forecasts(runs, pasts)),
        lambda runs: sweep_object(as_forecasts(runs, pasts)),
        lambda runs, request: draw(as_forecasts(runs, pasts), request),
        record,
    )
    carry_out(plan, results, reports, threads, scheduler, run_folder(checkpoint), {})
