"""Which equilibrium at one value of a parameter is which at the next."""

from collections.abc import Iterator, Sequence

import numpy as np

from popdsl.analysis.results import Analysis, Equilibrium, resident_modes

_OTHER_SIDE_OF_FOLD = 1e4  # more than any distance between logarithms


def distance(one: Equilibrium, other: Equilibrium) -> float:
    """The largest log ratio of sizes, for two states with the same species present.

    For variables, arcsinh takes the place of the logarithm.
    """
    gaps = [np.log(one.state[s] / other.state[s]) for s in one.present]
    gaps += [np.arcsinh(one.state[x]) - np.arcsinh(other.state[x]) for x in one.variables]
    return max(map(abs, gaps), default=0.0)


def matches(before: Analysis, after: Analysis) -> dict[int, int]:
    """For each equilibrium of `after` that continues one of `before`, the place of that one."""
    earlier = _by_species(before)
    matched: dict[int, int] = {}
    for key, places in _by_species(after).items():
        pairs = [(old, new) for old in earlier.get(key, ()) for new in places]
        costs = {(i, j): _cost(before.equilibria[i], after.equilibria[j]) for i, j in pairs}
        if len(pairs) > 1:
            from scipy.optimize import linear_sum_assignment

            chosen = linear_sum_assignment(np.reshape(list(costs.values()), (-1, len(places))))
            pairs = [(earlier[key][i], places[j]) for i, j in zip(*chosen, strict=True)]
        matched |= {new: old for old, new in pairs}
    return matched


def numbered(line: Sequence[Analysis], numbers: Iterator[int]) -> list[list[int]]:
    """A number for each equilibrium of each analysis, kept for as long as its branch lasts."""
    labels: list[list[int]] = []
    for place, analysis in enumerate(line):
        old = matches(line[place - 1], analysis) if place else {}
        ranks = range(len(analysis.equilibria))
        labels.append([labels[-1][old[i]] if i in old else next(numbers) for i in ranks])
    return labels


def _by_species(analysis: Analysis) -> dict[object, list[int]]:
    groups: dict[object, list[int]] = {}
    for place, equilibrium in enumerate(analysis.equilibria):
        groups.setdefault((equilibrium.present, equilibrium.continuum), []).append(place)
    return groups


def _cost(one: Equilibrium, other: Equilibrium) -> float:
    return distance(one, other) ** 2 + _OTHER_SIDE_OF_FOLD * (_side(one) != _side(other))


def _side(equilibrium: Equilibrium) -> int:
    """The sign of the determinant, which changes at a fold and not along a branch."""
    modes = resident_modes(equilibrium)
    return modes.rising % 2 if modes else 0
