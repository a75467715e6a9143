"""The method for groups with one balance each."""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.finish import Finish
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar import ScalarNewton, SweptNewton
from pyomo_dana.methods.dana.start import T, centred_start
from pyomo_dana.problem.agents import Agents


def run_scalar(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    finish = Finish(agents, mixer, tol)
    response = finish.response
    cold = centred_start(agents, mixer.network, abs(response.gain))
    newton = (ScalarNewton if mixer.exact else SweptNewton)(agents, mixer, cold.barrier, cold.price)
    yield newton.iterate()
    due = cold.mean * T.get("due", 1e-2)
    while True:
        newton.active = ~finish.done
        direction = newton.direction()
        free = response.flat & (direction.slack >= direction.multiplier).all(axis=0)
        if T.get("ind", 1) == 1:
            free = response.flat & (direction.slack > -T.get("th", 0.5)).all(axis=0)
        ties = [agents.node_min(np.where(free, s * response.tie, np.inf)) for s in (1, -1)]
        length, (low, high, floor, ceiling) = newton.step(
            direction, ~finish.done, [*ties, *finish.bounds()]
        )
        x, price = newton.barrier.x, newton.price
        yield finish.merged(x, price, "barrier")
        mean = direction.mean
        spent = ~(mean > 1e-30 * cold.mean) | ~(length > 0)
        ready = (
            (mean * np.maximum(1 - length, 0.1) <= due)
            & (low >= -high)
            & (length > T.get("len", 0.5))
        )
        if (ready | spent | finish.done | (mean < 1e-6 * due)).all():
            price = np.clip(np.where(low == -high, low, price), -floor, ceiling)
            yield from finish.attempt(
                x, price, T.get("pat", 2), newton.shares.copy() if T.get("keep") else None
            )
            due = mean * T.get("again", 1e-2)
            if (finish.done | spent).all():
                break
    if not finish.done.all():
        yield finish.merged(x, newton.price, "barrier")
