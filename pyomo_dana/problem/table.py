"""A dispatch over periods whose shared rows are dense, as rows of PTDFs are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.costs import Costs

OPERATOR = -1  # the agent that holds the rows' bounds, and the outputs that no unit owns


@dataclass(frozen=True, eq=False)
class TableRows:
    """The rows ``lower ≤ table[kind] · p[period] + lagged[kind] · p[period - 1] ≤ upper``.

    One line of the table serves any number of periods. The last period precedes the first.
    """

    table: Array  # one line per kind of row, and one column per output
    lagged: sparse.csr_array  # the same shape; it has no entry for an output with a ramp limit
    balances: int  # the number of kinds, at the top of the table, that are power balances
    period: Index
    kind: Index
    lower: Array
    upper: Array
    scale: Array  # a row's violation is measured relative to this


@dataclass(frozen=True, eq=False)
class TableProblem:
    """Minimise separable costs, subject to limits, ramp limits and `rows`.

    An output p is the sum of its cost's segments. Arrays have one column per period, and the first
    segments of all outputs come before any further ones.
    """

    costs: Costs  # of the flattened segments
    lower: Array
    upper: Array
    origin: Index  # the output of each segment
    agent: Index  # the owner of each output
    ramp: Array  # the first outputs change by at most this much per period; it is positive
    rows: TableRows

    @property
    def periods(self) -> int:
        return self.lower.shape[1]

    @property
    def groups(self) -> int:
        """The number of independent parts: the periods, unless something ties them together."""
        return 1 if len(self.ramp) or self.rows.lagged.nnz else self.periods

    def outputs(self, segments: Array) -> Array:
        """Add up each output's segments."""
        return segments if len(self.origin) == len(self.agent) else self._adder @ segments

    @cached_property
    def _adder(self) -> sparse.csr_array:
        count = len(self.origin)
        return sparse.csr_array((np.ones(count), (self.origin, np.arange(count))))
