"""Users' text and SymPy expressions as LaTeX that plain pdflatex and MathJax accept."""

import math
import re
import unicodedata

import sympy

from popdsl.analysis.closed_forms.tidy import length
from popdsl.model.expressions import reads_as_divisor
from popdsl.model.functions import BY_SYMPY
from popdsl.report.notebook.markup import GREEK, typeset_name
from popdsl.report.text.closed_forms import joined
from popdsl.report.text.layout import number
from popdsl.report.text.notation import spec_text

_SIGNS = {"±": r"\pm", "×": r"\times", "≥": r"\geq", "≤": r"\leq", "≈": r"\approx", "→": r"\to"}
_ESCAPES = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"${command}$" for sign, command in _SIGNS.items()},
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': "''",
    "`": "{`}",
    "-": "-{}",
    "\u2013": "--",
    "\u2014": "---",
    "\u2018": "{`}",
    "\u2019": "'",
    "“": "``",
    "”": "''",
    **dict(zip("ßøØæÆœŒłŁ", (f"\\{c}{{}}" for c in "ss o O ae AE oe OE l L".split()), strict=True)),  # noqa: SIM905
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LONGEST_UNBROKEN = 16  # letters of a word
_LONGEST_BOX = 44  # about the letters that a fraction, root or exponent may span
_BREAK = r"\allowbreak "


def text_latex(text: str) -> str:
    """Text that stays text. A letter that the standard fonts lack is shown by its code point."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(_BREAK.join(map(_escaped, _pieces(word))) for word in words)


def _pieces(word: str) -> list[str]:
    step = _LONGEST_UNBROKEN if word.isascii() or len(word) < 3 else 4
    return [word[start : start + step] for start in range(0, len(word), step)]


def _escaped(word: str) -> str:
    return "".join(map(_letter, word))


def _letter(letter: str) -> str:
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    if letter.isascii() and letter.isprintable():
        return letter
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if not marks and base != letter:
        return _letter(base)
    return f"{{[U+{ord(letter):04X}]}}"


def number_latex(value: float | None) -> str:
    """For math mode."""
    if value is not None and math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    if (text := number(value)) == "-":
        return r"\mbox{--}"
    return _with_exponent(text)


def name_latex(name: str) -> str:
    """For math mode: `lambda1` and `λ1` gain a subscript, and `my_rate` stays a word."""
    return typeset_name(name, _italic, lambda members: f"\\textrm{{{_escaped(members)}}}")


def _italic(word: str) -> str:
    return _BREAK.join(f"\\textit{{{_escaped(piece)}}}" for piece in _pieces(word))


def expression_latex(node: sympy.Basic) -> str:
    """For math mode. What is too long for a fraction or a root is set so that lines can break."""
    if node.is_Symbol:
        return name_latex(node.name)
    if node.is_Float or (node.is_Rational and (node.q > 9 or abs(node.p) > 10**9)):
        return _with_exponent(number(float(node)) if node.is_Float else spec_text(node))
    if node.is_Atom:
        return sympy.latex(node)
    if node.is_Add:
        terms = node.as_ordered_terms()
        if terms[-1].is_Integer:
            terms.insert(0, terms.pop())
        terms.sort(key=lambda term: term.as_coeff_Mul()[0].is_negative)
        return joined([expression_latex(term) for term in terms])
    if node.is_Mul or reads_as_divisor(node):
        return _product(node)
    if node.is_Pow:
        return _power(*node.args)
    if (function := BY_SYMPY.get(node.func)) and function.latex:
        return function.latex + _bracketed(node.args[0])
    return f"\\mbox{{{text_latex(spec_text(node))}}}"


def _with_exponent(text: str) -> str:
    return re.sub(r"e(-?\d+)$", r"\\times 10^{\1}", text)


def _fits(node: sympy.Basic) -> bool:
    """Whether it can go in a box, within which no line breaks."""
    names = [part.name for part in sympy.preorder_traversal(node) if part.is_Symbol]
    words = [name for name in names if "textit" in name_latex(name)]
    extra = sum(len(word) * (1 if word.isascii() else 8) for word in words)
    return 2 * length(node) + extra / 1.5 <= _LONGEST_BOX


def _bracketed(node: sympy.Basic) -> str:
    inner = expression_latex(node)
    if r"\frac" not in inner:
        return f"({inner})"
    return f"\\left({inner}\\right)" if _fits(node) else f"\\Bigl({inner}\\Bigr)"


def _product(node: sympy.Expr) -> str:
    coefficient, rest = node.as_coeff_Mul()
    parts = sympy.Mul.make_args(rest)
    above = [part for part in parts if not reads_as_divisor(part)]
    below = [part.base**-part.exp for part in parts if reads_as_divisor(part)]
    size = abs(coefficient)
    if size.is_Rational and 1 < size.q < 10:
        size, below = sympy.Integer(size.p), [sympy.Integer(size.q), *below]
    if size != 1 or not above:
        above.insert(0, size)
    sign = "-" * bool(coefficient < 0)
    if not below:
        return sign + _factors(above)
    if all(_fits(sympy.Tuple(*side)) for side in (above, below)):
        top, bottom = (
            expression_latex(side[0]) if len(side) == 1 else _factors(side)
            for side in (above, below)
        )
        return f"{sign}\\frac{{{top}}}{{{bottom}}}"
    divisor = _factors(below) if len(below) == 1 else f"\\bigl[{_factors(below)}\\bigr]"
    return f"{sign}{_factors(above)}\\big/{_BREAK}{divisor}"


def _factors(parts: list[sympy.Expr]) -> str:
    def position(part: sympy.Expr) -> tuple[bool, bool, str]:
        base = part.as_base_exp()[0]
        return not part.is_Number, not base.is_Symbol, str(base).swapcase()

    written = (
        _bracketed(part) if part.is_Add else expression_latex(part)
        for part in sorted(parts, key=position)
    )
    return f"\\,{_BREAK}".join(written)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> str:
    if exponent == sympy.S.Half and _fits(base):
        return f"\\sqrt{{{expression_latex(base)}}}"
    if not _fits(exponent):
        return f"\\exp\\bigl[{_bracketed(exponent)}\\log{_bracketed(base)}\\bigr]"
    plain = base.is_Symbol or (base.is_Integer and 0 < base < 10**9)
    raised = str(exponent) if exponent.is_Rational else expression_latex(exponent)
    return f"{expression_latex(base) if plain else _bracketed(base)}^{{{raised}}}"
