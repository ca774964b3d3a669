"""Progress on standard error for runs that turn out to be long: a bar, or lines for a log."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from popdsl.core.diagnostics import Diagnostic

if TYPE_CHECKING:
    from popdsl.simulation.plan import Plan

_PATIENCE_SECONDS = 1.0
_LONG_SECONDS = 20.0  # a run that takes less gets no lines
_LONGEST_SILENCE = 600.0
_SIZE_FOR_LEAPS = 1e4  # among fewer, a leap holds few events
_UNITS = (("year", 31_557_600), ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


@contextmanager
def progress_bar(
    label: str, if_long: Callable[[], None] | None = None
) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. It calls `if_long` once, if that is so."""
    started, done = time.monotonic(), 0.0
    bar: Any = None
    speedometer = _Speedometer()

    def update(share: float) -> None:
        nonlocal bar, done, if_long
        done = share
        if if_long and speedometer.is_slow(share):
            if_long()
            if_long = None
        if bar is None and time.monotonic() - started > _PATIENCE_SECONDS and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            bar.add_task(label, total=1.0)
        if bar is not None:
            bar.update(0, completed=share, description=label if share > 0 else "compiling")

    def log() -> None:
        """In a thread, since some work never reports a share."""
        pause = _LONG_SECONDS
        while not ended.wait(pause):
            if bar is None:
                spent = time.monotonic() - started
                reached = f": {min(int(100 * done), 99)}% of the way" if done >= 0.01 else ""
                click.echo(f"still {label} after {span(spent)}{reached}", err=True)
            pause = min(2 * pause, _LONGEST_SILENCE)

    with ExitStack() as stack:
        ended, logger = threading.Event(), threading.Thread(target=log, daemon=True)
        logger.start()
        stack.callback(logger.join)
        stack.callback(ended.set)
        yield update


class _Speedometer:
    """Judges by the last moments alone, since a run may slow down as it goes."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()

    def is_slow(self, share: float) -> bool:
        if share <= 0:  # the model is being compiled
            return False
        now, earlier = time.monotonic(), None
        self._recent.append((now, share))
        while self._recent[0][0] < now - _PATIENCE_SECONDS:
            earlier = self._recent.popleft()
        if earlier is None or share < earlier[1]:  # a replicate may begin again with more room
            return False
        return (1 - share) * (now - earlier[0]) > _LONG_SECONDS * (share - earlier[1])


def announce_duration(plan: "Plan", threads: int, share_left: float = 1.0) -> None:
    """Says how long a run of `exact` will take, if that is long and can be known."""
    from popdsl.core.options import core_count
    from popdsl.simulation.execution.duration import exact_workload

    work = exact_workload(plan, min(threads, core_count(None)))
    if work is None or work.seconds * share_left < _LONG_SECONDS:
        return
    events = f"{work.events * share_left:.0e}".replace("e+0", "e").replace("e+", "e")
    message = (
        f"going by the noise-free path, `exact` has about {events} events to simulate, "
        f"which will take about {span(work.seconds * share_left)}"
    )
    if plan.watch:
        message += ", or less if extinctions stop replicates early"
    hint = "to finish sooner, ask for fewer replicates or an earlier --until"
    if work.largest_size >= _SIZE_FOR_LEAPS:
        hint = "at such large numbers --method leap is far quicker, and nearly exact"
    click.echo(str(Diagnostic("W452", message, hint)), file=sys.stderr)  # above the bar


def span(seconds: float) -> str:
    """In the largest unit of which there are at least two, to two digits."""
    name, length = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return f"{float(f'{seconds / length:.2g}'):,.0f} {name}s"
