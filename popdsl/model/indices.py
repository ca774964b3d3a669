"""Indices, and the SymPy nodes of a statement that has them.

A loop variable or a subscript is always a position, counted from 0. The language turns the
user's members and numbers into positions, and `Shapes` turns them back.
"""

import hashlib
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, product
from typing import Any, ClassVar

import numpy as np
import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import substitute, symbol


@dataclass(frozen=True)
class Index:
    name: str
    members: range | tuple[int, ...] | tuple[str, ...]
    origin: Origin

    def __len__(self) -> int:
        return len(self.members)

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.members[0], int)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.members))

    def position(self, label: str) -> int | None:
        """Of the member with this label. Case matters only where members differ by it alone."""
        exact = self._positions.get(label.strip())
        return self._positions_by_key.get(member_key(label)) if exact is None else exact

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def _positions_by_key(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for position, key in enumerate(map(member_key, self.labels)):
            found[key] = None if key in found else position
        return found


def member_key(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


class _Marked(sympy.Symbol):
    """A symbol that a `mark` sets apart from the plain one of its name."""

    __slots__ = ("mark",)

    def __new__(cls, name: str, mark: Any) -> Any:
        made = sympy.Symbol.__xnew__(cls, name, real=True)
        made.mark = mark
        return made

    def __getnewargs_ex__(self) -> Any:
        return (self.name, self.mark), {}

    def _hashable_content(self) -> tuple:
        return (*super()._hashable_content(), self.mark)


class LoopVariable(_Marked):
    """A position in an index. It depends on no value, so it is not among the `free_symbols`."""

    __slots__ = ()

    @property
    def index(self) -> str:
        return self.mark

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set()


Loops = tuple[LoopVariable, ...]


class Subscripted(_Marked):
    """One element of the array `name`. Algebra takes it for a symbol."""

    __slots__ = ()

    @property
    def subscripts(self) -> tuple[sympy.Expr, ...]:
        return self.mark.args

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """With the whole array, so that what depends on what is found as for scalars."""
        return {self, symbol(self.name)} | self.mark.free_symbols

    def _sympystr(self, printer: Any) -> str:
        return f"{self.name}[{', '.join(map(printer._print, self.subscripts))}]"


def at(name: str, subscripts: Sequence[sympy.Expr]) -> sympy.Symbol:
    return Subscripted(name, sympy.Tuple(*subscripts)) if subscripts else symbol(name)


def subscripts_of(node: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    return node.subscripts if isinstance(node, Subscripted) else ()


class Reduced(sympy.Expr):
    """Its `body` over all values of its `loops` for which `where` holds."""

    is_real = is_commutative = True
    word: ClassVar[str]
    empty: ClassVar[float]  # the result without terms
    joins: ClassVar[Any]  # SymPy's class
    ufunc: ClassVar[np.ufunc]

    @property
    def body(self) -> sympy.Expr:
        return self.args[0]

    @property
    def where(self) -> sympy.Basic:
        return self.args[1]

    @property
    def loops(self) -> Loops:
        return self.args[2].args


class Total(Reduced):
    word, empty, joins, ufunc = "sum", 0.0, sympy.Add, np.add


class Least(Reduced):
    word, empty, joins, ufunc = "min", math.inf, sympy.Min, np.minimum


class Greatest(Reduced):
    word, empty, joins, ufunc = "max", -math.inf, sympy.Max, np.maximum


class Numbers(sympy.AtomicExpr):
    """All the values of an array, from a table or from NumPy, the last index varying fastest."""

    __slots__ = ("_digest", "file", "unlisted", "values")
    values: np.ndarray
    file: str
    unlisted: int  # cells that a long table left at zero

    def __new__(cls, values: np.ndarray, file: str = "", unlisted: int = 0) -> Any:
        made = super().__new__(cls)
        made.values, made.file, made.unlisted = np.array(values, float).ravel(), file, unlisted
        made.values.flags.writeable = False
        made._digest = hashlib.sha256(made.values.tobytes()).hexdigest()
        return made

    def __getnewargs__(self) -> tuple:
        return self.values, self.file, self.unlisted

    def _hashable_content(self) -> tuple:
        return (self._digest,)

    def _sympystr(self, _printer: Any) -> str:
        return f"<{len(self.values)} numbers {self._digest[:16]}>"

    @property
    def is_number(self) -> bool:
        return False


def free_loops(*nodes: sympy.Basic) -> Loops:
    """The loop variables that no `sum` within binds, in the order in which they first stand."""
    found: dict[LoopVariable, None] = {}
    for node in nodes:
        if isinstance(node, LoopVariable):
            found[node] = None
        elif inner := subscripts_of(node) or node.args:
            bound = node.loops if isinstance(node, Reduced) else ()
            found |= {each: None for each in free_loops(*inner) if each not in bound}
    return tuple(found)


def parts_of(node: sympy.Basic, *kinds: type) -> list[Any]:
    """Like `atoms`, but within subscripts too, and in a fixed order."""
    found: dict[sympy.Basic, None] = {}
    for part in sympy.preorder_traversal(node):
        found |= {part: None} if isinstance(part, kinds) else {}
        if isinstance(part, Subscripted):
            found |= dict.fromkeys(parts_of(part.mark, *kinds))
    return list(found)


def rebound(node: sympy.Basic, binding: Mapping[LoopVariable, sympy.Expr]) -> sympy.Basic:
    """With these positions in place of its free loop variables."""
    changes: dict[sympy.Basic, sympy.Basic] = {**binding}
    for part in node.atoms(Subscripted):
        changes[part] = at(part.name, rebound(part.mark, binding).args)
    for part in node.atoms(Reduced):
        outer = {name: value for name, value in binding.items() if name not in part.loops}
        changes[part] = part.func(*(rebound(each, outer) for each in part.args))
    return substitute(node, changes)


@lru_cache(maxsize=16)  # each run asks for them again
def _elements(name: str, *indices: Index) -> tuple[str, ...]:
    labels = product(*(index.labels for index in indices))
    return tuple(f"{name}[{','.join(each)}]" for each in labels)


@dataclass(frozen=True)
class Shapes:
    """A model's indices, and those of each of its arrays."""

    indices: Mapping[str, Index] = field(default_factory=dict)
    axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # scalars are left out
    sizing: frozenset[str] = frozenset()  # the parameters that give an index its length
    # The index of each `choice`, and of each `let` that holds the position that one drew.
    drawn: Mapping[str, str] = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(tuple(self.axes))

    def of(self, name: str) -> list[Index]:
        return [self.indices[index] for index in self.axes.get(name, ())]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.of(name)))

    def size(self, name: str) -> int:
        return math.prod(self.shape(name))

    def extents(self, loops: Iterable[LoopVariable]) -> tuple[int, ...]:
        return tuple(len(self.indices[loop.index]) for loop in loops)

    def loops(self, name: str) -> Loops:
        """Variables for an array whose statement names none. Each is called after its index."""
        axes = self.axes.get(name, ())
        names = (a if a not in axes[:n] else f"{a}#{n + 1}" for n, a in enumerate(axes))
        return tuple(map(LoopVariable, names, axes))

    def elements(self, *names: str) -> tuple[str, ...]:
        """Such as `N[adult,north]`, the last index varying fastest. A scalar stands for itself."""
        arrays = (_elements(n, *self.of(n)) if n in self.axes else (n,) for n in names)
        return tuple(chain.from_iterable(arrays))

    def element(self, name: str, positions: Iterable[int]) -> str:
        labels = [str(i.members[at]) for i, at in zip(self.of(name), positions, strict=True)]
        return f"{name}[{','.join(labels)}]" if labels else name

    def find(self, element: str) -> tuple[str, tuple[int, ...]] | None:
        """The array and the positions that such a name means. Quotes and spaces may be added."""
        name, _, inside = (part.strip() for part in element.partition("["))
        if name not in self.axes or not inside.endswith("]"):
            return None
        positions = _positions(self.of(name), inside[:-1].split(","))
        return None if positions is None else (name, positions)

    def spelt(self, name: str) -> str:
        """An element's name as results give it. Any other name stays as it is."""
        return self.element(*found) if (found := self.find(name)) else name


def _positions(indices: Sequence[Index], parts: Sequence[str]) -> tuple[int, ...] | None:
    """A label may itself hold commas."""
    if not indices:
        return None if parts else ()
    for taken in range(1, len(parts) + 1):
        label = ",".join(parts[:taken]).strip()
        for first in map(indices[0].position, (label, label.strip("\"'"))):
            if first is not None and (rest := _positions(indices[1:], parts[taken:])) is not None:
                return (first, *rest)
    return None


def split_names(text: str) -> list[str]:
    """The names in `A,N[adult,north]`: a comma inside brackets splits nothing."""
    names, is_inside = [""], False
    for letter in text:
        is_inside = letter == "[" or (is_inside and letter != "]")
        names += [""] if letter == "," and not is_inside else [names.pop() + letter]
    return [name.strip() for name in names]
