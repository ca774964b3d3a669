from typing import TYPE_CHECKING

import click

from popdsl.cli.options import takes_model

if TYPE_CHECKING:
    from popdsl.model.model import Model


@click.command("check")
@takes_model
def command(model: "Model") -> None:
    """Validate a spec without compiling, and show its equations.

    \b
    Examples:
      popdsl check mine.pop
      popdsl specs logistic | popdsl check - --set K=50
    """
    from popdsl.report.text.equations import equations

    click.echo(equations(model))
