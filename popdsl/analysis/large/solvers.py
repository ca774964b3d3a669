"""Solutions of (shift I - J) x = b, by the method that suits the pattern of J."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import gmres, splu

from popdsl.analysis.large.jacobian import Jacobian

Solver = Callable[[np.ndarray], np.ndarray]

_DENSE_SHARE = 0.05
_MOST_BORDERS = 100
_WIDEST_BAND = 2500  # a lattice of a million cells is narrower; a random network is far wider
_LINKS_IN_A_TREE = 2.2  # for each species, with a few to spare. A tree has no fill


def solver(jacobian: Jacobian, shift: complex) -> Solver:
    """Where the matrix is singular, its results are not finite."""
    size, hubs = jacobian.size, len(jacobian.hubs)
    if fills_in(jacobian):
        operator = -jacobian.operator(-shift.real)
        return lambda b: gmres(operator, b, rtol=1e-8, restart=40, maxiter=10)[0]
    diagonal = sparse.diags_array(np.append(np.full(size, shift), np.ones(hubs)))
    # Without pivoting, a positive system keeps the sign and the digits of its smallest entries.
    threshold = 0 if jacobian.is_positive else 0.01
    try:
        solve = _factored(sparse.csr_array(diagonal - jacobian.links), threshold)
    except RuntimeError:
        return lambda b: np.full(size, np.nan)
    return lambda b: solve(np.append(b, np.zeros(hubs)))[:size]


@lru_cache(maxsize=1)
def fills_in(jacobian: Jacobian) -> bool:
    """Whether sparse factors would be far larger than the matrix, so that iteration must serve."""
    links = jacobian.links
    if links.shape[0] <= _WIDEST_BAND or is_dense(links):
        return False
    inner = np.flatnonzero(~_is_crowded(links))
    pattern = abs(links[inner][:, inner])
    pattern = sparse.csr_array(pattern + pattern.T)
    if pattern.nnz - np.count_nonzero(pattern.diagonal()) <= _LINKS_IN_A_TREE * len(inner):
        return False
    ranks = np.argsort(csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    entries = pattern.tocoo()
    return bool(abs(ranks[entries.row] - ranks[entries.col]).max() > _WIDEST_BAND)


def is_dense(matrix: sparse.csr_array) -> bool:
    return matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2


def _is_crowded(matrix: sparse.csr_array) -> np.ndarray:
    size = matrix.shape[0]
    return np.diff(matrix.indptr) + np.bincount(matrix.indices, minlength=size) > 10 * size**0.5


def _factored(matrix: sparse.csr_array, threshold: float) -> Solver:
    """Crowded rows and columns would make sparse factors slow, so they are a border, done last."""
    if is_dense(matrix):
        return _dense(matrix.toarray())
    is_crowded = _is_crowded(matrix)
    inner, border = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded)
    if len(border) > _MOST_BORDERS:
        return splu(matrix.tocsc(), diag_pivot_thresh=threshold).solve
    top, bottom = matrix[inner], matrix[border]
    solve = splu(
        top[:, inner].tocsc(), "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True}
    ).solve
    if not border.size:
        return solve
    responses, below = solve(top[:, border].toarray()), bottom[:, inner]
    corner = _dense(bottom[:, border].toarray() - below @ responses)

    def bordered(b: np.ndarray) -> np.ndarray:
        x, within = np.zeros(len(b), matrix.dtype), solve(b[inner])
        x[border] = corner(b[border] - below @ within)
        x[inner] = within - responses @ x[border]
        return x

    return bordered


def _dense(matrix: np.ndarray) -> Solver:
    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
        factors = linalg.lu_factor(matrix, check_finite=False)
    return partial(linalg.lu_solve, factors, check_finite=False)
