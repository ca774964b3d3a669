"""The arguments and options that several commands share."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial, reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.cli import completion
from popdsl.cli.result_options import ResultOptions
from popdsl.core.diagnostics import refusal

if TYPE_CHECKING:
    from popdsl.core.diagnostics import Diagnostic
    from popdsl.model.model import Model

Command = Callable[..., None]

NOT_RECORDED = ("threads", "scheduler", "checkpoint")  # with a result, which they do not shape


class _WholeNumber(click.ParamType):
    """An integer, which may be written as 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ArithmeticError, ValueError):
            number = Decimal(value)  # a float would round a long seed
            if number.adjusted() < 100 and number == number.to_integral_value():
                return int(number)
        raise click.BadParameter(f"{value!r} is not a whole number like 1000 or 1e6.", ctx, param)


def with_whole_numbers(command: click.Command) -> click.Command:
    """Lets each of the command's integer options take an exponent."""
    for option in command.params:
        if option.type is click.INT:
            option.type = _WholeNumber()
    return command


scenario_option = click.option(
    "--scenario",
    metavar="NAME",
    shell_complete=completion.scenarios,
    help="Use one of the spec's scenarios.",
)
set_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    shell_complete=completion.settable,
    help="Set a parameter or an initial value, or one element: 'K[3]=50'. Repeatable.",
)
method_option = click.option(
    "--method",
    metavar="METHOD",
    shell_complete=completion.words("deterministic", "normal", "exact", "leap"),
    help="deterministic, normal, exact or leap.  [default: the spec's]",
)
chain_method_option = partial(
    click.option, "--method", metavar="METHOD", shell_complete=completion.words("normal", "exact")
)
dt_option = click.option(
    "--dt", type=float, help="The step of the diffusion (chemical Langevin equation)."
)
seed_option = click.option(
    "--seed", type=int, help="Repeats an earlier run.  [default: chosen and reported]"
)
threads_option = click.option("--threads", type=int, help="How many to use.  [default: all cores]")
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS|local",
    shell_complete=completion.words("local"),
    help="Run on this Dask cluster.",
)
checkpoint_option = click.option(
    "--checkpoint",
    metavar="DIR",
    shell_complete=completion.files,
    help="Keep finished work here, and resume from it.",
)

_ON_AVERAGING = ("W250", "W251", "W252")
TABLE_FORMATS = ".csv, .parquet or .npz"


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator for several options, which --help lists in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


_result_options = together(
    click.option(
        "--sweep",
        "sweeps",
        metavar="NAME=LO:HI:COUNT|V1,V2",
        multiple=True,
        shell_complete=completion.settable,
        help="Repeat for each value of a parameter or an initial value. Repeatable: a grid.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    click.option(
        "--out",
        type=Path,
        metavar="FILE",
        shell_complete=completion.files,
        help=f"Save as {TABLE_FORMATS}.",
    ),
    click.option(
        "--plot",
        type=Path,
        metavar="FILE",
        shell_complete=completion.files,
        help="Draw as .png, .svg or .pdf.",
    ),
    click.option(
        "--plot-kind",
        metavar="KIND",
        shell_complete=completion.pictures,
        help="Which picture.  [default: by the result]",
    ),
    click.option(
        "--show",
        metavar="A,B",
        multiple=True,
        shell_complete=completion.counted,
        help="The species or columns to draw.",
    ),
    click.option("--log", is_flag=True, help="Draw on a logarithmic scale."),
)


def read_model(spec: str, scenario: str | None, settings: tuple[str, ...]) -> "Model":
    """The model that SPEC, --scenario and --set describe. Its warnings are printed."""
    from popdsl.language.load import load
    from popdsl.language.settings import parse_settings

    model = load(spec, scenario).with_values(parse_settings(settings))
    for warning in said_on_reading(model):
        click.echo(str(warning), err=True)
    return model


def said_on_reading(model: "Model") -> list["Diagnostic"]:
    """How draws are averaged does not bear on a random method, so a run's plan says that."""
    is_run = click.get_current_context().command.name in ("simulate", "forecast", "extinction")
    return [each for each in model.warnings if not (is_run and each.code in _ON_AVERAGING)]


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Adds SPEC, --scenario and --set, and passes the command the Model that they describe."""

    @click.argument("spec", shell_complete=completion.specs)
    @scenario_option
    @set_option
    @wraps(command)
    def with_model(
        spec: str, scenario: str | None, settings: tuple[str, ...], **options: Any
    ) -> None:
        command(read_model(spec, scenario, settings), **options)

    return with_model


def gives_results(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options for results, and passes them on, checked, after the model.

    It goes below `takes_model`.
    """

    @wraps(command)
    def with_results(
        model: Any,
        sweeps: tuple[str, ...],
        as_json: bool,
        out: Path | None,
        plot: Path | None,
        plot_kind: str | None,
        show: tuple[str, ...],
        log: bool,
        **options: Any,
    ) -> None:
        request = None
        if plot:
            from popdsl.report.plots.request import PlotRequest

            request = PlotRequest.of(plot, plot_kind, show, log).spelt_as(model)
        elif plot_kind or show or log:
            option = "--plot-kind" if plot_kind else "--show" if show else "--log"
            raise refusal("E322", f"{option} shapes a plot, but there is none", "add --plot FILE")
        results = ResultOptions(sweeps, as_json, out, request)
        results.check(model)
        command(model, results, **options)

    return _result_options(with_results)
