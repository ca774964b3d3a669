"""What replicates are worth when several share each row of a sample."""

import numpy as np


def effective_replicates(times: np.ndarray, rows: int, limits: np.ndarray) -> np.ndarray:
    """For the share of the replicates' `times` that are within each limit.

    The rows are clusters, and this is their effective sample size with the allowance for few
    degrees of freedom (Korn and Graubard 1998). It lies between the rows and the replicates.
    """
    from scipy import special

    count, order = len(times), np.argsort(times, kind="stable")
    row, sizes = order % rows, np.bincount(np.arange(len(times)) % rows)
    by_row, earlier = np.argsort(row, kind="stable"), np.empty(count)
    earlier[by_row] = np.arange(count) - (sizes.cumsum() - sizes)[row[by_row]]
    events = np.searchsorted(times[order], limits, "right")
    # Over the rows: the sums of their events squared, and of their events times their sizes.
    squares, products = (np.append(0, x.cumsum())[events] for x in (2 * earlier + 1, sizes[row]))
    share = events / count
    scatter = np.maximum(squares - 2 * share * products + share**2 * (sizes @ sizes), 1e-9)
    effective = np.minimum(share * (1 - share) * count**2 * (rows - 1) / rows / scatter, count)
    allowance = (special.ndtri(0.975) / special.stdtrit(rows - 1, 0.975)) ** 2
    return np.maximum(effective * allowance, rows)
