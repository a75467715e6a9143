"""What the agents tell each other at one price of the exact finish, and the step that follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.response import Answer
from pyomo_dana.methods.dana.scalar import Shares
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.optimality import stakes
from pyomo_dana.problem.tolerances import FLOW_SHARE


@dataclass(frozen=True, eq=False)
class Plan:
    """What each group does next."""

    rising: Mask  # whether supply falls short
    fraction: Array  # of their room, that tied units take
    missing: Array  # what they leave of the mismatch
    dprice: Array  # Newton's step
    price: Array  # the next price, which stops short of a jump in supply
    final: Mask  # whether the step passes no kink, and so is exact
    doubtful: Mask  # whether a final step needs another, from fresh shares, to confirm it
    shortfall: Array  # the sums' error over the error that this plan can bear


class Survey:
    def __init__(
        self,
        agents: Agents,
        mixer: Mixer,
        answer: Answer,
        shares: Shares,
        riders: Sequence[Array],
    ) -> None:
        columns = [shares.values, agents.supply(answer.slope), *map(agents.supply, answer.rooms)]
        columns.append(agents.node_sum(stakes(agents.costs.value(answer.x), answer.x, answer.paid)))
        flow = agents.node_max(abs(agents.weighted(answer.x)))
        least = [*map(agents.node_min, answer.above), agents.shares]
        most = [*map(agents.node_max, answer.below), agents.shares, flow, shares.largest]
        reduction = 3 * mixer.reduction  # `refine` goes on only if a step needs it
        self.sums = Sums(mixer, columns, reduction, least, [*most, *riders])
        self.riders = self.sums.most[len(most) :]  # their maxima

    def plan(self, price: Array, tol: float) -> Plan:
        sums = self.sums
        mismatch, slope, up, down, _ = sums.value
        error, slope_error, up_error, down_error, _ = sums.error
        (enter, jump_up, top), (leave, jump_down, bottom) = sums.least[:3], sums.most[:3]
        allowed, doubt = self._margins(price, tol)

        rising = mismatch > 0
        room = np.where(rising, up, -down)
        fraction = np.where(room > 0, np.minimum(abs(mismatch) / room, 1), 0.0)
        missing = np.where(room >= abs(mismatch), 0, mismatch - np.copysign(room, mismatch))
        dprice = np.where(slope > 0, missing / slope, 0.0)
        reached = price + dprice
        inside = (reached <= np.minimum(enter, top)) & (reached >= np.maximum(leave, bottom))
        exact = (missing == 0) | (inside & (slope > 0))
        final = exact | (abs(missing) <= np.maximum(allowed / 2, doubt))
        dprice = np.where(final & ~exact, 0.0, dprice)

        # With no slope to follow, go to the nearest unit that reacts.
        onward = np.minimum(np.maximum(reached, jump_down), jump_up)
        onward = np.where(slope > 0, onward, np.where(rising, enter, leave))
        # With every unit at its maximum any high price is valid: take the last unit's.
        idle = ~sums.value[1:4].any(axis=0) & np.isinf(enter - leave) & (top == np.inf)
        end = np.where(np.isfinite(enter), enter, np.where(np.isfinite(leave), leave, 0.0))
        onward = np.where(final, np.where(idle, end, price + dprice), onward)

        error = error + np.where(room > 0, fraction, 1) * np.where(rising, up_error, down_error)
        error += abs(dprice) * slope_error
        doubtful = doubt > allowed
        # An optimum of all zeros has no scale to be close on, so it must be hit exactly.
        blur = np.where(doubtful & final, 2 * (error + doubt), 0.0)
        fraction = np.where(fraction * room <= blur, 0.0, fraction)
        fraction = np.where((1 - fraction) * room <= blur, np.ceil(fraction), fraction)
        for kink in (top, bottom):
            near = (slope > 0) & (abs(onward - kink) * slope < blur)
            near &= (up == down) & (kink >= jump_down) & (kink <= jump_up)  # and no tie is upset
            onward = np.where(near, kink, onward)
        bearable = np.where(doubtful, 0.01 * np.maximum(abs(mismatch), doubt), 0.0)
        bearable = np.where(final, np.maximum(bearable, allowed / 2), 0.2 * abs(missing))
        shortfall = np.where(error > 0, error / bearable, 0.0)
        # Until a sum stands clear of its error, the plan may be the wrong one.
        unclear = (error > abs(mismatch)) | (slope_error > slope)
        shortfall = np.where(unclear, np.minimum(shortfall, 30), shortfall)
        return Plan(rising, fraction, missing, dprice, onward, final, doubtful, shortfall)

    def _margins(self, price: Array, tol: float) -> tuple[Array, Array]:
        """The mismatch that the certificate allows, and how far a final step could be off."""
        sums, mixer = self.sums, self.sums.mixer
        least_share, (most_share, flow, largest) = sums.least[3], sums.most[3:6]
        demand = mixer.population * np.maximum(np.maximum(least_share, -most_share), 0)
        money = np.maximum(sums.value[4] - sums.error[4], sums.value[4] / 10)
        allowed = tol * np.fmin(np.maximum(demand, FLOW_SHARE * flow), money / abs(price))
        allowed = np.maximum(allowed, 4e-16 * np.maximum(demand, flow))
        # A long step changes that scale, and sweeps round off a little of what they carry.
        setup = mixer.network.setup
        rounding = 2e-14 * (setup.population + setup.high / setup.low) * (not mixer.exact)
        doubt = np.maximum(rounding, 2 * tol) * abs(sums.value[0])
        return allowed, np.maximum(doubt, rounding * largest)
