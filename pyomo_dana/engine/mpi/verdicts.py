"""The screen and the certificate, for a problem whose units are spread over private ranks.

The ranks share only sums and extremes, and the two holders of a row exchange their totals for it.
Like the central versions, these checks are independent of the method and add no rounds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Labels
from pyomo_dana.problem.certificate import Certificate, Reducer, certify
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts, find_parts
from pyomo_dana.problem.screen import Verdict, screen

if TYPE_CHECKING:
    from pyomo_dana.comm.mpi import MpiNetwork


def screen_together(problem: DispatchProblem, network: "MpiNetwork", tol: float) -> Verdict | None:
    """Screen an aggregate problem of three units.

    One has the summed limits of all units. The others are the cheapest supplier and the highest
    bidder among the linear units that have no limit.
    """
    costs, lower, upper = problem.costs, problem.lower, problem.upper
    totals = np.array([lower.sum(), upper.sum(), problem.balances.lower[0]])
    least, most, demand = network.observe(totals)
    asks = costs.c1[costs.is_linear & np.isinf(upper)]
    bids = costs.c1[costs.is_linear & np.isinf(lower)]
    ask, bid = network.lowest(np.array([v.min(initial=np.inf) for v in (asks, -bids)])) * [1, -1]
    trade = np.inf if bid > ask else 0.0
    summary = DispatchProblem.quadratic(
        c2=[1, 0, 0],
        c1=[0, ask, bid] if trade else 0,
        lower=[least, 0, -trade],
        upper=[most, trade, 0],
        demand=demand,
        names=["the fleet", "one unit", "another"],
    )
    return screen(summary, find_parts(summary), tol)


class _OverRanks(Reducer):
    """The reducer for one part with one balance, in which every rank has terms."""

    def __init__(self, network: "MpiNetwork") -> None:
        self.network = network
        self.weight = 1 / float(network.observe(np.ones(1))[0])

    def rows(self, *columns: Array) -> Sequence[Array]:
        return self.sum(*columns)

    def sum(self, *values: Array) -> Sequence[Array]:
        return _split(self.network.observe(np.concatenate(values)), values)

    def max(self, *values: Array) -> Sequence[Array]:
        return _split(0.0 - self.network.lowest(-np.concatenate(values)), values)

    def any(self, flag: bool | np.bool_) -> bool:
        return bool(self.network.observe(np.array([flag]))[0])


class _BetweenPartners(_OverRanks):
    """The reducer for balances that are each shared with a `partner` rank; other rows are local."""

    def __init__(self, network: "MpiNetwork", partner: Index, rows: int) -> None:
        self.network, self.partner = network, partner
        self.weight = np.where(np.arange(rows) < len(partner), 0.5, 1.0)

    def rows(self, *columns: Array) -> Sequence[Array]:
        sums, shared = np.column_stack(columns).astype(float), slice(len(self.partner))
        sums[shared] += self.network.swap(sums[shared], self.partner)
        return list(sums.T)


def _split(joined: Array, like: Sequence[Array]) -> list[Array]:
    return np.split(joined, np.cumsum([len(values) for values in like[:-1]], dtype=int))


def certify_together(
    problem: DispatchProblem, network: "MpiNetwork", x: Array, price: float, tol: float
) -> Certificate:
    """Certify a dispatch for which each rank has its own units and its share of one demand."""
    demand = network.observe(problem.balances.lower)
    whole = replace(problem, balances=replace(problem.balances, lower=demand, upper=demand))
    # Weak duality needs one price, on which the ranks may differ in the last digits.
    agreed = network.lowest(np.array([price]))
    return certify(whole, find_parts(whole), x, agreed, tol, _OverRanks(network))


def certify_coupled(
    problem: DispatchProblem,
    network: "MpiNetwork",
    partner: Index,
    x: Array,
    duals: Array,
    tol: float,
) -> Certificate:
    """Certify one part, in which each balance has its other terms at the rank in `partner`."""
    count = len(problem.rows)
    reducer = _BetweenPartners(network, partner, count)
    # Weak duality needs one dual per row, so the two ends take the mean of theirs.
    (agreed,) = reducer.rows(reducer.weight * duals)
    parts = Parts(Labels.single(problem.size), Labels.single(count), partner, is_plain=False)
    return certify(problem, parts, x, agreed, tol, reducer)
