"""The method for groups with one balance each: barrier steps, then the exact finish."""

from collections.abc import Generator, Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.finish import Finish
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.response import Response, only
from pyomo_dana.methods.dana.scalar import ScalarNewton, Shares, SweptNewton
from pyomo_dana.methods.dana.start import centred_start, outgrown, reach, typical_power
from pyomo_dana.methods.dana.stopping import audit
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array

# The falls in μ before each try of the finish, and after which there is one whatever the linear
# units do. With exact sums a failed try costs no sweep, so the first can come early.
TRY, EARLY_TRY, OVERDUE = 0.03, 0.1, 1e-6


def run_scalar(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    finish = Finish(agents, mixer, tol)
    if start is not None:
        yield from _warm(agents, finish, start)
    if finish.done.all():
        return
    power = typical_power(agents, mixer.network, finish.response.gain, abs(agents.shares))
    while not finish.done.all():
        larger = yield from _cold(agents, mixer, finish, power)
        if larger is None:
            return
        power = larger


def _warm(agents: Agents, finish: Finish, start: Iterate) -> Iterator[Iterate]:
    """Near the last solution the finish needs no barrier."""
    response, price = finish.response, start.prices
    x = np.where(np.isnan(start.x), np.clip(0.0, agents.lower, agents.upper), start.x)
    if np.isnan(price).any():  # take the marginal cost of the units within their limits
        inside = (x > agents.lower) & (x < agents.upper)
        own = np.where(inside, agents.costs.slope(x) / response.gain, np.nan)
        riders = [agents.node_max(np.fmax(sign * own, -np.inf)) for sign in (1, -1)]
        high, low, *finish.extremes = finish.mixer.network.agree(most=riders + response.extremes)
        price = np.where(np.isnan(price), (high - low) / 2, price)
        if np.isnan(price).all():
            return
        price = response.sensible(np.nan_to_num(price), finish.extremes)
    yield Iterate(x, price, phase="start")
    shares = None if start.shares is None else Shares(start.shares, 0 * start.shares)
    yield from finish.attempt(x, price, shares, patience=4)


def _cold(
    agents: Agents, mixer: Mixer, finish: Finish, power: Array
) -> Generator[Iterate, None, Array | None]:
    """Return a larger power to start again with, if the iterates outgrow this one."""
    response, network = finish.response, mixer.network
    start = centred_start(agents, network, response.gain, power)
    barrier = start.barrier
    newton = (ScalarNewton if mixer.exact else SweptNewton)(agents, mixer, barrier, start.price)
    yield finish.merged(barrier.x, newton.price, "start")
    due = (EARLY_TRY if mixer.exact else TRY) * start.mu
    while True:
        newton.active = ~finish.done
        direction = newton.direction()
        riders = [*_ties(response, direction), reach(barrier, response.gain)]
        riders += [] if finish.extremes else response.extremes
        length, (high, low, reached, *news) = newton.step(direction, riders)
        finish.extremes = finish.extremes or news
        yield finish.merged(barrier.x, newton.price, "barrier")

        mean = direction.mu * np.maximum(1 - length, 0.1)
        spent = ~(mean > 1e-30 * start.mu) | ~(length > 0)
        ready = (mean <= due) & (high <= -low)
        if (ready | spent | finish.done | (mean < OVERDUE * due)).all():
            price = response.sensible(np.where(high == -low, high, newton.price), finish.extremes)
            yield from finish.attempt(barrier.x, price, newton.shares, patience=2)
            due = TRY * direction.mu
            late = spent | (mean < finish.tol * start.mu)
            if (late & ~finish.done).any():  # a cost may be too flat for the finish
                at = finish.merged(barrier.x, newton.price, "barrier")
                finish.accept(at, spent | (audit(agents, mixer, finish.tol, at) <= 1))
                yield at
                if not finish.done.all():
                    newton.refresh(finish.tol)
            if (finish.done | spent).all():
                return None
        larger = outgrown(power, reached, network)
        if ((larger > power) & ~finish.done).any():
            return larger


def _ties(response: Response, direction: Direction) -> list[Array]:
    """Each node's greatest, and minus its least, price of a linear unit that nears no limit."""
    agents = response.agents
    if not response.any_flat:
        return [np.full(len(agents.shares), -np.inf)] * 2
    free = only(~response.flat | (np.minimum(*direction.slack) <= -0.5))
    return [agents.node_max(np.fmin(free, tie)) for tie in (response.tie, -response.tie)]
