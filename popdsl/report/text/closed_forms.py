"""Closed forms as text: for the JSON, and for the terminal."""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from popdsl.analysis.closed_forms import ClosedForm, StabilityCondition
from popdsl.report.text.layout import WIDTH, number, paragraph
from popdsl.report.text.notation import spec_text


class Line(NamedTuple):
    """`left relation right`, and a remark in words."""

    left: sympy.Expr
    right: sympy.Expr
    remark: str = ""
    relation: str = "="


def formula_text(formula: sympy.Expr) -> str:
    """In the parameters, as popdsl and Python both read it."""
    return spec_text(formula).replace("^", "**")


def state_text(state: dict[str, sympy.Expr] | None) -> dict[str, str] | None:
    if state is None:
        return None
    return {name: formula_text(size) for name, size in state.items()}


def forms_lines(form: ClosedForm | None, full: bool) -> list[str]:
    """The state; and if `full`, all that follows from it."""
    if form is None:
        return []
    lines = []
    for heading, rows in sections(form, full):
        lines += paragraph(heading, 2)
        for row in rows:
            left, right = (_written(side, form) for side in (row.left, row.right))
            text = f"{left} {row.relation} {right}" + f"   ({row.remark})" * bool(row.remark)
            lines += textwrap.wrap(
                text,
                WIDTH,
                initial_indent=" " * 4,
                subsequent_indent=" " * 8,
                break_on_hyphens=False,
            )
    return lines + [line for note in form.notes if full for line in paragraph(note, 2)]


def sections(form: ClosedForm, full: bool) -> list[tuple[str, list[Line]]]:
    """The equations to show, under their headings, in any format."""
    found = [*_state(form, full), *(_linearisation(form) if full else ())]
    return [(heading, rows) for heading, rows in found if rows]


def unknowns(form: ClosedForm) -> list[sympy.Symbol]:
    """The symbols by whose powers an equation is ordered."""
    return [*filter(None, [form.eigenvalue]), *form.variances.values()]


def _state(form: ClosedForm, full: bool) -> Iterator[tuple[str, list[Line]]]:
    rows = []
    known: dict[sympy.Symbol, sympy.Expr] = {}
    for name, size in sorted((form.state or {}).items(), key=lambda item: len(str(item[1]))):
        level = form.levels[name]
        if size not in (0, level):
            rows.append(Line(level, _through(size, known), name))
            if size.has(sympy.Add) and sympy.count_ops(size) > 12:
                known[level] = size
    if not any(row.right.has(*known) for row in rows if known):
        rows.sort(key=lambda row: list(form.levels.values()).index(row.left))
    if rows:
        rows += [Line(name, total, "conserved") for name, total in form.totals.items()]
    yield "Closed form of the state:", rows
    if (polynomial := form.defining_polynomial) is not None and (full or not form.is_explicit):
        numeric = form.numeric_defining_polynomial
        both = [polynomial] + [numeric] * (full and not _is_in_numbers(polynomial, form))
        yield f"{polynomial.gen} is a root of:", [Line(p, sympy.S.Zero) for p in both]


def _through(size: sympy.Expr, known: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """As a multiple of a long size that is already shown, if it is one."""
    options = [size, *(level * (size / other) for level, other in known.items())]
    best = min(options, key=sympy.count_ops)
    return best if 3 * sympy.count_ops(best) < sympy.count_ops(size) else size


def _linearisation(form: ClosedForm) -> Iterator[tuple[str, list[Line]]]:
    if form.jacobian is None:
        return
    zero, names = sympy.S.Zero, list(form.levels)
    stem = next((name.name.rstrip("0123456789") for name in form.abbreviations), "J")
    entries = sorted(form.jacobian.todok().items())
    used = [
        f"{at} is the size of {name}" for name, at in form.levels.items() if form.jacobian.has(at)
    ]
    yield (
        f"Jacobian ({', '.join([*used, 'entries not shown are 0'])}):",
        [Line(sympy.Symbol(f"{stem}{i + 1}{j + 1}"), entry) for (i, j), entry in entries],
    )
    if (polynomial := form.characteristic_polynomial) is not None:
        if _is_in_numbers(polynomial, form):
            yield "Characteristic equation:", [Line(polynomial, zero)]
        else:
            both = (polynomial, form.numeric_characteristic_polynomial)
            yield "Characteristic equation, then in numbers:", [Line(p, zero) for p in both]
    yield (
        "Its coefficients, for the species present:",
        [Line(*c) for c in form.coefficients.items()],
    )
    # A plain number says nothing of what stability depends on, unless it is the one that fails.
    conditions = list(dict.fromkeys(form.stability_conditions or ()))
    general = any(c.expression.free_symbols for c in conditions)
    conditions = [c for c in conditions if general and (c.expression.free_symbols or not c.holds)]
    yield (
        "Stable if all of these hold:",
        [Line(c.expression, zero, _says(c), ">") for c in conditions],
    )
    repeats = all(_is_in_numbers(equation, form) for equation in form.variance_equations or ())
    for heading, equations in (
        ("Variance equations of the δ-method:", form.variance_equations),
        ("The same in numbers:", () if repeats else form.numeric_variance_equations),
    ):
        yield heading, [Line(equation.lhs, equation.rhs) for equation in equations or ()]
    if form.covariance is not None:
        rows = []
        for (one, other), name in form.variances.items():
            meaning = f"variance of {one}" if one == other else f"covariance of {one} and {other}"
            rows.append(Line(name, form.covariance[names.index(one), names.index(other)], meaning))
        yield "Their solution:", rows


def _is_in_numbers(expression: sympy.Basic, form: ClosedForm) -> bool:
    """Whether its coefficients are all rational, so that there are no numbers to put in."""
    letters = unknowns(form)
    if isinstance(expression, sympy.Poly):
        expression, letters = expression.as_expr(), [expression.gen]
    return all(
        node in letters
        or node.is_Rational
        or node.is_Add
        or node.is_Mul
        or node.is_Relational
        or (node.is_Pow and node.exp.is_Integer)
        for node in sympy.preorder_traversal(expression)
    )


def _says(condition: StabilityCondition) -> str:
    if condition.value == 0:
        return "on the boundary"
    return f"{'holds' if condition.holds else 'fails'}: {number(condition.value)}"


def ordered_terms(expression: sympy.Basic, form: ClosedForm) -> list[sympy.Expr]:
    """The terms of a sum, by falling powers of its unknown; otherwise the whole of it."""
    if isinstance(expression, sympy.Poly):
        return [term * expression.gen**power for (power,), term in expression.terms()]
    letters = unknowns(form)
    if not (expression.is_Add and letters and expression.has(*letters)):
        return [expression]

    def powers(term: sympy.Expr) -> list[int]:
        return [-term.as_powers_dict().get(letter, 0) for letter in letters]

    constant, varying = expression.as_independent(*letters, as_Add=True)
    return [*sorted(sympy.Add.make_args(varying), key=powers), *filter(None, [constant])]


def joined(terms: list[str]) -> str:
    tail = (f" - {term[1:].lstrip()}" if term[0] == "-" else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(tail)


def _written(expression: sympy.Basic, form: ClosedForm) -> str:
    if expression.is_Mul and form.eigenvalue and expression.has(form.eigenvalue):
        parts = ((part.is_Add, _written(part, form)) for part in expression.args)
        if not expression.args[0].is_Number:
            return "*".join(f"({text})" if is_sum else text for is_sum, text in parts)
    names = {letter.name for letter in (*unknowns(form), *form.levels.values())}
    return joined([spec_text(term, names) for term in ordered_terms(expression, form)])
