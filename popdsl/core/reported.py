"""The one way in which a lower folder reaches `report/`.

Results hold facts, and `report/` holds the words. Yet `analysis.verdict` must give a sentence, and
a notebook asks an object for its own display. Such an attribute is one call of `reported`, which
imports the wording when it is first wanted. Nothing below `report/` may act on what comes back.
"""

from collections.abc import Iterable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def reported(function: str, *facts: object) -> Any:
    """What a function in `report/`, such as "words.verdict:verdict", makes of the facts."""
    return resolve_name(f"popdsl.report.{function}")(*facts)


class Displayed:
    """Gives a result its display and its pictures, which its row in `report/views.py` names."""

    def _repr_markdown_(self) -> str:
        return reported("views:markdown", self)

    def plot(
        self, kind: str | None = None, show: str | Iterable[str] | None = None, log: bool = False
    ) -> "Figure":
        """The picture that `--plot` draws, as a Matplotlib figure.

        `kind`, `show` and `log` are the options `--plot-kind`, `--show` and `--log`.
        """
        return reported("views:plot", self, kind, show, log)
