"""The growth rate and structure of a large linear model, and what they depend on."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from popdsl.analysis.caveats import Caveat
from popdsl.analysis.large import jacobian as matrices
from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.spectrum import SMALLEST, leading_by_class, perron_vector
from popdsl.analysis.linear.projection import ROUNDING, TIE, Projection


def project(rates: Rates, matrix: Jacobian) -> Projection | None:
    """Of a linear model. None if a size can fall below zero, or if no growth rate is found."""
    if matrix.rough.size or not matrix.is_positive:
        return None
    model, labels = rates.model, matrix.classes[: matrix.size]
    own = leading_by_class(matrix).real[labels]
    if np.isnan(rate := float(own.max())):
        return None
    names, is_leading = np.array(model.states, object), own >= rate - TIE * abs(rate)
    members = np.flatnonzero(labels == labels[is_leading.argmax()])
    dense = matrix.dense() if matrix.size <= matrices.MOST_DENSE else None
    caveats = []
    started = matrix.fed_by(np.flatnonzero(rates.starts))
    if started.any() and not started[is_leading].any():
        caveats.append(Caveat("unreached_stages", tuple(names[members]), own[started].max()))
    if is_leading.sum() > len(members):
        return Projection(dense, rate, caveats=(*caveats, Caveat("repeated_eigenvalue")))
    transposed = matrix.transposed()
    fed, feeding = matrix.fed_by(members), transposed.fed_by(members)
    if model.discrete and (period := _period(matrix.among(members))) > 1:
        caveats.append(Caveat("imprimitive", value=period))
    if not feeding.all():
        caveats.append(Caveat("reducible", tuple(names[~feeding])))
    shares, worth = perron_vector(matrix, rate, fed), perron_vector(transposed, rate, feeding)
    if shares is None or worth is None or not worth @ shares > SMALLEST:
        return Projection(dense, rate, caveats=(*caveats, Caveat("vectors_not_found")))
    weights = worth / (worth @ shares)
    worth = np.where(worth > SMALLEST**0.9, worth, 0)
    worth /= worth[(worth > 0).argmax()]
    sensitivities = None if dense is None else np.outer(weights, shares)
    by_entry = by_parameter = None
    if rate:
        by_entry = None if dense is None else sensitivities * dense / rate + 0.0
        scaled = Rates(model, by_parameters=True).scaled_gradient(shares, weights)
        scaled[abs(scaled) <= ROUNDING * weights @ (matrix.magnitudes() @ shares)] = 0
        by_parameter = dict(zip(model.parameters, (scaled / rate + 0.0).tolist(), strict=True))
    return Projection(
        matrix=dense,
        growth_rate=rate,
        stable_distribution=dict(zip(names, shares.tolist(), strict=True)),
        reproductive_values=dict(zip(names, worth.tolist(), strict=True)),
        sensitivities=sensitivities,
        elasticities=by_entry,
        parameter_elasticities=by_parameter,
        caveats=tuple(caveats),
    )


def _period(block: Jacobian) -> int:
    """The greatest common divisor of the lengths of its loops. To reach a hub takes no step."""
    entries = block.links.tocoo()
    steps = np.where(entries.row < block.size, 1.0, 1e-9)
    graph = sparse.csr_array((steps, (entries.col, entries.row)), shape=entries.shape)
    levels = csgraph.dijkstra(graph, indices=0)
    slack = levels[entries.col] + steps - levels[entries.row]
    return int(np.gcd.reduce(slack[np.isfinite(slack)].round().astype(int)))
