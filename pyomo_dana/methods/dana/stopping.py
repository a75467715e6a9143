"""The optimality test for one balance, as the agents add it up over the network."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import Extremes, Scales, gap_scale, row_scale, stakes

# The agents ask for this share of `tol`, so that rounding cannot undo the certificate.
MARGIN = 0.5
# While the sums' errors leave the verdict open, a sweep makes them this much smaller (loose).
REFINEMENT = 100


class Totals(NamedTuple):
    """What each node adds to the test; or the sums of that, or their errors."""

    gap: Array
    money: Array
    mismatch: Array
    demand: Array
    flow: Array


def audit(agents: Agents, mixer: Mixer, groups: Mask, tol: float, at: Iterate) -> Array:
    """The worst error in balance or gap of each of `groups`, over what `tol` allows."""
    x = np.clip(at.x, agents.lower, agents.upper)
    coefficient, *least = mixer.network.agree(
        least=[agents.least_coefficient(), *agents.extremes(x)]
    )
    scales, position = Scales.of(Extremes(*least)), agents.position(x, at.prices)
    gaps = position.gaps(scales.spread(agents.part), MARGIN * tol)
    endless = np.isinf(gaps)  # a sweep cannot carry these, so the flood does
    terms = Totals(
        gap=agents.node_sum(np.where(endless, 0.0, gaps)),
        money=agents.node_sum(stakes(agents.costs.value(x), x, position.paid)),
        mismatch=agents.demand - agents.supply(x),
        demand=agents.demand,
        flow=agents.flow(x),
    )
    flags = [agents.node_max(1.0 * endless)]
    # One node may hold a whole sum, which is n times the mean, and it is needed to `tol`.
    sums = Sums(mixer, terms, mixer.population / tol, most=flags, groups=groups)
    (any_endless,) = sums.most

    def verdict(sign: int) -> Array:
        """The worst that the sums' errors allow for the sign 1, and the best for -1."""
        high = Totals(*(abs(sums.value) + sign * sums.error).clip(0))
        low = Totals(*(abs(sums.value) - sign * sums.error).clip(0))
        balance = high.mismatch / row_scale(low.demand, low.flow, True, coefficient * scales.size)
        gap = (high.gap + high.mismatch * abs(at.prices)) / gap_scale(low.money, scales)
        return np.where(any_endless > 0, np.inf, np.maximum(gap, balance) / (MARGIN * tol))

    while sums.refine(np.where((verdict(1) > 1) & (verdict(-1) <= 1), REFINEMENT, 1.0)):
        pass
    return verdict(1)
