"""Where each value of a generated module lies in the block."""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, NamedTuple

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import (
    Apply,
    Const,
    Element,
    Expr,
    Name,
    Var,
    Whole,
    call,
    joined,
    rank,
)
from popdsl.runtime.rows import SIZE

BLOCK, LANE = Name("block"), Name("lane")

# Each run of rows that a module may reserve, in the order in which they lie in the block.
RUNS = {
    "OUTPUT": "the outputs",
    "OWN": "the parameters of which each lane has its own value",
    "HELD": "whether each condition held when last looked at",
    # A replicate that pauses keeps the rows above, and not those below.
    "DRAW": "the draws of this step",
    "VALUE": "values that one unit passes to another",
    "NOISE": "standard normal deviates",
    "ASIDE": "the random streams while observations are drawn, then working space for those",
    "SAVED": "values that one loop passes to a later one",
    "SCRATCH": "working space of the samplers, or of the jumps",
    "HOLDS": "whether each condition holds now",
    "MARGIN": "how far each comparison in a `when` is from changing",
    "RATE": "the total rate of each kind of event",
    "CLOCK": "single rows of the solver, ending with the time of the trial state",
    "TRIAL": "a trial state, then the solver's other rows",
}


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
    def start(self) -> Expr:
        """What a routine is given: the row, or of a shared array its first cell."""
        return call("cell_at", BLOCK, Name(self.run), self.offset) if self.is_shared else self.row

    @property
    def element(self) -> Element:
        if not self.is_shared:
            return Element("block", (self.row, LANE))
        index = Const(self.offset) if isinstance(self.offset, int) else self.offset
        return Element("block", (Name(self.run), *([index] if index else [])))

    def of(self, element: Var) -> "Place":
        """Of an element of the array that begins here."""
        return self._replace(
            offset=rank(element) if self.offset is None else self.offset + rank(element)
        )


# So many rows. A function is given the numbers of the directory, and the width of the block.
Count = int | Expr | Callable[[Mapping[str, int], int], int]


class Layout:
    """With indices, the places of arrays are `offsets`, which are worked out as the run begins."""

    def __init__(self, lowering: Lowering, shared: Set[str]) -> None:
        model, self._lowering = lowering.model, lowering
        self.offsets: dict[str, Any] = {}
        self.shared = [each.name for each in model.constants if each.name in shared]
        self._shared_names = frozenset(self.shared)
        self.own = [each.name for each in model.constants if each.name not in shared]
        self.species = self.count(lowering.sizes)
        self._counts: dict[str, list[Count]] = {}
        # These runs grow as kernels ask for places in them.
        self.members: dict[str, dict[str, Var]] = {"SHARED": {}, "VALUE": {}}
        self._ends: dict[str, Any] = dict.fromkeys(self.members, 0)
        self._places = {".ceiling": Place("CEILING", None, True)}
        draws = [draw.name for draw in model.draws if not draw.in_event]
        for run, names in (("OWN", self.own), ("DRAW", draws)):
            self._places |= self.reserved(run, [lowering.element(name, ()) for name in names])
        for name in self.shared:  # an array gets its place only if a kernel reads it
            if name not in model.shapes.axes:
                self.place(Var(name))

    def count(self, values: Iterable[Var]) -> Any:
        """Of their elements: an int, or a node."""
        arrays = [joined("*", value.shape, Const(1)) for value in values]
        scalars = arrays.count(Const(1))
        terms = [each for each in arrays if each != Const(1)]
        return joined("+", terms + [Const(scalars)] * bool(scalars), Const(0)) if terms else scalars

    def run_of(self, run: str, values: Iterable[Var], first: Any = 0) -> dict[str, Place]:
        """One after another."""
        places, offset = {}, 0
        for value in values:
            named = self._named(value, offset)
            places[value.name] = Place(run, first + named if first else named)
            offset = _after(named, self.count([value]))
        return places

    def reserved(self, run: str, values: Iterable[Var]) -> dict[str, Place]:
        self.reserve(run, self.count(values := list(values)))
        return self.run_of(run, values)

    def _named(self, value: Var, offset: Any) -> Any:
        if isinstance(offset, int) and not value.shape:
            return offset
        name = value.name if value.shape else f"{value.name}.row"
        while self.offsets.setdefault(name, offset) != offset:
            name += "."
        return Whole(name)

    def place(self, value: Var) -> Place:
        """Of a value that has no other: it is shared, or else passed from unit to unit."""
        if value.name not in self._places:
            is_shared = (
                value.name in self._shared_names or value.name in self._lowering.fixed_sums.values()
            )
            run = "SHARED" if is_shared else "VALUE"
            self.members[run][value.name] = value
            self._places[value.name] = Place(
                run, offset := self._named(value, self._ends[run]), is_shared
            )
            self._ends[run] = _after(offset, self.count([value]))
        return self._places[value.name]

    def places(self, sizes: str) -> dict[str, Place]:
        """Of the model's own values, for a kernel that reads the state in the rows at `sizes`."""
        time = Place("TIME") if sizes == "SIZE" else Place(sizes, -1)
        own = {name: place for name, place in self._places.items() if place.run != "VALUE"}
        return own | self.run_of(sizes, self._lowering.sizes) | {"t": time}

    def reserve(self, run: str, count: Count) -> None:
        self._counts.setdefault(run, []).append(count)

    def forget_values(self) -> None:
        for name in self.members["VALUE"]:
            del self._places[name]
        self.members["VALUE"], self._ends["VALUE"] = {}, 0

    def arranged(self, known: Mapping[str, int], width: int) -> dict[str, int]:
        """Every offset, and the first row of each run. `known` has CHANNELS and the indices' sizes.

        Call it last, once every function has reserved its rows.
        """
        found = dict(known)
        for name, offset in self.offsets.items():
            found[name] = value_of(offset, found)
        found["SPECIES"] = value_of(self.species, found)
        row = SIZE + 3 * found["SPECIES"]
        for run in RUNS:
            counts = [self._ends["VALUE"]] if run == "VALUE" else self._counts.get(run, [0])
            found[run] = row
            row += max(n(found, width) if callable(n) else value_of(n, found) for n in counts)
        table = row + math.ceil(value_of(self._ends["SHARED"], found) / width)
        return found | {"SHARED": row, "TABLE": table}


def _after(offset: Any, count: Any) -> Any:
    return offset + count if offset != 0 else count


def value_of(count: Any, known: Mapping[str, int]) -> int:
    if isinstance(count, Apply):
        parts = [value_of(part, known) for part in count.arguments]
        return sum(parts) if count.function == "+" else math.prod(parts)
    if isinstance(count, Whole | Name):
        return known[count.name if isinstance(count, Whole) else count.text]
    return int(count.value if isinstance(count, Const) else count)
