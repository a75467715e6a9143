"""What the agents tell each other at one price."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, each, every, greater, lesser, some
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.scalar.price_search.response import Answer, Kinks
from pyomo_dana.methods.dana.scalar.shares import Shares
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import stakes

ZERO, INFINITY = np.float64(0), np.float64(np.inf)


class Totals(NamedTuple):
    """The columns of a survey's sweep; or their sums, or the errors of those."""

    mismatch: Each  # d - Σax
    slope: Each  # of supply against the price: Σa²/f'', over curved variables within their limits
    room_up: Each  # the supply that tied variables can add,
    room_down: Each  # and minus what they can give up
    rise: Each  # of supply, from price - window to price + window, without the tied variables
    stakes: Each  # the money against which a gap is measured


class Survey:
    """One sweep and one flood, in `groups`. The maxima of `extra` travel in the same flood.

    A field that is None in the answer is known to say nothing, and is not sent.
    """

    def __init__(
        self,
        agents: Agents,
        mixer: Mixer,
        groups: Each,
        answer: Answer,
        shares: Shares,
        reduction: Each,
        extra: Sequence[Array],
    ) -> None:
        linear = answer.sensitivity, answer.room_up, answer.room_down
        self._terms = Totals._make(
            [
                shares.values,
                *(None if change is None else agents.supply(change) for change in linear),
                None if answer.rise is None else agents.node_sum(answer.rise),
                agents.node_sum(stakes(agents.costs.value(answer.x), answer.x, answer.paid)),
            ]
        )
        flow = agents.node_max(abs(agents.weighted(answer.x)))
        sizes = [flow] if mixer.exact else [flow, shares.largest_term]
        least = [agents.node_min(kink) for kink in _sent(answer.above)]
        most = [*(agents.node_max(kink) for kink in _sent(answer.below)), *sizes, *extra]
        self._sums = sums = Sums(mixer, _sent(self._terms), reduction, least, most, groups)
        maxima = map(each, sums.most)
        above = Kinks(*_filled(answer.above, map(each, sums.least), INFINITY))
        below = Kinks(*_filled(answer.below, maxima, -INFINITY))
        self.above = above._replace(start=lesser(above.start, above.jump))
        self.below = below._replace(start=greater(below.start, below.jump))
        self.flow = next(maxima)  # the largest |ax|
        self.largest_term = ZERO if mixer.exact else next(maxima)  # of the shares
        self.extra = list(maxima)
        self._read_sums()

    def refine(self, factor: Each, final: Each) -> bool:
        """As `Sums.refine`. Only what the step needs goes on, unless it has proved to be 0."""
        if not some(factor > 1):
            return False
        sent = [name for name, term in self._terms._asdict().items() if term is not None]
        names = ["slope", "room_up", "room_down"] + ([] if every(final) else ["rise"])
        needed = ["mismatch"] + [
            name
            for name in names
            if some(abs(getattr(self.total, name)) + getattr(self.error, name) > 0)
        ]
        refined = self._sums.refine(factor, [sent.index(name) for name in needed])
        self._read_sums()
        return refined

    @property
    def reduction(self) -> Each:
        """That the sweep has come to."""
        return ZERO if self._sums.sweep is None else self._sums.sweep.reduction

    def swept_shares(self) -> Array | None:
        """Each node's share after the sweep, if there was one."""
        return None if self._sums.sweep is None else self._sums.sweep.values[:, 0]

    def _read_sums(self) -> None:
        self.total = Totals(*_filled(self._terms, iter(each(self._sums.value)), ZERO))
        self.error = Totals(*_filled(self._terms, iter(each(self._sums.error)), ZERO))


def _sent(fields: Sequence[Array | None]) -> list[Array]:
    return [field for field in fields if field is not None]


def _filled(fields: Sequence[Any], heard: Iterator[Each], blank: Each) -> list[Each]:
    return [blank if field is None else next(heard) for field in fields]
