"""The values to be estimated, with their bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.free import LONGEST_FREE, Names, by_element, sets_lag, usually_free
from popdsl.model.model import Model

Bounds = Mapping[str, tuple[float | None, float | None]]

_MOST_UNKNOWNS = 1000


@dataclass(frozen=True, eq=False)
class Unknowns:
    names: tuple[str, ...]
    guess: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    quantities: tuple[str, ...]  # their names in the model; under --each, one has many unknowns
    places: np.ndarray  # [path, quantity]: which unknown gives it. Series may share one path

    @classmethod
    def of(cls, model: Model, free: Names | None, bounds: Bounds, each: Names = ()) -> "Unknowns":
        free = usually_free(model) if free is None else by_element(model, free)
        names = dict.fromkeys([*free, *by_element(model, each)])
        ranges: dict[str, tuple[float | None, float | None]] = {}
        for name in sorted(bounds, key=lambda name: "[" in name):  # an element's own come last
            ranges |= (own := dict.fromkeys(by_element(model, [name]), bounds[name]))
            if names and not own.keys() & names:
                raise refusal("E730", f"`{name}` has bounds but is not free", "add it to --free")
        if not names:
            hint = "name parameters with --free"
            if model.shapes.axes:
                hint += f"; tables, zeros and arrays of over {LONGEST_FREE} elements must be named"
            raise refusal("E730", "there is nothing to estimate", hint)
        if len(names) > _MOST_UNKNOWNS and model.shapes.axes:
            message = f"{len(names):,} values are free; the limit is {_MOST_UNKNOWNS:,}"
            hint = (
                "an array frees each of its elements; derive it from a few scalars, and free those"
            )
            raise refusal("E754", message, hint)
        limits = np.array([ranges.get(name, (None, None)) for name in names], dtype=float)
        _require_fixed_lags(model, names)
        unsigned = set(model.states) - set(model.variables)
        unsigned |= {lag.expression.name for lag in model.lags if lag.expression.is_Symbol}
        least = np.array(
            [
                0 if name in unsigned or name.partition("[")[0] in unsigned else -np.inf
                for name in names
            ]
        )
        lower, upper = np.fmax(limits[:, 0], least), np.fmin(limits[:, 1], np.inf)
        for name in np.array(list(names))[lower >= upper]:
            hint = "give the lower bound first; a size or a lag cannot be negative"
            raise refusal("E730", f"the bounds of `{name}` leave it no room", hint)
        values = model.parameters | model.starts
        guess = np.clip([values[name] for name in names], lower, upper)
        return cls(tuple(names), guess, lower, upper, tuple(names), np.arange(len(names))[None])

    def apart(self, each: list[str], census: Census) -> "Unknowns":
        """With one unknown a series for those in `each`. The first series keeps the plain name."""
        if len(census.series_names) < 2:
            hint = "name the column that tells replicates apart with --series"
            raise refusal("E730", "--each needs several series, and the census has one", hint)
        names: list[str] = []
        places = np.empty((len(census.series_names), len(self.names)), int)
        for index, name in enumerate(self.names):
            places[:, index] = len(names) + np.arange(len(places)) * (name in each)
            names += [name, *(f"{name}[{s}]" for s in census.series_names[1:] if name in each)]
        guess, lower, upper = np.empty((3, len(names)))
        guess[places], lower[places], upper[places] = self.guess, self.lower, self.upper
        apart = Unknowns(tuple(names), guess, lower, upper, self.quantities, places)
        return replace(apart, guess=apart.from_counts(census, each))

    def from_counts(self, census: Census, names: Iterable[str]) -> np.ndarray:
        """The guess, with these initial values at their first counts where those can be used."""
        guess = self.guess.copy()
        for name in census.counts.keys() & names:
            rows = np.flatnonzero(np.isfinite(census.counts[name]))
            rows = rows[np.argsort(census.times[rows], kind="stable")]
            owners = self.places[self.paths_of(census)[rows], self.quantities.index(name)]
            places, firsts = np.unique(owners, return_index=True)
            counts = census.counts[name][rows[firsts]]
            guess[places] = np.where((counts > 0) | (self.lower[places] < 0), counts, guess[places])
        return self.within(guess)

    @property
    def flat(self) -> "Unknowns":
        """Each as a quantity of its own, for a search that knows nothing of series."""
        return replace(self, quantities=self.names, places=np.arange(len(self.names))[None])

    @property
    def is_shared(self) -> bool:
        """Whether all series follow one path."""
        return len(self.places) == 1

    @cached_property
    def is_own(self) -> np.ndarray:
        """[quantity]: whether each series has its own."""
        return self.places[0] != self.places[-1]

    @cached_property
    def quantity(self) -> np.ndarray:
        """[unknown]: its position in `quantities`."""
        return self.gathered(np.arange(len(self.quantities))[None]).astype(int)

    def paths_of(self, census: Census) -> np.ndarray:
        """[row]: the path that it is compared with."""
        return np.zeros_like(census.series) if self.is_shared else census.series

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """[..., unknown], from [..., path, quantity]."""
        gathered = np.empty((*values.shape[:-2], len(self.names)))
        gathered[..., self.places] = values
        return gathered

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The same, adding up over the paths that share an unknown."""
        return self.gathered(np.where(self.is_own, values, values.sum(axis=-2, keepdims=True)))

    def singly(self, points: np.ndarray, changed: np.ndarray) -> np.ndarray:
        """[..., quantity, unknown]: the points, with one quantity at a time from `changed`."""
        alone = self.quantity == np.arange(len(self.quantities))[:, None]
        return np.where(alone, changed[..., None, :], points[..., None, :])

    def named(self, points: np.ndarray, paths: int | np.ndarray = 0) -> dict[str, np.ndarray]:
        """The values of the quantities in these paths. `points` is [..., unknown]."""
        values = np.moveaxis(points[..., self.places[paths]], -1, 0)
        return dict(zip(self.quantities, values, strict=True))

    def within(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self.lower, self.upper)

    def on_bound(self, point: np.ndarray) -> np.ndarray:
        return (point <= self.lower) | (point >= self.upper)


def _require_fixed_lags(model: Model, names: Iterable[str]) -> None:
    for name in (name for name in names if model.discrete and sets_lag(model, name)):
        message = f"`{name}` sets a lag, which in discrete time is whole and cannot be estimated"
        hint = (
            f"leave it out of --free, and compare lags with --sweep {shell_word(f'{name}=1,2,3')}"
        )
        raise refusal("E730", message, hint)
