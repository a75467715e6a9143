"""The Newton system of vector agents, and the interface over the two ways to solve it.

    H·Δx - Jᵀ·Δy = -g           H is diagonal, so with D = 1/H:
    J·Δx + δ·Δy = mismatch      (J·D·Jᵀ + δ)·Δy = mismatch + J·D·g

Arrays over rows have one entry per pair of a row and a node that holds it. The columns of `extra`
have one value per node. They are sent in the same messages, and reduced to one value per group.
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
    """Primal variables and duals, or a step in them."""

    x: Array
    y: Array


class KktSystem(ABC):
    """The interface that the dense and the sparse Newton system share."""

    def __init__(self, agents: Agents, mixer: Mixer) -> None:
        assert agents.rows is not None
        self.agents, self.rows, self.mixer = agents, agents.rows, mixer

    @property
    def is_exact(self) -> bool:
        """Whether the sums in a solve are exact, rather than estimated by a sweep."""
        return True

    def factorise(self, jacobian: sparse.csr_array, inverse_hessian: Array, damping: Array) -> None:
        """Set J, D and δ for the following solves."""
        self.jacobian, self.inverse_hessian = jacobian, inverse_hessian

    @abstractmethod
    def solve(
        self, gradient: Array, mismatch: Array, extra: Sequence[Array] = ()
    ) -> tuple[Point, list[Array]]:
        """Return the step, and the sums of `extra`."""

    @abstractmethod
    def maxima(self, columns: Array, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Return each row's maxima over its holders, and the maxima of `extra`."""

    @abstractmethod
    def totals(self, columns: Array, tol: float) -> tuple[Array, Array]:
        """Return each row's sums over its holders, and error bounds that are well within `tol`."""

    def shares(self, mismatch: Array) -> Array:
        """Return the holders' shares of each row's mismatch, as evenly as they are known."""
        return mismatch

    def sums(self, extra: Sequence[Array]) -> list[Array]:
        """Return only the sums of `extra`, by a solve with the last factor."""
        return self.solve(np.zeros(len(self.agents.lower)), np.zeros(len(self.rows.row)), extra)[1]

    def _stacked(self, extra: Sequence[Array]) -> Array:
        return np.column_stack([np.zeros((len(self.agents.demand), 0)), *extra])
