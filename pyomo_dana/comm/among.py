"""Calls of a `Network` in which only some of its groups take part.

Groups share no link, so none can know that another needs more rounds. One process steps them all
together, and a group with nothing to do rests: it hears nothing, and so cannot move.
"""

from collections.abc import Sequence

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.comm.groupwise import Each, every
from pyomo_dana.linalg.arrays import Array


class Among:
    def __init__(self, network: Network, groups: Each) -> None:
        self.network, self._resting = network, None if every(groups) else np.atleast_1d(~groups)

    def exchange(self, values: Array) -> Array:
        """`L @ values`, with zeros at the nodes that rest."""
        heard = self.network.exchange(values)
        if self._resting is not None:
            heard[self._resting[self.network.group]] = 0
        return heard

    def agree(
        self,
        *,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
    ) -> list[Array]:
        """As `Network.agree`, with NaN for the groups that rest."""
        results = self.network.agree(least=least, most=most, total=total)
        if self._resting is None:
            return results
        return [np.where(self._resting, np.nan, result.T).T for result in results]
