"""Local search on the ratio of the extreme eigenvalues, with no SDP.

No step makes a weight negative. The graph stays connected, because the ratio grows without bound as
the graph approaches disconnection.
"""

import math
import time

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.comm.spectrum import spectrum
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.weights.flow import PROBES, damp, stretch
from pyomo_dana.weights.target import Target

# Full eigendecompositions are used up to these sizes. Beyond them only the extreme eigenvalues of L
# are tracked, and the curvatures are ignored.
_DENSE_EVEN, DENSE_UNEVEN = 120, 400
_STAGES = ((20, 20), (100, 50), (500, 150), (3000, 200))  # (sharpness, iteration limit)
_STEPS = 100


def spectral_weights(graph: Graph, target: Target, deadline: float, thorough: bool) -> Array:
    """Improve the weights of a weighted graph. `thorough` improves the ratio's third digit."""
    if graph.size > (_DENSE_EVEN if target.is_even else DENSE_UNEVEN):
        return _track_extremes(graph, deadline)
    from scipy.optimize import minimize

    def check_clock(_: Array) -> None:
        if time.perf_counter() > deadline:
            raise StopIteration

    assert graph.weights is not None
    if target.is_even:
        target = Target.plain(graph.size)
    roots = np.sqrt(graph.weights / graph.weights.mean())
    for sharpness, iterations in _STAGES if thorough else _STAGES[:2]:
        roots = minimize(
            soft_ratio,
            roots,
            (graph, target, sharpness),
            method="L-BFGS-B",
            jac=True,
            callback=check_clock,
            options={"maxiter": iterations, "maxcor": 20, "gtol": 1e-9, "ftol": 1e-12},
        ).x
    return roots**2


def soft_ratio(roots: Array, graph: Graph, target: Target, sharpness: float) -> tuple[float, Array]:
    """Return a smooth bound on log(μ_max / μ_min), which P3 minimises, and its gradient.

    The weights are the squares of `roots`. Unlike logarithms, these let a zero weight grow again.
    """
    (i, j), weights = graph.pairs.T, roots**2
    laplacian = np.zeros((graph.size, graph.size))
    laplacian[i, j] = laplacian[j, i] = -weights
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    total, slope, known = 0.0, np.zeros_like(laplacian), np.array_equal(*target.bounds)
    for sign, curvature in zip((-1, 1), target.bounds, strict=True):
        if sign < 0 or not known:
            values, vectors = np.linalg.eigh(target.matrix(laplacian, curvature))
            values, vectors = np.maximum(values[1:], 1e-17 * values[-1]), vectors[:, 1:]
        exponents = sign * sharpness * np.log(values)
        shares = np.exp(exponents - exponents.max())
        total += (exponents.max() + np.log(shares.sum())) / sharpness
        significant = shares > 1e-12  # denormal numbers would slow the product a hundredfold
        by_value = sign * shares[significant] / shares.sum() / values[significant]
        by_matrix = (vectors[:, significant] * by_value) @ vectors[:, significant].T
        if target.two_sided:
            slope += 2 * by_matrix @ (laplacian * curvature)
        else:
            slope += target.matrix(by_matrix, curvature)
    return total, 2 * roots * (slope[i, i] + slope[j, j] - slope[i, j] - slope[j, i])


def _track_extremes(graph: Graph, deadline: float) -> Array:
    """Raise the weights that most increase λ2, and lower those that most increase λn.

    At the optimum, the two normalised sensitivities are equal on every link in use. The slow modes
    are tracked by subspace iteration. The fast modes are clustered, so they are sampled at each
    step.
    """
    assert graph.weights is not None
    weights, rng, shape = graph.weights, np.random.default_rng(0), (graph.size, PROBES)
    low, high = spectrum(graph.laplacian)
    slow, fast, cut = rng.standard_normal(shape), rng.standard_normal(shape), 10 * low
    for step in range(_STEPS):
        if time.perf_counter() > deadline:
            break
        laplacian, progress = graph.weighted(weights).laplacian, step / _STEPS
        sharpness = 1 + 3 * progress
        fast = np.linalg.qr(damp(laplacian, fast, (0, 0.8 * high), 4)).Q
        high = float(np.linalg.eigvalsh(fast.T @ (laplacian @ fast))[-1])
        ceiling, cut = 2 * laplacian.diagonal().max(), min(cut, high / 2)  # Gershgorin
        terms = math.ceil((2 if step else 5) * math.sqrt(ceiling / cut))
        slow = damp(laplacian, slow, (cut, ceiling), terms)
        slow = np.linalg.qr(slow - slow.mean(axis=0)).Q
        values, rotation = np.linalg.eigh(slow.T @ (laplacian @ slow))
        slow, cut = slow @ rotation, float(values[-1])
        probes = rng.standard_normal(shape)
        for _ in range(int(8 * sharpness)):
            probes = laplacian @ probes / high
        gain = stretch(graph, slow * (values[0] / values) ** (3 * sharpness))
        loss = stretch(graph, probes)
        gain, loss = gain / (gain @ weights), loss / (loss @ weights)
        weights = weights * np.exp(0.25 * (1 - progress) * (gain - loss) / (gain + loss + 1e-300))
    return weights
