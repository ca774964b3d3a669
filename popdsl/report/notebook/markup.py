"""Names, numbers, formulas and users' text for a notebook: MathJax and Markdown.

MathJax reads no commands inside text, so the escapes that pdflatex needs would show there.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import sympy
from sympy.printing.latex import LatexPrinter

from popdsl.model.expressions import is_divisor, reads_as_divisor
from popdsl.model.indices import Reduced, Subscripted
from popdsl.model.series import Past
from popdsl.report.text.members import Label, loop_name

_SMALL_GREEK = "αβγδεζηθικλμνξπρστυφχψω"
_CAPITAL_GREEK = "ΓΔΘΛΞΠΣΥΦΨΩ"
GREEK = {
    letter: case(unicodedata.name(letter).split()[-1]).replace("amda", "ambda")
    for letters, case in ((_SMALL_GREEK, str.lower), (_CAPITAL_GREEK, str.title))
    for letter in letters
}
_SIGNS = {sign: "\\" + sign for sign in "#%&_{}"} | {
    "\\": r"\backslash ",
    "<": r"\lt ",
    ">": r"\gt ",
}
_MOST_NODES = 150
_LONGEST_TEXT = 1500


def typeset_name(name: str, word: Callable[[str], str], text: Callable[[str], str]) -> str:
    """For math mode: `lambda1` and `λ1` gain a subscript, and `word` sets a longer name.

    The members of an element are a subscript too, which `text` sets.
    """
    if element := re.fullmatch(r"([^\[]+)\[(.*)\](.*)", name, re.DOTALL):
        array, members, rest = element.groups()
        return f"{{{{{typeset_name(array + rest, word, text)}}}_{{{text(members)}}}}}"
    match = re.fullmatch(r"(.*?[^0-9_])([0-9]{0,6})", name)
    stem, digits = match.groups() if match else (name, "")
    if stem in GREEK or stem in GREEK.values():
        written = "\\" + GREEK.get(stem, stem)
    elif len(stem) == 1 and stem.isascii() and stem.isalpha():
        written = stem
    else:
        written = word(stem)
    return f"{written}_{{{digits}}}" if digits else written


def name_math(name: str) -> str:
    return typeset_name(name, lambda word: "\\mathit{" + word.replace("_", r"\_") + "}", text_math)


def text_math(text: str) -> str:
    """Users' text within mathematics. Its signs stand outside the text, as commands."""
    pieces = re.findall(r"((?:[^\W_]|[ ,.()/+'-])+)|(.)", text, re.DOTALL)
    return "".join(
        f"\\text{{{plain}}}" if plain else _SIGNS.get(sign, f"\\unicode{{x{ord(sign):X}}}")
        for plain, sign in pieces
    )


def number_math(value: float) -> str:
    if not math.isfinite(value):
        return r"\text{undefined}" if math.isnan(value) else "-" * bool(value < 0) + r"\infty"
    return re.sub(r"e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", f"{value + 0.0:.6g}")


class _Printer(LatexPrinter):
    """Sets x^-b beneath the line, as SymPy does only for a number b."""

    def _print_Label(self, node: Label) -> str:
        is_quoted = node.name[0] in "\"'"
        return text_math(node.name[1:-1] if is_quoted else node.name)

    def _print_Symbol(self, node: sympy.Symbol, style: str = "plain") -> str:
        return name_math(node.name)

    def _print_Subscripted(self, node: Subscripted) -> str:
        return f"{{{{{name_math(node.name)}}}_{{{','.join(map(self._print, node.subscripts))}}}}}"

    def _print_Reduced(self, node: Reduced) -> str:
        below = [name_math(loop_name(loop)) for loop in node.loops]
        below += [self._print(node.where)] * (node.where is not sympy.true)
        return f"\\{node.word}_{{{', '.join(below)}}} \\left[{self._print(node.body)}\\right]"

    def _print_Past(self, node: Past, exp: str | None = None) -> str:
        value, lag = node.args
        if value.is_number:  # the mean of a draw
            return str(self._print(value)) if exp is None else f"({self._print(value)})^{{{exp}}}"
        name = self._print(value) if value.is_Atom else f"\\left[{self._print(value)}\\right]"
        earlier = f"({self._print(lag)})" if lag.is_Add else self._print(lag)
        return f"{name}(t - {earlier})" + f"^{{{exp}}}" * bool(exp)

    def _print_Mul(self, node: sympy.Expr) -> str:
        factors = list(_factors(node))
        if all(is_divisor(factor) or not reads_as_divisor(factor) for factor in factors):
            return str(super()._print_Mul(node))
        above = sympy.Mul(*(factor for factor in factors if not reads_as_divisor(factor)))
        below = sympy.Mul(*(f.base**-f.exp for f in factors if reads_as_divisor(f)))
        sign = -1 if above.as_coeff_Mul()[0].is_negative else 1
        return "- " * (sign < 0) + f"\\frac{{{self._print(sign * above)}}}{{{self._print(below)}}}"


def _factors(node: sympy.Expr) -> Iterator[sympy.Expr]:
    for factor in node.args:
        yield from _factors(factor) if factor.is_Mul else [factor]


def formula_math(formula: sympy.Basic, order: str | None = "none") -> str | None:
    """None if it is too long to read. `order` is SymPy's; "none" leaves the terms as they are."""
    if next(islice(sympy.preorder_traversal(formula), _MOST_NODES, None), None) is not None:
        return None
    fractions = (n for n in formula.atoms(sympy.Rational) if n.q > 3 and 10**40 % n.q == 0)
    with sympy.evaluate(False):
        formula = formula.xreplace({n: sympy.Float(n, 15) for n in fractions})
    printer = _Printer({"mul_symbol": r"\,", "order": order})
    text = str(printer.doprint(formula))
    return text.replace("<", r"\lt ").replace(">", r"\gt ")  # or they might be read as HTML


def aligned(lines: Iterable[str]) -> str:
    return "$$\\begin{aligned}\n" + " \\\\[4pt]\n".join(lines) + "\n\\end{aligned}$$"


def plain_markdown(text: str) -> str:
    """Text that neither Markdown, HTML nor MathJax takes for markup."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    text = text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT)
    return re.sub(r"[\\$`*_\[\]<>&#|~@]|:(?=/)|(?<=www)\.", _entity, text)


def table_markdown(header: list[str], rows: list[list[str]], labels: int = 0) -> str:
    """The first so many columns, which hold `labels`, are set left."""
    head, *body = (" | ".join(map(plain_markdown, row)) for row in (header, *rows))
    rule = " | ".join(["---"] * labels + ["--:"] * (len(header) - labels))
    return "\n".join(f"| {line} |" for line in (head, rule, *body))


def preformatted(text: str) -> str:
    """Within a fence that nothing in the text can close."""
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def _entity(sign: re.Match[str]) -> str:
    # MathJax sees the page after entities are read, but pairs no delimiters across elements.
    entity = f"&#{ord(sign[0])};"
    return f"<span>{entity}</span>" if sign[0] in "\\$" else entity
