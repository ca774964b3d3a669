"""Which sets of species can be present together, given who always feeds whom."""

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.linear.blocks import reach


def possible_faces(dynamics: Dynamics, most: int) -> list[Face] | None:
    """The sets that hold all that they are sure to feed, largest first.

    None if there are over `most`, or if that rules out no set.
    """
    count = len(dynamics.sizes)
    feeds = np.zeros((count + 1, count + 1))  # the last column is the world outside
    for place, whole in dynamics.wholes.items():
        others = {i for i, size in enumerate(dynamics.sizes) if size in whole.free_symbols} - {
            place
        }
        for source in (*others, count):
            inflow = dynamics.inflow(place, (source,), tuple(others - {source}))
            feeds[place, source] = bool(inflow.is_positive)
    if not feeds.any():
        return None
    *followers, always = (frozenset(np.flatnonzero(fed[:-1]).tolist()) for fed in reach(feeds).T)
    sets = {always}
    for group in set(followers):
        sets |= {known | group for known in sets}
        if len(sets) > most:
            return None
    return sorted((tuple(sorted(known)) for known in sets), key=lambda face: (-len(face), face))
