"""Algebra that the points of a sweep share: most sets of species feel only some of the values."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from popdsl.model.budget import Budget

_MOST_ENTRIES = 5000

Key = tuple[str, *tuple[Hashable, ...]]
Result = TypeVar("Result")


class Cache:
    """The results of recent work, which must not be altered.

    A key is a word for the kind of work, then all that fixes its result.
    """

    def __init__(self) -> None:
        self._known: dict[Key, Any] = {}

    def lookup(self, key: Key, work: Callable[[], Result]) -> Result:
        (result,) = self._known[key] = self._known.pop(key, None) or (work(),)
        if len(self._known) > _MOST_ENTRIES:
            del self._known[next(iter(self._known))]
        return result

    def attempt(self, key: Key, work: Callable[[], Any], budget: Budget, most: int) -> Any:
        """As `budget.attempt`. Cached work is charged again, so no point gains from another."""
        if (left := budget.left) <= most:
            return budget.attempt(work, most)
        result, cost = self.lookup(key, lambda: (budget.attempt(work, most), left - budget.left))
        budget.left = left - cost
        return result
