"""Where each value of a generated module lies in the block."""

import math
from collections.abc import Iterable, Set
from typing import NamedTuple

from popdsl.codegen.ir.nodes import Const, Element, Expr, Name
from popdsl.model.model import Model
from popdsl.runtime.rows import SIZE
from popdsl.runtime.simd.block import WIDTH

BLOCK, LANE = Name("block"), Name("lane")

# Each run of rows that a module may reserve, in the order in which they lie in the block.
_KEPT_RUNS = {
    "OUTPUT": "the outputs",
    "OWN": "the parameters of which each lane has its own value",
    "HELD": "whether each condition held when last looked at",
}
_WORK_RUNS = {
    "DRAW": "the draws of this step",
    "VALUE": "values that one unit of a large model passes to another",
    "NOISE": "standard normal deviates",
    "SAVED": "values that one loop passes to a later one",
    "SCRATCH": "working space of the samplers, or of the jumps",
    "HOLDS": "whether each condition holds now",
    "MARGIN": "how far each comparison in a `when` is from changing",
    "RATE": "the total rate of each kind of event",
    "CLOCK": "single rows of the solver, ending with the time of the trial state",
    "TRIAL": "a trial state, then the solver's other rows",
}
RUNS = _KEPT_RUNS | _WORK_RUNS


class Place(NamedTuple):
    """A row of a run, or if `is_shared` one cell that serves all lanes."""

    run: str
    offset: int | Expr | None = None
    is_shared: bool = False

    @property
    def row(self) -> Expr:
        run, index = Name(self.run), self.offset
        if isinstance(index, int):
            return run + index if index >= 0 else run - Const(-index)
        return run if index is None else run + index

    @property
    def element(self) -> Element:
        if not self.is_shared:
            return Element("block", (self.row, LANE))
        index = Const(self.offset) if isinstance(self.offset, int) else self.offset
        return Element("block", (Name(self.run), *([index] if index else [])))


def run_of(run: str, names: Iterable[str], first: int = 0) -> dict[str, Place]:
    return {name: Place(run, index) for index, name in enumerate(names, first)}


class Layout:
    def __init__(self, model: Model, shared: Set[str]) -> None:
        self.species = model.species
        self.shared = [each.name for each in model.constants if each.name in shared]
        self.own = [each.name for each in model.constants if each.name not in shared]
        draws = [draw.name for draw in model.draws if not draw.in_event]
        self._counts = {"OUTPUT": len(model.outputs), "OWN": len(self.own), "DRAW": len(draws)}
        self._places = run_of("OWN", self.own) | run_of("DRAW", draws)
        self._places |= {name: Place("SHARED", n, True) for n, name in enumerate(self.shared)}
        self._places[".ceiling"] = Place("CEILING", None, True)

    def places(self, sizes: str) -> dict[str, Place]:
        """Of the model's own values, for a kernel that reads the state in the rows at `sizes`."""
        time = Place("TIME") if sizes == "SIZE" else Place(sizes, -1)
        return self._places | run_of(sizes, self.species) | {"t": time}

    def reserve(self, run: str, count: int) -> None:
        self._counts[run] = max(count, self._counts.get(run, 0))

    @property
    def kept_rows(self) -> int:
        return SIZE + 3 * len(self.species) + sum(self._counts.get(run, 0) for run in _KEPT_RUNS)

    def constants(self) -> dict[str, tuple[int, str]]:
        """Each with its meaning. Call last, once every function has reserved its rows."""
        found, row = {"SPECIES": (len(self.species), "")}, SIZE + 3 * len(self.species)
        for run, meaning in RUNS.items():
            if count := self._counts.get(run, 0):
                found[run] = row, meaning
                row += count
        found["SHARED"] = row, "the parameters that all lanes share, side by side"
        found["TABLE"] = row + math.ceil(len(self.shared) / WIDTH), "coefficients, in a large model"
        return found
