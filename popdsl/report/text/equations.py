"""What `popdsl check` shows: a model's values, and the equations that follow from its spec."""

import textwrap
from collections.abc import Iterator
from itertools import accumulate

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.averaging import Averager
from popdsl.model.delays import pasts
from popdsl.model.distributed import Distributed
from popdsl.model.expressions import symbol
from popdsl.model.indices import Numbers, free_loops
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.model.parts import FIELDS, Definition, Event, Flow, Species
from popdsl.model.vital import Step, all_steps
from popdsl.report.notebook.model import flow_words, noise_term, right_side
from popdsl.report.text.arrays import declared, members_text, origin_text, value_lines
from popdsl.report.text.examples import flow_example, flow_sides, sum_examples
from popdsl.report.text.inputs import input_text
from popdsl.report.text.layout import WIDTH, number, page, paragraph, printable
from popdsl.report.text.members import (
    call_text,
    in_members,
    loop_name,
    loops_text,
    member_of,
    unguarded_draws,
)
from popdsl.report.text.notation import spec_text

_OWN_WORDS = {*FIELDS, "mean", "brood", "survival"} - {"next"}
_OF_NOISE = ("brood", "survival", "variance")
_NOTE_COLUMN = 58
_LONGEST_DRAW = 2000
_LONGEST_AVERAGE = 500
_MOST_SETTINGS = 12
_DISCRETE_FLOWS = (
    "A rate is the expected number in one step. Flows act together, after the species' own fields."
)
_DRAWN_FLOWS = (
    " Those out of one species are a single multinomial draw, and one from nothing is a Poisson "
    "draw."
)
_REAL_SIZES = "Sizes are real, so flows, births and deaths bring no demographic noise."
_ITO = "Each dW is environmental noise in Itô's sense, independent of the others."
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


def _factor(text: str) -> str:
    """In brackets, unless it is one product."""
    depths = accumulate((letter in "([") - (letter in ")]") for letter in text)
    is_loose = any(letter in " -" and not n for letter, n in zip(text, depths, strict=True))
    return f"({text})" if is_loose else text


def _section(heading: str, lines: list[str]) -> list[str]:
    return [heading, *lines] if lines else []


