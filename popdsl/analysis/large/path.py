"""The path of a large model from its initial values, for a bounded amount of work."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.integrate import RK45

from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.solvers import solver

_MOST_EVALUATIONS = 10_000
_FEWEST_EVALUATIONS = 800
_TERMS_IN_ALL = 1e9
_OVERHEAD = 50_000  # what an evaluation costs beyond its terms, in terms
_FACTORING = 25  # evaluations that one counts for
_STEPS_BETWEEN_TESTS = 50  # for stiffness
_LONGEST_TIME = 1e12
_EXPLICIT_ERROR, _IMPLICIT_ERROR = 1e-6, 1e-3
_NEGLIGIBLE = 1e-12  # as a share of the smallest initial size
_GAMMA = 1 + 0.5**0.5

Point = tuple[float, np.ndarray]


def path(rates: Rates, terms: int) -> Iterator[Point]:
    """The time and the sizes after each step."""
    allowed = int(
        np.clip(_TERMS_IN_ALL / (terms + _OVERHEAD), _FEWEST_EVALUATIONS, _MOST_EVALUATIONS)
    )
    state = rates.starts
    if rates.discrete:
        is_real = not (rates.model.events or rates.depends_on_time)  # or else no run goes this way
        for step in range(allowed):
            yield step + 1.0, (state := np.maximum(rates(state, is_real), 0))
        return
    floor = _NEGLIGIBLE * state[state > 0].min(initial=1)

    def change(_time: float, sizes: np.ndarray) -> np.ndarray:
        return rates(np.maximum(sizes, 0))

    stepper = RK45(change, 0, state, _LONGEST_TIME, rtol=_EXPLICIT_ERROR, atol=floor)
    for step in count(1):
        stepper.step()
        yield stepper.t, (state := np.maximum(stepper.y, 0))
        if stepper.status != "running" or (left := allowed - stepper.nfev) <= 0:
            return
        if not step % _STEPS_BETWEEN_TESTS:
            fastest = abs(rates.jacobian(state).links.diagonal()).max()
            if stepper.step_size * fastest > 1:  # so stability limits the step, and not accuracy
                break
    yield from _implicit(rates, (stepper.t, state), stepper.step_size, floor, left)


def _implicit(rates: Rates, start: Point, step: float, floor: float, left: int) -> Iterator[Point]:
    """For what is slow beside the fastest rates: the Rosenbrock method ROS2 (Verwer et al. 1999).

    Its order holds with any matrix, so one factoring serves until the step changes.
    """
    (time, state), solve = start, None
    while left > 0 and time < _LONGEST_TIME:
        if solve is None:
            solve, left = solver(rates.jacobian(state), 1 / (_GAMMA * step)), left - _FACTORING
        first = solve(rates(state)) / _GAMMA
        second = solve(rates(np.maximum(state + first, 0)) - 2 * first / step) / _GAMMA
        moved, left = np.maximum(state + 1.5 * first + 0.5 * second, 0), left - 2
        units = np.maximum(state, moved) + 1e-6 * state.max() + floor
        # A long step would damp a small departure from a threshold, so that is followed closely.
        movement = abs((moved - state) / units).max()
        allowed = np.clip(movement / 4, _EXPLICIT_ERROR / 10, _IMPLICIT_ERROR)
        error = abs((first + second) / 2 / units).max() / allowed
        if error <= 1:
            yield (time := time + step), (state := moved)
        if not 0.04 < error <= 1:
            step, solve = step * (4 if error <= 1 else 0.25), None
