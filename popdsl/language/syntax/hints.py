"""What to write in place of the forms that the parser stops at."""

EXAMPLES = {
    "model": 'model "Logistic growth"',
    "time": "time discrete",
    "method": "method exact",
    "begin": "begin 1960",
    "until": "until 100",
    "sizes": "sizes real",
    "index": "index stage = young, old",
    "param": "param r = 0.5, K = 100",
    "let": "let crowding = N/K",
    "output": "output total = young + old",
    "species": "species N = 10 { growth = r*(1 - N/K) }",
    "variable": "variable T = 5 { change = -k*T }",
    "input": 'input rain from "weather.csv"',
    "flow": "flow S -> I = beta*S*I",
    "scenario": "scenario crowded { K = 50 }",
    "at": "at 50 { N = N/2 }",
    "every": "every 10 { N = 0.8*N }",
    "when": "when N < 1 { N = 0 }",
}
SPELLINGS = {
    "<-": "write `=`",
    ":=": "write `=`",
    "&": "write `and`",
    "|": "write `or`, or abs(x) for |x|",
    "!": "write `not`, or `!=` for unequal",
    ";": "give each statement its own line; inside braces, separate with commas",
    "%": "write 5% as 0.05, a remainder as mod(a, b), and a comment with `#`",
    "//": "a comment starts with `#`; for whole division write floor(a/b)",
    "/*": "a comment starts with `#`",
    "?": "write `if c then a else b`",
    "\\": "a line continues inside parentheses, so put the expression in ( and )",
    "√": "write sqrt(x)",
    "∞": "use a large number, such as 1e300",
}
BORROWED = (  # `‸` marks where the parser stopped
    (
        r"^\s*let\s+(\w+)‸\([\w\s,]*\)\s*=",
        "a `let` takes no arguments",
        r"write it out for each species, as in `let \1_N = N/(1 + N)`",
    ),
    (r"‸%\*%|‸@", "there is no matrix product", "write `sum(A[i, j]*N[j] for j in stage)`"),
    (
        r"(\w+)\[(?:[^][]*‸:|[^][]*,\s*‸\]|‸,)",
        "a subscript names one member",
        r"for part of an array, write `sum(\1[i] for i in stage where i > 2)`",
    ),
    (
        r"[\[,]\s*([^\W\d]\w*)‸(?!in\b)([^\W\d]\w*)\s*[],]",
        "a member with a space needs quotes",
        r'write `"\1 \2"`',
    ),
    (r"\]‸\[", "subscripts share one pair of brackets", "write `A[i, j]`"),
    (
        r"^\s*index\s+(\w+)\s*=\s*(-?\d+)\.?‸(?::|\.+)\s*(\w+)",
        "a range of numbers takes `to`",
        r"write `index \1 = \2 to \3`",
    ),
    (
        r"^\s*index\s+(\w+)\s*=.*‸(?![^\W\d]\w*\s*=)",
        "a member is a name, a whole number, or any text in quotes",
        r'write it like `index \1 = seed, "young adult", "65+"`',
    ),
    (r"\bfrom\s*‸(?:$|[^\"])", "a table's file needs quotes", 'write `from "sites.csv"`'),
    (
        r"^\s*(?!flow\b)[^(]*(?:\([^()]*\)[^(]*)*‸(?:for|where)\b",
        "only a flow, or a `sum`, `min` or `max`, takes `for` and `where`",
        "name the loop on the left, as in `K[i in site] = 50*area[i]`, and choose with `if`",
    ),
    (
        r"‸for\s+(\w+)\s+in\b",
        "one `for` takes all the loops, and stands last",
        "write `sum(A[i, j] for i in site, j in site where i != j)`",
    ),
    (
        r"\bfor\s+\w+\s+in\b[^)]*‸(?:if\b|[:(\[]|\d)",
        "a loop runs over a declared index, and `where` picks among its members",
        "write `for i in site where i != j`, after `index site = 1 to 10`",
    ),
    (r"^\s*at\s+t‸=+\s*([\w.]+)", "`at` takes the time alone", r"write `at \1 { ... }`"),
    (
        r"[{,]\s*(\w+)‸([-+*/])=",
        "an assignment takes a plain `=`",
        r"write `\1 = \1 \2 ...`",
    ),
    (r"([^\W\d]\w*)‸\.([^\W\d]\w*)", "a name cannot hold a `.`", r"write `\1_\2`"),
)
