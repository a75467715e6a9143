"""The method for groups with one balance each: the finish, and the barrier where it fails."""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.descent import Descent
from pyomo_dana.methods.dana.finish import Finish
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.progress import Progress
from pyomo_dana.methods.dana.response import PriceRange
from pyomo_dana.methods.dana.scalar import FIRST_REDUCTION
from pyomo_dana.methods.dana.search import Search
from pyomo_dana.methods.dana.shares import Shares
from pyomo_dana.methods.dana.start import typical_power
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array

# A warm start's steps without progress, after which it gives way to a cold one.
WARM_PATIENCE = 4


def run_scalar(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    progress = Progress(agents)
    finish = Finish(agents, mixer, progress, tol)
    if start is not None:
        yield from _warm(finish, start)
    if progress.done.all():
        return
    power = typical_power(agents, mixer.network, finish.response.coefficient, abs(agents.shares))
    while not progress.done.all():
        descent = Descent(finish, power)
        yield from descent.run(~progress.done)
        power = descent.power


def _warm(finish: Finish, start: Iterate) -> Iterator[Iterate]:
    """Near the last solution the finish needs no barrier."""
    agents, price = finish.agents, start.prices
    x = np.where(np.isnan(start.x), np.clip(0.0, agents.lower, agents.upper), start.x)
    if np.isnan(price).any():
        price = np.where(np.isnan(price), _marginal_price(finish, x), price)
    groups = ~np.isnan(price)
    if finish.range is not None:
        groups &= finish.range.admits(price)
    if groups.any():
        finish.progress.move(groups, x, price)
        yield finish.progress.iterate("start")
        shares = None if start.shares is None else Shares(start.shares, 0 * start.shares)
        search = Search(price, np.zeros_like(price))
        yield from finish.attempt(groups, search, shares, FIRST_REDUCTION, WARM_PATIENCE)


def _marginal_price(finish: Finish, x: Array) -> Array:
    """Midway between the marginal costs of the variables within their limits; NaN for none."""
    agents, response = finish.agents, finish.response
    inside = (x > agents.lower) & (x < agents.upper)
    own = np.where(inside, agents.costs.slope(x) / response.coefficient, np.nan)
    extremes = [agents.node_max(np.fmax(sign * own, -np.inf)) for sign in (1, -1)]
    dearest, minus_cheapest, *limits = finish.mixer.network.agree(most=[*extremes, *response.range])
    finish.range = PriceRange(*limits)
    return finish.range.nearest((dearest - minus_cheapest) / 2)
