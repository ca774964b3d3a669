"""The values of `--set` and `--sweep`."""

import re
from collections.abc import Container, Iterable

import numpy as np
import sympy

from popdsl.core.diagnostics import InputError, refusal
from popdsl.core.sweeps import MOST_POINTS
from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.names import Names, spelling
from popdsl.language.semantics.scope import Scope
from popdsl.language.semantics.translate import Translator
from popdsl.language.syntax.parser import read_tree
from popdsl.language.syntax.source import Source
from popdsl.model.expressions import exact
from popdsl.model.indices import Shapes
from popdsl.model.numeric import evaluate
from popdsl.model.portable import geometric_grid

_HOW = "write --set NAME=VALUE, with a number such as 0.5, 2e-3 or 1/3"
_HOW_TO_SWEEP = (
    f"write NAME=V1,V2,... or NAME=LO:HI:COUNT, with a count from 1 to {MOST_POINTS:,}; "
    "NAME=LO:HI:COUNT:log spaces values of one sign by equal ratios"
)
_ELEMENT = re.compile(r"([^=\[]*\[.*?\])\s*(=|$)(.*)", re.DOTALL)


def split_setting(text: str) -> tuple[str, str, str]:
    """As `text.partition("=")`, with the parts stripped. An `=` inside brackets splits nothing."""
    name, equals, value = found.groups() if (found := _ELEMENT.match(text)) else text.partition("=")
    return name.strip(), equals, value.strip()


def option_name(text: str) -> str:
    """A name as the Model spells it, with any labels as they were typed."""
    name, bracket, labels = text.strip().partition("[")
    return spelling(name.strip()) + bracket + labels


def parse_settings(settings: Iterable[str]) -> dict[str, sympy.Rational]:
    """The value for each name. A later setting of a name replaces an earlier one."""
    values: dict[str, sympy.Rational] = {}
    for setting in settings:
        name, _, text = split_setting(setting)
        if not name or not text:
            raise refusal("E306", f"`--set {setting}` needs a name and a value", _HOW)
        values.pop(option_name(name), None)  # order matters between an array and its elements
        try:
            values[option_name(name)] = _constant(text)
        except InputError as error:
            found = error.diagnostics[0]
            hint = found.hint if found.code in ("E110", "E111", "E124", "E210") else _HOW
            if "=" in text:
                hint = "give each value its own --set"
            elif text.startswith("["):
                hint = "give one number for a whole array, or each element its own --set"
            raise refusal("E306", f"in `--set {setting}`, {found.message}", hint) from None
    return values


def _constant(text: str) -> sympy.Rational:
    source = Source(text, "--set")
    node = read_tree(source, "value").children[0]
    definitions.measure(node, {}, size_limits.PARAMETER_TERMS, source)
    source.raise_errors()
    value = Translator(source, Names(source)).number(node, Scope("a value", ()))
    source.raise_errors()
    return value if value.is_Rational else exact(evaluate(value, {}))


def parse_sweeps(
    sweeps: Iterable[str], whole: Container[str] = (), shapes: Shapes | None = None
) -> dict[str, list[float]]:
    """The values for each name. A range over a name in `whole` takes the nearest whole numbers."""
    axes: dict[str, list[float]] = {}
    shapes = shapes or Shapes()
    for sweep in sweeps:
        written, _, text = split_setting(sweep)
        if (name := shapes.spelt(option_name(written))) in axes:
            raise refusal("E325", f"`{name}` is swept twice", "give all its values in one --sweep")
        is_whole = name.partition("[")[0] in whole or shapes.elements(name)[0] in whole
        try:
            axes[name] = _range(text, is_whole) if ":" in text else _listed(text.split(","))
        except ValueError:
            raise refusal("E325", f"`--sweep {sweep}` cannot be read", _HOW_TO_SWEEP) from None
    return axes


def _listed(texts: Iterable[str]) -> list[float]:
    return [float(_constant(text.strip())) for text in texts]


def _range(text: str, whole: bool) -> list[float]:
    low, high, count = _listed(text.removesuffix(":log").split(":"))
    spaced = geometric_grid if text.endswith(":log") else np.linspace
    if count != int(count) or not 1 <= count <= MOST_POINTS:
        raise ValueError
    if spaced is geometric_grid and low * high <= 0:
        raise ValueError
    values = [float(f"{value:.14g}") for value in spaced(low, high, int(count))]
    return list(dict.fromkeys(float(round(value)) for value in values)) if whole else values
