"""Parameter uncertainty: each replicate has values of its own, from a table or from the priors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic, InputError, refusal
from popdsl.core.sweeps import Grid, Table
from popdsl.model.expressions import symbol
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.model.priors import JointPrior
from popdsl.simulation.memory_guard import require_memory
from popdsl.tables.table import listed

PRIOR = "prior"
_PROBED_DRAWS, _PROBED_ROWS, _PROBED_COLUMNS, _PROBED_POINTS = 1024, 32, 32, 5


class Cases(Grid):
    """Sets of values that are listed, and not combined: `axes` holds the columns."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(next(iter(self.axes.values()))),)

    @property
    def columns(self) -> Table:
        return self.axes


@dataclass(frozen=True, eq=False)
class Sample:
    """Replicate i takes row i of the `table`, which begins again when it runs out."""

    names: tuple[str, ...]
    table: Table | None  # None if each replicate draws from the priors
    held: tuple[str, ...] = ()  # what would be sampled, if it were not set or swept
    file: str = ""

    @property
    def rows(self) -> int | None:
        return len(self.table[self.names[0]]) if self.table else None

    @property
    def option(self) -> Any:
        """What gives this sample again, fit for JSON."""
        return {name: x.tolist() for name, x in self.table.items()} if self.table else PRIOR

    def drawn(self, model: Model, grid: Grid, count: int, seed: int) -> Table:
        """Each value by row; or as [point, row], if the sweep changes the priors."""
        if self.table:
            return self.table
        prior = JointPrior(model, self.held)
        points = grid.size if prior.uses(grid.axes) else 1
        what = f"{count * points:,} draws of {len(self.names):,} priors"
        require_memory(24 * count * points * len(self.names), what, "run fewer replicates")
        if points == 1:
            return prior.draw(count, seed, grid.point(0))
        each = [prior.draw(count, seed, grid.point(point)) for point in range(points)]
        return {name: np.stack([drawn[name] for drawn in each]) for name in self.names}

    def probe(self, model: Model, grid: Grid) -> Cases:
        """Some sets of values, the extremes among them, whatever the seed and the replicates.

        They run from low to high, since a pilot run takes the ends and a few between.
        """
        drawn = self.drawn(model, grid, _PROBED_DRAWS, seed=0)
        columns = np.array([np.atleast_2d(x)[0] for x in [*drawn.values()][:_PROBED_COLUMNS]])
        spread = np.linspace(0, columns.shape[1] - 1, _PROBED_ROWS).astype(int)
        rows = np.unique([*spread, *columns.argmin(axis=1), *columns.argmax(axis=1)])
        ranks = columns[:, rows].argsort(kind="stable").argsort().sum(axis=0)
        points = np.unique(np.linspace(0, grid.size - 1, _PROBED_POINTS).astype(int))
        rows = np.resize(rows[ranks.argsort(kind="stable")], max(len(rows), 2))
        return crossed(drawn, rows, grid, points)

    def typical(self, model: Model, grid: Grid) -> dict[str, float]:
        """A middling row."""
        probe = self.probe(model, grid)
        return {name: float(probe.columns[name][probe.size // 2]) for name in self.names}

    @property
    def cure(self) -> str:
        """For values that the model cannot take."""
        return "mend or leave out those rows" if self.table else "narrow the priors"

    def blamed(self, error: InputError) -> InputError:
        """For values that a model refuses, though it takes its own."""
        return InputError(
            *(
                replace(x, message=f"{x.message}, in the sample", hint=f"{x.hint}; {self.cure}")
                for x in error.diagnostics
            )
        )


def checked_values(
    model: Model, varied: Mapping[str, Any], sample: Sample | None
) -> dict[str, Any]:
    """As `Model.values`, but a refusal blames the sample if there is one."""
    try:
        return model.values(varied)
    except InputError as error:
        raise sample.blamed(error) if sample else error from None


def rounded_starts(
    model: Model, method: str, values: Mapping[str, Any], sample: Sample | None
) -> dict[str, Any]:
    """The sampled initial values that the method counts, to the nearest individual."""
    if not sample:
        return {}
    given = {name.partition("[")[0] for name in sample.names} | {*sample.names}
    changed = set(map(symbol, given.union(model.shapes.elements(*given) if model.indexed else ())))
    changed |= {follower.symbol for follower in model.followers(changed)}
    starts = (model.formulas[name] for name in sorted(whole_species(model, method)))
    return {
        each.name: np.floor(values[each.name] + 0.5)
        for each in starts
        if each.symbol in changed or each.uses & changed
    }


def rounding_warnings(
    model: Model, method: str, values: Mapping[str, Any], sample: Sample | None
) -> Iterator[Diagnostic]:
    rounded = rounded_starts(model, method, values, sample)
    if names := [f"`{n}`" for n, x in rounded.items() if not np.allclose(x, values[n], 1e-12, 0)]:
        message = (
            f"`{method}` counts individuals, so sampled initial values are rounded: "
            f"{listed(names, 6)}"
        )
        yield Diagnostic(
            "W372", message, "to say so in the spec, use round(...) or a count's prior"
        )


def taken(drawn: Table, point: Any, replicates: Any) -> Table:
    """The values of these replicates."""
    rows = replicates % next(iter(drawn.values())).shape[-1]
    return {name: x[rows] if x.ndim == 1 else x[point, rows] for name, x in drawn.items()}


def crossed(drawn: Table, rows: np.ndarray, grid: Grid, points: np.ndarray) -> Cases:
    """Each of these rows at each of these points."""
    points, rows = (each.ravel() for each in np.meshgrid(points, rows, indexing="ij"))
    return Cases({name: x[points] for name, x in grid.columns.items()} | taken(drawn, points, rows))


def make_sample(model: Model, grid: Grid, given: Any) -> tuple[Sample, list[Diagnostic]]:
    """What a scenario, `--set` or a sweep gives a value is not sampled."""
    fixed, warnings = [*dict(model.overrides), *grid.axes], list[Diagnostic]()
    if isinstance(given, str) and given == PRIOR:
        if not model.priors:
            hint = "add one, as in `prior r = normal(0.5, 0.1)`; or give --sample a table"
            raise refusal("E372", f"{model.file} has no `prior` to sample", hint)
        prior = JointPrior(model, fixed)
        sample = Sample(prior.names, None, tuple(prior.held))
    else:
        from popdsl.simulation.sample_table import read_sample

        columns, warnings = read_sample(model, given)
        table, held, elements = Table(), list[str](), {*model.shapes.elements(*fixed)}
        for name, column in columns.items():
            own = model.shapes.elements(name)
            free = [each for each in own if each not in elements]
            held += [each for each in own if each in elements] if free else [name]
            table |= dict.fromkeys([name] if len(free) == len(own) else free, column)
        file = PurePath(given).name if isinstance(given, str | PurePath) else ""
        sample = Sample(tuple(table), table, tuple(held), file)
    names = listed([f"`{name}`" for name in sample.held], 6)
    hint = "to sample a value, leave it out of --set, --sweep and the scenario"
    if not sample.names:
        raise refusal("E372", f"nothing is left to sample, as these are set: {names}", hint)
    if sample.held:
        warnings.append(Diagnostic("W371", f"set or swept, and so not sampled: {names}", hint))
    return sample, warnings
