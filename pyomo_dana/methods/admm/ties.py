"""Determines which nodes exchange each shared row's price: its holders, over their links."""

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.held import HeldRows
from pyomo_dana.problem.tolerances import ROUNDING

# A bus's balance is held by its own area and by that area's neighbours, which are at most this many
# hops apart.
HOPS = 2


class Ties:
    """The exchange of prices for shared rows.

    A "table" is an array with the shape (nodes, balances of the node's group). If a row's holders
    are not linked to each other, all nodes of the group relay its price.
    """

    def __init__(self, rows: HeldRows, network: Network) -> None:
        self._network, self._shape = network, (len(network.group), rows.width)
        self.shared = np.flatnonzero(rows.weight < 1)
        self.cell = rows.node[self.shared], rows.slot[self.shared]
        holds = self.table(np.ones(len(self.shared))) > 0
        self.takes_part = holds | self._are_apart(rows, holds)[network.group]
        # L·h is the total weight of a node's links to nodes that take no part in the row.
        self._outward = network.exchange(1.0 * self.takes_part)
        degree = np.where(self.takes_part, network.degree[:, None] - self._outward, 0.0)
        most, participants = network.agree(most=[degree], total=[1.0 * self.takes_part])
        # Each row has its own scale, so that a tie's penalty does not depend on the weights.
        self._scale = np.where(self.takes_part, 1 / most[network.group], 0.0)
        self.degree = degree * self._scale
        self._share = self._share_carried(participants)

    def table(self, values: Array) -> Array:
        """Return a table with `values` at the shared rows' cells, and zeros elsewhere."""
        table = np.zeros(self._shape)
        table[self.cell] = values
        return table

    def disagreement(self, prices: Array) -> Array:
        """Return the weighted sum of each price's differences from its neighbours (one round)."""
        heard = self._network.exchange_sparse(prices, self._share)
        return self._scale * (heard - prices * self._outward)

    def _are_apart(self, rows: HeldRows, holds: Mask) -> Mask:
        """Return a mask of each group's rows whose holders may not all be connected.

        The holders of a row elect a leader by a hash that each computes from its own rows.
        """
        network = self._network
        mark = np.bincount(rows.node, np.sqrt(rows.row + 2.0), len(holds))
        marks = np.where(holds, mark[:, None], np.inf)
        leads = reached = holds & (marks == network.agree(least=[marks])[0][network.group])
        for _ in range(HOPS):
            heard = network.exchange(1.0 * reached) < -ROUNDING * network.setup.high
            reached = reached | (holds & heard)
        leaders, unreached = network.agree(total=[1.0 * leads, 1.0 * (holds & ~reached)])
        return (leaders > 1) | (unreached > 0)

    def _share_carried(self, participants: Array) -> float:
        """Return the fraction of the table that counts as sent.

        A row counts on the fewest links that can join its holders, or on all if every node takes
        part.
        """
        setup = self._network.setup
        everyone = participants >= setup.population[:, None]
        links = np.where(
            everyone, setup.channels / len(participants), np.maximum(participants - 1, 0)
        )
        return min(float(links.sum()) / max(setup.channels * self._shape[1], 1), 1.0)
