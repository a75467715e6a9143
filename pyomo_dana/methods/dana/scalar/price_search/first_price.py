"""The finish's first price, which meets the demand if marginal costs are normally distributed."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, clipped, each, finite, greater, some, where
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.response import Response
from pyomo_dana.methods.dana.scalar.price_search.search import Search

# The sweep's reduction. It leaves errors of a few percent, less than the normal model's own.
ROUGH_REDUCTION = 20
# The normal distribution's quantile is about log(φ/(1 - φ)) over this (Haley, 1952).
LOGISTIC_SCALE = 1.702
# The normal model is not trusted within this fraction of the capacity at either end.
TAIL = 0.02
# The first window, in standard deviations. It is about the error of the normal model.
FIRST_WINDOW = 0.6
# The sums' errors can cancel the variance, so the standard deviation is at least this fraction of
# the mean's distance from the origin.
LEAST_DEVIATION = 0.1


class Moments(NamedTuple):
    """The capacity-weighted moments of marginal cost about a common origin, per node or summed."""

    capacity: Array
    first: Array
    second: Array
    wanted: Array  # the demand minus the least possible supply


def first_search(
    response: Response, mixer: Mixer, overview: Overview, power: Array, groups: Each
) -> Search:
    """Start a search in `groups` at λ = mean + deviation · normal quantile of wanted/capacity.

    Each variable's limits are clipped to the typical `power` times the number of nodes.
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
    """Return each node's moments. A variable's marginal cost is uniform from u to v."""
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