class _Report:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._variables = {*(s.name for s in model.populations), *(x.name for x in model.lets), "t"}
        self._values = model.values()
        self._parameter_names = [
            c.name for c in model.constants if "." not in c.name or c.name.endswith("]")
        ]
        # Where the spec has its own `birth` or `mean`, the species' is written `N.birth`.
        self._qualified = not _OWN_WORDS.isdisjoint({*self._variables, *self._parameter_names})
        self._delayed = {past.args[0].name for past, _ in pasts(model)}
        self._draws: dict[str, str] = {}
        for draw in unguarded_draws(model):
            self._draws[draw.name] = call_text(draw, self._text, _LONGEST_DRAW)

    def sections(self) -> Iterator[list[str]]:
        model = self._model
        yield self._heading()
        indices = (f"{name} = {members_text(i)}" for name, i in model.shapes.indices.items())
        yield _section("Indices", [line for text in indices for line in _line(text)])
        yield _section("Parameters", self._parameters())
        yield _section("Inputs", [x for i in model.inputs for x in _line(input_text(model, i))])
        apart = {each.name for each in model.flows} | {each.name for each in model.inputs}
        apart |= {each.name for each in model.observations}
        lets = [line for let in model.lets if let.name not in apart for line in self._let(let)]
        yield _section("Named expressions", lets)
        yield _section("Flows", self._flows())
        yield from map(self._species, model.populations)
        yield _section("Without noise, each choice is averaged over its cases", self._averages())
        yield _section("Events", [line for event in model.events for line in self._event(event)])
        yield _section("Observations", self._distributed(model.observations))
        yield _section("Priors", self._distributed(model.priors))
        yield _section("Scenarios", _listed(list(model.scenarios)))

    def _text(self, expression: sympy.Basic) -> str:
        written = in_members(expression, self._model.shapes)
        return spec_text(written, self._variables, self._qualified, self._draws)

    def _left(self, definition: Definition | Distributed) -> str:
        """`N[i in site, adult]`"""
        if not definition.loops and not definition.subscripts:
            return definition.name
        members = in_members(definition.target, self._model.shapes).subscripts
        parts = (
            loops_text([position]) if position in definition.loops else spec_text(member)
            for position, member in zip(definition.target.subscripts, members, strict=True)
        )
        return f"{definition.name}[{', '.join(parts)}]"

    def _right(self, definition: Definition) -> str:
        if index := self._model.shapes.drawn.get(definition.name):
            member = member_of(definition.expression, index, self._model.shapes)
            return spec_text(member, self._variables, self._qualified, self._draws)
        if not isinstance(definition.expression, sympy.Tuple):
            return self._text(definition.expression)
        first = [self._text(each) for each in definition.expression[:_MOST_SETTINGS]]
        return f"[{', '.join(first)}{', ...' * (len(definition.expression) > len(first))}]"

    def _heading(self) -> list[str]:
        model = self._model
        sizes = sum(model.shapes.size(each.name) for each in model.populations)
        elements = f" with {sizes:,} elements" * (sizes > len(model.populations))
        variables = sum(each.is_variable for each in model.populations)
        species = len(model.populations) - variables
        kinds = [f"{species} species"] * bool(species)
        kinds += [f"{variables} variable{'s' * (variables > 1)}"] * bool(variables)
        facts = [f"{' and '.join(kinds)}{elements} in {model.time} time"]
        facts.append(f"method {choose_method(model)}")
        if model.begin is not None:
            facts.append(f"begin {model.begin_date or format(model.first_time, '.12g')}")
        if model.until is not None:
            facts.append(f"until {number(model.until)}")
        if model.scenario:
            facts.append(f"scenario {model.scenario}")
        title = printable(model.title)
        lines = paragraph(title) + paragraph(f"{model.file} is valid: {', '.join(facts)}.")
        return lines + [_REAL_SIZES] * model.has_real_sizes + [_ITO] * model.has_noise

    def _array(self, name: str) -> tuple[str, list[str]]:
        """Its declaration, and the lines that show its values."""
        model, formula = self._model, self._model.formulas[name]
        indices, expression, values = model.shapes.of(name), formula.expression, self._values[name]
        lines = value_lines(name, indices, values)
        if settings := [each for each, _ in model.overrides if each.startswith(f"{name}[")]:
            more = ", ..." * (len(settings) > _MOST_SETTINGS)
            lines += paragraph(f"set apart: {', '.join(settings[:_MOST_SETTINGS])}{more}", 4)
        is_listed = isinstance(expression, Numbers | sympy.Tuple)
        if expression.free_symbols or (not is_listed and free_loops(expression)):
            left = f"{self._left(formula)} = {self._right(formula)}"
        else:
            left = declared(name, indices)
        return f"{left}: {origin_text(model, name)}", lines

    def _value(self, name: str) -> str:
        formula, value = self._model.formulas[name].expression, float(self._values[name])
        if formula.is_Number:
            return f"{name} = {self._text(formula)}"
        return f"{name} = {self._text(formula)} = {number(value)}"

    def _parameters(self) -> list[str]:
        plain, derived = [], []
        for name in self._parameter_names:
            if self._model.formulas[name].loops:
                heading, lines = self._array(name)
                derived += _line(heading) + lines
            elif self._model.formulas[name].expression.is_Number:
                plain.append(self._value(name))
            else:
                derived += _line(self._value(name))
        return _listed(plain) + derived

    def _let(self, let: Definition) -> list[str]:
        note = "an output" if let.name in self._model.shown else ""
        lines = _line(f"{self._left(let)} = {self._right(let)}", note)
        return lines + self._examples(let.target, let.expression)

    def _examples(self, target: sympy.Symbol, *expressions: sympy.Expr) -> list[str]:
        """Of the sums over a matrix, those in draws too."""
        if not self._model.has_loops:
            return []
        draws = [
            d
            for d in self._model.draws
            if sympy.Tuple(*expressions).free_symbols & {symbol(d.name)}
        ]
        parts = sympy.Tuple(*expressions, *(each for draw in draws for each in draw.arguments))
        texts = sum_examples(self._model, target, parts, self._text)
        return [line for text in texts for line in paragraph(f"for example, {text}", 4)]

    def _species(self, species: Species) -> list[str]:
        name = species.name
        heading, values = self._array(name) if species.loops else (self._value(name), [])
        examples = self._examples(species.symbol, *(field.expression for field in species.fields))
        lines = paragraph(f"{'Variable' if species.is_variable else 'Species'} {heading}") + values
        return lines + self._rates(species) + self._history(species) + examples

    def _history(self, species: Species) -> list[str]:
        left = f"before t = {self._model.first_time:.12g}, {self._text(species.symbol)}"
        if history := species.history:
            right = self._text(history.expression)
            return _line(f"{left}(t) = {right}", f"line {history.origin.line}")
        return _line(f"{left} has its initial value") * (species.name in self._delayed)

    def _rates(self, species: Species) -> list[str]:
        lines: list[str] = []
        if species.stated("next") or species.stated("change"):
            return self._dynamics(species)
        if not species.fields:
            is_moved = any(
                each.name == species.name for f in self._model.flows for each in f.changes
            )
            unmoved = ["  has no rates, so only an event changes it"]
            return self._dynamics(species) if is_moved or species.noise else unmoved
        steps = all_steps(species, self._model.discrete)
        for step in filter(lambda step: self._is_shown(species, step), steps):
            note = f"line {step.source.line}" if isinstance(step.source, Origin) else step.source
            lines += _line(f"{self._text(step.symbol)} = {self._text(step.expression)}", note)
        return lines + self._dynamics(species)

    def _is_shown(self, species: Species, step: Step) -> bool:
        if step.symbol == species.own("multiplier"):
            return self._model.discrete
        if species.is_real and not step.is_stated and step.symbol in map(species.own, _OF_NOISE):
            return False
        return step.symbol != species.own("variance") or not species.has_growth_alone

    def _dynamics(self, species: Species) -> list[str]:
        """The deterministic equation, with the rates written out."""
        discrete, name = self._model.discrete, self._text(species.symbol)
        right = flow_words(self._text(right_side(species, self._model)), species, self._model)
        change = f"d{name if len(species.name) < 3 else f'({name})'}"
        if species.noise:
            terms = [f"{_factor(right)} dt"] * (right != "0")
            terms.append(f"{_factor(self._text(noise_term(species)))} dW")
            return _line(f"{change} = {' + '.join(terms)}", f"line {species.noise.origin.line}")
        if not discrete:
            stated = species.stated("change")
            return _line(f"{change}/dt = {right}", f"line {stated.origin.line}" if stated else "")
        note = "" if species.has_growth_alone or species.is_real else "on average"
        if whole := species.stated("next"):
            note = f"line {whole.origin.line}"
        return _line(f"{name}(t + 1) = {right}", note)

    def _averages(self) -> list[str]:
        """The fields and outputs that are more than their formulas with each draw at its mean."""
        if self._model.has_loops:  # they are averaged element by element
            return []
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

    def _flows(self) -> list[str]:
        model = self._model
        lines = [line for flow in model.flows for line in self._flow(flow)]
        if lines and model.discrete:
            lines += paragraph(_DISCRETE_FLOWS + _DRAWN_FLOWS * (not model.has_real_sizes), 2)
        return lines

    def _flow(self, flow: Flow) -> list[str]:
        text = f"{flow.name}: " * bool(flow.name) + flow_sides(flow, self._text)
        text += f" = {self._text(flow.rate)}"
        if not flow.loops:
            return _line(text, f"line {flow.origin.line}")
        text += f" for {', '.join(f'{loop_name(loop)} in {loop.index}' for loop in flow.loops)}"
        text += f" where {self._text(flow.where)}" * (flow.where is not sympy.true)
        example = flow_example(self._model, flow, self._text)
        remark = f"for example, {example}" if example else "with these values, it has no terms"
        lines = _line(text, f"line {flow.origin.line}") + paragraph(remark, 4)
        if flow.where is sympy.true and (sides := flow.taken + flow.given):
            lines += self._examples(sides[0][0], flow.rate)
        return lines

    def _distributed(self, draws: tuple[Distributed, ...]) -> list[str]:
        texts = ((f"{self._left(d)} = {call_text(d, self._text, _LONGEST_DRAW)}", d) for d in draws)
        return [line for text, d in texts for line in _line(text, f"line {d.origin.line}")]

    def _event(self, event: Event) -> list[str]:
        changes = ", ".join(f"{self._left(a)} = {self._right(a)}" for a in event.assignments)
        text = f"{event.kind} {self._text(event.trigger)} {{ {changes} }}"
        return _line(text, f"line {event.origin.line}")
