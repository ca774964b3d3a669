"""The errors that users see. Each has a code, listed in docs/errors.md, and a cure."""

import errno
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

_LONGEST_QUOTE = 96
# How a limit on the address space shows itself, as a library loads or a thread starts.
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "cannot allocate memory", "can't start new thread")


@dataclass(frozen=True)
class Origin:
    """A place in a user's file. Lines and columns count from 1; `text` is the whole line."""

    file: str
    line: int
    column: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The line, shortened around the column if it is long, with a caret beneath."""
        first = 0
        if len(self.text) > _LONGEST_QUOTE:
            first = max(0, self.column - _LONGEST_QUOTE // 2)
        shown = self.text[first : first + _LONGEST_QUOTE]
        shown = "".join(letter if letter.isprintable() else " " for letter in shown)
        return f"    {shown}\n    {' ' * (self.column - 1 - first)}^"


@dataclass(frozen=True)
class Diagnostic:
    """One error (a code that starts with E) or warning (W)."""

    code: str
    message: str
    hint: str
    origin: Origin | None = None

    def __str__(self) -> str:
        severity = "warning" if self.code.startswith("W") else "error"
        headline = f"{severity} {self.code}: {self.message}"
        if self.origin:
            headline = f"{self.origin}: {headline}\n{self.origin.excerpt()}"
        return f"{headline}\n  hint: {self.hint}"


class PopdslError(Exception):
    """Base of every error that popdsl raises on purpose."""

    exit_status = 1

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class InputError(PopdslError, ValueError):
    """A mistake in a spec, a data file or the options."""

    exit_status = 2


class RunError(PopdslError):
    """A run that could not finish."""


class PopdslWarning(UserWarning):
    """Carries a Diagnostic, which the command prints as it stands."""


def warn(diagnostic: Diagnostic) -> None:
    warnings.warn(str(diagnostic), PopdslWarning, stacklevel=2)


def refusal(code: str, message: str, hint: str, origin: Origin | None = None) -> InputError:
    """An InputError with a single diagnostic."""
    return InputError(Diagnostic(code, message, hint, origin))


def memory_failure(error: BaseException) -> RunError | None:
    """What to tell the user if the error, or one behind it, came from a lack of memory."""
    cause: BaseException | None = error
    while cause and not (
        isinstance(cause, MemoryError)
        or getattr(cause, "errno", None) == errno.ENOMEM
        or any(sign in str(cause).lower() for sign in _SIGNS_OF_NO_MEMORY)
    ):
        cause = cause.__cause__ or cause.__context__
    if cause is None:
        return None
    traceback.clear_frames(error.__traceback__)  # frees what filled the memory
    detail = str(cause).strip().partition("\n")[0]
    message = "the system has no more memory for popdsl" + (f" ({detail})" if detail else "")
    hint = "ask for fewer outputs, points or threads, or raise the job's limit or `ulimit -v`"
    return RunError(Diagnostic("E450", message, hint))


def suggest(name: str, known: Iterable[str]) -> str:
    """A hint that names the likeliest of `known`, or lists the first few."""
    names = list(known)
    close = [other for other in names if other.lower() == name.lower()]
    if close := close or get_close_matches(name, names, n=1):
        return f"did you mean `{close[0]}`?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
