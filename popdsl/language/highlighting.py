"""The Pygments lexer for .pop files. grammar/pop.tmLanguage.json does the same for editors."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, include
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

_STATEMENTS = (
    "model|time|method|begin|until|sizes|index|param|let|output|input|species|variable|flow|scenario"
    "|observe|prior|at|every|when"
)
_SETTINGS = "discrete|continuous|deterministic|normal|exact|leap|real|individuals"
_FIELDS = "growth|multiplier|birth|death|variance|next|change|noise|history"
# Beside an operator, each of these is an ordinary name.
_JOINING = (
    r"(?<![-+*/^=<>,(\[])(?<![-+*/^=<>,(\[] )(?:for|in|where|to|from|column|linear)\b"
    r"(?![ \t]*(?:[+*/^=<>,)\[\]}]|-[ >]))"
)
_STRING = r"""(?:"[^"\n]*"|[“„][^"”“\n]*["”“]|['‘][^'’\n]*['’])"""
_NAME = r"[^\W\d¹²³⁰-⁹](?:[^\W¹²³⁰-⁹]|[\u0300-\u036f\u0900-\u0e4e\u3099\u309a])*"


class PopLexer(RegexLexer):
    """As in the grammar, a statement's keyword is an ordinary name anywhere but at its start."""

    name = "popdsl"
    aliases: ClassVar[list[str]] = ["pop", "popdsl"]
    filenames: ClassVar[list[str]] = ["*.pop"]
    mimetypes: ClassVar[list[str]] = ["text/x-popdsl"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (
                rf"^([ \t]*)(time|method|sizes)([ \t]+)({_SETTINGS})\b",
                bygroups(Text, Keyword, Text, Keyword.Constant),
            ),
            (rf"^([ \t]*)({_STATEMENTS})\b", bygroups(Text, Keyword)),
            (r'"(?:\\.|[^"\\\n])*"(?=\s*?[#\n])|["“„\'‘].*?["”“\'’](?=\s*?[#\n])', String),
            (r"\{", Punctuation, "block"),
            include("expression"),
        ],
        "block": [
            (r"\}", Punctuation, "#pop"),
            (rf"(?:{_FIELDS})(?=[ \t]*=(?!=))", Name.Attribute),
            include("expression"),
        ],
        "parentheses": [(r"\)", Punctuation, "#pop"), include("expression")],
        "brackets": [(r"\]", Punctuation, "#pop"), include("expression")],
        "expression": [
            (r"#.*", Comment.Single),
            (r"\n|(?:[^\S\n]|[\u200b\u2060\ufeff])+", Text),
            (r"(?:if|then|else|and|or|not)\b", Operator.Word),
            (_JOINING, Keyword),
            (_STRING, String),
            (r"(?:t|pi)\b", Name.Builtin),
            (rf"{_NAME}(?=[ \t]*\()", Name.Function),
            (_NAME, Name),
            (r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?|[⁺⁻]?[⁰¹²³⁴-⁹]+", Number),
            (r"[-+−–‐‑*×∗/÷∕⁄·⋅^ˆ<>=!≤≥≠⩽⩾→⟶]+", Operator),
            (r"\(", Punctuation, "parentheses"),
            (r"\[", Punctuation, "brackets"),
            (r"[,:]", Punctuation),
        ],
    }
