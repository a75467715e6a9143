"""The Newton system of vector agents, and the interface over the two ways to solve it.

    H·Δx - Jᵀ·Δy = -g           H is diagonal, so with D = 1/H:
    J·Δx + δ·Δy = mismatch      (J·D·Jᵀ + δ)·Δy = mismatch + J·D·g

Arrays over rows are by held row. `extra` are columns of one value a node, which travel along and
come back as one value a group.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.problem.agents import Agents


class Point(NamedTuple):
    """Variables and duals, or changes in them."""

    x: Array
    y: Array


class KktSystem(ABC):
    def __init__(self, agents: Agents, mixer: Mixer) -> None:
        assert agents.rows is not None
        self.agents, self.rows, self.mixer = agents, agents.rows, mixer

    @property
    def is_exact(self) -> bool:
        return True

    def factorise(self, jacobian: sparse.csr_array, inverse_hessian: Array, damping: Array) -> None:
        self.jacobian, self.inverse_hessian, self.damping = jacobian, inverse_hessian, damping

    @abstractmethod
    def solve(
        self, gradient: Array, mismatch: Array, extra: Sequence[Array] = ()
    ) -> tuple[Point, list[Array]]:
        """Return the step, and the sums of `extra`."""

    @abstractmethod
    def maxima(self, columns: Array, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Each row's greatest values over its holders, and the maxima of `extra`."""

    @abstractmethod
    def totals(self, columns: Array, tol: float) -> tuple[Array, Array]:
        """Each row's sums over its holders, and bounds on their errors, well within `tol`."""

    def sums(self, extra: Sequence[Array]) -> list[Array]:
        """The sums of `extra` alone, by a solve with the last factor."""
        return self.solve(np.zeros(len(self.agents.lower)), np.zeros(len(self.rows.row)), extra)[1]

    def _stacked(self, extra: Sequence[Array]) -> Array:
        return np.column_stack([np.zeros((len(self.agents.demand), 0)), *extra])
