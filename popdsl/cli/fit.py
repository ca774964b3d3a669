"""popdsl fit"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.census_options import as_keywords, census_options, filter_option, pairs_of
from popdsl.cli.options import (
    NOT_RECORDED,
    TABLE_FORMATS,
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
from popdsl.core.diagnostics import Diagnostic, RunError, refusal

if TYPE_CHECKING:
    from popdsl.core.sweeps import Grid
    from popdsl.model.model import Model


def _may_save_spec(command: Callable[..., None]) -> Callable[..., None]:
    """Passes `--out FILE.pop` on as `spec`, since `gives_results` knows only tables."""

    @wraps(command)
    def with_spec(model: "Model", out: Path | None, **options: Any) -> None:
        spec = out if out and out.suffix.lower() == ".pop" else None
        command(model, out=None if spec else out, spec=spec, **options)

    return with_spec


@click.command("fit")
@takes_model
@click.argument("data", type=Path, shell_complete=completion.files)
@click.option(
    "--free",
    metavar="A,B",
    multiple=True,
    shell_complete=completion.settable,
    help="What to estimate; a species means its initial value.  [default: every plain parameter]",
)
@click.option(
    "--each",
    metavar="A,B",
    multiple=True,
    shell_complete=completion.settable,
    help="What to estimate for each series apart.",
)
@click.option(
    "--error",
    metavar="KIND",
    shell_complete=completion.words("normal", "lognormal", "poisson", "process"),
    help="normal, lognormal, poisson or process.  [default: as `observe` says, or else normal]",
)
@method_option
@click.option(
    "--bounds",
    metavar="NAME=LO:HI",
    multiple=True,
    shell_complete=completion.settable,
    help="Either may be left out. Repeatable.",
)
@click.option("--tries", type=int, metavar="N", default=8, help="Starting points.  [default: 8]")
@filter_option
@click.option("--particles", type=int, metavar="N", help="In each filter.  [default: chosen]")
@click.option("--replicates", type=int, metavar="N", help="Filters at the estimate.  [default: 10]")
@click.option("--posterior", type=int, metavar="N", help="Draw so many times from the posterior.")
@dt_option
@seed_option
@threads_option
@scheduler_option
@checkpoint_option
@census_options
@_may_save_spec
@gives_results
def command(
    model: "Model", results: ResultOptions, data: Path, spec: Path | None, **given: Any
) -> None:
    """Estimate parameters and initial values from the census in DATA.

    The spec's values are the first guess. If it has `observe` statements, both the counts and the
    population may be noisy.

    \b
    Examples:
      popdsl fit mice census.csv --free k2,k3 --plot fit.png --out fitted.pop
      popdsl fit logistic counts.xlsx --column N=adults --where site=north
      popdsl fit birds.pop counts.csv --filter kalman
    """
    from popdsl.core.sweeps import Grid
    from popdsl.inference.fit import fit_grid
    from popdsl.inference.posterior.results import Posterior
    from popdsl.inference.state_space.results import StateSpaceFit
    from popdsl.language.settings import parse_sweeps
    from popdsl.report.json.fit import fits_object
    from popdsl.report.saving.record import make_record
    from popdsl.report.saving.spec import save_spec, source_of
    from popdsl.report.text.fit import fits_text
    from popdsl.report.text.posterior import posterior_text
    from popdsl.report.views import draw

    axes = parse_sweeps(results.sweeps, shapes=model.shapes)
    grid = Grid.of(model, axes)
    options = _keywords(model, grid, given)
    source = source_of(model) if spec else None
    _check(model, results, data, grid, spec, options)

    def save() -> None:
        if not spec:
            asked = {"data": data.name, **options, **({"sweep": axes} if axes else {})}
            asked = {name: value for name, value in asked.items() if name not in NOT_RECORDED}
            if isinstance(first, StateSpaceFit | Posterior):
                asked["seed"] = first.seed
            results.save(sweep.table(), make_record("fit", model, asked))
        elif fits[0].converged:
            save_spec(spec, fits[0].model, source)

    with progress_bar("fitting") as progress:
        sweep = fit_grid(model, data, grid, progress, **options)
    fits = sweep.by_point
    first = next(iter(fits.values()))
    replace(results, out=spec or results.out).deliver(
        text=lambda: (
            posterior_text(first) if isinstance(first, Posterior) else fits_text(grid, fits)
        ),
        json=lambda: fits_object(model, grid, fits),
        save=save,
        draw=partial(draw, sweep),
    )
    if isinstance(first, Posterior) and not spec:
        return  # its warning comes first, and its draws are kept to be looked at
    if failed := grid.size - sum(fit.converged for fit in fits.values()):
        message = "the fit did not converge" + f" at {failed} of {grid.size} points" * bool(axes)
        message += f", so {spec} was not written" if spec else ""
        hint = "give a better guess with --set, add --bounds or --tries, or free fewer values"
        raise RunError(Diagnostic("E752", message, hint))


for _option in command.params:
    if isinstance(_option, click.Option) and _option.name == "out":
        _option.help = f"Save the estimates as {TABLE_FORMATS}, or the fitted spec as .pop."


def _check(
    model: "Model",
    results: ResultOptions,
    data: Path,
    grid: "Grid",
    spec: Path | None,
    options: dict[str, Any],
) -> None:
    from popdsl.core.files import require_writable
    from popdsl.inference.fit import is_state_space

    if spec:
        if grid.axes:
            message = f"a sweep gives many fits, and {spec} can hold only one"
            raise refusal("E751", message, "save a table, such as profile.csv")
        require_writable(spec, [data])  # it may be the spec that was read
    results.check(model, data)
    if results.plot:
        from popdsl.report.plots.fits import check_for_fits
        from popdsl.report.plots.posterior import KINDS, check_for_posterior

        if "posterior" in options and results.plot.kind in KINDS:
            check_for_posterior(results.plot, model, [*options["free"], *options.get("each", ())])
        else:
            check_for_fits(results.plot, model, grid, is_state_space(model, options))


def _keywords(model: "Model", grid: "Grid", given: dict[str, Any]) -> dict[str, Any]:
    """The options as `popdsl.fit` takes them."""
    from popdsl.inference.fit import free_names
    from popdsl.language.settings import option_name
    from popdsl.model.indices import split_names

    free, each = (
        [option_name(name) for names in given[option] for name in split_names(names)]
        for option in ("free", "each")
    )
    bounds = pairs_of("--bounds", "NAME=LO:HI", given["bounds"])
    options = given | {
        "free": free_names(model, grid, free or None, each, given),
        "error": given["error"] or (None if model.observations else "normal"),
        "each": each or None,
        "bounds": {option_name(name): _limits(name, text) for name, text in bounds.items()},
    }
    return as_keywords(options)


def _limits(name: str, text: str) -> tuple[float | None, ...]:
    from popdsl.language.settings import parse_settings

    def limit(end: str, endless: tuple[str, ...]) -> float | None:
        is_open = end.strip().lower() in ("", *endless)
        return None if is_open else float(parse_settings([f"limit={end}"])["limit"])

    try:
        low, high = text.split(":")
        return limit(low, ("-inf",)), limit(high, ("inf", "+inf"))
    except ValueError:
        hint = "write NAME=LO:HI, as in k=0:0.5, or k=0: for no upper bound"
        raise refusal("E750", f"`--bounds {name}={text}` cannot be read", hint) from None
