"""One cheap step that weights each link in proportion to the slow modes' flow through it.

For fixed flows f, and a multiplier y on each node's weighted degree, the weights that minimise the
loss Σ f²/w are w = f / √(yᵢ + yⱼ). The multipliers are raised at the nodes that determine λn.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_dana.comm.graph import Graph
from pyomo_dana.comm.spectrum import spectrum
from pyomo_dana.linalg.arrays import Array

PROBES = 16
_FLOOR = 0.1  # a fraction of the mean flow, so that every link stays available to faster modes


def flow_weights(graph: Graph) -> tuple[Array, float]:
    """Return new weights for a weighted graph, and the λn/λ2 of its current weights."""
    modes, ratio = _slow_modes(graph)
    flow = graph.weights * np.sqrt(stretch(graph, modes))
    flow = flow / flow.mean() + _FLOOR
    (i, j), size = graph.pairs.T, graph.size
    multiplier = np.ones(size)
    for _ in range(3):
        weights = flow / np.sqrt(multiplier[i] + multiplier[j])
        degree, square = (
            np.bincount(i, w, size) + np.bincount(j, w, size) for w in (weights, weights**2)
        )
        load = degree + 2 * square / degree  # approximates λn of the node's neighbourhood
        multiplier *= (load / load.max()) ** 2
    return flow / np.sqrt(multiplier[i] + multiplier[j]), ratio


def stretch(graph: Graph, vectors: Array) -> Array:
    """Return each link's squared difference, summed over the columns: ∂(vᵀLv)/∂w."""
    i, j = graph.pairs.T
    difference = vectors[i] - vectors[j]
    return np.einsum("ek,ek->e", difference, difference)


def damp(laplacian: sparse.csr_array, block: Array, band: tuple[float, float], terms: int) -> Array:
    """Apply a Chebyshev polynomial that is small on `band` and grows quickly outside it."""
    low, high = band
    centre = sparse.eye_array(len(block), format="csr") * (high + low) / 2
    doubled = (laplacian - centre) * (4 / (high - low))
    previous, block = block, doubled @ block / 2
    for _ in range(terms - 1):
        following = doubled @ block
        following -= previous
        previous, block = block, following
    return block


def _slow_modes(graph: Graph) -> tuple[Array, float]:
    if graph.is_small:
        values, vectors = np.linalg.eigh(graph.dense_laplacian)
        return vectors[:, 1:] / values[1:] ** 2, values[-1] / values[1]
    low, high = spectrum(laplacian := graph.laplacian)
    probes = np.random.default_rng(0).standard_normal((graph.size, PROBES))
    band, terms = (min(10 * low, high / 2), high), math.ceil(1.6 * math.sqrt(high / low))
    return damp(laplacian, probes, band, terms), high / low
