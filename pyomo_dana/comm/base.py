"""The one way in which a method learns about other agents."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_dana.comm.tree import Routes, Tree
from pyomo_dana.linalg.arrays import Array, Index

if TYPE_CHECKING:
    from pyomo_dana.comm.elimination import Elimination


class OutOfTime(Exception):
    """The deadline passed during a round."""


class NetworkFailure(Exception):
    """The links did not deliver, and the method cannot go on."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What every agent is told before the run. It is worked out centrally, as in the paper.

    A group is a connected set of nodes that solves one independent part. Groups share rounds.
    """

    population: Array  # nodes in each group
    low: float  # λ2 and λn of the Laplacian, over all groups
    high: float
    diameter: int  # rounds that a flood takes
    radius: int  # height of the spanning tree that an exact sum climbs
    links: int  # pairs of agents that talk
    channels: int  # the same, counted once for each group that uses the pair
    epsilon: float | None = None  # the paper's ε, for weights designed for its methods

    @property
    def complete(self) -> bool:
        return self.diameter <= 1


class Network(ABC):
    """Arrays have one row for each node in this process. Results have one row a group."""

    def __init__(
        self, setup: Setup, group: NDArray[Any], degree: Array, first: NDArray[Any]
    ) -> None:
        self.setup = setup
        self.first = first  # the places here of the nodes that speak for their groups
        self.group = group  # of each node here
        self.degree = degree  # each node's own entry of the Laplacian
        self.rounds = self.messages = self.numbers = 0
        self.deadline = np.inf  # on the clock `time.perf_counter`
        self.routes: Routes | None = None  # where rows are eliminated along a tree
        self._mail: dict[tuple[int, int], Array] = {}

    @property
    def nodes(self) -> Index:
        """The numbers, in the whole network, of the nodes here."""
        return np.arange(len(self.group))

    @abstractmethod
    def exchange(self, values: Array) -> Array:
        """One round with the neighbours: return the new array `L @ values`."""

    @abstractmethod
    def agree(
        self,
        *,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
    ) -> list[Array]:
        """Return each array's minimum, maximum or sum in each group, in the arguments' order.

        Extremes are flooded, in `diameter` rounds. With any sum, everything goes up and down a
        spanning tree instead. On the complete graph either takes one round.
        """

    def consult(
        self, sweep: Callable[[Array], Array], heard: Sequence[Array], kept: Array
    ) -> tuple[list[Array], Array]:
        """Apply `sweep`, a polynomial in L, to all the columns; then flood one node's `heard`.

        Return that node's rows in each group, and every node's own `kept`.
        """
        ends = np.cumsum([array.shape[1] for array in heard])
        mixed = sweep(np.hstack([*heard, kept]))
        said = np.full((len(mixed), ends[-1]), np.inf)
        said[self.first] = mixed[self.first, : ends[-1]]
        return np.hsplit(self.agree(least=[said])[0], ends[:-1]), mixed[:, ends[-1] :].copy()

    def exchange_sparse(self, table: Array, share: float) -> Array:
        """`exchange` for a table of which the links need carry only this `share`, and pay for it.

        The rest is zero at the sender, or of no use to the receiver.
        """
        before = self.numbers
        heard = self.exchange(table)
        self.numbers = before + round(share * (self.numbers - before))
        return heard

    @abstractmethod
    def elimination(self, pattern: sparse.csr_array, row: Index, node: Index) -> "Elimination":
        """Prepare trips along the `routes`. Each `node` holds that line of `pattern`, of `row`."""

    def climb(
        self,
        tree: Tree,
        rise: Callable[[int, list[Array]], Array],
        fall: Callable[[int, Array], list[Array]],
    ) -> None:
        """One trip up the tree and down again. Both functions take a node's place here.

        `rise` turns its children's messages into one for its parent, and `fall` turns its parent's
        answer into one for each child. A root is answered with its own message.
        """
        self.check_clock()
        nodes, sent = self.nodes, 0
        order = np.argsort(-tree.depth[nodes], kind="stable")
        turns = list(zip(*(v.tolist() for v in (order, nodes[order])), strict=True))
        at_root = {}
        for k, node in turns:
            said = rise(k, [self._receive(child, node) for child in tree.children[node]])
            if tree.parent[node] < 0:
                at_root[node] = said
            else:
                self._send(node, int(tree.parent[node]), said)
                sent += said.size
        for k, node in reversed(turns):
            heard = (
                at_root[node] if node in at_root else self._receive(int(tree.parent[node]), node)
            )
            for child, said in zip(tree.children[node], fall(k, heard), strict=True):
                self._send(node, child, said)
                sent += said.size
        self.count_trip(tree, int(self.observe(np.array([sent], dtype=float))[0]))

    def _send(self, sender: int, receiver: int, message: Array) -> None:
        self._mail[sender, receiver] = message

    def _receive(self, sender: int, receiver: int) -> Array:
        return self._mail.pop((sender, receiver))

    @abstractmethod
    def observe(self, values: Array) -> Array:
        """Add `values` over all processes, uncounted. For histories: never for a method."""

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each node its group's row. One group is left to broadcasting."""
        return values if len(self.setup.population) == 1 else values[self.group]

    def count(self, rounds: int, width: int) -> None:
        """Charge rounds in which every link carries `width` numbers each way."""
        if self.setup.links:
            self.rounds += rounds
            self.messages += 2 * rounds * self.setup.links
            self.numbers += 2 * rounds * self.setup.channels * width

    def count_agreement(self, width: int, summed: bool) -> None:
        setup = self.setup
        if not summed or setup.complete:
            self.count(setup.diameter, width)
            return
        branches = int(setup.population.sum()) - len(setup.population)
        self.rounds += 2 * setup.radius
        self.messages += 2 * branches
        self.numbers += 2 * branches * width

    def count_trip(self, tree: Tree, numbers: int) -> None:
        self.rounds += 2 * tree.height
        self.messages += 2 * tree.branches
        self.numbers += numbers

    def check_clock(self) -> None:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
