"""How large a spec may be. docs/limits.md lists these limits."""

from popdsl.core.diagnostics import InputError, Origin, refusal

SPEC_BYTES = 5_000_000
BRACKETS = 200
NUMBER_LENGTH = 400
# A comparison that holds n two-way choices has 2^n cases.
CASES = 64
FLOW_COUNT = 1_000_000
ERRORS_SHOWN = 100
MEMBERS = 1_000_000  # of an index
COLUMNS = 2_000_000  # species and outputs, counted by their elements
TABLE_BYTES = 100_000_000

# These count an expression with the `let`s, or the derived parameters, that it uses written out.
# SymPy recurses about ten calls deep for each level, and Python allows a thousand.
LEVELS = 64
CHAIN = 1000
TERMS = 250_000
# Lower, because exact arithmetic on a parameter's value grows with the square of this.
PARAMETER_TERMS = 10_000


def too_large(file: str) -> InputError:
    message = f"the spec is larger than the limit of {SPEC_BYTES // 10**6} MB"
    hint = "check that this is the .pop file, and not data or results"
    return refusal("E120", message, hint, Origin(file, 1, 1, ""))
