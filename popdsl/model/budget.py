"""A bound on symbolic work, so that no algebra hangs."""

import sys
import traceback
from collections.abc import Callable
from inspect import CO_GENERATOR
from types import FrameType
from typing import Any

from sympy import Rational
from sympy.external.pythonmpq import PythonMPQ
from sympy.polys.rings import PolyElement

_LARGE_BITS = 2048  # from here on, arithmetic on two integers takes longer than a call
_TERMS_LIKE_ONE = 4  # a polynomial's terms are multiplied, which is quicker than a gcd
_CALLS_BETWEEN_LOOKS = 11
_MOST_CALLS_OVERDUE = 1000  # while waiting for a place from which the signal gets out


class _Spent(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""

    def __init__(self, when_dropped: Callable[[], None]) -> None:
        self._when_dropped = when_dropped

    def __del__(self) -> None:
        self._when_dropped()


class Budget:
    """An allowance of symbolic work, counted in Python calls.

    Unlike a timer, the count does not depend on the machine's speed or load, and it works in any
    thread on any system. A call on enormous integers or polynomials counts as many.
    """

    def __init__(self, calls: int) -> None:
        self.left = calls

    def attempt(self, work: Callable[[], Any], most: int | None = None) -> Any:
        """The result of `work`, or None if it fails or needs more than is left, or than `most`."""
        floor = max(0, self.left - most) if most else 0
        next_look, overdue, is_working = self.left, 0, True

        def count(frame: FrameType, _event: str, _argument: Any) -> None:
            nonlocal next_look, overdue
            self.left = max(self.left, floor) - 1
            if self.left < next_look or frame.f_code.co_name == "_eval_power":
                extra = _surcharge(frame)
                self.left = max(self.left - extra, floor - 1)
                next_look = self.left - (0 if extra else _CALLS_BETWEEN_LOOKS)
            if self.left < floor:
                overdue += 1
                if overdue > _MOST_CALLS_OVERDUE or not _may_be_finalising(frame):
                    raise _Spent(count_again)

        def count_again() -> None:
            """Python stops tracing at the signal, so work that swallowed it would run unbounded."""
            if is_working:
                sys.settrace(count)

        if self.left <= 0:
            return None
        debugger = sys.gettrace()
        try:
            sys.settrace(count)
            result = work()
            return None if overdue else result
        except (_Spent, Exception):  # SymPy gives up with errors of every kind
            is_working = False
            return None
        finally:
            is_working = False
            sys.settrace(debugger)


def _may_be_finalising(frame: FrameType) -> bool:
    """Python prints and drops what is raised as it closes a generator or deletes an object."""
    return (
        bool(frame.f_code.co_flags & CO_GENERATOR)
        or sys.exc_info()[0] is GeneratorExit
        or "weakref" in frame.f_globals.get("__name__", "")
        or any(outer.f_code.co_name == "__del__" for outer, _ in traceback.walk_stack(frame))
    )


def _surcharge(frame: FrameType) -> int:
    """What a call costs beyond the usual. Division and gcd take a time that is quadratic."""
    arguments = list(frame.f_locals.values())
    bits = max(map(_bits, arguments), default=0)
    if frame.f_code.co_name == "_eval_power" and len(arguments) > 1 and _bits(arguments[0]) > 1:
        # SymPy is about to raise a number to a power, in one step that nothing can interrupt.
        numerator, denominator = _fraction(arguments[1])
        bits = max(bits, _bits(arguments[0]) * (abs(numerator) // denominator))
    return (bits // _LARGE_BITS) ** 2


def _bits(value: Any, depth: int = 3) -> int:
    """The size of a number, or that of a polynomial going by a few of its coefficients."""
    if type(value) is int:
        return value.bit_length()
    if isinstance(value, list | dict) and depth and value:
        if isinstance(value, list):
            some = [value[0], value[len(value) // 2], value[-1]]
        else:
            some = [next(iter(value.values())), next(reversed(value.values()))]
        terms = len(value) if isinstance(value, list | PolyElement) else 1
        return max(_bits(each, depth - 1) for each in some) * (terms // _TERMS_LIKE_ONE + 1)
    numerator, denominator = _fraction(value)
    return max(abs(numerator), denominator - 1).bit_length()


def _fraction(value: Any) -> tuple[int, int]:
    """The numerator and denominator of SymPy's kinds of rational number; otherwise 0 and 1."""
    if isinstance(value, Rational):
        return getattr(value, "p", 0), getattr(value, "q", 1)
    if isinstance(value, PythonMPQ):
        return getattr(value, "numerator", 0), getattr(value, "denominator", 1)
    return 0, 1
