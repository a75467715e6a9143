"""What every agent learns of its group from one flood."""

from typing import NamedTuple

from pyomo_dana.comm.groupwise import Each, clipped, where


class Overview(NamedTuple):
    """Each field is reduced by a maximum."""

    floor: Each  # below this price, a variable with no limit takes endless supply
    minus_ceiling: Each  # above the ceiling, one gives endless supply
    minus_first: Each  # the least price at which a variable moves
    last: Each  # and the greatest
    demand: Each  # a node's part d̄ of it
    minus_demand: Each
    flat: Each  # these three are 1 if there is a variable of that kind, and else 0
    curved: Each
    smooth: Each

    def admits(self, price: Each) -> Each:
        """Whether every response to `price` is finite."""
        return (price >= self.floor) & (price <= -self.minus_ceiling)

    def nearest(self, price: Each) -> Each:
        """The nearest price at which some variable reacts, and none goes to infinity."""
        first, last = -self.minus_first, self.last
        price = where(first <= last, clipped(price, first, last), 0.0)
        return clipped(price, self.floor, -self.minus_ceiling)
