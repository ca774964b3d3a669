"""The order of definitions, and how large each is once those it uses are written out.

All of this reads the syntax tree, so that SymPy never sees what is beyond the limits.
"""

from collections.abc import Container, Mapping, Set
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics.names import folded
from popdsl.language.syntax.source import Node, Source, children_of, name_of
from popdsl.model.parts import Definition

_LONGEST_CIRCLE_SHOWN = 8


class Extent(NamedTuple):
    terms: int = 1
    levels: int = 0
    chain: int = 0
    operation: str = ""


_LEAF = Extent()
# Given to a definition that was refused, so that those which use it are refused in silence.
REFUSED = Extent(terms=0)


class _Refused(Exception):
    pass


def operands(tree: Tree) -> list[Node]:
    """The children of a node, without its operators and the name of a call or an argument."""
    children = tree.children[1:] if tree.data in ("call", "reduction", "named") else tree.children
    children = [] if tree.data in ("table", "shared_column", "loop") else children
    return [c for c in children if isinstance(c, Tree) or c.type in ("NAME", "NUMBER", "LOCAL")]


def names_in(node: Node) -> list[str]:
    found, pending = [], [node]
    while pending:
        if isinstance(node := pending.pop(), Tree):
            pending += operands(node)
        elif node.type == "NAME":
            found.append(folded(node.value))
    return found


def is_choice(node: Node) -> bool:
    return isinstance(node, Tree) and node.data == "call" and node.children[0] == "choice"


def mark_locals(
    node: Node, loops: Set[str], members: Container[str], is_member: bool = False
) -> None:
    """Gives loop variables and members the type LOCAL, so that a `let` may share their names.

    A member may stand in a subscript, or in a comparison with a loop variable or a `choice`.
    """
    trees = list(node.iter_subtrees()) if isinstance(node, Tree) else []
    assignments = (tree.children for tree in trees if tree.data == "assignment")
    drawn = {folded(name) for name, value, *_ in assignments if is_choice(value)}  # type: ignore[arg-type]
    for first, *_ in filter(None, map(operands, filter(is_choice, trees))):
        if isinstance(first, Token) and first.type == "NAME":
            first.type = "LOCAL"  # it is an index, as in `let year = choice(year)`
    pending = [(node, loops, is_member)]
    while pending:
        node, loops, is_member = pending.pop()
        if isinstance(node, Token):
            name = folded(node.value)
            if node.type == "NAME" and (
                name in loops or (is_member and name in members and name not in drawn)
            ):
                node.type = "LOCAL"
            continue
        children = operands(node)[node.data in ("element", "assignment") :]
        head = node.children[1] if node.data in ("species", "variable") else node
        heads = children_of(node, "generator") + children_of(head, "subscripts")
        loops = loops | {folded(name_of(h)) for h in heads if getattr(h, "data", "") == "loop"}
        if node.data == "comparison":
            sides = (name_of(c) if getattr(c, "data", "") == "element" else c for c in children)  # type: ignore[arg-type]
            names = {folded(side.value) for side in sides if isinstance(side, Token)}
            is_member = bool(names & loops or names & drawn) or any(map(is_choice, children))
        elif node.data != "conditional":
            is_member = node.data == "subscripts"
        pending += [(child, loops, is_member) for child in children]


def in_order(
    assignments: Mapping[str, Tree], source: Source, blamed: Container[str] = ()
) -> list[str]:
    """The names, each after those it uses and otherwise as given.

    Reports every circle, at a name in `blamed` if it has one.
    """
    uses = {
        name: dict.fromkeys(used for used in names_in(tree.children[1]) if used in assignments)
        for name, tree in assignments.items()
    }
    while any(uses.values()):
        try:
            TopologicalSorter(uses).prepare()
            return _depth_first(uses)
        except CycleError as error:
            circle = error.args[1][:0:-1]
        suspects = [name for name in circle if name in blamed] or circle
        first = min(suspects, key=lambda name: name_of(assignments[name]).start_pos or 0)
        circle = circle[circle.index(first) :] + circle[: circle.index(first)]
        shown = circle[:_LONGEST_CIRCLE_SHOWN] + ["..."] * (len(circle) > _LONGEST_CIRCLE_SHOWN)
        message = f"`{first}` is defined in a circle: {' -> '.join([*shown, first])}"
        hint = (
            "break the circle: a definition cannot use itself, even by way of others; "
            "a `variable` can carry a value to the next step"
        )
        source.report("E204", message, hint, assignments[first])
        uses |= {name: {} for name in circle}
    return list(uses)


def ordered(lets: list[Definition]) -> tuple[Definition, ...]:
    """Each after those it uses, and otherwise as given."""
    named = {let.name: let for let in lets}
    uses = {
        name: dict.fromkeys(sorted(named.keys() & {s.name for s in let.expression.free_symbols}))
        for name, let in named.items()
    }
    try:
        TopologicalSorter(uses).prepare()
    except CycleError:  # which has been reported, or will be
        return tuple(lets)
    return tuple(map(named.__getitem__, _depth_first(uses)))


def _depth_first(uses: Mapping[str, Mapping[str, None]]) -> list[str]:
    order: dict[str, None] = {}
    pending = [(name, False) for name in reversed(list(uses))]
    while pending:
        name, is_ready = pending.pop()
        if is_ready:
            order[name] = None
        elif name not in order:
            pending += [(name, True), *((used, False) for used in uses[name])]
    return list(order)


def measure(node: Node, known: Mapping[str, Extent], most_terms: int, source: Source) -> Extent:
    """The extent of an expression, or REFUSED once the limit that it passes has been reported."""
    try:
        extent = _extent(node, known, 0)
    except _Refused:
        return REFUSED
    if extent.levels > size_limits.LEVELS:
        excess = f"nests operations beyond the limit of {size_limits.LEVELS} levels"
    elif extent.terms > most_terms:
        excess = f"has more than the limit of {most_terms:,} numbers and names"
    elif extent.chain > size_limits.CHAIN:
        excess = f"ends a chain of definitions longer than the limit of {size_limits.CHAIN:,}"
    else:
        return Extent(extent.terms, extent.levels, extent.chain + 1, extent.operation)
    message = f"written out in full, this expression {excess}"
    source.report("E122", message, "simplify it, or the definitions that it uses", node)
    return REFUSED


def _extent(node: Node, known: Mapping[str, Extent], level: int) -> Extent:
    if isinstance(node, Token):
        extent = known.get(folded(node.value), _LEAF)
        if extent is REFUSED:
            raise _Refused
        return extent
    if level > size_limits.LEVELS:
        return Extent(levels=level)
    terms = levels = chain = 0
    operation = str(node.data)
    # A sum within a sum is one sum to SymPy, so a running total adds no levels.
    merges = operation in ("sum", "product")
    for operand in operands(node):
        part = _extent(operand, known, level + 1)
        terms = max(terms, part.terms) if operation == "list" else terms + part.terms
        levels = max(levels, part.levels - (merges and part.operation == operation))
        chain = max(chain, part.chain)
        if part.levels > size_limits.LEVELS:
            return part
    return Extent(max(terms, 1), levels + 1, chain, operation)
