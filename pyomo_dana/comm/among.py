"""Calls of a `Network` in which only some of its groups take part.

Groups share no link, so one group cannot know that another needs more rounds. One process steps all
groups together, and a group with nothing to do is idle: it receives nothing, so its values cannot
change.
"""

from collections.abc import Sequence

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.comm.groupwise import Each, every
from pyomo_dana.linalg.arrays import Array


class Among:
    """A view of a network in which only `groups` are active."""

    def __init__(self, network: Network, groups: Each) -> None:
        self.network, self._idle = network, None if every(groups) else np.atleast_1d(~groups)

    def exchange(self, values: Array) -> Array:
        """Return `L @ values`, with zeros at the nodes of idle groups."""
        heard = self.network.exchange(values)
        if self._idle is not None:
            heard[self._idle[self.network.group]] = 0
        return heard

    def agree(
        self,
        *,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
    ) -> list[Array]:
        """Return the results of `Network.agree`, with NaN for idle groups."""
        results = self.network.agree(least=least, most=most, total=total)
        if self._idle is None:
            return results
        return [np.where(self._idle, np.nan, result.T).T for result in results]
