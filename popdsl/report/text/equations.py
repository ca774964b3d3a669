"""What `popdsl check` shows: a model's values, and the equations that follow from its spec."""

import textwrap
from collections.abc import Iterator

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.averaging import Averager
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.model.parts import FIELDS, Event, Flow, Species
from popdsl.model.vital import Step, all_steps
from popdsl.report.notebook.model import right_side
from popdsl.report.text.layout import WIDTH, number, page, paragraph, printable
from popdsl.report.text.notation import spec_text

_OWN_WORDS = {*FIELDS, "mean", "brood", "survival"} - {"next"}
_NOTE_COLUMN = 58
_LONGEST_DRAW = 2000
_LONGEST_AVERAGE = 500
_GLUE = "\N{NO-BREAK SPACE}"


def equations(model: Model) -> str:
    return page(_Report(model).sections())


def _line(text: str, note: str = "") -> list[str]:
    """An indented equation, continued on further lines if it is long."""
    lines = textwrap.wrap(
        text, WIDTH, initial_indent="  ", subsequent_indent=" " * 6, break_on_hyphens=False
    )
    if not note:
        return lines
    noted = f"{lines[-1]:<{_NOTE_COLUMN}}  # {note}"
    return [*lines[:-1], noted] if len(noted) <= WIDTH else [f"  # {note}", *lines]


def _listed(entries: list[str]) -> list[str]:
    """Short entries, several to a line and none split."""
    text = ", ".join(entry.replace(" ", _GLUE) for entry in entries)
    return [line.replace(_GLUE, " ") for line in paragraph(text, indent=2)]


def _section(heading: str, lines: list[str]) -> list[str]:
    return [heading, *lines] if lines else []


class _Report:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._variables = {*model.species, *(let.name for let in model.lets), "t"}
        # Where the spec has its own `birth` or `mean`, the species' is written `N.birth`.
        self._qualified = not _OWN_WORDS.isdisjoint({*self._variables, *model.parameters})
        self._draws: dict[str, str] = {}
        for draw in model.draws:
            given = ", ".join(map(self._text, draw.arguments))
            shown = given if len(given) <= _LONGEST_DRAW else "..."
            self._draws[draw.name] = f"{draw.distribution}({shown})"

    def sections(self) -> Iterator[list[str]]:
        model = self._model
        yield self._heading()
        yield _section("Parameters", self._parameters())
        lets = [line for let in model.lets for line in self._let(let.name, let.expression)]
        yield _section("Named expressions", lets)
        yield _section("Flows", [line for flow in model.flows for line in self._flow(flow)])
        yield from map(self._species, model.populations)
        yield _section("Without noise, each choice is averaged over its cases", self._averages())
        yield _section("Events", [line for event in model.events for line in self._event(event)])
        yield _section("Scenarios", _listed(list(model.scenarios)))

    def _text(self, expression: sympy.Basic) -> str:
        return spec_text(expression, self._variables, self._qualified, self._draws)

    def _heading(self) -> list[str]:
        model = self._model
        facts = [f"{len(model.species)} species in {model.time} time"]
        facts.append(f"method {choose_method(model)}")
        if model.begin is not None:
            facts.append(f"begin {model.begin_date or format(model.first_time, '.12g')}")
        if model.until is not None:
            facts.append(f"until {number(model.until)}")
        if model.scenario:
            facts.append(f"scenario {model.scenario}")
        title = printable(model.title)
        return paragraph(title) + paragraph(f"{model.file} is valid: {', '.join(facts)}.")

    def _value(self, name: str, value: float) -> str:
        formula = self._model.formulas[name].expression
        if formula.is_Number:
            return f"{name} = {self._text(formula)}"
        return f"{name} = {self._text(formula)} = {number(value)}"

    def _parameters(self) -> list[str]:
        plain, derived = [], []
        for name, value in self._model.parameters.items():
            if self._model.formulas[name].expression.is_Number:
                plain.append(self._value(name, value))
            else:
                derived += _line(self._value(name, value))
        return _listed(plain) + derived

    def _let(self, name: str, expression: sympy.Expr) -> list[str]:
        note = "an output" if name in self._model.outputs else ""
        return _line(f"{name} = {self._text(expression)}", note)

    def _species(self, species: Species) -> list[str]:
        lines = paragraph(f"Species {self._value(species.name, self._model.starts[species.name])}")
        if whole := species.stated("next"):
            text = f"{species.name}(t + 1) = {self._text(whole.expression)}"
            return lines + _line(text, f"line {whole.origin.line}")
        if not species.fields:
            is_moved = any(species.symbol in flow.changes for flow in self._model.flows)
            unmoved = ["  has no rates, so only an event changes it"]
            return lines + (self._dynamics(species) if is_moved else unmoved)
        steps = all_steps(species, self._model.discrete)
        for step in filter(lambda step: self._is_shown(species, step), steps):
            note = f"line {step.source.line}" if isinstance(step.source, Origin) else step.source
            lines += _line(f"{self._text(step.symbol)} = {self._text(step.expression)}", note)
        return lines + self._dynamics(species)

    def _is_shown(self, species: Species, step: Step) -> bool:
        if step.symbol == species.own("multiplier"):
            return self._model.discrete
        return step.symbol != species.own("variance") or not species.has_growth_alone

    def _dynamics(self, species: Species) -> list[str]:
        """The deterministic equation, with the rates written out."""
        discrete, name = self._model.discrete, species.name
        right = self._text(right_side(species, self._model))
        if not discrete:
            return _line(f"d{name if len(name) < 3 else f'({name})'}/dt = {right}")
        note = "" if species.has_growth_alone else "on average"
        return _line(f"{name}(t + 1) = {right}", note)

    def _averages(self) -> list[str]:
        """The fields and outputs that are more than their formulas with each draw at its mean."""
        model, averager = self._model, Averager(self._model)
        formulas = {f"{f.name} of {s.name}": f for s in model.populations for f in s.fields}
        formulas |= {let.name: let for let in model.lets if let.name in model.outputs}
        lines = []
        for name, formula in formulas.items() if model.draws else ():
            value, split, _ = averager.average(formula.expression)
            if split:
                text = self._text(value)
                lines += _line(f"{name} = {text if len(text) <= _LONGEST_AVERAGE else '...'}")
        if any("erfc(" in line for line in lines):
            lines.append(
                "  erfc(-z/sqrt(2))/2 is the chance that a standard normal draw is below z"
            )
        return lines

    def _flow(self, flow: Flow) -> list[str]:
        return _line(f"{flow.label} = {self._text(flow.rate)}", f"line {flow.origin.line}")

    def _event(self, event: Event) -> list[str]:
        changes = ", ".join(f"{a.name} = {self._text(a.expression)}" for a in event.assignments)
        text = f"{event.kind} {self._text(event.trigger)} {{ {changes} }}"
        return _line(text, f"line {event.origin.line}")
