"""Leading eigenvalues of a sparse Jacobian, class by class. NaN is one that was not found."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from popdsl.analysis.large import jacobian as matrices
from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.solvers import fills_in, is_dense, solver
from popdsl.analysis.linear.stability import Modes

ERROR = 1e-12  # of an eigenvalue, as a share of the norm
SMALLEST = 1e-280  # of the entries of a vector, as a share of the largest
_MOST_BATCHED = 60  # species in a class that LAPACK solves together with others of its size
_MOST_FACTORINGS = 100
_SOLVES = 8  # for each factoring
_TOLERANCES = (1e-3, 1e-2, 1e-1)  # each is tried if the last cannot be met
_MOST_RESTARTS = 40
_MOST_REFINEMENTS = 12


def modes_of(jacobian: Jacobian) -> Modes | None:
    """All of them if the matrix is small enough, and otherwise the leading one or pair."""
    size, discrete = jacobian.size, jacobian.discrete
    if size <= matrices.MOST_DENSE:
        return Modes.of(jacobian.dense() - discrete * np.eye(size), discrete)
    values = leading_by_class(jacobian)[np.unique(jacobian.classes[:size])]
    if np.isnan(values).any():
        return None
    value = values[margins(values, discrete).argmax()]
    pair = np.unique([value, value.conjugate()])[::-1]
    return Modes(pair, np.sign(margins(pair, discrete)), discrete)


def margins(values: np.ndarray, discrete: bool) -> np.ndarray:
    return abs(values) - 1 if discrete else values.real


@lru_cache(maxsize=1)
def leading_by_class(jacobian: Jacobian) -> np.ndarray:
    """[label]. One that is within rounding of the border of stability is put on it."""
    labels, discrete = jacobian.classes, jacobian.discrete
    counts = np.bincount(labels[: jacobian.size], minlength=labels.max() + 1)
    totals = np.bincount(labels)
    order = np.argsort(labels, kind="stable")
    links, firsts = jacobian.links[order][:, order], np.cumsum(totals) - totals
    values = np.full(len(counts), 0 if discrete else -np.inf, complex)  # for a class of hubs alone
    norms = np.zeros(len(counts))
    is_batched = (counts == totals) & (counts <= _MOST_BATCHED)
    for count in np.unique(counts[is_batched]):
        chosen = np.flatnonzero(is_batched & (counts == count))
        places = (firsts[chosen, None] + np.arange(count)).ravel()
        entries = links[places][:, places].tocoo()
        own = entries.row // count == entries.col // count
        stacked = np.zeros((len(places), count))
        stacked[entries.row[own], entries.col[own] % count] = entries.data[own]
        blocks = stacked.reshape(-1, count, count)
        values[chosen] = _foremost(np.linalg.eigvals(blocks), discrete)
        norms[chosen] = abs(blocks).sum(axis=2).max(axis=1)
    for label in np.flatnonzero(~is_batched & (counts > 0)):
        span = slice(firsts[label], firsts[label] + totals[label])
        block = Jacobian(links[span, span], int(counts[label]), discrete)
        values[label], norms[label] = _leading(block), block.norm
    values = np.where(abs(values.imag) <= ERROR**0.75 * norms, values.real, values)
    is_neutral = abs(margins(values, discrete)) <= ERROR * norms
    neutral = values[is_neutral]
    values[is_neutral] = neutral / abs(neutral) if discrete else 1j * neutral.imag
    return values


def _foremost(values: np.ndarray, discrete: bool) -> np.ndarray:
    """Along the last axis. Of those with one modulus, as in a life cycle, the positive one."""
    merit = abs(values) + ERROR * values.real if discrete else values.real
    return np.take_along_axis(values, merit.argmax(axis=-1)[..., None], -1)[..., 0]


def _leading(block: Jacobian) -> complex:
    fits = block.size <= max(2 * matrices.MOST_DENSE, _MOST_BATCHED)  # LAPACK, without vectors
    if block.is_positive and not fills_in(block) and not (fits and is_dense(block.links)):
        root = _perron_root(block)
        if np.isfinite(root) or not fits:
            return root
    if fits:
        return complex(_foremost(np.linalg.eigvals(block.dense()), block.discrete))
    if fills_in(block):
        value = _arnoldi(block, ERROR / 10)[0]
        return np.nan if block.is_positive and value.imag else value
    # Arnoldi's method alone can overlook a slow mode among fast ones, so the border is tried too.
    for tolerance in _TOLERANCES:
        if np.isfinite(rough := _arnoldi(block, tolerance)[0]):
            break
    else:
        return rough
    found = [_refined(block, rough, 2 * tolerance * block.norm)]
    if abs(found[0] - block.discrete) > tolerance * block.norm or found[0].imag:
        found.append(_nearest(block, block.discrete + ERROR * block.norm)[0])
    return complex(_foremost(np.array(found), block.discrete))


def _perron_root(block: Jacobian) -> float:
    """By inverse iteration in a bracket: a small residual proves little if flows run one way.

    A shift is above the root just if the solution for a positive vector is positive. The ratios
    of the two then bound the root from above (Collatz and Wielandt).
    """
    vector, error = np.ones(block.size), ERROR * block.norm / 10
    sums = block @ vector
    lower, upper = sums.min(), sums.max()
    shift = upper + error
    for attempt in range(_MOST_FACTORINGS):
        if upper - lower <= 4 * error:
            return float(upper)
        solve, guess = solver(block, shift), -np.inf
        solved = solve(vector)
        if (solved < 0).any():
            lower = shift
        elif np.isnan(solved).any():  # singular, or beyond the range of a float
            return np.nan
        else:
            upper = min(upper, shift)
            for _ in range(_SOLVES):
                if not (np.isfinite(solved).all() and solved.min() > 0):
                    break
                upper, guess = min(upper, shift - (vector / solved).min()), shift - 1 / solved.max()
                solved = solve(vector := np.maximum(solved / solved.max(), SMALLEST**0.5))
        shift = min(guess + (upper - guess) / 10, upper - 3 * error) if guess > lower else lower
        if shift <= lower or (attempt > _SOLVES and attempt % 2):
            shift = (lower + upper) / 2
    return np.nan


def perron_vector(matrix: Jacobian, root: float, support: np.ndarray) -> np.ndarray | None:
    """The eigenvector of a simple dominant root, which sums to 1. None if it was not found."""
    vector = support / support.sum()
    if fills_in(matrix):
        vector = abs(_arnoldi(matrix, ERROR / 10)[1]) * support
    elif not np.allclose(matrix @ vector, root * vector, ERROR / 100, 0):
        solve = solver(matrix, root + ERROR * (matrix.norm or 1))
        for _ in range(_SOLVES * 10):
            last, vector = vector, abs(solve(vector)) * support
            vector /= vector.sum()
            if not (abs(vector - last) > 1e-11 * vector + SMALLEST).any():
                break
    is_found = abs(matrix @ vector - root * vector).max() <= 1e-9 * matrix.norm * vector.max()
    return vector / vector.sum() if is_found else None


def _start(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, size) - np.cos(np.arange(size))


def _ritz(operator: LinearOperator, which: str, tolerance: float) -> tuple[complex, np.ndarray]:
    start = _start(size := operator.shape[0])
    try:
        values, vectors = eigs(
            operator, 1, which=which, v0=start, ncv=30, maxiter=_MOST_RESTARTS, tol=tolerance
        )
    except ArpackError:
        return complex(np.nan), np.full(size, np.nan)
    return complex(values[0]), vectors[:, 0]


def _arnoldi(block: Jacobian, tolerance: float) -> tuple[complex, np.ndarray]:
    """The shift makes the tolerance a share of the norm."""
    by_modulus = block.discrete and not block.is_positive
    shift = 0 if by_modulus else block.norm
    value, vector = _ritz(block.operator(shift), "LM" if by_modulus else "LR", tolerance)
    return value - shift, vector


def _nearest(block: Jacobian, shift: complex) -> tuple[complex, float]:
    """The eigenvalue nearest to the shift, and its error."""
    shift = shift if shift.imag else shift.real
    solve = solver(block, shift)
    if not np.isfinite(solve(np.ones(block.size))).all():
        return shift, 0.0
    inverse = LinearOperator((block.size,) * 2, solve, dtype=type(shift))
    for tolerance in _TOLERANCES:
        if np.isfinite(found := _ritz(inverse, "LM", tolerance)[0]):
            break
    return shift - 1 / found, tolerance / abs(found)


def _refined(block: Jacobian, value: complex, reach: float) -> complex:
    """From ever closer on the unstable side, as the eigenvalues of many patches crowd together."""
    for _ in range(_MOST_REFINEMENTS):
        outward = value / abs(value) if block.discrete and value else 1
        last, (value, error) = value, _nearest(block, value + reach * outward)
        if not abs(value - last) > ERROR * block.norm:
            break
        reach = max(5 * error, min(reach, 10 * abs(value - last)))
    return value


def growth_of_each(jacobian: Jacobian) -> np.ndarray:
    """[species]: each grows as fast as the fastest class that feeds it."""
    labels, values = jacobian.classes, leading_by_class(jacobian)
    with np.errstate(divide="ignore"):
        rates = np.log(abs(values)) if jacobian.discrete else values.real.copy()
    entries = jacobian.links.tocoo()
    sources, targets = labels[entries.col], labels[entries.row]
    apart = sources != targets
    feeds = sparse.csr_array(
        (np.ones(apart.sum()), (sources[apart], targets[apart])), shape=(len(rates),) * 2
    )
    is_done = np.zeros(len(rates), bool)
    feeding = np.flatnonzero(np.diff(feeds.indptr))
    for label in feeding[np.argsort(rates[feeding])[::-1]]:
        pending = [label]
        while pending:
            if not is_done[source := pending.pop()]:
                is_done[source] = True
                fed = feeds.indices[feeds.indptr[source] : feeds.indptr[source + 1]]
                rates[fed] = np.maximum(rates[fed], rates[source])
                pending += fed.tolist()
    return rates[labels[: jacobian.size]]
