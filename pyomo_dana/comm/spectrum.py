"""The least and greatest non-zero eigenvalues of a connected graph's Laplacian."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from pyomo_dana.linalg.arrays import Array

DENSE_SIZE = 300


def spectrum(laplacian: sparse.csr_array | Array) -> tuple[float, float]:
    """Return (λ2, λn): exact on small graphs, and widened by their error on large ones."""
    if laplacian.shape[0] > DENSE_SIZE:
        return _lanczos(laplacian)
    dense = laplacian if isinstance(laplacian, np.ndarray) else laplacian.toarray()
    values = np.linalg.eigvalsh(dense)
    return float(values[1]), float(values[-1])


def _lanczos(laplacian: sparse.csr_array) -> tuple[float, float]:
    """Estimate λ2 and λn in one Lanczos run, with about as many products as two sweeps.

    ARPACK's restarts are far slower for λ2, and shift-invert causes fill-in on expander graphs.
    """
    size = laplacian.shape[0]
    vector = np.random.default_rng(0).standard_normal(size)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    previous, beta = np.zeros(size), 0.0
    alphas: list[float] = []
    betas: list[float] = []
    ceiling = 2 * laplacian.diagonal().max()  # Gershgorin
    check, last = 24, np.inf
    while True:
        following = laplacian @ vector
        following -= beta * previous
        alphas.append(float(vector @ following))
        following -= alphas[-1] * vector
        following -= following.mean()
        beta = float(np.linalg.norm(following))
        exhausted = beta < 1e-10 * ceiling
        if exhausted or len(alphas) >= check:
            (low, low_error), (high, high_error) = (
                _ritz(alphas, betas, beta, k) for k in (0, len(alphas) - 1)
            )
            if exhausted or (low_error < 0.1 * low and low > 0.98 * last) or check > 20 * size:
                top = min((high + high_error) * (1 if exhausted else 1.005), ceiling)
                return low - min(low_error, 0.03 * low), top
            check, last = int(1.3 * check), low
        betas.append(beta)
        previous, vector = vector, following / beta


def _ritz(alphas: list[float], betas: list[float], beta: float, k: int) -> tuple[float, float]:
    value, vector = eigh_tridiagonal(alphas, betas, select="i", select_range=(k, k))
    return float(value[0]), float(abs(beta * vector[-1, 0]))
