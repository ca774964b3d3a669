"""Long products of Jacobians, taken apart by QR so that their smallest directions survive.

Benettin et al. (1980) for Lyapunov exponents, and the periodic Schur form for Floquet multipliers.
"""

from typing import NamedTuple

import numpy as np

from popdsl.analysis.linear.blocks import classes

BATCHES = 32
_SWEEPS = 8
_COUPLED = 1e-9
_FAINTEST = 1e-8  # that one factor resolves, beside its largest stretch or 1


class Rates(NamedTuple):
    """Logarithms of growth over one factor. -inf where that is too small to resolve."""

    values: np.ndarray
    errors: np.ndarray


def faintness(factors: np.ndarray) -> float:
    """The least that any factor stretches a direction, beside the most or 1."""
    if not factors.size:
        return 1.0
    stretches = np.linalg.svd(factors, compute_uv=False)
    return float((stretches[:, -1] / np.maximum(stretches[:, 0], 1)).min())


def _first_frame(size: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]


def log_eigenvalues(factors: np.ndarray, is_exact: bool) -> np.ndarray:
    """Of the product of [factor, row, column], in which the first acts first. Largest first."""
    if not (size := factors.shape[1]):
        return np.zeros(0, complex)
    frame, triangles = _first_frame(size), np.empty_like(factors)
    for _ in range(_SWEEPS if size > 1 else 1):
        first = frame
        for place, factor in enumerate(factors):
            frame, triangles[place] = np.linalg.qr(factor @ frame)
    turn = first.T @ frame  # block diagonal, with a block for each cluster of like moduli
    cuts = [cut for cut in range(1, size) if abs(turn[cut:, :cut]).max() < _COUPLED]
    floors = _FAINTEST * np.maximum(abs(triangles).max(axis=(1, 2)), 1) * (not is_exact)
    logs = []
    for block in map(slice, [0, *cuts], [*cuts, size]):
        product, scale = np.eye(block.stop - block.start), 0.0
        for triangle, floor in zip(triangles[:, block, block], floors, strict=True):
            product = triangle @ product
            if abs(triangle).max() <= floor or not (largest := abs(product).max()):
                scale = -np.inf
                break
            product, scale = product / largest, scale + np.log(largest)
        with np.errstate(divide="ignore"):
            logs += list(np.log(np.linalg.eigvals(turn[block, block] @ product) + 0j) + scale)
    return ordered(np.array(logs))


def ordered(logs: np.ndarray) -> np.ndarray:
    return logs[np.lexsort((-logs.imag, -logs.real.round(12)))]


def exponents(factors: np.ndarray, is_exact: bool) -> Rates:
    """With standard errors from batch means. Each batch turns its frame on the one before."""
    size, length = factors.shape[1], len(factors) // (BATCHES + 1)
    frames = np.tile(_first_frame(size), (BATCHES, 1, 1))
    firsts = length * np.arange(1, BATCHES + 1)
    stretches = np.empty((length, BATCHES, size))
    if size == 1:
        stretches = abs(factors[firsts + np.arange(length)[:, None], 0])
    for step in range(-(length // 4), length) if size > 1 else ():
        frames, triangles = np.linalg.qr(factors[firsts + step] @ frames)
        stretches[max(step, 0)] = abs(triangles.diagonal(axis1=1, axis2=2))
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.log(stretches).mean(axis=0)
        values, errors = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    if not is_exact:
        floors = _FAINTEST * np.maximum(stretches[:, :, :1], 1)
        values[(stretches < floors).mean(axis=(0, 1)) > 0.01] = -np.inf
    order = np.argsort(-values)
    return Rates(values[order], np.nan_to_num(errors[order]))


def rare_classes(factors: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Which absent species feed which, and the sets that all feed one another."""
    links = (factors != 0).any(axis=0)
    return links, classes(links) if len(links) else []
