"""The states at the end of a census, filtered at each of many sets of values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popdsl.core.diagnostics import RunError, refusal
from popdsl.inference.filters.doubts import impossible_count
from popdsl.inference.filters.interface import Filter, Pass
from popdsl.inference.filters.kalman import Gaussian
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.inference.filters.particles import Particles
from popdsl.inference.filters.run import as_record, particles_of
from popdsl.model.delays import lag_state
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.simulation.execution.tasks import Record

_SECOND_TRY = 10  # times the particles, where none could explain a count
_SUMMED = ("conditional", "mean", "variance", "effective_size", "standard_error", "below_zero")

Row = tuple[int, Mapping[str, float]]  # its number in the sample, and all that is set


@dataclass(frozen=True)
class Filtering:
    """The work of one task. Every row gives so many `draws`; a sweep's points share their luck."""

    chosen: Filter
    model: Model  # as the forecast compiles it
    seed: int
    draws: int

    def __call__(self, rows: Sequence[Row], threads: int, tell: Callable[[float], None]) -> Record:
        records = []
        for done, (row, values) in enumerate(rows):

            def report(share: float, done: int = done) -> None:
                tell((done + share) / len(rows))

            report(0.0)
            found = self._pass(values, row, threads, report)
            record = as_record(found)
            if found.impossible is not None:
                raise self._unexplained(found.impossible, values)
            random, (final,) = np.random.default_rng([self.seed, row]), found.final
            drawn = self._from_gaussian if isinstance(final, Gaussian) else self._from_particles
            records.append(record | drawn(final, random) | {"rows": 1})
        return merged(records)

    def _pass(self, values: Any, row: int, threads: int, report: Callable[[float], None]) -> Pass:
        if not isinstance(chosen := self.chosen, ParticleFilter):
            return chosen.run(values)
        found = chosen.run(values, self.seed, row, threads, report)
        if found.impossible is None or not particles_of(chosen):
            return found
        chosen = chosen.with_particles(_SECOND_TRY * chosen.particles)
        return chosen.run(values, self.seed, row, threads, report)

    def _unexplained(self, count: int, values: Mapping[str, float]) -> Exception:
        text = impossible_count(self.chosen.observed, count, particles_of(self.chosen))
        fault, _, cure = text.partition(", so the log-likelihood is minus infinity. ")
        given = ", ".join(f"{name} = {value:.6g}" for name, value in [*values.items()][:6])
        message = f"there is no state to forecast from{f' at {given}' * bool(given)}. {fault}"
        return RunError(*refusal("E813", message, cure[:1].lower() + cure[1:-1]).diagnostics)

    def _from_particles(self, final: Particles, random: np.random.Generator) -> Record:
        chosen = np.resize(random.permutation(final.sizes.shape[1]), self.draws)
        return {
            "names": np.array([*self.model.states, *final.hidden]),
            "states": np.vstack([final.sizes, *final.hidden.values()]).T[chosen],
            "held": final.held.T[chosen],
            "pasts": final.pasts[chosen],
            "row_names": np.array([*final.named_rows], str),
            "row_numbers": np.array([*final.named_rows.values()], int),
            "below_zero": 0.0,
        }

    def _from_gaussian(self, final: Gaussian, random: np.random.Generator) -> Record:
        """Sizes are held at zero or more, and rounded where the method counts them."""
        model, drawn = self.model, final.sample(random, self.draws)
        names = [_as_compiled(model, name) for name in final.names]
        owners = [name.partition(lag_state(""))[0] for name in names]
        whole = whole_species(model, self.chosen.method)
        species = {each.name for each in model.populations if not each.is_variable}
        is_size, is_whole = (
            np.array([each in kind or each.partition("[")[0] in kind for each in owners])
            for kind in (species, whole)
        )
        drawn[is_whole] = np.floor(drawn[is_whole] + 0.5)
        below_zero = (drawn[is_size] < 0).any(axis=0).mean()
        drawn[is_size] = np.maximum(drawn[is_size], 0.0)
        kept = [".count" not in name for name in names]  # a named flow is counted afresh
        return {
            "names": np.array(names)[kept],
            "states": drawn[kept].T,
            **dict.fromkeys(("held", "pasts"), np.zeros((self.draws, 0))),
            **dict.fromkeys(("row_names", "row_numbers"), np.zeros(0, int)),
            "below_zero": below_zero,
        }


def _as_compiled(model: Model, name: str) -> str:
    """A model that was written out first has `N[a].lag[1]` for `N.lag[a,1]`."""
    array, _, members = name.partition(lag_state("") + "[")
    element, comma, lag = members.rpartition(",")
    return f"{lag_state(f'{array}[{element}]')}[{lag.strip()}" if model.indexed and comma else name


def merged(records: Iterable[Record]) -> Record:
    """Their draws in turn, and the moments of a mixture in which each row weighs the same.

    Rows may differ in the lengths of their lags and pasts.
    """
    records = list(records)
    weights = [record["rows"] for record in records]
    whole = {key: np.average([r[key] for r in records], 0, weights) for key in _SUMMED}
    gaps = [(record["mean"] - whole["mean"]) ** 2 for record in records]
    whole["variance"] = whole["variance"] + np.average(gaps, 0, weights)
    names = list(dict.fromkeys(name for record in records for name in record["names"].tolist()))
    places, cells = {n: i for i, n in enumerate(names)}, max(r["pasts"].shape[1] for r in records)
    states, pasts = [], []
    for record in records:
        states.append(np.zeros((len(record["states"]), len(names))))
        states[-1][:, [places[name] for name in record["names"].tolist()]] = record["states"]
        pasts.append(np.pad(record["pasts"], ((0, 0), (0, cells - record["pasts"].shape[1]))))
    remarks = next((r["warnings"] for r in records if len(r["warnings"])), records[0]["warnings"])
    return (
        records[0]
        | whole
        | {"rows": sum(weights), "warnings": remarks, "names": np.array(names)}
        | {"states": np.vstack(states), "pasts": np.vstack(pasts)}
        | {"held": np.vstack([record["held"] for record in records])}
    )


def as_particles(record: Record, model: Model, time: float) -> Particles:
    """In the order in which replicates take them: one of each row, and then the next of each."""
    order = np.arange(len(record["states"])).reshape(record["rows"], -1).T.ravel()
    states, count = record["states"][order].T, len(model.states)
    rows = zip(record["row_names"].tolist(), record["row_numbers"].tolist(), strict=True)
    return Particles(
        time=time,
        sizes=states[:count],
        hidden=dict(zip(record["names"][count:].tolist(), states[count:], strict=True)),
        held=record["held"][order].T,
        pasts=record["pasts"][order],
        named_rows=dict(rows),
    )
