"""Who talks about which shared row: its holders, over the links between them."""

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.held import HeldRows
from pyomo_dana.problem.tolerances import ROUNDING

# A bus's balance is held by its own area and by neighbours of that, which are so many hops apart.
HOPS = 2


class Ties:
    """A table has a line for each node, and a slot for each balance of its group.

    Where a row's holders are not linked to each other, all the nodes of the group relay it.
    """

    def __init__(self, rows: HeldRows, network: Network) -> None:
        self._network, self._shape = network, (len(network.group), rows.width)
        self.shared = np.flatnonzero(rows.weight < 1)
        self.cell = rows.node[self.shared], rows.slot[self.shared]
        holds = self.table(np.ones(len(self.shared))) > 0
        self.talks = holds | self._are_apart(rows, holds)[network.group]
        # L·h is the weight of a node's links to those that do not talk about the row.
        self._outward = network.exchange(1.0 * self.talks)
        degree = np.where(self.talks, network.degree[:, None] - self._outward, 0.0)
        most, talkers = network.agree(most=[degree], total=[1.0 * self.talks])
        # Each row has its own scale, so that a tie's penalty does not depend on the weights.
        self._scale = np.where(self.talks, 1 / most[network.group], 0.0)
        self.degree = degree * self._scale
        self._share = self._share_carried(talkers)

    def table(self, values: Array) -> Array:
        table = np.zeros(self._shape)
        table[self.cell] = values
        return table

    def disagreement(self, prices: Array) -> Array:
        """One round: each price less the neighbours' for the same row, added up by weight."""
        heard = self._network.exchange_sparse(prices, self._share)
        return self._scale * (heard - prices * self._outward)

    def _are_apart(self, rows: HeldRows, holds: Mask) -> Mask:
        """Of each group's rows, those where one holder's word may not reach all the others.

        The holders choose who speaks by a mark that each makes of its own rows.
        """
        network = self._network
        mark = np.bincount(rows.node, np.sqrt(rows.row + 2.0), len(holds))
        marks = np.where(holds, mark[:, None], np.inf)
        speaks = reached = holds & (marks == network.agree(least=[marks])[0][network.group])
        for _ in range(HOPS):
            heard = network.exchange(1.0 * reached) < -ROUNDING * network.setup.high
            reached = reached | (holds & heard)
        speakers, unreached = network.agree(total=[1.0 * speaks, 1.0 * (holds & ~reached)])
        return (speakers > 1) | (unreached > 0)

    def _share_carried(self, talkers: Array) -> float:
        """A row is charged the fewest links that join its holders, or all if every node talks."""
        setup = self._network.setup
        everyone = talkers >= setup.population[:, None]
        links = np.where(everyone, setup.channels / len(talkers), np.maximum(talkers - 1, 0))
        return min(float(links.sum()) / max(setup.channels * self._shape[1], 1), 1.0)
