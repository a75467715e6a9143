"""Convex piecewise linear costs, as one variable per segment.

A convex cost fills its segments in order, so they need bounds but no constraints.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.dispatch import Namer


@dataclass(frozen=True, eq=False)
class Segments:
    """Each variable runs up to its first breakpoint, and each breakpoint starts a further segment.

    A further segment counts from 0 at its breakpoint, so a variable is the sum of its segments.
    """

    columns: Index  # the variables; their first segments come first, in this order
    owner: Index  # the variable of each further segment
    start: Array  # the breakpoint of each further segment

    @property
    def origin(self) -> Index:
        """The variable that each segment is part of."""
        return np.append(self.columns, self.owner)

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the segments' bounds, given those of all variables."""
        owner, start = self.owner, self.start
        if not len(owner):
            return lower[self.columns], upper[self.columns]
        first, end = np.full(len(lower), np.inf), np.full(len(owner), np.inf)
        np.minimum.at(first, owner, start)
        order = np.lexsort((start, owner))
        continues = owner[order[1:]] == owner[order[:-1]]
        end[order[:-1][continues]] = start[order[1:][continues]]
        low, high = (
            np.append(
                np.minimum(limit, first)[self.columns],
                np.clip(limit[owner] - start, 0, end - start),
            )
            for limit in (lower, upper)
        )
        return low, high

    def name(self, segment: int, name_of: Namer) -> str:
        """Return a name such as ``p[gen 1] above 50``, given the variables' names."""
        if (further := segment - len(self.columns)) < 0:
            return name_of(int(self.columns[segment]))
        return f"{name_of(int(self.owner[further]))} above {self.start[further]:.10g}"
