"""The DC power flow: the flows and angles that injections and phase shifts cause."""

from __future__ import annotations

from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_dana.errors import listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.topology import adjacency, bridges, components
from pyomo_dana.linalg.arrays import Array, Index, Mask

# In a loop of branches with no reactance, the circulating flow is not unique. Such branches get
# this share of the median reactance, which makes it unique and barely changes any other flow.
_LOOP_REACTANCE = 1e-7


class FlowError(Exception):
    """The DC power flow cannot be solved. The message is a clause that says why."""


class DcPowerFlow:
    """One factorisation of the ``live`` branches, with the ``references`` at angle zero.

    The unknowns are the other buses' angles, and the flows of the branches with no reactance:

        [ Aᵀ·B·A   A₀ᵀ ] [ angle ]   [ injection + Aᵀ·B·shift ]
        [ A₀       -X₀ ] [ flow₀ ] = [ shift₀                 ]
    """

    def __init__(self, case: Case, live: Mask, supplied: Mask, references: Index) -> None:
        branches = case.branches
        if (unknown := live & ~np.isfinite(branches.reactance + branches.shift)).any():
            keys = listed(compress(branches.keys, unknown))
            raise FlowError(f"the reactance of {keys} is not known")
        self.free = supplied.copy()
        self.free[references] = False
        fused, wired = live & (branches.reactance == 0), live & (branches.reactance != 0)
        self.looped = _in_loops(case, fused)
        typical = np.median(abs(branches.reactance[wired])) if wired.any() else 1.0
        self.reactance = np.where(self.looped, _LOOP_REACTANCE * typical, branches.reactance)
        self.susceptance = np.divide(1, self.reactance, out=np.zeros(len(live)), where=wired)
        self.angles = int(self.free.sum())
        self.to_flow = self._flows_of_unknowns(case, wired, fused)
        self._factors = self._factorise(case, wired, fused)

    def solve(self, injection: Array, shift: Array) -> tuple[Array, Array]:
        """Return the buses' angles and the branches' flows.

        ``injection`` and both results have one row per period. ``shift`` has one value per branch,
        and may have such rows too.
        """
        right = np.empty((len(injection), self.to_flow.shape[1]))
        right[:] = shift @ self.to_flow
        right[:, : self.angles] += injection[:, self.free]
        unknowns = self._solve(right.T)
        angle = np.zeros_like(injection)
        angle[:, self.free] = unknowns[: self.angles].T
        return angle, (self.to_flow @ unknowns).T - self.susceptance * shift

    def ptdf(self, branches: Index) -> Array:
        """Return ∂flow/∂injection, with one row per bus and one column for each of ``branches``."""
        factors = np.zeros((len(self.free), len(branches)))
        factors[self.free] = self._solve(self.to_flow[branches].toarray().T)[: self.angles]
        return factors

    def shift_response(self, shifted: Index) -> Array:
        """Return ∂flow/∂shift, with one row per branch and one column per ``shifted`` branch."""
        response = self.to_flow @ self._solve(self.to_flow[shifted].toarray().T)
        response[shifted, np.arange(len(shifted))] -= self.susceptance[shifted]
        return response

    def _solve(self, right: Array) -> Array:
        return right if self._factors is None else self._factors.solve(right)

    def _flows_of_unknowns(self, case: Case, wired: Mask, fused: Mask) -> sparse.csr_array:
        branch, column, sign = self._incidence(case, wired)
        own = np.flatnonzero(fused)
        values = np.append(sign * self.susceptance[branch], np.ones(len(own)))
        places = np.append(branch, own), np.append(column, self.angles + np.arange(len(own)))
        return sparse.csr_array((values, places), shape=(len(wired), self.angles + len(own)))

    def _incidence(self, case: Case, used: Mask) -> tuple[Index, Index, Array]:
        """Return the incidence matrix A as triplets: the branch, its free bus's column, and ±1."""
        branch = np.tile(np.flatnonzero(used), 2)
        bus = np.append(case.branches.source[used], case.branches.target[used])
        sign, kept = np.repeat([1.0, -1.0], len(bus) // 2), self.free[bus]
        return branch[kept], (np.cumsum(self.free) - 1)[bus[kept]], sign[kept]

    def _factorise(self, case: Case, wired: Mask, fused: Mask) -> SuperLU | None:
        size = self.to_flow.shape[1]
        if not size:
            return None
        branch, column, sign = self._incidence(case, wired | fused)
        outflow = sparse.csr_array((sign, (column, branch)), shape=(size, len(wired)))
        matrix = outflow @ self.to_flow
        if fused.any():
            coupling = sparse.triu(matrix, format="csc")[:, self.angles :]
            own = np.append(np.zeros(self.angles), self.reactance[fused])
            below = sparse.vstack([sparse.csr_array((self.angles, size)), coupling.T])
            matrix = matrix + below - sparse.diags_array(own)
        try:
            return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise FlowError("its reactances cancel each other") from None


def _in_loops(case: Case, fused: Mask) -> Mask:
    """Return which of the ``fused`` (zero-reactance) branches lie in a loop of such branches."""
    looped = np.zeros(len(fused), bool)
    if fused.any():
        in_a_forest = len(case.buses) - components(adjacency(case, fused)).max() - 1
        if fused.sum() > in_a_forest:
            looped[fused] = ~bridges(case.branches.source[fused], case.branches.target[fused])
    return looped
