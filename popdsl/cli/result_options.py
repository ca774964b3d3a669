"""What the user wants done with a result: printed, saved and drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popdsl.core.diagnostics import PopdslError, memory_failure

if TYPE_CHECKING:
    from popdsl.core.sweeps import Table
    from popdsl.model.model import Model
    from popdsl.report.plots.request import PlotRequest


@dataclass(frozen=True)
class ResultOptions:
    sweeps: tuple[str, ...]
    as_json: bool
    out: Path | None
    plot: "PlotRequest | None"

    def check(self, model: "Model", *other_inputs: Path) -> None:
        """Refuses, before any work, files that cannot be written or that would replace an input."""
        from popdsl.core.files import require_writable
        from popdsl.language.load import table_files
        from popdsl.report.saving.tables import check_destination

        inputs = [Path(model.file), *table_files(model), *other_inputs]
        if self.out:
            check_destination(self.out, inputs)
        if self.plot and self.plot.path:
            require_writable(self.plot.path, inputs)

    def save(self, table: "Table", record: dict[str, Any]) -> None:
        from popdsl.report.saving.tables import save_table

        if self.out:
            save_table(self.out, table, record)

    def deliver(
        self,
        text: Callable[[], str],
        json: Callable[[], Any],
        save: Callable[[], None],
        draw: Callable[["PlotRequest"], object],
    ) -> None:
        """Prints, saves and draws, as asked. If one of them fails, the others still happen."""
        from popdsl.report.json.strict import dumps

        def show() -> None:
            click.echo(dumps(json()) if self.as_json else text())

        steps: list[Callable[[], object]] = [show]
        if self.out:
            steps.append(save)
        if self.plot:
            steps.append(partial(draw, self.plot))
        failures: list[Exception] = []
        for step in steps:
            try:
                step()
            except (PopdslError, OSError) as failure:
                failures.append(failure)
            except MemoryError as failure:
                failures.append(memory_failure(failure) or failure)
        for earlier in failures[:-1]:
            if not isinstance(earlier, BrokenPipeError):
                click.echo(str(earlier), err=True)
        if failures:
            raise failures[-1]
