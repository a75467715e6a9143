"""Where the finish starts: the price that meets the demand if marginal costs are bell-shaped."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, clipped, each, finite, greater, some, where
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.response import Response
from pyomo_dana.methods.dana.scalar.price_search.search import Search

# The sweep's reduction. It leaves errors of a few percent, which are less than the bell's.
ROUGH_REDUCTION = 20
# The normal distribution's quantile is about log(φ/(1 - φ)) over this (Haley, 1952).
LOGISTIC_SCALE = 1.702
# The bell says nothing about this share of the capacity at either end.
TAIL = 0.02
# The first window, in deviations: about the error that the bell leaves.
FIRST_WINDOW = 0.6
# The sums' errors can cancel the variance, so the deviation is at least this share of the mean's
# distance from the origin.
LEAST_DEVIATION = 0.1


class Moments(NamedTuple):
    """Of marginal cost over capacity, from a common origin; a node's terms, or their sums."""

    capacity: Array
    first: Array
    second: Array
    wanted: Array  # the demand beyond the least supply


def first_search(
    response: Response, mixer: Mixer, overview: Overview, power: Array, groups: Each
) -> Search:
    """λ = mean + deviation · the normal quantile of wanted/capacity, in `groups`.

    No variable counts for more than all nodes at their typical `power`.
    """
    first, last = -overview.minus_first, overview.last
    origin = where(finite(first), first, where(finite(last), last, 0.0))
    groups = groups & (first < last)  # else there is one price, or none
    if not some(groups):
        return Search(overview.nearest(origin), 0 * origin)
    terms = _moments(response, origin, power * mixer.population)
    total = Moments(*each(Sums(mixer, terms, ROUGH_REDUCTION, groups=groups).value))
    mean = total.first / total.capacity
    variance = total.second / total.capacity - mean * mean
    deviation = np.sqrt(greater(variance, (LEAST_DEVIATION * mean) ** 2))
    share = clipped(total.wanted / total.capacity, TAIL, 1 - TAIL)
    offset = mean + deviation * np.log(share / (1 - share)) / LOGISTIC_SCALE
    known = groups & finite(offset)
    price = overview.nearest(origin + where(known, offset, 0.0))
    return Search(price, where(known, FIRST_WINDOW * deviation, 0.0))


def _moments(response: Response, origin: Each, reach: Array) -> Moments:
    """A variable's marginal cost is spread evenly from u to v, over its capacity."""
    agents, a = response.agents, response.coefficient
    farthest = agents.part.spread(reach) / abs(a)
    ends = np.maximum(agents.lower, -farthest), np.minimum(agents.upper, farthest)
    u, v = (agents.costs.slope(end) / a - agents.part.spread(origin) for end in ends)
    supplies = [agents.weighted(end) for end in ends]
    capacity, middle = abs(supplies[1] - supplies[0]), (u + v) / 2
    return Moments(
        agents.node_sum(capacity),
        agents.node_sum(capacity * middle),
        agents.node_sum(capacity * (middle * middle + (v - u) ** 2 / 12)),
        agents.demand - agents.node_sum(np.minimum(*supplies)),
    )
