import os
import sys
from contextlib import nullcontext
from itertools import count
from pathlib import Path

import click

from popdsl.cli import completion
from popdsl.cli.options import read_model, scenario_option, set_option
from popdsl.core.diagnostics import refusal

_SBML = (".xml", ".sbml")


@click.command("convert")
@click.argument("source", metavar="IN", shell_complete=completion.specs)
@click.argument("target", metavar="OUT", type=Path, shell_complete=completion.files)
@scenario_option
@set_option
def command(source: str, target: Path, scenario: str | None, settings: tuple[str, ...]) -> None:
    """Convert SBML to a .pop file, or a continuous spec to SBML.

    OUT ends in .pop, or in .xml or .sbml. Species are amounts, never concentrations.
    If OUT already holds something else, that is kept as OUT.bak.

    \b
    Examples:
      popdsl convert model.xml model.pop
      popdsl convert mice mice.xml --set k2=7e-5
    """
    from popdsl.core.files import replacing, require_writable

    is_export = target.suffix.lower() in _SBML
    if not is_export and target.suffix.lower() != ".pop":
        hint = "end its name with .pop, or with .xml or .sbml for SBML"
        raise refusal("E605", f"cannot tell what to write to {target}", hint)
    if Path(source).suffix.lower() in (_SBML if is_export else (".pop",)):
        message = f"{source} and {target} are of the same kind"
        raise refusal("E605", message, "convert SBML to .pop, or .pop to SBML")
    if not is_export and (scenario or settings):
        hint = "convert first, then give them to `simulate`"
        raise refusal("E605", "--scenario and --set apply to a spec, not to SBML", hint)
    require_writable(target, [Path(source)])
    text = _exported(source, scenario, settings) if is_export else _imported(Path(source))
    with replacing(target) as file:
        file.write(text.encode())
        if kept := _keep_if_different(target, text.encode()):
            click.echo(f"note: {target} held something else, which is kept as {kept}", err=True)
    click.echo(f"wrote {target}", err=True)


def _keep_if_different(target: Path, new: bytes) -> Path | None:
    """Copies the old file to the first free backup name, unless a backup already holds it."""
    from popdsl.core.files import replacing

    if not target.is_file() or (old := target.read_bytes()) in (new, b""):
        return None
    beside = target.resolve() if target.is_symlink() else target
    names = (beside.with_name(f"{beside.name}.bak{n if n > 1 else ''}") for n in count(1))
    kept = next(n for n in names if not os.path.lexists(n) or _holds(n, old))
    if not kept.exists():
        with replacing(kept) as file:
            Path(file.name).chmod(target.stat().st_mode)
            file.write(old)
    return kept


def _holds(path: Path, content: bytes) -> bool:
    is_copy = path.is_file() and not path.is_symlink() and os.access(path, os.R_OK)
    return is_copy and path.read_bytes() == content


def _exported(spec: str, scenario: str | None, settings: tuple[str, ...]) -> str:
    from popdsl.exchange.sbml.differences import of_export
    from popdsl.exchange.sbml.exporting import to_sbml

    model = read_model(spec, scenario, settings)
    text = to_sbml(model)
    for warning in of_export(model):
        click.echo(str(warning), err=True)
    if run := [f"`{word}`" for word in ("method", "until") if getattr(model, word)]:
        click.echo(f"note: only popdsl will read {' and '.join(run)} from the SBML", err=True)
    if others := [name for name in model.scenarios if name != scenario]:
        click.echo(f"note: SBML holds one set of values; left out: {', '.join(others)}", err=True)
    return text


def _imported(path: Path) -> str:
    from popdsl.exchange.sbml.importing import from_sbml
    from popdsl.exchange.sbml.reading import LARGEST_BYTES

    is_piped = path == Path("-")
    try:
        with nullcontext(sys.stdin.buffer) if is_piped else path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        message = f"cannot read `{path}`: {error.strerror}"
        raise refusal("E601", message, "give the path of an SBML file") from None
    imported = from_sbml(data, "<stdin>" if is_piped else str(path))
    for warning in imported.warnings:
        click.echo(str(warning), err=True)
    if imported.left_out:
        left_out = ", ".join(imported.left_out)
        click.echo(f"note: left out, with no effect on a run: {left_out}", err=True)
    return imported.text
