"""The optimality test for one balance, with its terms summed over the network."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import Extremes, Scales, gap_scale, gap_scale_terms, row_scale

# The agents aim at this fraction of `tol`, so that rounding cannot fail the certificate.
MARGIN = 0.5
# While the sums' errors make the test inconclusive, a sweep divides them by this factor. The exact
# value matters little.
REFINEMENT = 100


class Totals(NamedTuple):
    """Each node's terms of the test; also used for their sums, and for the sums' errors."""

    gap: Array
    cost_scale: Array  # the scale of the relative duality gap
    mismatch: Array
    demand: Array
    flow: Array


def audit(agents: Agents, mixer: Mixer, groups: Mask, tol: float, at: Iterate) -> Array:
    """Return the larger of balance error and gap in each of `groups`, relative to the tolerance."""
    x = np.clip(at.x, agents.lower, agents.upper)
    coefficient, *least = mixer.network.agree(
        least=[agents.least_coefficient(), *agents.extremes(x)]
    )
    scales, position = Scales.of(Extremes(*least)), agents.position(x, at.prices)
    gaps = position.gaps(scales.spread(agents.part), MARGIN * tol)
    infinite = np.isinf(gaps)  # a sweep cannot average inf, so the flood carries a flag
    terms = Totals(
        gap=agents.node_sum(np.where(infinite, 0.0, gaps)),
        cost_scale=agents.node_sum(gap_scale_terms(agents.costs.value(x), x, position.paid)),
        mismatch=agents.demand - agents.supply(x),
        demand=agents.demand,
        flow=agents.flow(x),
    )
    flags = [agents.node_max(1.0 * infinite)]
    # One node may hold a whole sum, which is n times the mean, and the sum must be accurate to
    # `tol`.
    sums = Sums(mixer, terms, mixer.population / tol, most=flags, groups=groups)
    (any_infinite,) = sums.most

    def verdict(sign: int) -> Array:
        """Return the worst result that the sums' errors allow for sign 1, and the best for -1."""
        high = Totals(*(abs(sums.value) + sign * sums.error).clip(0))
        low = Totals(*(abs(sums.value) - sign * sums.error).clip(0))
        balance = high.mismatch / row_scale(low.demand, low.flow, True, coefficient * scales.size)
        gap = (high.gap + high.mismatch * abs(at.prices)) / gap_scale(low.cost_scale, scales)
        return np.where(any_infinite > 0, np.inf, np.maximum(gap, balance) / (MARGIN * tol))

    while sums.refine(np.where((verdict(1) > 1) & (verdict(-1) <= 1), REFINEMENT, 1.0)):
        pass
    return verdict(1)
