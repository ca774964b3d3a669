"""The slopes of the rates at an equilibrium, and what they mean for the absent species."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.linear.blocks import Block, block_of, classes, growth_of_each
from popdsl.analysis.linear.characteristic import DelaySystem
from popdsl.analysis.linear.stability import Modes


class Slopes:
    """Use it inside `digits`. Columns are the states, and then their past values."""

    def __init__(self, dynamics: Dynamics, state: Sequence[Decimal]) -> None:
        delayed, count = dynamics.delayed, len(state)
        self._pasts = delayed.pasts if delayed else ()
        self.has_pasts = bool(self._pasts)
        self.rates = delayed.rates if delayed else dynamics
        state = [*state, *(state[past.place] for past in self._pasts)]
        self.around = Neighbourhood(self.rates.sizes, state)
        self.empty = [i for i, size in enumerate(state) if not size and i not in self.rates.signed]
        self.absent = [place for place in self.empty if place < count]
        self.present = [place for place in range(count) if place not in self.absent]
        self.drift = np.zeros((count, len(state)))  # the rows of those present
        for row in self.present:
            scale = 1 if row in dynamics.signed else state[row]
            for column, derivative in self.around.gradient(self.rates.growths[row]).items():
                self.drift[row, column] = scale * derivative
        self.jacobian = self.drift + dynamics.discrete * np.eye(count, len(state))
        self.fed_by_variables: list[int] = []
        self._own_rates: dict[int, float] = {}  # of the absent species that need no matrix
        for place in self.absent:
            self.jacobian[place], rate = self._absent_row(place)
            self._own_rates |= {} if rate is None else {place: rate}

    def system(self, wide: np.ndarray) -> DelaySystem:
        """A matrix with these columns, taken apart by lag."""
        places, lags = [p.place for p in self._pasts], [float(p.lag) for p in self._pasts]
        return DelaySystem.of(wide, places, lags, self.rates.discrete)

    def undelayed(self, wide: np.ndarray) -> np.ndarray:
        """A matrix with these columns, as if the past were the present."""
        narrow = wide[:, : len(self.drift)].copy()
        for past, column in zip(self._pasts, wide[:, len(self.drift) :].T, strict=True):
            narrow[:, past.place] += column
        return narrow

    def _absent_row(self, place: int) -> tuple[np.ndarray, float | None]:
        dynamics, row = self.rates, np.zeros(len(self.rates.sizes))
        if place in dynamics.wholes:
            row = self._whole_row(dynamics, place)
            if np.isfinite(row).all():
                return row, None
            slopes = self.around.gradient(dynamics.wholes[place])
            if any(abs(slopes.get(i, Decimal(0))) > 0 for i in dynamics.signed):
                self.fed_by_variables.append(place)
                return row, np.nan
        rate = float(self.around.when_rare(dynamics.growths[place]))
        if place in dynamics.wholes:
            return row, rate
        if self._pasts and np.isnan(rate):  # as with the past size over the present one
            row = self._whole_row(
                replace(dynamics, wholes={place: dynamics.expected[place]}), place
            )
            if np.isfinite(row).all():
                return row, None
        with np.errstate(over="ignore"):
            row[place] = np.exp(rate) if dynamics.discrete else rate
        return row, rate

    def _whole_row(self, dynamics: Dynamics, place: int) -> np.ndarray:
        """Of an absent species' flows or `next`, which cannot take it below zero."""
        row = np.zeros(len(dynamics.sizes))
        if self.around.value(dynamics.wholes[place]) < 0:
            row[place] = 0 if dynamics.discrete else np.nan
            return row
        for column, derivative in self.around.gradient(dynamics.wholes[place]).items():
            row[column] = derivative if column in self.empty or not derivative else np.nan
        if dynamics.discrete and (row < 0).any():
            row[row < 0] = np.nan if (row > 0).any() else 0
        return row

    def invaders(self) -> "Invaders":
        discrete, absent = self.rates.discrete, self.absent
        rates = np.array([self._own_rates.get(place, 0.0) for place in absent])
        plain = [rank for rank, place in enumerate(absent) if place in self._own_rates]
        modes = [Modes.of_growths(rates[plain], discrete)]
        if len(plain) == len(absent):
            return Invaders(rates, modes)
        rows = np.nan_to_num(self.jacobian)
        rows[list(self._own_rates)] = 0
        system = self.system(rows).among(absent)
        blocks = [delayed_block(system, c) for c in classes(system.links) if c[0] not in plain]
        modes += [block.modes for block in blocks]
        is_known = all(block.modes.eigenvalues.size for block in blocks)
        blocks += [blocks[0]._replace(members=np.array([i]), rate=rates[i]) for i in plain]
        return Invaders(growth_of_each(system.links, blocks), modes if is_known else None)


class Invaders(NamedTuple):
    rates: np.ndarray  # growth when rare
    modes: list[Modes] | None  # None if some were not found


def delayed_block(system: DelaySystem, members: np.ndarray) -> Block:
    own = system.among(members)
    if len(own.lags) == 1:
        return block_of(system.matrices[0], members, system.discrete)
    if (modes := own.modes) is None:
        return Block(members, Modes.of(np.zeros((0, 0)), system.discrete), np.nan)
    leading = modes.eigenvalues[0]
    with np.errstate(divide="ignore"):
        rate = np.log(abs(leading)) if system.discrete else leading.real
    return Block(members, modes, float(rate) if modes.trends.max() else 0.0)
