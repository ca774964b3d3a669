from typing import TYPE_CHECKING

import click

from popdsl.cli.options import method_option, takes_model
from popdsl.cli.terminal import echo_source

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("generate")
@takes_model
@method_option
@click.option(
    "--plain", is_flag=True, help="Print a short module that needs only NumPy and SciPy, to read."
)
def command(model: "Model", method: str | None, plain: bool) -> None:
    """Print the Numba module that `simulate` runs, or a plain one.

    \b
    Examples:
      popdsl generate predator_prey > predator_prey.py
      popdsl generate logistic --method deterministic
      popdsl generate sir --plain > sir.py
    """
    from popdsl.codegen.generate import generate

    echo_source(generate(model, method, plain=plain), "python")
    if model.overrides:
        note = "note: values are arguments of this module; its defaults are the spec's own"
        click.echo(note, err=True)
