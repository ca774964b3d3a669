"""Counts with a large mean, and gamma variates, by rejection.

Counts follow Hörmann's (1993) transformed rejection for the binomial; the Poisson is its limit
at p = 0. Gamma variates follow Marsaglia and Tsang (2000). The tests of both are rearranged
so that no term is much larger than a standard deviation, and stay accurate at a mean of 2^53.
"""

import math

from popdsl.runtime.maths import exp, floor, log1p_ratio, minus_log, small_sin_cos, smaller, sqrt
from popdsl.runtime.random.scratch import COUNT, EXCESS, HEIGHT, LARGE, MEAN
from popdsl.runtime.random.streams import uniform_if
from popdsl.runtime.simd.block import Block
from popdsl.runtime.simd.formulas import Flag, Real, Word, formula, polynomial, where
from popdsl.runtime.simd.routines import Rounds, Variable, each_lane, if_any, routine

_ENDLESS = 1e200  # failures enough to make a binomial a Poisson
_UNDRAWN, _ACCEPTED = -1.0, 0.0  # any other height awaits its test


def draw_large(block: Block, scratch: Word, first: Word, last: Word) -> None:
    height = scratch + HEIGHT
    for lane in each_lane(first, last):
        block[height, lane] = where(block[scratch + MEAN, lane] > LARGE, _UNDRAWN, _ACCEPTED)
    with Rounds(block) as rounds:
        for lane in each_lane(first, last):
            undrawn = block[height, lane] == _UNDRAWN
            with if_any(undrawn):
                _propose(block, scratch, lane, undrawn)
        for lane in each_lane(first, last):
            doubtful = block[height, lane] > 0.0
            with if_any(doubtful):
                rarity, error = rough_rarity(block, scratch, lane)
                margin = rarity - minus_log(block[height, lane])
                rejected = Variable(doubtful & (margin > 0.0))
                with if_any(doubtful & ~(abs(margin) > error)):
                    rejected.value = doubtful & is_rejected(block, scratch, lane)
                block[height, lane] = where(rejected.value, _UNDRAWN, _ACCEPTED)
                rounds.again_if(rejected.value)


def _propose(block: Block, scratch: Word, lane: Word, wanted: Flag) -> None:
    """Draws a count and a height under the hat, and accepts them if they lie well inside."""
    mean, p = block[scratch + MEAN, lane], -block[scratch + EXCESS, lane]
    u, v = uniform_if(block, lane, wanted) - 0.5, uniform_if(block, lane, wanted)
    deviation = sqrt(mean * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - abs(u)
    steepness, narrowness = 1.0 / edge, 1.0 / b
    whole = floor(mean)
    count = whole + floor((2.0 * a * steepness + b) * u + (mean - whole + 0.5))
    height = v * (2.83 + 5.1 * narrowness) * deviation / (a * steepness * steepness + b)
    doubtful = (edge < 0.07) | (v > 0.92 - 4.2 * narrowness)
    block[scratch + COUNT, lane] = where(wanted, count, block[scratch + COUNT, lane])
    block[scratch + HEIGHT, lane] = where(wanted & doubtful, height, _ACCEPTED)


def rough_rarity(block: Block, scratch: Word, lane: Word) -> tuple[Real, Real]:
    """The log of the chance of the mode over that of the count, and a bound on its error.

    It sums the logs of the ratios of neighbouring chances, each to the second order.
    """
    mean, p = block[scratch + MEAN, lane], -block[scratch + EXCESS, lane]
    mode = floor(mean + p)
    step = block[scratch + COUNT, lane] - mode
    per_success = 1.0 / mean
    per_failure = per_success * p / (1.0 - p)
    middle, spread = 0.5 * (step + 1.0) + (mode - mean), (step * step - 1.0) * (1 / 12)
    successes = middle - 0.5 * per_success * (middle * middle + spread)
    failures = middle - 1.0 + 0.5 * per_failure * ((middle - 1.0) * (middle - 1.0) + spread)
    reach = abs(step) + 2.0
    far, farther = reach * per_failure, reach * per_success
    error = reach * (1 / 6) * (far * far * far + farther * farther * farther) + 1e-6
    rarity = step * (successes * per_success + failures * per_failure)
    return rarity, where(farther < 0.5, error, math.inf)


def _stirling_rest(k: Real) -> Real:
    """What Stirling's formula leaves of log(k!). Rough below 20, where a large mean never lands."""
    inverse = 1.0 / k
    return inverse * polynomial(inverse * inverse, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680])


