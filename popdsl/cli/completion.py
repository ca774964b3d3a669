"""popdsl completion, and what the Tab key offers. Only `names` parses a spec, which is slow."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import click
from click.shell_completion import CompletionItem, get_completion_class

from popdsl.cli import shells
from popdsl.core.diagnostics import PopdslError
from popdsl.language import catalog

VARIABLE = "_POPDSL_COMPLETE"
_MOST_OFFERED = 1000
shells.register()


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that lets a shell complete popdsl's commands.

    \b
    Examples:
      popdsl completion bash >> ~/.bashrc
      popdsl completion zsh >> ~/.zshrc
      popdsl completion fish > ~/.config/fish/completions/popdsl.fish
    """
    script = get_completion_class(shell)
    assert script is not None
    # As bytes, since a shell on Windows does not take that system's line ends.
    click.echo(script(context.find_root().command, {}, "popdsl", VARIABLE).source().encode())


def words(*choices: str) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    return lambda context, parameter, typed: [word for word in choices if word.startswith(typed)]


def files(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Leaves the work to the shell."""
    return [CompletionItem(typed, type="file")]


def pictures(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    from popdsl.report.plots.request import KINDS_OF

    return words(*KINDS_OF[context.command.name or ""])(context, parameter, typed)


def files_or(word: str) -> Callable[[click.Context, click.Parameter, str], list[CompletionItem]]:
    """The word, once it is begun and no file's name competes with it."""

    def offer(
        context: click.Context, parameter: click.Parameter, typed: str
    ) -> list[CompletionItem]:
        if typed and word.startswith(typed) and not any(Path().glob(f"{typed}*")):
            return [CompletionItem(word)]
        return files(context, parameter, typed)

    return offer


def shipped(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    return [name for name in catalog.shipped() if name.startswith(typed)]


def specs(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Bash cannot mix its own file names with our words, so those that compete are listed here."""
    found = shipped(context, parameter, typed)
    if not found:
        return files(context, parameter, typed)
    with suppress(OSError):
        for path in sorted(Path().iterdir()):
            is_offered = path.name.startswith(typed) and not path.name.startswith(".")
            if is_offered and (path.suffix in (".pop", ".xml", ".sbml") or path.is_dir()):
                found.append(path.name + "/" * path.is_dir())
    return list(map(CompletionItem, found))


def _spec_files(context: click.Context) -> Iterator[Path]:
    # While an option lacks its value, Click leaves the arguments unassigned.
    given = [context.params.get("spec"), context.params.get("source"), *context.args]
    for spec in (word for word in given if isinstance(word, str)):
        with suppress(OSError, ValueError, RuntimeError):
            for path in (Path(spec).expanduser(), catalog.shipped().get(spec), Path(f"{spec}.pop")):
                if path and path.is_file():
                    yield path


def scenarios(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    for path in _spec_files(context):
        with suppress(OSError, ValueError):
            return [name for name in catalog.scenarios(path) if name.startswith(typed)]
    return []


def names(*kinds: str) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """The model's names of these kinds, such as `species`. An array's elements come after `[`."""

    def offer(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
        from popdsl.language.load import load
        from popdsl.model.indices import split_names

        last = split_names(typed)[-1]
        for path in _spec_files(context):
            with suppress(PopdslError):
                model = load(path)
                known = (name for kind in kinds for name in getattr(model, kind))
                known = (name if "[" in last else name.partition("[")[0] for name in known)
                found = [name for name in dict.fromkeys(known) if name.startswith(last)]
                return [typed.removesuffix(last) + name for name in found[:_MOST_OFFERED]]
        return []

    return offer


def watched(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    offers = (words("any", "all"), names("species"))
    return list(dict.fromkeys(x for offer in offers for x in offer(context, parameter, typed)))


settable = names("parameters", "species", "variables")
counted = names("species", "variables", "outputs")
