"""The nodes of the intermediate representation (IR).

A kernel is a function of the model, such as its rates. Lowering writes it for one replicate, in
the names of the spec. The Numba printer's passes then add the loops over lanes and the accesses
to the block, in the same nodes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from operator import is_
from typing import Any

from popdsl.core.diagnostics import Origin


class Type(Enum):
    REAL = "real"
    FLAG = "flag"
    SPAN = "span"  # the lowest and the highest that a value may be


def _operator(name: str, swap: bool = False) -> Callable[..., "Apply"]:
    return lambda self, other: call(name, other, self) if swap else call(name, self, other)


class Expr:
    """Python's operators build nodes, except `==`, which compares them."""

    __slots__ = ()

    __add__, __radd__ = _operator("+"), _operator("+", swap=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", swap=True)
    __truediv__, __and__, __or__ = _operator("/"), _operator("&"), _operator("|")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))

    def __neg__(self) -> "Apply":
        return Apply("neg", (self,))

    def __sub__(self, other: Any) -> "Apply":
        return self + -as_node(other)


@dataclass(frozen=True, slots=True)
class Const(Expr):
    """A float is a quantity, and an int is a place, a count or the number of a fault."""

    value: float | int | bool | str


@dataclass(frozen=True, slots=True)
class Var(Expr):
    """A value of one replicate. Names that popdsl makes hold a `.` or a `#`.

    In an array of that `shape`, it is the element at the positions in `arguments`.
    """

    name: str
    type: Type = Type.REAL
    arguments: tuple[Expr, ...] = ()
    shape: tuple[Expr, ...] = ()

    def own(self, suffix: str) -> "Var":
        """A value that belongs to this one, such as its rate of change."""
        return Var(f"{self.name}.{suffix}", Type.REAL, self.arguments, self.shape)


@dataclass(frozen=True, slots=True)
class Whole(Expr):
    """A whole number that all replicates share: a loop's counter, or a size given at run time."""

    name: str


@dataclass(frozen=True, slots=True)
class Name(Expr):
    """A name of the generated module itself: an argument, a loop's counter or a constant."""

    text: str


@dataclass(frozen=True, slots=True)
class Apply(Expr):
    """An operator or a function. `+`, `*`, `&` and `|` take any number of arguments."""

    function: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Element(Expr):
    """An access to an array."""

    array: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Check(Expr):
    """A value that must keep a rule, such as `nonnegative`, wherever it matters."""

    rule: str
    arguments: tuple[Expr, Expr, Expr]  # the number of the fault, whether it matters, the value


@dataclass(frozen=True, slots=True)
class Assign:
    target: Var | Name | Whole | Element
    value: Expr
    source: Origin | str = ""  # where the spec states it, or why it follows
    operator: str = "="
    once: bool = False  # it is the same for all replicates


@dataclass(frozen=True, slots=True)
class Draw:
    """Without a `fault` the arguments are known to be valid. `normal` with none is standard."""

    target: Var
    distribution: str
    arguments: tuple[Expr, ...] = ()
    fault: Const | None = None
    source: Origin | str = ""


@dataclass(frozen=True, slots=True)
class Reduction:
    """Sums over the same inputs, each of which has a constant weight in every sum."""

    targets: tuple[Var, ...]
    terms: tuple[tuple[Var, tuple[Expr, ...]], ...]


@dataclass(frozen=True, slots=True)
class Routine:
    """A call that fills whole rows of values, and takes rows, then the `settings`."""

    function: str
    targets: tuple[Var, ...]
    inputs: tuple[Var, ...]
    settings: tuple[Expr, ...] = ()


@dataclass(frozen=True, slots=True)
class Loop:
    counter: Name | Whole
    bounds: tuple[Expr, ...]  # as for `range`
    body: tuple["Statement", ...]
    title: str = ""


@dataclass(frozen=True, slots=True)
class If:
    condition: Expr
    body: tuple["Statement", ...]
    title: str = ""


@dataclass(frozen=True, slots=True)
class Do:
    """A call that is made for its effect."""

    value: Expr


@dataclass(frozen=True, slots=True)
class Return:
    value: Expr | None = None


Statement = Assign | Draw | Reduction | Routine | Loop | If | Do | Return


TERM = Whole("term#")


