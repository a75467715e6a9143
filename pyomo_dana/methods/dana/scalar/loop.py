"""The method for groups with one balance each: the finish, and the barrier where it fails."""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.comm.groupwise import each, some
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar.descent import Descent
from pyomo_dana.methods.dana.scalar.newton import FIRST_REDUCTION
from pyomo_dana.methods.dana.scalar.price_search.finish import Finish
from pyomo_dana.methods.dana.scalar.price_search.first_price import first_search
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.search import Search
from pyomo_dana.methods.dana.scalar.progress import Progress
from pyomo_dana.methods.dana.scalar.shares import Shares
from pyomo_dana.methods.dana.scalar.start import centre, typical_power
from pyomo_dana.problem.agents import Agents

# A warm start's steps without progress, after which it gives way to a cold one: half of
# the next, since a start that is any good needs few.
WARM_PATIENCE = 4
# And a cold start's, whose price may be decades off, after which the barrier takes over (loose).
COLD_PATIENCE = 8


def run_scalar(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    progress = Progress(agents)
    finish = Finish(agents, mixer, progress, tol)
    if start is not None:
        yield from _warm(finish, start)
    if progress.done.all():
        return
    own = finish.response.overview()
    power, maxima = typical_power(agents, mixer.network, finish.response.coefficient, own)
    finish.overview = Overview(*map(each, maxima))
    del own
    yield from _cold(finish, finish.overview, power)
    while not progress.done.all():
        descent = Descent(finish, power)
        yield from descent.run(~progress.done)
        power = descent.power


def _cold(finish: Finish, overview: Overview, power: Array) -> Iterator[Iterate]:
    """Linear and quadratic costs seldom need the barrier.

    A smooth cost's response to a wild price may overflow. And where groups share sweeps, all wait
    for each one's long last sweep, so the barrier first brings them all close.
    """
    agents, mixer, progress = finish.agents, finish.mixer, finish.progress
    groups = each(~progress.done) & (overview.smooth == 0) & (mixer.exact or len(power) == 1)
    if some(groups):
        search = first_search(finish.response, mixer, overview, power, groups)
        x, _, _ = centre(agents, mixer.population, power, finish.response.coefficient)
        progress.move(~progress.done, x, search.price)
        yield progress.iterate("start")
        yield from finish.attempt(groups, search, None, FIRST_REDUCTION, COLD_PATIENCE)


def _warm(finish: Finish, start: Iterate) -> Iterator[Iterate]:
    """Near the last solution the finish needs no barrier."""
    agents, price = finish.agents, start.prices
    x = np.where(np.isnan(start.x), np.clip(0.0, agents.lower, agents.upper), start.x)
    if np.isnan(price).any():
        price = np.where(np.isnan(price), _marginal_price(finish, x), price)
    groups = ~np.isnan(price)
    if finish.overview is not None:
        groups &= finish.overview.admits(price)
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
    most = [*extremes, *response.overview()]
    dearest, minus_cheapest, *maxima = finish.mixer.network.agree(most=most)
    finish.overview = Overview(*map(each, maxima))
    return np.atleast_1d(finish.overview.nearest((dearest - minus_cheapest) / 2))
