"""The summary of its group that every agent learns from one flood (min/max consensus)."""

from typing import NamedTuple

from pyomo_dana.comm.groupwise import Each, clipped, where


class Overview(NamedTuple):
    """A group's price range, demands and kinds of cost. Each field is a maximum over agents."""

    floor: Each  # below this price, a variable with no limit consumes without bound
    minus_ceiling: Each  # above the ceiling, a variable with no limit supplies without bound
    minus_first: Each  # minus the lowest price at which a variable moves
    last: Each  # the highest price at which a variable moves
    demand: Each  # a node's part d̄ of the demand
    minus_demand: Each
    flat: Each  # these three are 1 if there is a variable of that kind, and else 0
    curved: Each
    smooth: Each

    def admits(self, price: Each) -> Each:
        """Return whether every best response to `price` is finite."""
        return (price >= self.floor) & (price <= -self.minus_ceiling)

    def nearest(self, price: Each) -> Each:
        """Return the nearest price at which some variable responds, and none is infinite."""
        first, last = -self.minus_first, self.last
        price = where(first <= last, clipped(price, first, last), 0.0)
        return clipped(price, self.floor, -self.minus_ceiling)
