import click

from popdsl.cli import completion
from popdsl.cli.terminal import echo_source
from popdsl.core.diagnostics import refusal, suggest
from popdsl.language import catalog
from popdsl.report.text.layout import paragraph


@click.command("specs")
@click.argument("name", required=False, shell_complete=completion.shipped)
def command(name: str | None) -> None:
    """List the shipped specs, or print one or its table to start a model from.

    \b
    Examples:
      popdsl specs
      popdsl specs logistic > mine.pop
    """
    shipped = catalog.shipped()
    if name in (tables := catalog.tables()):
        click.echo(tables[name].read_text(encoding="utf-8"), nl=False)
        return
    if name is not None:
        if (path := shipped.get(name.removesuffix(".pop"))) is None:
            raise refusal("E101", f"there is no shipped spec `{name}`", suggest(name, shipped))
        echo_source(text := path.read_text(encoding="utf-8"), "pop")
        for table in (table for table in tables if f'"{table}"' in text):
            click.echo(
                f"note: it reads a table; `popdsl specs {table} > {table}` saves that", err=True
            )
        return
    indent = max(map(len, shipped)) + 2
    for spec, path in shipped.items():
        lines = paragraph(catalog.description(path), indent)
        if scenarios := catalog.scenarios(path):
            lines += paragraph(f"scenarios: {', '.join(scenarios)}", indent + 2)
        click.echo(spec + "\n".join(lines)[len(spec) :])
