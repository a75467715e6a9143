"""The one way in which a method learns about other agents."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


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

    @abstractmethod
    def observe(self, values: Array) -> Array:
        """Add `values` over all processes, uncounted. For histories: never for a method."""

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each node its group's row. One group is left to broadcasting."""
        return values if len(values) == 1 else values[self.group]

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

    def check_clock(self) -> None:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
