"""The one way in which a lower folder reaches `report/`.

Results hold facts, and `report/` holds the words. Yet `analysis.verdict` must give a sentence, and
a notebook asks an object for its own display. Such an attribute is one call of `reported`, which
imports the wording when it is first wanted. Nothing below `report/` may act on what comes back.
"""

from pkgutil import resolve_name
from typing import Any


def reported(function: str, facts: object) -> Any:
    """What a function in `report/`, such as "words.verdict:verdict", makes of the facts."""
    return resolve_name(f"popdsl.report.{function}")(facts)
