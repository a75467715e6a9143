"""Weights in one cheap step: each link in proportion to what the slow modes send through it.

For fixed flows f, the weights that lose least, Σ f²/w, under a price y on each node's load are
w = f / √(yᵢ + yⱼ). The prices rise at the nodes that set λn.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_dana.comm.graph import Graph
from pyomo_dana.comm.spectrum import spectrum
from pyomo_dana.linalg.arrays import Array

PROBES = 16
_FLOOR = 0.1  # of the mean flow, so that the faster modes keep every link


def flow_weights(graph: Graph) -> tuple[Array, float]:
    """Better weights for a weighted graph, and the λn/λ2 that they have to beat."""
    modes, ratio = _slow_modes(graph)
    flow = graph.weights * np.sqrt(stretch(graph, modes))
    flow = flow / flow.mean() + _FLOOR
    (i, j), size = graph.pairs.T, graph.size
    price = np.ones(size)
    for _ in range(3):
        weights = flow / np.sqrt(price[i] + price[j])
        degree, square = (
            np.bincount(i, w, size) + np.bincount(j, w, size) for w in (weights, weights**2)
        )
        load = degree + 2 * square / degree  # near λn of the node's neighbourhood
        price *= (load / load.max()) ** 2
    return flow / np.sqrt(price[i] + price[j]), ratio


def stretch(graph: Graph, vectors: Array) -> Array:
    """Each link's squared difference, summed over the columns: ∂(vᵀLv)/∂w."""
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
