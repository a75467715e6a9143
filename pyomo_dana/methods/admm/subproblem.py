"""One area's quadratic program, which is solved repeatedly as its right-hand side changes."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dana.linalg.arrays import Array, Index

# The diagonal is regularised by DAMPING, to handle equal costs and dependent rows. Iterative
# refinement from the last solution corrects for that.
DAMPING, REFINEMENTS = 1e-9, 4
ACCURATE = 1e-12  # the residual tolerance, relative to the largest variable or dual
GUESSES = 4  # active-set guesses before falling back to Clarabel
_SOLVED = ("Solved", "AlmostSolved")


class Subproblem:
    """Minimise x·H·x/2 + c·x + y·G·y/2 within limits, where A·x + G·y = b; y are the duals.

    H and G (`proximal`) are diagonal, and a row whose entry of G is 0 holds exactly. The active set
    seldom changes, so most solves reuse a factorisation and check that the result is optimal.
    """

    def __init__(
        self, hessian: Array, cost: Array, limits: Array, matrix: sparse.csr_array, proximal: Array
    ) -> None:
        self._cost, (self._lower, self._upper), self._size = cost, limits, len(cost)
        self._hessian, self._matrix, self._proximal = hessian, matrix, proximal
        diagonal = sparse.diags_array
        blocks = [[diagonal(hessian), -matrix.T], [matrix, diagonal(proximal)]]
        self._kkt = sparse.block_array(blocks, format="csr")
        self._damped = (self._kkt + DAMPING * sparse.eye_array(self._kkt.shape[0])).tocsr()
        self._point = np.zeros(self._kkt.shape[0])
        self._fixed = self._lower == self._upper
        self._hold(np.zeros(self._size, dtype=int))

    def solve(self, rhs: Array) -> tuple[Array, Array] | None:
        """Return x and y, or None if there is no optimum."""
        if not self._by_guesses(rhs):
            if not self._by_clarabel(rhs):
                return None
            self._by_guesses(rhs)  # polishes the solution, if possible
        return self._point[: self._size], self._point[self._size :]

    def _hold(self, side: Index) -> None:
        """Factorise for the active set `side`: -1 at a lower limit, 1 at an upper one, else 0."""
        self._side = np.where(self._fixed, -1, side)
        self._held = np.flatnonzero(self._side)
        self._at = np.where(self._side < 0, self._lower, self._upper)[self._held]
        self._free = np.delete(np.arange(len(self._point)), self._held)
        self._factor = splu(self._damped[self._free][:, self._free].tocsc())

    def _by_guesses(self, rhs: Array) -> bool:
        whole, size = np.concatenate([-self._cost, rhs]), self._size
        for _ in range(GUESSES):
            point, free = self._point.copy(), self._free
            point[self._held] = self._at
            left = whole - self._kkt @ point
            for _ in range(REFINEMENTS):
                point[free] += self._factor.solve(left[free])
                left, noise = whole - self._kkt @ point, ACCURATE * abs(point).max()
                if is_met := abs(left[free]).max(initial=0) <= noise:
                    break
            x = point[:size]
            below, above = x < self._lower - noise, x > self._upper + noise
            leaves = (self._side * left[:size] < -noise) & ~self._fixed
            if not (below | above | leaves).any():
                if is_met:
                    self._point = point
                return bool(is_met)
            self._hold(np.where(leaves, 0, self._side) - below + above)
        return False

    def _by_clarabel(self, rhs: Array) -> bool:
        size, soft = self._size, np.flatnonzero(self._proximal)
        low, high = (np.flatnonzero(np.isfinite(v)) for v in (self._lower, self._upper))
        unit = sparse.eye_array(size, size + len(soft), format="csr")
        violations = sparse.diags_array(np.sqrt(self._proximal), format="csc")[:, soft]
        matrix = sparse.vstack([sparse.hstack([self._matrix, violations]), -unit[low], unit[high]])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        found = clarabel.DefaultSolver(
            sparse.diags(np.append(self._hessian, np.ones(len(soft))), format="csc"),
            np.append(self._cost, np.zeros(len(soft))),
            sparse.csc_matrix(matrix),
            np.concatenate([rhs, -self._lower[low], self._upper[high]]),
            [clarabel.ZeroConeT(len(rhs)), clarabel.NonnegativeConeT(len(low) + len(high))],
            settings,
        ).solve()
        if str(found.status) not in _SOLVED:
            return False
        duals, slacks = np.array(found.z), np.array(found.s)
        self._point = np.append(found.x[:size], -duals[: len(rhs)])
        at_low, at_high = np.split((duals > slacks)[len(rhs) :], [len(low)])
        side = np.zeros(size, dtype=int)
        side[low[at_low]], side[high[at_high]] = -1, 1
        self._hold(side)
        return True
