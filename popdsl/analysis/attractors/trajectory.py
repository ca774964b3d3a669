"""A first look at the path under constant rates, which is enough for a model that plainly settles.

The work is bounded, and takes less time than a System takes to compile. So SciPy integrates the
rates as they stand, and Numba is not loaded.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.stepper import Stepper

VAST = 1e15  # times the largest start or equilibrium
_ENDLESS = 1e85  # times that
_STEEP = 1e3
_MOST_EVALUATIONS = 4000
_MOST_NODES_EVALUATED = 1_000_000
_FEWEST_EVALUATIONS = 200


class Trajectory(NamedTuple):
    times: np.ndarray  # since the beginning
    states: np.ndarray  # [time, state]
    ceiling: float
    is_logged: np.ndarray


def follow(
    dynamics: Dynamics,
    starts: Sequence[float],
    scale: float,
    arrived: Callable[[np.ndarray], bool],
    settled: Callable[[Trajectory], bool] = lambda _: False,
    effort: int = 1,
    histories: Sequence[sympy.Expr] = (),
) -> Trajectory | None:
    """The path for a fixed amount of work. None if the model is too large.

    It ends sooner if a state has `arrived`, or if the path has `settled` when its time doubles.
    A delay needs continuous time, and each state's history as a formula in t.
    """
    nodes = (node for growth in dynamics.growths for node in sympy.preorder_traversal(growth))
    count = len(list(islice(nodes, effort * _MOST_NODES_EVALUATED // _FEWEST_EVALUATIONS + 1)))
    allowed = effort * min(_MOST_EVALUATIONS, _MOST_NODES_EVALUATED // count)
    if (dynamics.delayed and not histories) or allowed < _FEWEST_EVALUATIONS:
        return None
    with np.errstate(all="ignore"):
        stepper = Stepper(dynamics, np.array(starts, dtype=float), histories)
    ceiling = VAST * ((largest := max(scale, *map(abs, starts))) or 1)
    times, sizes, next_look = [0.0], [np.array(starts, dtype=float)], 0.0

    def so_far() -> Trajectory:
        return Trajectory(np.array(times), np.array(sizes), ceiling, stepper.is_logged)

    with np.errstate(all="ignore"):
        while stepper.evaluations < allowed and not arrived(sizes[-1]) and stepper.step():
            times.append(stepper.time)
            sizes.append(stepper.sizes)
            # An outbreak may pass the ceiling and yet end.
            if abs(sizes[-1]).max() > _ENDLESS * ceiling:
                break
            if times[-1] >= next_look and len(times) > 8:
                if settled(so_far()):
                    break
                next_look = 2 * times[-1]
    # A blow-up in finite time stalls the solver before it gets as far as the ceiling.
    if stepper.stalled and len(times) > 1 and (last := abs(sizes[-1]).max()) > _STEEP * largest:
        pace = (1 - abs(sizes[-2]).max() / last) * times[-1] / (times[-1] - times[-2])
        ceiling = 10 ** np.floor(np.log10(last)) if pace > _STEEP**2 else ceiling
    return so_far()