def _factorial_step(start: Real, step: Real) -> Real:
    """log((start + step)!/start!) - step (log(start) - 1)."""
    end, growth = start + step, step / start
    return (end + 0.5) * growth * log1p_ratio(growth) + _stirling_rest(end) - _stirling_rest(start)


@formula
def is_rejected(block: Block, scratch: Word, lane: Word) -> Flag:
    """Whether the height exceeds the chance of the count, as a share of the chance of the mode."""
    mean, p = block[scratch + MEAN, lane], -block[scratch + EXCESS, lane]
    count, mode = block[scratch + COUNT, lane], floor(mean + p)
    step = count - mode
    mean_failures = smaller(mean / abs(p) - mean, _ENDLESS)
    failures = mean_failures + (mean - mode)
    rarity = _factorial_step(mode, step) + _factorial_step(failures, -step)
    rarity += step * minus_log(mean / mode * (failures / mean_failures))
    possible = (count > 0.0) & (failures - step > 0.5)
    return ~(possible & (rarity <= minus_log(block[scratch + HEIGHT, lane])))


def mix_wide(block: Block, scratch: Word, size: Word, first: Word, last: Word) -> None:
    """Turns each negative binomial too wide for inversion into a Poisson with a gamma mean."""
    with Rounds(block) as rounds:
        for lane in each_lane(first, last):
            mean, excess = block[scratch + MEAN, lane], block[scratch + EXCESS, lane]
            wide = (excess > 0.0) & (mean + 8.0 * excess > LARGE)
            with if_any(wide):
                shape = block[size, lane]
                cube, d, shrink, accepted = _try_gamma(block, lane, shape, wide)
                factor = shrunk(cube, shrink, shape) * d / shape
                block[scratch + MEAN, lane] = where(wide & accepted, mean * factor, mean)
                block[scratch + EXCESS, lane] = where(wide & accepted, 0.0, excess)
                rounds.again_if(wide & ~accepted)


@routine
def draw_gamma(block: Block, shape: Word, body: Word, tail: Word, first: Word, last: Word) -> None:
    """Fills two rows, such that `shrunk(body, tail, shape)` is a gamma variate of scale 1.

    They are kept apart because the variate of a tiny shape underflows, while a beta does not.
    """
    for lane in each_lane(first, last):
        block[body, lane] = _UNDRAWN
    with Rounds(block) as rounds:
        for lane in each_lane(first, last):
            wanted = block[body, lane] == _UNDRAWN
            with if_any(wanted):
                cube, d, shrink, accepted = _try_gamma(block, lane, block[shape, lane], wanted)
                block[body, lane] = where(wanted & accepted, cube * d, block[body, lane])
                block[tail, lane] = where(wanted, shrink, block[tail, lane])
                rounds.again_if(wanted & ~accepted)


def shrunk(body: Real, tail: Real, shape: Real) -> Real:
    return body * exp(-tail / shape)


def _try_gamma(
    block: Block, lane: Word, shape: Real, wanted: Flag
) -> tuple[Real, Real, Real, Flag]:
    """The two factors of a variate for shape + 1, an exponential one, and their acceptance."""
    radial, angular, height, shrink = (uniform_if(block, lane, wanted) for _ in range(4))
    # Box and Muller's normal, with the sine of a half circle's angle as 2 sin(a/2) cos(a/2).
    sine, cosine = small_sin_cos(math.pi / 2 * (angular - 0.5))
    normal = sqrt(8.0 * minus_log(radial)) * sine * cosine

    # The method needs a shape of 1 or more: draw for shape + 1, then shrink the result.
    d = shape + 2 / 3
    t = normal / (3.0 * sqrt(d))
    log_chance = 3.0 * (d * t) * (log1p_ratio(t) - 1.0 + t * (0.5 - t * (1 / 3)))
    accepted = (t > -1.0) & (-minus_log(height) <= log_chance)
    return (1.0 + t) * (1.0 + t) * (1.0 + t), d, minus_log(shrink), accepted
