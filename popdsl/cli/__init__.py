"""The `popdsl` command. Each sub-command is one thin file, which imports its work when run."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from popdsl import __version__
from popdsl.cli import (
    analyze,
    cache,
    check,
    completion,
    convert,
    extinction,
    filter,
    fit,
    forecast,
    generate,
    simulate,
    specs,
)
from popdsl.cli.options import with_whole_numbers
from popdsl.cli.terminal import plain_warnings, prepare_streams
from popdsl.core.diagnostics import Diagnostic, PopdslError, memory_failure

_INTERRUPTED = 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="popdsl")
def popdsl() -> None:
    """Theory and fast simulation of a population model, from one short text.

    SPEC is the path of a .pop file, the name of a shipped spec, or - for standard input.

    \b
    Examples:
      popdsl specs
      popdsl analyze predator_prey
      popdsl simulate predator_prey --replicates 1000
    """


for module in (
    simulate,
    analyze,
    extinction,
    fit,
    filter,
    forecast,
    generate,
    check,
    specs,
    convert,
    cache,
    completion,
):
    popdsl.add_command(with_whole_numbers(module.command))


class _Terminated(BaseException):
    """The system asked the process to end, by the signal of this number."""


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """By default these signals end Python at once, which would leave half-written drafts."""

    def unwind(number: int, frame: object) -> None:
        raise _Terminated(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [n for n in numbers if signal.getsignal(n) == signal.SIG_DFL]  # nohup ignores one
    for number in numbers:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Imports and compilation make many objects but little garbage, so searches are wasted."""
    thresholds = gc.get_threshold()
    gc.set_threshold(3_000_000)
    atexit.register(gc.freeze)  # or Python searches them all several times as it exits
    try:
        yield
    finally:
        # This counts every object as old, or the usual threshold would start a search at once.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def main() -> None:
    """Runs the command line, and turns what can go wrong into a message and an exit status."""
    prepare_streams()
    try:
        with _unwinding_on_signals(), _collecting_rarely(), plain_warnings():
            status = popdsl.main(complete_var=completion.VARIABLE, standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        _pointing_on(error).show()
        status = error.exit_code
    except PopdslError as error:
        click.echo(str(error), err=True)
        status = error.exit_status
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        os._exit(_INTERRUPTED)  # a thread that is compiling cannot be told to stop
    except _Terminated as stop:
        os._exit(128 + stop.args[0])
    except Exception as error:
        if failure := memory_failure(error):
            click.echo(str(failure), err=True)
        elif isinstance(error, OSError):
            _report_failed_write(error)
        else:
            raise
        status = 1
    sys.exit(status)


def _pointing_on(error: click.ClickException) -> click.ClickException:
    """An option of another command is no misspelling."""
    if isinstance(error, click.NoSuchOption):
        owners = [
            f"`popdsl {name}`"
            for name, command in popdsl.commands.items()
            if any(error.option_name in option.opts for option in command.params)
        ]
        if owners:
            return click.UsageError(f"{error.message} It is for {', '.join(owners)}.", error.ctx)
    return error


def _report_failed_write(error: OSError) -> None:
    # Python would try to flush standard output again on its way out.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if not isinstance(error, BrokenPipeError):
        click.echo(str(Diagnostic("E420", str(error), "check the disk and the path")), err=True)
