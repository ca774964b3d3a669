"""Options as a user could paste them into a shell."""

import re
import shlex


def shell_word(text: str) -> str:
    """Quoted only if it must be, as `N[adult]` must and `λ=2` need not."""
    return text if re.fullmatch(r"[\w@%+=:,./-]+", text) else shlex.quote(text)
