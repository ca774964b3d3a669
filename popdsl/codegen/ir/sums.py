"""A pass for large models: long sums become reductions over a table of weights."""

from collections.abc import Iterable, Iterator, Set

from popdsl.codegen.ir.nodes import (
    ONE,
    ZERO,
    Apply,
    Assign,
    Expr,
    Reduction,
    Stage,
    Unit,
    Var,
    applies,
    joined,
    results,
    variables,
    with_arguments,
    with_operands,
)

_FEWEST_CURVED_TERMS, _FEWEST_PLAIN_TERMS = 6, 4
_SIGNS = ONE, -ONE

Terms = list[tuple[Var, Expr]]  # each input, with its weight


def tabulate(
    stage: Stage, fixed: Set[str], inputs: Set[str], species: Set[str], panel: int
) -> Stage:
    """Weights are made of `fixed` parameters. `inputs` are the values that a table may name.

    Up to `panel` sums over much the same `species` share a reduction, which reads each input once.
    """
    finder = _Finder(fixed, inputs, species)
    rewritten = [finder.shortened(unit) if applies(unit, "+") else unit for unit in stage]
    return finder.curved_units + list(_reductions(finder.sums, species, panel)) + rewritten


def split(term: Expr, fixed: Set[str]) -> tuple[Expr, Expr]:
    """The part that varies, and the weight."""
    if type(term) is Var:
        return (ONE, term) if term.name in fixed else (term, ONE)
    if isinstance(term, Apply) and term.function == "neg":
        varying, weight = split(term.arguments[0], fixed)
        return varying, -weight
    if isinstance(term, Apply) and term.function in ("*", "/"):
        parts = zip(*(split(factor, fixed) for factor in term.arguments), strict=True)
        if term.function == "*":
            varying, weight = (
                joined("*", (f for f in each if f is not ONE), ONE) for each in parts
            )
        else:
            varying, weight = (top if bottom is ONE else top / bottom for top, bottom in parts)
        return varying, weight
    return (ONE, term) if all(used.name in fixed for used in variables(term)) else (term, ONE)


class _Finder:
    def __init__(self, fixed: Set[str], inputs: Set[str], species: Set[str]) -> None:
        self._fixed, self._inputs = fixed, inputs
        self._copied = {Var(name) for name in species - inputs}
        self._local: set[str] = set()  # what only the unit in hand knows
        self.sums: dict[Var, Terms] = {}
        self.curved_units: Stage = []
        self._known: dict[Expr, Expr] = {}
        self._curved: dict[Expr, Var] = {}

    def shortened(self, unit: Unit) -> Unit:
        self._local = {target.name for each in unit.statements for target in results(each)}
        self._local -= self._inputs
        return unit.with_statements([with_operands(each, self.shorten) for each in unit.statements])

    def shorten(self, node: Expr) -> Expr:
        if not (isinstance(node, Apply) and node.function == "+"):
            return with_arguments(node, self.shorten)
        return self._known.get(node) or self._known.setdefault(node, self._shorten_sum(node))

    def _shorten_sum(self, node: Apply) -> Expr:
        terms = node.arguments
        parts = [split(term, self._fixed) for term in terms]
        linear = {n for n, (v, _) in enumerate(parts) if type(v) is Var and v.name in self._inputs}
        curved = {
            n
            for n, (varying, _) in enumerate(parts if len(parts) >= _FEWEST_CURVED_TERMS else ())
            if (isinstance(varying, Apply) or varying in self._copied)
            and self._local.isdisjoint(used.name for used in variables(varying))
        }
        tabled = linear | curved if len(curved) >= _FEWEST_CURVED_TERMS else linear
        # A few plain terms, as in `grown - leaving + arriving`, are quicker where they stand.
        is_plain = all(parts[n][1] in _SIGNS for n in tabled)
        if len(tabled) < (_FEWEST_PLAIN_TERMS if is_plain else 2):
            return with_arguments(node, self.shorten)
        found = [(self._input(parts[n][0]), parts[n][1]) for n in sorted(tabled)]
        self.sums[total := Var(f"sum#{len(self.sums) + 1}")] = found
        rest = (self.shorten(term) for n, term in enumerate(terms) if n not in tabled)
        return joined("+", [total, *rest], ZERO)

    def _input(self, varying: Expr) -> Var:
        if isinstance(varying, Var) and varying not in self._copied:
            return varying
        if varying not in self._curved:
            value = self.shorten(varying)
            term = self._curved[varying] = Var(f"term#{len(self._curved) + 1}")
            self.curved_units.append(Unit(f"term {len(self._curved)}", [Assign(term, value)]))
        return self._curved[varying]


def _reductions(sums: dict[Var, Terms], species: Set[str], panel: int) -> Iterator[Unit]:
    names, done = list(sums), 0
    while done < len(names):
        group = names[done : done + panel]
        if len(group) < panel or not _overlap(map(sums.__getitem__, group), species):
            group = group[:1]
        weights: dict[Var, list[Expr]] = {}
        for place, name in enumerate(group):
            for source, weight in sums[name]:
                row = weights.setdefault(source, [ZERO] * len(group))
                row[place] = weight if row[place] is ZERO else row[place] + weight
        terms = tuple((source, tuple(row)) for source, row in weights.items())
        label = f"{'a panel from ' * (len(group) > 1)}sum {done + 1}"
        yield Unit(label, [Reduction(tuple(group), terms)], cost=len(terms) * -(-len(group) // 2))
        done += len(group)


def _overlap(sums: Iterable[Terms], species: Set[str]) -> bool:
    """A sum may take a species that it lacks, times zero. Other inputs may be undefined."""
    inputs = [{source.name for source, _ in terms} for terms in sums]
    every, common = set.union(*inputs), set.intersection(*inputs)
    return every - common <= species and 2 * sum(map(len, inputs)) > len(inputs) * len(every)
