"""The model's own functions in a plain module. Each takes the time, the sizes and the values."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import sympy

from popdsl.codegen.ir import channels, events, steps
from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.intervals import Window
from popdsl.codegen.ir.lowering import NOW, Lowering
from popdsl.codegen.ir.nodes import (
    ZERO,
    Assign,
    Const,
    Do,
    Element,
    Expr,
    Function,
    If,
    Name,
    Return,
    Stage,
    Statement,
    Var,
    call,
    joined,
    operands,
    results,
    variables,
    where,
)
from popdsl.codegen.ir.writer import Writer, stored
from popdsl.codegen.plain.printer import PlainPrinter, stored_value
from popdsl.codegen.printing import INDENT, citation, filled, line, packed
from popdsl.model.parts import Event

STATE = "t, sizes, values"
_NEXT_TIME = {"at": "next_at", "every": "next_multiple"}


class Kernels:
    """Prints the functions that a method's driver calls."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.model = lowering, lowering.model
        self.printer = PlainPrinter(lowering)
        self.rng = "" if lowering.method == "deterministic" else ", rng"
        self.step_draws = [draw.name for draw in self.model.draws if not draw.in_event]
        self._stored = [constant.name for constant in self.model.constants] + self.step_draws

    def values(self) -> str:
        """The table of the parameters and initial values that are plain numbers."""
        formulas = self.model.as_declared().formulas.values()
        plain = [each for each in formulas if not each.expression.free_symbols]
        plain.sort(key=lambda each: (each.origin.line, each.origin.column))
        entries = {
            each: f'"{each.name}": {self.printer.text(lower(each.expression))}' for each in plain
        }
        if len(whole := f"VALUES = {{{', '.join(entries.values())}}}") <= 100:
            return whole
        lines = []
        for number, group in groupby(plain, lambda each: each.origin.line):
            lines += packed((entries[each] for each in group), INDENT)
            lines[-1] += f"  # line {number}"
        return "\n".join(["VALUES = {", *lines, "}"])

    def derived_names(self) -> list[str]:
        formulas = self.model.as_declared().formulas
        return [name for name, each in formulas.items() if each.expression.free_symbols]

    def derive(self) -> str:
        formulas, cited = self.model.as_declared().formulas, None
        lines = ["def derive(values):", '    """Adds the derived values that were not given."""']
        for name in self.derived_names():
            if (origin := formulas[name].origin).line != cited:
                lines.append(INDENT + citation(origin))
                cited = origin.line
            value = lower(formulas[name].expression, lambda used: stored_value(used.name))
            default = call("values.setdefault", name, self.printer.as_float(value))
            lines += self.printer.statement(Do(default), INDENT)
        return "\n".join(lines)

    def draw(self) -> str:
        kept = [
            Assign(stored_value(name), call("np.float64", Var(name))) for name in self.step_draws
        ]
        purpose = "Makes the draws of the step that starts at t, and keeps them among the values."
        body = [*_statements(steps.step_draws(self.lowering)), *kept]
        return self._function("draw", STATE + self.rng, purpose, body)

    def step(self, purpose: str) -> str:
        stages, suffix = steps.step(self.lowering)
        sizes = call("list", *(size.own(suffix) for size in self.lowering.sizes))
        body = [statement for stage in stages for statement in _statements(stage)]
        result = Return(call("max", sizes, Name("0.0")))
        return self._function("step", STATE + self.rng, purpose, [*body, result])

    def derivatives(self) -> tuple[str, list[Channel]]:
        stage, flows = channels.derivatives(self.lowering)
        body, result = _statements(stage), _array(s.own("change") for s in self.lowering.sizes)
        if links_species(flows):
            body.append(Assign(change := Var(".change"), result))
            rates = _array(flow.rate for flow in flows)
            result = call("spare_empty_species", Name("sizes"), change, rates)
        else:
            for size in dict.fromkeys(size for flow in flows for size in flow.changes):
                change = size.own("change")
                spared = where(size > 0.0, change, call("max", change, 0.0))
                body.append(Assign(change, spared, "flows cannot drain an empty species"))
        purpose = "The rate of change of each species."
        return self._function("derivatives", STATE, purpose, [*body, Return(result)]), flows

    def rates(self) -> tuple[str, list[Channel]]:
        writer = Writer(self.lowering)
        kinds = channels.write_channels(writer)
        body = [*_statements(writer.stage), Return(_array(kind.rate for kind in kinds))]
        purpose = "The total rate of each kind of event, in the order of CHANGES."
        return self._function("rates", STATE, purpose, body), kinds

    def changes(self, kinds: Sequence[Channel]) -> str:
        remark = "what each kind of event adds to each species"
        if not kinds:
            return f"CHANGES = np.zeros((0, len(SPECIES)))  # {remark}"
        rows = [str([kind.changes.get(size, 0) for size in self.lowering.sizes]) for kind in kinds]
        if len(self.model.species) == 1:
            return "\n".join(line("", "CHANGES = ", f"np.array([{', '.join(rows)}])", remark))
        lines = [f"CHANGES = np.array([  # {remark}"]
        labels = [f": {flow.label}" for flow in self.model.flows]  # the flows come last
        labels = [""] * (len(kinds) - len(labels)) + labels
        for row, kind, label in zip(rows, kinds, labels, strict=True):
            lines += filled(f"{row},", INDENT, INDENT + " ")
            lines[-1] += f"  # {self.printer.text(kind.rate)}{label}"
        return "\n".join([*lines, "])"])

    def highest_rate(self) -> str:
        writer, window = Writer(self.lowering), Window(NOW, NOW, Name("end"))
        kinds = channels.write_channels(writer)
        body = _spans(window.bounded(writer.stage))
        highest = (
            kind.rate
            if window.highest(kind.rate) == kind.rate
            else call("highest", window.span(kind.rate))
            for kind in kinds
        )
        purpose = "Bounds the sum of `rates` from t to the end. A span is (lowest, highest)."
        result = Return(joined("+", highest, ZERO))
        return self._function("highest_rate", "t, end, sizes, values", purpose, [*body, result])

    def switches(self, tests: Sequence[sympy.Basic]) -> str:
        writer, window = Writer(self.lowering), Window(NOW, NOW, Name("end"))
        spans = [
            Assign(Var(f"switch#{number}"), window.span(writer.value(test)))
            for number, test in enumerate(tests, 1)
        ]
        purpose = "The span, (lowest, highest), of each test on the time, from t to the end."
        result = Return(call("list", *(span.target for span in spans)))
        return self._function("switches", "t, end, sizes, values", purpose, [*spans, result])

    def outputs(self) -> str:
        body, shown = [], []
        stage, wanted = events.outputs(self.lowering)
        for statement in _statements(stage):
            assert isinstance(statement, Assign)
            is_output = statement.target in wanted
            if is_output and isinstance(statement.value, Var):
                shown.append(statement.value)
            else:
                body.append(statement)
                shown += results(statement) * is_output
        result = Return(call("list", *shown))
        return self._function("outputs", STATE, "The spec's outputs.", [*body, result])

    def conditions(self, parts: Sequence[sympy.Basic]) -> str:
        writer, whens = Writer(self.lowering), events.when_events(self.lowering)
        tests: list[Expr] = []
        for number, event in enumerate(whens, 1):
            tests.append(test := Var(f"condition#{number}"))
            writer.add(test.name, [Assign(test, writer.value(event.trigger), event.origin)])
        tests += map(writer.value, parts)
        purpose = "Whether the condition of each `when` holds"
        purpose += ", and then each comparison within one." if parts else "."
        result = Return(call("np.array", call("list", *tests), Name("bool")))
        return self._function("conditions", STATE, purpose, [*_statements(writer.stage), result])

    def margins(self, tests: Sequence[sympy.Rel]) -> str:
        gaps = {Var(f"margin#{n}"): test.lhs - test.rhs for n, test in enumerate(tests, 1)}
        body = [*_statements(stored(Writer(self.lowering), gaps)), Return(_array(gaps))]
        purpose = "The left side less the right side of each comparison in a `when`."
        return self._function("margins", STATE, purpose, body)

    def event_name(self, event: Event) -> str:
        """No two events share a line."""
        return f"{event.kind}_on_line_{event.origin.line}"

    def event(self, event: Event) -> str:
        computed, assigned = map(_statements, events.firing(self.lowering, event))
        places, kept = self.lowering.species, []
        for changed in (each for statement in assigned for each in results(statement)):
            if changed.name in places:
                kept.append(Assign(Element("sizes", (Const(places[changed.name]),)), changed))
            elif changed.name in self._stored:
                kept.append(Assign(stored_value(changed.name), call("np.float64", changed)))
        purpose = "An event. All its right sides see the state before it."
        body = [*computed, *assigned, *kept]
        return self._function(self.event_name(event), STATE + self.rng, purpose, body)

    def fire_timed(self) -> str:
        body: list[Statement] = []
        for event in events.timed_events(self.lowering):
            due = call("reached", NOW, _next_time(event, Name("earlier")))
            fired = Do(call(self.event_name(event), Name(STATE + self.rng)))
            body.append(If(due, (fired,)))
        purpose = "Fires the events that have fallen due since the earlier time, in order."
        arguments = f"earlier, {STATE}{self.rng}"
        return self.printer.function(Function("fire_timed", arguments, purpose, body))

    def next_event(self) -> str:
        times = [_next_time(event, NOW) for event in events.timed_events(self.lowering)]
        first = call("np.min", call("list", *times))
        result = Return(first if len(times) > 1 else times[0])
        purpose = "The time of the next `at` or `every` event."
        return self.printer.function(Function("next_event", "t, values", purpose, [result]))

    def _function(self, name: str, arguments: str, purpose: str, body: list[Statement]) -> str:
        """Begins by giving the spec's names to the sizes and the values that it reads."""
        read: set[str] = set()
        for statement in reversed(body):
            read -= {each.name for each in results(statement)}
            sources = (statement.value,) if isinstance(statement, Return) else operands(statement)
            read |= {each.name for each in variables(*filter(None, sources))}
        lines = [f"def {name}({arguments}):", f'{INDENT}"""{purpose}"""']
        if not read.isdisjoint(self.model.species):
            names = ", ".join(map(self.printer.names.of, self.model.species))
            lines += filled(f"[{names}] = sizes", INDENT, INDENT + " ")
        lines += self._named([name for name in self._stored if name in read])
        return "\n".join([*lines, *self.printer.block(body, INDENT)])

    def _named(self, names: Sequence[str]) -> list[str]:
        """`a, b = values["a"], values["b"]`, as many to a line as fit."""

        def assignment(group: Sequence[str]) -> str:
            left = ", ".join(map(self.printer.names.of, group))
            right = ", ".join(self.printer.text(stored_value(name)) for name in group)
            return f"{INDENT}{left} = {right}"

        groups: list[list[str]] = []
        for name in names:
            if groups and len(assignment([*groups[-1], name])) <= 100:
                groups[-1].append(name)
            else:
                groups.append([name])
        return list(map(assignment, groups))


def links_species(kinds: Iterable[Channel]) -> bool:
    """Whether holding one species at zero would disturb another."""
    return any(len(kind.changes) > 1 for kind in kinds)


def _statements(stage: Stage) -> list[Statement]:
    return [statement for unit in stage for statement in unit.statements]


def _spans(stage: Stage) -> list[Statement]:
    """The printer writes a span's two ends as the span itself, so they need no names."""
    ends = (".low", ".high")
    return [s for s in _statements(stage) if not any(r.name.endswith(ends) for r in results(s))]


def _array(entries: Iterable[Expr]) -> Expr:
    return call("np.array", call("list", *entries), Name("float"))


def _next_time(event: Event, after: Expr) -> Expr:
    time = lower(event.trigger, lambda used: stored_value(used.name))
    return call(_NEXT_TIME[event.kind], after, time)
