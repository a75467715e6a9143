"""The main loop for one balance per group: the exact finish, and the barrier where that fails."""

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

# The number of steps without progress after which a warm start is replaced by a cold start. It is
# half of COLD_PATIENCE, since a good start needs few steps.
WARM_PATIENCE = 4
# The number of steps without progress after which a cold start hands over to the barrier. The first
# price may be wrong by orders of magnitude. The exact value matters little.
COLD_PATIENCE = 8


def run_scalar(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    """Yield the iterates: a warm start if given, then a cold finish, then barrier runs."""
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
    """Try the finish from a cold start, since linear and quadratic costs seldom need the barrier.

    Two cases go to the barrier first. A smooth cost's response to a poor price may overflow. Groups
    that share sweeps would all wait for each group's long last sweep, so the barrier first brings
    them all close to the optimum.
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
    """Try the finish from an earlier solution, near which it needs no barrier."""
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
    """Return the midrange of the marginal costs of variables inside their limits; NaN if none."""
    agents, response = finish.agents, finish.response
    inside = (x > agents.lower) & (x < agents.upper)
    own = np.where(inside, agents.costs.slope(x) / response.coefficient, np.nan)
    extremes = [agents.node_max(np.fmax(sign * own, -np.inf)) for sign in (1, -1)]
    most = [*extremes, *response.overview()]
    highest, minus_lowest, *maxima = finish.mixer.network.agree(most=most)
    finish.overview = Overview(*map(each, maxima))
    return np.atleast_1d(finish.overview.nearest((highest - minus_lowest) / 2))
