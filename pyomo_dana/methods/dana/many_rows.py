"""The method for agents that hold vectors, and for groups with several balances."""

from collections.abc import Generator, Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.schur import Point, SchurSystem
from pyomo_dana.methods.dana.start import Start, centred_start, outgrown, reach, typical_power
from pyomo_dana.methods.dana.units import in_power
from pyomo_dana.methods.dana.vector import VectorNewton
from pyomo_dana.methods.dana.vector_stopping import audit
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask

RESTARTS = 3  # more would follow an unbounded problem for ever
PATIENCE = 12  # iterations in which the infeasibility and μ must halve


class _Results:
    """The best audited point of each group."""

    def __init__(self, system: SchurSystem, tol: float) -> None:
        self.system, self.tol = system, tol
        self.best = system.origin(np.zeros(len(system.agents.lower)))
        self.error = np.full(len(system.mixer.population), np.inf)  # over what `tol` allows

    @property
    def done(self) -> Mask:
        return self.error <= 1

    def offer(self, point: Point, start: Start, groups: Mask) -> None:
        system, at = self.system, Iterate(point.x, point.prices, point.duals)
        error = audit(system.agents, system.mixer, self.tol, at, start.floors)
        better = groups & (error < self.error)
        self.best = system.choose(better, point, self.best)
        self.error = np.where(better, error, self.error)

    def iterate(self, newton: VectorNewton, phase: str) -> Iterate:
        ended = np.isfinite(self.error) & ~newton.active
        point = self.system.choose(ended, self.best, newton.point)
        return Iterate(point.x, point.prices, point.duals, phase)


def run_vectors(
    agents: Agents, mixer: Mixer, tol: float, start: Iterate | None
) -> Iterator[Iterate]:
    system = SchurSystem(agents, mixer)
    gain, needs = in_power(agents, mixer.network)
    power = typical_power(agents, mixer.network, gain, needs)
    results = _Results(system, tol)
    if start is not None:
        yield from _descend(results, gain, power, start)
    for _ in range(0 if results.done.all() else 1 + RESTARTS):
        larger = yield from _descend(results, gain, power, None)
        if larger is None:
            return
        power = larger


def _descend(
    results: _Results, gain: Array, power: Array, earlier: Iterate | None
) -> Generator[Iterate, None, Array | None]:
    """Return a larger power to start again with, if the iterates outgrow this one."""
    system, network = results.system, results.system.mixer.network
    start = centred_start(system.agents, network, gain, power)
    newton = VectorNewton(system, start, gain)
    newton.active = ~results.done
    if earlier is not None:
        newton.resume(earlier)
    yield results.iterate(newton, "start")
    left = np.ones(len(power))  # of the start's infeasibility
    progress, due = [], np.full(len(power), np.inf)
    while newton.active.any():
        direction = newton.direction()
        length, (reached,) = newton.step(direction, [reach(newton.barrier, gain)])
        yield results.iterate(newton, "barrier")

        left = left * (1 - length)
        progress.append(np.maximum(left, direction.mu / start.mu))
        spent = ~(length > 0) | ~(direction.mu > 1e-12 * start.floors[1])
        if len(progress) > PATIENCE:
            spent |= ~(progress[-1] < progress[-1 - PATIENCE] / 2)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        wanted = np.minimum(results.tol * newton.money, due)
        if ((gap <= wanted) | spent)[newton.active].all():
            results.offer(newton.polish(), start, newton.active)
            if (newton.active & ~results.done).any():
                results.offer(newton.point, start, newton.active & ~results.done)
            newton.active, due = newton.active & ~results.done & ~spent, gap / 10
            yield results.iterate(newton, "finish")
        larger = outgrown(power, reached, network)
        if ((larger > power) & newton.active).any():
            return larger
    return None
