"""What `noise` does to growth when rare: by Itô's rule, s N dW lowers it by s²/2."""

from collections.abc import Sequence

import numpy as np

from popdsl.analysis.attractors.rates import Rate, Rates
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.linear.slopes import Slopes


def growth_in_noise(slopes: Slopes, at_means: Sequence[float]) -> tuple[Rates, list[Caveat]]:
    """It is exact for an invader of one stage that feels nothing else which may fluctuate."""
    dynamics = slopes.rates
    moving = {size for place, size in enumerate(dynamics.sizes) if place not in slopes.empty}
    rates: Rates = {}
    caveats = []
    for place, rate in zip(slopes.absent, at_means, strict=True):
        name, spread = dynamics.sizes[place].name, dynamics.spreads.get(place)
        lowered = rate - (0 if spread is None else float(slopes.around.when_rare(spread)) ** 2 / 2)
        is_unfed = not np.delete(slopes.jacobian[place], place).any()
        formulas = [dynamics.growths[place], *([] if spread is None else [spread])]
        is_exact = is_unfed and not any(each.free_symbols & moving for each in formulas)
        rates[name] = Rate(float(lowered), 0.0) if is_exact and np.isfinite(lowered) else None
        if is_unfed and not is_exact and lowered <= 0 < rate:
            caveats.append(Caveat("noise_may_exclude", (name,), float(lowered)))
    if unknown := tuple(name for name, rate in rates.items() if rate is None):
        caveats.append(Caveat("rare_in_noise", unknown))
    return rates, caveats
