"""The model's own functions in a plain module. Each takes the time, the sizes and the values."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import sympy

from popdsl.codegen.ir import channels, events, steps
from popdsl.codegen.ir.channels import Channel
from popdsl.codegen.ir.lowering import NOW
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
    Unit,
    Var,
    call,
    joined,
    operands,
    results,
    where,
)
from popdsl.codegen.ir.observations import observations
from popdsl.codegen.ir.writer import Writer, stored
from popdsl.codegen.plain.array_printer import ArrayPrinter
from popdsl.codegen.plain.loops import Spans, expression, looped, names_read, rewritten, with_sums
from popdsl.codegen.plain.lowering import MEMBERS, PlainLowering
from popdsl.codegen.plain.printer import STORED, PlainPrinter, stored_value
from popdsl.codegen.printing import INDENT, filled
from popdsl.model.indices import free_loops
from popdsl.model.parts import Event
from popdsl.model.series import NextRow

PLACE = ".at"  # ends the name of where a species lies among the sizes
STATE = "t, sizes, values"
_NEXT_TIME = {"at": "next_at", "every": "next_multiple"}


class Kernels:
    """Prints the functions that a method's driver calls."""

    def __init__(self, lowering: PlainLowering) -> None:
        self.lowering, self.model = lowering, lowering.model
        self.has_loops = self.model.has_loops
        self.printer = ArrayPrinter(lowering) if self.has_loops else PlainPrinter(lowering)
        self.rng = "" if lowering.method == "deterministic" else ", rng"
        self.step_draws = [draw.name for draw in self.model.draws if not draw.in_event]
        constants = (c.name for c in self.model.constants if not c.name.endswith(MEMBERS))
        self._stored = [*constants, *self.step_draws]

    def statements(self, stage: Stage) -> list[Statement]:
        return looped(self.lowering, with_sums(self.lowering, stage))

    def row(self, values: Iterable[Var]) -> Expr:
        """All their elements, in one array."""
        whole = [Var(each.name) for each in values]
        return call("pack", *whole) if self.has_loops else _array(whole)

    def draw(self, is_for_steps_alone: bool) -> str:
        kept = [Assign(stored_value(name), self._as_stored(name)) for name in self.step_draws]
        purpose = "Makes the draws of the step that starts at t, and keeps them among the values."
        body = [*self.statements(steps.step_draws(self.lowering)), *kept]
        printed = self.of_step if is_for_steps_alone else self.function
        return printed("draw", STATE + self.rng, purpose, body)

    def of_step(self, name: str, arguments: str, purpose: str, body: list[Statement]) -> str:
        self.printer.begins_step = True
        text = self.function(name, arguments, purpose, body)
        self.printer.begins_step = False
        return text

    def _as_stored(self, name: str) -> Expr:
        is_array = self.has_loops and name in self.model.shapes.axes
        return Var(name) if is_array else call("np.float64", Var(name))

    def step(self, purpose: str) -> str:
        """What the species' own fields do."""
        idle = {each.name for each in self.model.populations if not each.fields}
        [stage, *_], _ = steps.step(self.lowering)
        idle_labels = {each.citation for each in self.model.populations if each.name in idle}
        body = self.statements([unit for unit in stage if unit.label not in idle_labels])
        after = [Var(name if name in idle else f"{name}.next") for name in self.lowering.species]
        sizes = self.row(after) if self.has_loops else call("list", *after)
        result = Return(call("max", sizes, Name("LOWEST" if self.lowering.variables else "0.0")))
        return self.of_step("step", STATE + self.rng, purpose, [*body, result])

    def derivatives(self) -> tuple[str, list[Channel]]:
        stage, flows = channels.derivatives(self.lowering)
        result = self.row(size.own("change") for size in self.lowering.sizes)
        if not self.shares_shortfalls(flows):
            drained = {size.name for flow in flows for size in flow.changes}
            drained -= self.lowering.variables
            for size, over in self.lowering.sizes.items():
                change = size.own("change")
                spared = where(size > 0.0, change, call("max", change, 0.0))
                why = "flows cannot drain an empty species"
                stage += [Unit("", [Assign(change, spared, why)], over)] * (size.name in drained)
            body = self.statements(_with_single_rates(stage, flows))
        elif self.has_loops:
            found, total = Var(".flow_rates"), Var(".change")
            body = [*self._gathered(stage, flows, found), Assign(total, result)]
            spare = (Name("sizes"), total, call("np.array", found), Name("all_changes(values)"))
            is_short = Name(
                f"({self.printer.text(total)}[sizes <= {self.lowering.lowest}] < 0).any()"
            )
            body.append(If(is_short, (Return(call("spare_empty_species", *spare)),)))
            result = total
        else:
            body = [*self.statements(stage), Assign(total := Var(".change"), result)]
            rates = _array(flow.rate for flow in flows)
            result = call("spare_empty_species", Name("sizes"), total, rates, Name("CHANGES"))
        purpose = f"The rate of change of each {'state' if self.lowering.variables else 'species'}."
        return self.function("derivatives", STATE, purpose, [*body, Return(result)]), flows

    def shares_shortfalls(self, flows: Sequence[Channel]) -> bool:
        """Whether holding a species at zero in an ODE would disturb another, or a count."""
        for flow, kind in zip(self.model.flows, flows, strict=True):
            moved = [each for each in flow.changes if each.name not in self.lowering.counters]
            stops_when_empty = len(moved) == 1 and not events.depends_on_sizes(
                self.lowering, flow.rate / moved[0]
            )
            if links_species([kind]) and not stops_when_empty:
                return True
        return False

    def environment(self) -> str:
        writer, sizes = Writer(self.lowering), self.lowering.sizes
        for each in self.model.populations:  # births and deaths come with the other events
            channels.write_own_change(writer, replace(each, fields=()) if each.has_split else each)
        noisy = {size for noise in channels.write_noises(writer) for size in noise.changes}
        for size in (size for size in sizes if size not in noisy):
            writer.add("", [Assign(size.own("variance"), ZERO)], sizes[size])
        rows = (self.row(size.own(part) for size in sizes) for part in ("change", "variance"))
        body = [*self.statements(writer.stage), Return(call("list", *rows))]
        purpose = "Each state's drift, apart from any births, deaths and flows; and its variance."
        return self.function("environment", STATE, purpose, body)

    def rates(self) -> tuple[str, list[Channel]]:
        writer = Writer(self.lowering)
        kinds = channels.write_channels(writer)
        if self.has_loops:
            body = self._gathered(writer.stage, kinds, found := Var(".event_rates"))
            body.append(Return(call("np.array", found, Name("float"))))
        else:
            body = [*self.statements(writer.stage), Return(_array(kind.rate for kind in kinds))]
        order = "`changes`" if self.has_loops else "CHANGES"
        purpose = f"The total rate of each kind of event, in the order of {order}."
        return self.function("rates", STATE, purpose, body), kinds

    def _gathered(self, stage: Stage, kinds: Sequence[Channel], found: Var) -> list[Statement]:
        """Statements that also list the rate of each term of each kind."""
        stage = _with_single_rates(stage, kinds)
        for unit in stage:
            if rates := _rates_in(unit, kinds):
                unit.statements.append(Assign(found, call("list", *rates), operator="+="))
        return [Assign(found, call("list")), *self.statements(stage)]

    def highest_rate(self) -> str:
        writer, window = Writer(self.lowering), Spans()
        kinds = channels.write_channels(writer)
        stage = with_sums(self.lowering, _with_single_rates(writer.stage, kinds))
        bounded, total = window.bounded(stage), Var(".bound")

        def highest(rates: Iterable[Var]) -> Expr:
            ends = (r if window.highest(r) == r else call("highest", window.span(r)) for r in rates)
            return joined("+", ends, ZERO)

        if self.has_loops:
            for unit, spans in zip(stage, bounded, strict=True):
                if rates := _rates_in(unit, kinds):
                    spans.statements.append(Assign(total, highest(rates), operator="+="))
            body = [Assign(total, ZERO), *looped(self.lowering, bounded), Return(total)]
        else:
            body = [*looped(self.lowering, bounded), Return(highest(k.rate for k in kinds))]
        purpose = "Bounds the sum of `rates` from t to the end. A span is (lowest, highest)."
        return self._bounding("highest_rate", purpose, body)

    def switches(self, tests: Sequence[sympy.Basic]) -> str:
        writer, window = Writer(self.lowering), Spans()
        for number, test in enumerate(tests, 1):
            found = Assign(Var(f"switch#{number}"), writer.value(test))
            writer.add("switch", [found], self.lowering.over(free_loops(test)))
        stage = with_sums(self.lowering, writer.stage)
        bounded = window.bounded(stage)
        for unit, spans in zip(stage, bounded, strict=True):
            if unit.label == "switch":
                spans.statements = [Do(call("yield", window.span(*operands(*unit.statements))))]
        purpose = "Yields the span, (lowest, highest), of each test on t, from t to the end."
        return self._bounding("switches", purpose, looped(self.lowering, bounded))

    def _bounding(self, name: str, purpose: str, body: list[Statement]) -> str:
        self.printer.is_bounding = True
        text = self.function(name, "t, end, sizes, values", purpose, body)
        self.printer.is_bounding = False
        return text

    def outputs(self) -> str:
        stage, wanted = events.outputs(self.lowering)
        shown = {each.name: each for each in wanted}
        for unit in [unit for unit in stage if unit.label in shown]:
            [value] = operands(*unit.statements)
            target = shown[unit.label]
            is_whole = isinstance(value, Var) and value == replace(target, name=value.name)
            if isinstance(value, Var) and is_whole and "#" not in value.name:
                shown[unit.label] = value
                stage.remove(unit)
        row = self.row(shown.values()) if self.has_loops else call("list", *shown.values())
        body = [*self.statements(stage), Return(row)]
        return self.function("outputs", STATE, "The spec's outputs.", body)

    def observations(self) -> str:
        stage, drawn = observations(self.lowering)
        row = self.row(drawn) if self.has_loops else call("list", *drawn)
        body = [*self.statements(stage), Return(row)]
        return self.function("observe", f"{STATE}, rng", "Draws the spec's observations.", body)

    def conditions(self, parts: Sequence[sympy.Basic]) -> str:
        writer, whens = Writer(self.lowering), events.when_events(self.lowering)
        sources = [(e.trigger, e.origin) for e in whens] + [(part, "") for part in parts]
        tests = [Var(f"condition#{number}") for number in range(1, len(sources) + 1)]
        for test, (trigger, source) in zip(tests, sources, strict=True):
            writer.add(test.name, [Assign(test, writer.value(trigger), source)])
        purpose = "Whether the condition of each `when` holds"
        purpose += ", and then each comparison within one." if parts else "."
        result = Return(call("np.array", call("list", *tests), Name("bool")))
        return self.function("conditions", STATE, purpose, [*self.statements(writer.stage), result])

    def margins(self, tests: Sequence[sympy.Rel]) -> str:
        gaps = {Var(f"margin#{n}"): test.lhs - test.rhs for n, test in enumerate(tests, 1)}
        body = [*self.statements(stored(Writer(self.lowering), gaps)), Return(_array(gaps))]
        purpose = "The left side less the right side of each comparison in a `when`."
        return self.function("margins", STATE, purpose, body)

    def event_name(self, event: Event) -> str:
        """No two events share a line."""
        return f"{event.kind}_on_line_{event.origin.line}"

    def event(self, event: Event) -> str:
        computed, assigned = map(self.statements, events.firing(self.lowering, event))
        places, kept = self.lowering.species, []
        changed = (each for statement in assigned for each in results(statement))
        for name in (each.name for each in changed if not each.arguments):
            if name in places:
                among = "(SPECIES + VARIABLES)" if name in self.lowering.variables else "SPECIES"
                place = call(f"{among}.index", name) if self.has_loops else Const(places[name])
                kept.append(Assign(Element("sizes", (place,)), Var(name)))
            elif name in self._stored:
                kept.append(Assign(stored_value(name), self._as_stored(name)))
        purpose = "An event. All its right sides see the state before it."
        body = [*computed, *assigned, *kept]
        return self.function(self.event_name(event), STATE + self.rng, purpose, body)

    def fire_timed(self) -> str:
        body: list[Statement] = []
        for event in filter(is_stated, events.timed_events(self.lowering)):
            due = call("reached", NOW, self._next_time(event, Name("earlier")))
            fired = Do(call(self.event_name(event), Name(STATE + self.rng)))
            body.append(If(due, (fired,)))
        purpose = "Fires the events that have fallen due since the earlier time, in order."
        arguments = f"earlier, {STATE}{self.rng}"
        return self.printer.function(Function("fire_timed", arguments, purpose, body))

    def next_event(self) -> str:
        times = [self._next_time(event, NOW) for event in events.timed_events(self.lowering)]
        first = call("np.min", call("list", *times))
        result = Return(first if len(times) > 1 else times[0])
        purpose = "The time of the next `at` or `every` event"
        purpose += ", or row of an input." if self.lowering.inputs else "."
        return self.printer.function(Function("next_event", "t, values", purpose, [result]))

    def _next_time(self, event: Event, after: Expr) -> Expr:
        time = self.from_values(event.trigger)  # one event may change the time of the next
        return call(_NEXT_TIME[event.kind], after, time) if is_stated(event) else time

    def from_values(self, formula: sympy.Basic) -> Expr:
        """It reads each parameter from `values`, and not by its own name."""

        def fresh(node: Expr) -> Expr:
            is_stored = isinstance(node, Var) and node.name in self._stored
            return replace(node, name=node.name + STORED) if is_stored else node  # type: ignore

        return rewritten(expression(self.lowering, lambda writer: writer.value(formula)), fresh)

    def function(
        self, name: str, arguments: str, purpose: str, body: list[Statement], sizes: str = "sizes"
    ) -> str:
        """Begins by giving the spec's names to the sizes and the values that it reads."""
        read = names_read(body)
        lines = [f"def {name}({arguments}):", f'{INDENT}"""{purpose}"""']
        for suffix, row in (("", sizes), (PLACE, "PLACES")):
            if not read.isdisjoint(own := [name + suffix for name in self.lowering.species]):
                names = ", ".join(map(self.printer.names.of, own))
                parts = self.printer.text(call("unpack", Name(row))) if self.has_loops else row
                lines += filled(f"[{names}] = {parts}", INDENT, INDENT + " ")
        lines += self.named([name for name in self._stored if name in read])
        return "\n".join([*lines, *self.printer.block(body, INDENT)])

    def named(self, names: Sequence[str]) -> list[str]:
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


