"""The sums and extremes that the agents exchange at one price.

A sweep (Chebyshev-accelerated averaging) gives the sums, and a flood (min/max consensus) gives the
extremes.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, each, every, greater, lesser, some
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.scalar.price_search.response import Answer, Kinks
from pyomo_dana.methods.dana.scalar.shares import Shares
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import gap_scale_terms

ZERO, INFINITY = np.float64(0), np.float64(np.inf)


class Totals(NamedTuple):
    """The columns of a survey's sweep; also used for their sums, and for the sums' errors."""

    mismatch: Each  # d - Σax
    slope: Each  # d(supply)/dλ = Σa²/f'', over curved variables within their limits
    room_up: Each  # the supply that tied variables can add
    room_down: Each  # minus the supply that tied variables can give up
    rise: Each  # the rise of supply over price ± window, without the tied variables
    cost_scale: Each  # the scale of the relative duality gap


class Survey:
    """One sweep and one flood in `groups`. The same flood finds the maxima of `extra`.

    A field that is None in `answer` carries no information, and is not sent.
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
                agents.node_sum(
                    gap_scale_terms(agents.costs.value(answer.x), answer.x, answer.paid)
                ),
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
        self.largest_term = ZERO if mixer.exact else next(maxima)  # the largest in any share
        self.extra = list(maxima)
        self._read_sums()

    def refine(self, factor: Each, final: Each) -> bool:
        """Call `Sums.refine` on the columns that the step needs, except those known to be 0."""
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
        """The reduction that the sweep has reached, or 0 with exact sums."""
        return ZERO if self._sums.sweep is None else self._sums.sweep.reduction

    def swept_shares(self) -> Array | None:
        """Return each node's share after the sweep, or None with exact sums."""
        return None if self._sums.sweep is None else self._sums.sweep.values[:, 0]

    def _read_sums(self) -> None:
        self.total = Totals(*_filled(self._terms, iter(each(self._sums.value)), ZERO))
        self.error = Totals(*_filled(self._terms, iter(each(self._sums.error)), ZERO))


def _sent(fields: Sequence[Array | None]) -> list[Array]:
    return [field for field in fields if field is not None]


def _filled(fields: Sequence[Any], heard: Iterator[Each], blank: Each) -> list[Each]:
    return [blank if field is None else next(heard) for field in fields]
