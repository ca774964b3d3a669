"""What the functions of one generated module share: names, rows of the block, and faults."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import islice

import sympy

from popdsl.codegen.sums import Sums
from popdsl.codegen.vocabulary import Names
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import TIME
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.runtime.program import Fault
from popdsl.runtime.rows import SIZE
from popdsl.runtime.simd.block import LANES, WIDTH

# Each run of rows that a module may reserve, in the order in which they lie in the block.
_KEPT_ROWS = {
    "OUTPUT": "the outputs",
    "OWN": "the parameters of which each lane has its own value",
    "HELD": "whether each condition held when last looked at",
}
_WORK_ROWS = {
    "DRAW": "the draws of this step",
    "VALUE": "lets and sums",
    "NEXT": "the sizes after this step",
    "NOISE": "random numbers",
    "SAVED": "values that one loop passes to a later one",
    "SCRATCH": "working space of the samplers, or of the jumps",
    "MARGIN": "how far each comparison in a `when` is from changing",
    "RATE": "the total rate of each kind of event",
    "CLOCK": "single rows of the stepper, ending with the time of the trial state",
    "TRIAL": "a trial state, then the stepper's other rows",
}
_OTHER_GLOBALS = "SPECIES LANES SHARED TABLE CHANNELS COMPARISONS CHANGES FIRST_CHANGE next_switch"

# Beyond these, code written out term by term would take too long to compile.
_MOST_PARTS, _MOST_NODES = 8, 600

Term = tuple[str, int, list[sympy.Expr]]  # a run of rows, a place in it, and coefficients


class Layout:
    def __init__(self, model: Model, method: str) -> None:
        self.model = model
        self.method = method
        self.whole = whole_species(model, method)
        declared = [species.symbol for species in model.populations]
        declared += [definition.symbol for definition in (*model.constants, *model.lets)]
        self.names = Names(declared, [*_KEPT_ROWS, *_WORK_ROWS, *_OTHER_GLOBALS.split()])
        self.species = {species.symbol: index for index, species in enumerate(model.populations)}
        self.lets = {let.symbol: let for let in model.lets}
        each_step = [draw.symbol for draw in model.draws if not draw.in_event]
        self.draws = {name: index for index, name in enumerate(each_step)}
        self.faults: dict[Fault, int] = {}
        self._counts = {"OUTPUT": len(model.outputs), "DRAW": len(each_step)}

        assigned = {change.symbol for event in model.events for change in event.assignments}
        changing = assigned | {constant.symbol for constant in model.followers(assigned)}
        constants = [constant.symbol for constant in model.constants]
        self.sums = Sums(model, set(constants) - changing)
        self.values: dict[sympy.Symbol, int] = {}  # the row in VALUE of each let and sum in use
        self.terms: list[Term] = []
        self._table_length = 0
        self.table: list[str] = []  # the body of `table`, where that is not a list of terms
        self.lanes = LANES
        self.tables: list[str] = []
        if self.is_large:
            for expression in self.pace + [let.expression for let in model.lets]:
                self.sums.shorten(expression)
        if method == "deterministic":  # the lanes are the points of a sweep, so values differ
            self.sums.fixed = self.sums.coefficient_symbols()
        own = [name for name in constants if name not in self.sums.fixed]
        self.own = {name: index for index, name in enumerate(own)}
        shared = [c.symbol for c in model.constants if c.symbol not in self.own]
        self.shared = {name: index for index, name in enumerate(shared)}
        self.reserve("OWN", len(own))

    @cached_property
    def pace(self) -> list[sympy.Expr]:
        """Everything in the spec that sets the pace of change."""
        fields = [field.expression for each in self.model.populations for field in each.fields]
        return fields + [flow.rate for flow in self.model.flows]

    @cached_property
    def follows_clock(self) -> bool:
        return any(self.timed & rate.free_symbols for rate in self.pace)

    @property
    def watches(self) -> bool:
        """Whether a condition must be read after every move."""
        return any(event.kind == "when" for event in self.model.events)

    @cached_property
    def is_large(self) -> bool:
        """Whether the code takes its terms from tables."""
        model = self.model
        parts = sum(bool(species.fields) for species in model.populations)
        parts += len(model.flows) // 3 + len(model.draws) // 2
        formulas = sympy.Tuple(*self.pace, *(let.expression for let in model.lets))
        is_long = (
            next(islice(sympy.preorder_traversal(formulas), _MOST_NODES, None), None) is not None
        )
        return parts > _MOST_PARTS or is_long

    def row_of(self, name: sympy.Symbol, sizes: str) -> tuple[str, int]:
        """The run and the place of a species, a draw or, in a large model, a let or a sum."""
        if name in self.species:
            return sizes, self.species[name]
        if name in self.draws:
            return "DRAW", self.draws[name]
        self.reserve("VALUE", self.values.setdefault(name, len(self.values)) + 1)
        return "VALUE", self.values[name]

    def place_terms(self, terms: list[Term]) -> tuple[int, int]:
        """Adds these to the table. Returns where they begin and end in it."""
        first = self._table_length
        self._table_length += sum(1 + len(weights) for _, _, weights in terms)
        self.terms += terms
        return first, self._table_length

    @cached_property
    def timed(self) -> set[sympy.Symbol]:
        """`t`, and the lets that depend on it."""
        timed = {TIME}
        for let in self.model.lets:
            if timed & let.expression.free_symbols:
                timed.add(let.symbol)
        return timed

    def uses_draws(self, expressions: Iterable[sympy.Basic]) -> bool:
        """Whether any of them uses a draw that is made in each step."""
        return bool(self.draws) and any(self.model.inline(e).has(*self.draws) for e in expressions)

    def reserve(self, run: str, count: int) -> None:
        self._counts[run] = max(count, self._counts.get(run, 0))

    def fault(self, subject: str, field: str, origin: Origin) -> int:
        """The number that a lane's FAULT row takes when this check fails."""
        fault = Fault(subject, field, origin.line, origin.column)
        return self.faults.setdefault(fault, len(self.faults) + 1)

    @property
    def kept_rows(self) -> int:
        return SIZE + 3 * len(self.species) + sum(self._counts.get(run, 0) for run in _KEPT_ROWS)

    def row_constants(self) -> list[str]:
        """Call last, once every function has reserved its rows."""
        lines = [
            f"SPECIES = {len(self.species)}",
            f"LANES = {self.lanes}  # replicates run side by side",
        ]
        row = SIZE + 3 * len(self.species)
        for run, meaning in (_KEPT_ROWS | _WORK_ROWS).items():
            if count := self._counts.get(run, 0):
                lines.append(f"{run} = {row}  # {meaning}")
                row += count
        lines.append(f"SHARED = {row}  # the parameters that all lanes share, side by side")
        if self.table or self.terms:
            row += math.ceil(len(self.shared) / WIDTH)
            lines.append(f"TABLE = {row}  # what `table` returns")
        return lines