@dataclass(frozen=True)
class Over:
    """The loops round a unit: over all values of its counters, or the table of those `kept`."""

    counters: tuple[Whole, ...] = ()
    lengths: tuple[Expr, ...] = ()
    kept: str = ""  # [term, counter]

    def each(self, name: str) -> Var:
        """A value for every term."""
        if self.kept:
            return Var(name, Type.REAL, (TERM,), (Whole(f"{self.kept}.count"),))
        return Var(name, Type.REAL, self.counters, self.lengths)

    def looped(self, body: Iterable[Statement], title: str = "") -> list[Statement]:
        if self.kept:
            return [Loop(TERM, self.each("").shape, (*self.at(TERM), *body), title)]
        for depth, (counter, length) in reversed(
            [*enumerate(zip(self.counters, self.lengths, strict=True))]
        ):
            body = [Loop(counter, (length,), tuple(body), "" if depth else title)]
        return list(body)

    def at(self, term: Expr) -> list[Statement]:
        """Sets the counters for the term of this number."""
        found: list[Statement] = [Assign(TERM, term)] if self.kept and term != TERM else []
        for axis, counter in enumerate(self.counters):
            value: Expr = Element(self.kept, (TERM, Const(axis)))
            if not self.kept:
                inner = self.lengths[axis + 1 :]
                value = call("//", term, joined("*", inner, ONE)) if inner else term
                value = call("%", value, self.lengths[axis]) if axis else value
            found.append(Assign(counter, value))
        return found


def rank(element: Var) -> Expr:
    """Its place in its array, the last subscript varying fastest."""
    place, *others = element.arguments or (Const(0),)
    for position, length in zip(others, element.shape[1:], strict=True):
        place = place * length + position
    return place


def whole_array(element: Var) -> Var:
    """For a routine: the first element of its array, seen as flat."""
    return replace(element, arguments=(Const(0),), shape=(joined("*", element.shape, Const(1)),))


@dataclass(eq=False)
class Unit:
    """The statements for one species, flow, draw, `let` or sum."""

    label: str
    statements: list[Statement]
    over: Over = Over()
    apart: bool = False  # it is long enough to deserve a loop over lanes of its own
    cost: int = 8  # in terms of a sum
    reads: set[str] = field(default_factory=set)  # what a routine takes from its table

    def with_statements(self, statements: list[Statement]) -> "Unit":
        return Unit(self.label, statements, self.over, self.apart, self.cost, self.reads)


# A unit comes after those whose values it reads. A stage is over before the next begins.
Stage = list[Unit]


@dataclass(frozen=True)
class Function:
    name: str
    arguments: str
    purpose: str
    body: list[Statement]
    decorator: str = ""


TRUE, ZERO, ONE = Const(True), Const(0.0), Const(1.0)


def as_node(value: Any) -> Expr:
    return value if isinstance(value, Expr) else Const(value)


def call(function: str, *arguments: Any) -> Apply:
    return Apply(function, tuple(map(as_node, arguments)))


def where(condition: Expr, then: Any, otherwise: Any) -> Expr:
    return as_node(then) if condition == TRUE else call("where", condition, then, otherwise)


def joined(operator: str, parts: Iterable[Expr], empty: Expr) -> Expr:
    """The sum, product, conjunction or disjunction of any number of parts."""
    found = tuple(parts)
    return empty if not found else found[0] if len(found) == 1 else Apply(operator, found)


def with_arguments(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """The same object if nothing changes, as most passes leave most of a large model alone."""
    old = getattr(node, "arguments", ())
    if not old or all(map(is_, new := tuple(map(change, old)), old)):
        return node
    if isinstance(node, Apply):
        return Apply(node.function, new)
    return replace(node, arguments=new)  # type: ignore[type-var]


def with_operands(statement: Statement, change: Callable[[Expr], Expr]) -> Statement:
    """A statement of a unit, with each expression that it reads changed."""
    if isinstance(statement, Assign):
        value = change(statement.value)
        return statement if value is statement.value else replace(statement, value=value)
    if isinstance(statement, Draw):
        return replace(statement, arguments=tuple(map(change, statement.arguments)))
    if isinstance(statement, Routine):
        return replace(statement, settings=tuple(map(change, statement.settings)))
    return statement


def walk(*roots: Expr) -> Iterator[Expr]:
    """Every node, from left to right."""
    waiting = list(reversed(roots))
    while waiting:
        yield (node := waiting.pop())
        if arguments := getattr(node, "arguments", None):
            waiting += arguments[::-1]


def applies(unit: Unit, function: str) -> bool:
    """A quick look, which spares a pass the units that it would leave as they are."""
    nodes = [node for statement in unit.statements for node in operands(statement)]
    for node in nodes:
        if arguments := getattr(node, "arguments", None):
            if type(node) is Apply and node.function == function:
                return True
            nodes += arguments
    return False


def variables(*roots: Expr) -> list[Var]:
    return [node for node in walk(*roots) if type(node) is Var]


def operands(statement: Statement) -> tuple[Expr, ...]:
    """What a statement of a unit reads."""
    if isinstance(statement, Assign):
        return (statement.value, *[statement.target] * (statement.operator != "="))
    if isinstance(statement, Routine):
        return statement.inputs + statement.settings
    return statement.arguments if isinstance(statement, Draw) else ()


def results(statement: Statement) -> tuple[Var, ...]:
    if isinstance(statement, Assign | Draw):
        return (statement.target,) if isinstance(statement.target, Var) else ()
    return statement.targets if isinstance(statement, Routine | Reduction) else ()