def is_stated(event: Event) -> bool:
    """Whether it is the spec's, and does not merely mark the rows of the inputs."""
    return not event.trigger.has(NextRow)


def links_species(kinds: Iterable[Channel]) -> bool:
    """Whether holding one species at zero would disturb another."""
    return any(len(kind.changes) > 1 for kind in kinds)


def _with_single_rates(stage: Stage, kinds: Sequence[Channel]) -> Stage:
    """Each term's rate is used at once, so it needs no array."""
    names = {kind.rate.name for kind in kinds if kind.rate.arguments}

    def single(node: Any) -> Any:
        return Var(node.name) if isinstance(node, Var) and node.name in names else node

    def changed(statement: Statement) -> Statement:
        assert isinstance(statement, Assign)
        value = rewritten(statement.value, single)
        return replace(statement, target=single(statement.target), value=value)

    return [replace(u, statements=[*map(changed, u.statements)]) for u in stage] if names else stage


def _rates_in(unit: Unit, kinds: Sequence[Channel]) -> list[Var]:
    made = {each.name for statement in unit.statements for each in results(statement)}
    return [Var(kind.rate.name) for kind in kinds if kind.rate.name in made]


def _array(entries: Iterable[Expr]) -> Expr:
    return call("np.array", call("list", *entries), Name("float"))
