"""The matrix whose spectrum a design narrows, and its extreme eigenvalues."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from pyomo_dana.comm.graph import Graph
from pyomo_dana.linalg.arrays import Array

DENSE_SIZE = 2000  # eigenvalues are exact up to this many nodes, and safe bounds beyond


@dataclass(frozen=True, eq=False)
class Target:
    """The matrix whose spectrum the weights narrow: LHL if `two_sided`, or else √H L √H.

    L is the weighted Laplacian, and H is any diagonal matrix of the costs' curvatures between δ
    (`least`) and Δ (`greatest`). The paper's methods use LHL.

    Gradient descent uses √H L √H, and the default method uses it with H = I.
    """

    least: Array  # δ
    greatest: Array  # Δ
    two_sided: bool

    @classmethod
    def plain(cls, size: int) -> "Target":
        """Return the target with H = I, which is L itself."""
        ones = np.broadcast_to(1.0, size)
        return cls(ones, ones, two_sided=False)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.greatest

    @property
    def power(self) -> int:
        """The degree of the matrix as a polynomial in the weights."""
        return 2 if self.two_sided else 1

    @cached_property
    def is_even(self) -> bool:
        """Whether all nodes have the same bounds. The best weights then minimise λn/λ2."""
        return bool(np.ptp(self.least) == 0 and np.ptp(self.greatest) == 0)

    def matrix(self, laplacian: Array, curvature: Array) -> Array:
        """Return the target matrix for H = diag(`curvature`)."""
        if self.two_sided:
            return (laplacian * curvature) @ laplacian
        root = np.sqrt(curvature)
        return root[:, None] * laplacian * root

    def extremes(self, graph: Graph, low: float, high: float) -> tuple[float, float]:
        """Return the least non-zero eigenvalue at δ and the greatest at Δ, given L's λ2 and λn."""
        floor = float(self.least.min() * low**self.power)
        if self.is_even or graph.size > DENSE_SIZE:
            return floor, float(self.greatest.max() * high**self.power)
        if graph.edges is None:
            laplacian = high * (np.eye(graph.size) - 1 / graph.size)
        else:
            laplacian = graph.laplacian.toarray()
        bottom, top = (eigvalsh(self.matrix(laplacian, h)) for h in self.bounds)
        return max(float(bottom[1]), floor), float(top[-1])
