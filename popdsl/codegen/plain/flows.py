"""What each kind of event does to the sizes, and the flows of discrete time."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.nodes import (
    TRUE,
    Assign,
    Check,
    Const,
    Do,
    Expr,
    Name,
    Unit,
    Var,
    call,
    joined,
)
from popdsl.codegen.ir.writer import Writer
from popdsl.codegen.plain.kernels import PLACE, STATE, Kernels
from popdsl.codegen.plain.loops import Cited, looped
from popdsl.codegen.printing import INDENT, filled, line

_ALL_CHANGES = '''\
def all_changes(values):
    """A matrix, with a row for each kind of event."""
    return np.reshape([*changes(values)], (-1, len(PLACES)))'''


def changes(kernels: Kernels, kinds: Sequence[Channel]) -> str:
    """The table of a model without indices."""
    model, remark = kernels.model, "what each kind of event adds to each species"
    remark += ", and to each count" * bool(kernels.lowering.counters)
    if not kinds:
        return f"CHANGES = np.zeros((0, {len(model.populations)}))  # {remark}"
    rows = [str([kind.changes.get(size, 0) for size in kernels.lowering.sizes]) for kind in kinds]
    if len(model.populations) == 1:
        return "\n".join(line("", "CHANGES = ", f"np.array([{', '.join(rows)}])", remark))
    lines = [f"CHANGES = np.array([  # {remark}"]
    labels = [f": {flow.label}" for flow in model.flows]  # the flows come last
    labels = [""] * (len(kinds) - len(labels)) + labels
    for row, kind, label in zip(rows, kinds, labels, strict=True):
        lines += filled(f"{row},", INDENT, INDENT + " ")
        printable = "".join(letter if letter.isprintable() else " " for letter in label)
        lines[-1] += f"  # {kernels.printer.text(kind.rate)}{printable}"
    return "\n".join([*lines, "])"])


def changes_in_loops(kernels: Kernels, kinds: Sequence[Channel]) -> list[str]:
    """With indices, the kinds of event depend on the values that a `where` reads."""
    lowering, model = kernels.lowering, kernels.model
    origins = {each.name: each.origin for each in model.populations}
    origins |= {f"flow#{number}": flow.origin for number, flow in enumerate(model.flows, 1)}
    body: list[Any] = []
    for owner, group in groupby(kinds, lambda kind: kind.rate.name.partition(".")[0]):
        own = list(group)
        unit = Unit("", [Do(call("yield", _net(kind))) for kind in own], own[0].over)
        body += [Cited(origins[owner]), *looped(lowering, [unit])]
    purpose = "Yields what each kind of event adds to the sizes. Here a name is one individual."
    body = body or [Do(Name("yield from []"))]
    return [
        kernels.function("changes", "values", purpose, body, "np.eye(len(PLACES))"),
        _ALL_CHANGES,
    ]


def _net(kind: Channel) -> Expr:
    terms: list[Expr] = []
    for size, change in sorted(kind.changes.items(), key=lambda each: each[1] < 0):
        amount = size if abs(change) == 1 else float(abs(change)) * size
        terms.append(amount if change > 0 else -amount)
    return joined("+", terms, Name("np.zeros(len(PLACES))"))


def discrete(kernels: Kernels) -> str:
    lowering = kernels.lowering
    writer = Writer(lowering)
    for flow in lowering.model.flows:
        over, _ = writer.flow_terms(flow)
        rate, source = writer.limited(flow.rate), Name("None")
        if not flow.taken:  # `move` checks the others, against the size that they leave
            rate = Check(
                "nonnegative", (lowering.fault(flow.label, "flow", flow.origin), TRUE, rate)
            )
        sources: list[Expr] = [writer.element(each).own(PLACE[1:]) for each, _ in flow.taken]
        places = [(writer.element(each).own(PLACE[1:]), count) for each, count in flow.given]
        singles = [place for place, count in places if count == 1]
        targets = [Const(count) * call("list", place) for place, count in places if count > 1]
        targets += [call("list", *singles)] if singles or not targets else []
        named = Var(".rate")
        way = call("yield", *sources or [source], joined("+", targets, source), named)
        writer.add(flow.citation, [Assign(named, rate, flow.origin), Do(way)], over)
    purpose = "Yields each flow: the place it leaves, those it reaches, and how many are expected."
    return kernels.of_step("flows", STATE, purpose, kernels.statements(writer.stage))
