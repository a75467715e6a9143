"""The `Network` of one agent in one step. Every round that it counts is a real exchange."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_dana.comm.base import Network, OutOfTime
from pyomo_dana.comm.elimination import Elimination
from pyomo_dana.errors import InputError
from pyomo_dana.field.membership import Membership
from pyomo_dana.field.messages import NOTHING, Kind, Message
from pyomo_dana.field.survey import View
from pyomo_dana.linalg.arrays import Array, Index

# The agents stop together once any has time for fewer than this many trips along the tree, at the
# step's pace so far, plus this pause of its process. Otherwise some could finish while the deadline
# stops the others.
SPARE_TRIPS, SPARE_SECONDS = 3, 0.02
RECENT_ROUNDS = 32  # the pace is that of this many rounds


class Changed(Exception):
    """A neighbour sees another graph, so the agents must survey it again."""

    def __init__(self, heard: Mapping[str, Message]) -> None:
        self.heard = heard


class FieldNetwork(Network):
    """One node, whose neighbours are other processes."""

    def __init__(self, members: Membership, view: View) -> None:
        node = np.zeros(1, np.intp)
        super().__init__(view.setup, node, np.array([sum(view.weights.values())]), node)
        self._members, self._view = members, view
        self._ends: deque[float] = deque(maxlen=RECENT_ROUNDS)  # when the last rounds ended
        self._is_late = False

    def exchange(self, values: Array) -> Array:
        own, weights = values.ravel(), self._view.weights
        heard = self._round(dict.fromkeys(weights, own), dict.fromkeys(weights, len(own)))
        total = sum((weight * (own - heard[name]) for name, weight in weights.items()), 0 * own)
        return total.reshape(values.shape)

    def agree(
        self,
        *,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
    ) -> list[Array]:
        self.check_clock()
        asked = [*least, *most, *total]
        sizes = [array.size for array in asked]
        negated, extremes = sum(sizes[: len(least)]), 1 + sum(sizes[: len(least) + len(most)])
        own = np.concatenate(
            [[self._lacks_time()], *(array.ravel() for array in asked)], dtype=float
        )
        own[1 : 1 + negated] *= -1
        own[:extremes] = np.fmax(own[:extremes], -np.inf)  # NaN cannot travel
        own = self._trip(own, extremes) if total else self._flood(own)
        own[1 : 1 + negated] *= -1
        self._is_late = bool(own[0])
        parts = np.split(own[1:], np.cumsum(sizes)[:-1])
        return [part.reshape(array.shape) for part, array in zip(parts, asked, strict=True)]

    def check_clock(self) -> None:
        if self._is_late:
            raise OutOfTime
        self._members.check_clock()

    def observe(self, values: Array) -> Array:
        """Return this agent's own part, since no one observes the whole fleet."""
        return values

    def elimination(self, pattern: sparse.csr_array, row: Index, node: Index) -> Elimination:
        raise InputError("Agents in the field share one balance, and no other row.")

    def _lacks_time(self) -> bool:
        now, ends = self._members.links.now(), list(self._ends)
        # Leave out the longest round, in which agents may have waited for a silent one.
        lengths = sorted(b - a for a, b in pairwise(ends))[:-1] or [0.0]
        trip = 2 * self.setup.radius * sum(lengths) / len(lengths)
        return now + SPARE_TRIPS * trip + SPARE_SECONDS > self._members.deadline

    def _flood(self, own: Array) -> Array:
        names = self._view.weights
        for _ in range(self.setup.diameter):
            heard = self._round(dict.fromkeys(names, own), dict.fromkeys(names, len(own)))
            own = np.max([own, *heard.values()], axis=0)
        return own

    def _trip(self, own: Array, extremes: int) -> Array:
        """Take maxima and sums up the tree, and the root's result down to all."""
        view, height = self._view, self.setup.radius
        parent = [] if view.parent is None else [view.parent]
        # In which round this agent sends to whom, and hears from whom.
        sends = {height + 1 - view.depth: parent}
        sends[height + 1 + view.depth] = list(view.children)
        hears = {height + view.depth: parent}
        hears[height - view.depth] = list(view.children)
        for number in range(1, 2 * height + 1):
            sent = dict.fromkeys(sends.get(number, ()), own)
            senders = hears.get(number, [])
            heard = self._round(sent, dict.fromkeys(senders, len(own)))
            for part in (heard[name] for name in senders):
                if number <= height:
                    most = np.maximum(own[:extremes], part[:extremes])
                    part = np.append(most, own[extremes:] + part[extremes:])
                own = part
        return own

    def _round(self, sent: Mapping[str, Array], sizes: Mapping[str, int]) -> dict[str, Array]:
        """Exchange with all neighbours. A link with nothing to carry gets an empty message."""
        view, members = self._view, self._members
        if self._is_late:
            raise OutOfTime

        def fits(name: str, message: Message) -> bool:
            is_other = message.kind == Kind.SURVEY or message.view != view.digest
            return is_other or len(message.values) == sizes.get(name, 0)

        values = {name: sent.get(name, NOTHING) for name in view.weights}
        heard = members.exchange(Kind.DATA, view.digest, values, fits)
        self.rounds += bool(heard)
        self._ends.append(members.links.now())
        if any(m.kind == Kind.SURVEY or m.view != view.digest for m in heard.values()):
            raise Changed(heard)
        return {name: message.values for name, message in heard.items()}
