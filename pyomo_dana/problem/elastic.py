"""The elastic form of a problem, in which rows may be violated at a price.

Its optimum is the least violation. A positive dual bound on it proves the problem infeasible.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.dispatch import DispatchProblem


@dataclass(frozen=True, eq=False)
class Elastic:
    """A problem whose last variables are slacks, one per finite side of each relaxed row."""

    problem: DispatchProblem
    slacks: sparse.csr_array  # the slacks' columns in `problem.rows`

    @classmethod
    def of(cls, problem: DispatchProblem, price: Array, scale: Array | float = 1.0) -> "Elastic":
        """Relax each row whose `price` is finite. One unit of slack moves a row by its `scale`."""
        rows, count, size = problem.rows, len(problem.balances), problem.size
        sides = [
            np.flatnonzero(np.isfinite(s) & np.isfinite(price)) for s in (rows.lower, rows.upper)
        ]
        row, sign = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        entries = sign * np.broadcast_to(scale, len(rows))[row], (row, np.arange(len(row)))
        slacks = sparse.csr_array(entries, shape=(len(rows), len(row)))
        matrix = sparse.hstack([rows.matrix, slacks], format="csr")
        costs = problem.costs.padded(len(row))
        # A slack belongs to the agent of its row's first variable.
        agent = np.arange(size) if problem.agent is None else problem.agent
        relaxed = DispatchProblem(
            replace(costs, c1=np.append(problem.costs.c1, price[row])),
            np.append(problem.lower, np.zeros(len(row))),
            np.append(problem.upper, np.full(len(row), np.inf)),
            replace(problem.balances, matrix=matrix[:count]),
            None if problem.local is None else replace(problem.local, matrix=matrix[count:]),
            np.append(agent, agent[rows.matrix.indices[rows.matrix.indptr[row]]]),
            lambda j: problem.name(j) if j < size else f"slack of {rows.name(int(row[j - size]))}",
        )
        return cls(relaxed, slacks)

    def shortfall(self, x: Array) -> Array:
        """Return what the slacks in `x` add to each row."""
        return self.slacks @ x[len(x) - self.slacks.shape[1] :]
