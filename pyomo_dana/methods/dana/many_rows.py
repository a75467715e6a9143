"""The method for agents that hold vectors, and for groups with several balances."""

from collections.abc import Generator, Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.newton import Newton
from pyomo_dana.methods.dana.schur import Point, SchurSystem
from pyomo_dana.methods.dana.start import T, Start, centred_start, outgrown, reach, typical_power
from pyomo_dana.methods.dana.stopping import audit
from pyomo_dana.methods.dana.units import in_power
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask

RESTARTS = 3  # more would follow an unbounded problem for ever
PATIENCE = 12  # iterations in which the infeasibility, or else μ, must halve


class BlockNewton(Newton):
    def __init__(self, system: SchurSystem, start: Start, gain: Array) -> None:
        self.system, self.start = system, start
        self.point = system.origin(start.barrier.x)
        super().__init__(system.agents, system.mixer, start.barrier, self.point.prices)
        system.reset_shares(self.point.x)
        # The stiffness of a variable that crosses the range of prices over the widest range.
        self.stiffness = self.agents.part.spread(start.stiffness) * gain**2
        self.gap = self.money = self._mean = start.mean

    def predict(self, products: Array) -> tuple[Array, Array]:
        agents, barrier, system = self.agents, self.barrier, self.system
        # A proximal term keeps D of a linear variable from drowning the rest in rounding.
        self.softness = 1 / (1 / barrier.softness() + T.get("rho", 1e-10) * self.stiffness)
        damping = np.full(len(self.price), T.get("delta", 1e-14))
        if not self.mixer.exact:  # dependent balances would amplify the sweep's error
            damping = np.maximum(
                damping, T.get("d0", 1e-8) * np.fmin(self._mean / self.start.mean, 1)
            )
        system.factorise(self.softness, (T.get("dl", 1e-14), damping))
        self._gradient = barrier.slope() - system.paid(self.point)
        money = agents.node_sum(abs(agents.costs.value(barrier.x)))
        step, (self.gap, limits, self.money) = system.solve(
            barrier.x, self._gradient, [products, self.limits, money]
        )
        self._mean = self.gap / limits
        return step.x, self._mean

    def correct(self, force: Array) -> tuple[Array, Array]:
        self._step, _ = self.system.solve(self.barrier.x, self._gradient - force)
        return self._step.x, self._step.prices

    def follow(self, direction: Direction, length: Array) -> None:
        self.point = moved(self.system, self.point, self._step, length)

    def polish(self, direction: Direction) -> Point:
        """Pin the variables that are nearing a limit, and solve for the rest with no barrier."""
        agents, system, barrier = self.agents, self.system, self.barrier
        pinned = (direction.slack < direction.multiplier) & (barrier.inverse != 0)
        x = np.where(pinned[0], agents.lower, np.where(pinned[1], agents.upper, barrier.x))
        held = pinned.any(axis=0) | ~barrier.moves
        kept = system.shares
        system.shares = kept - agents.supply(x - barrier.x)
        point, whole = Point(x, self.point.prices, self.point.duals), np.ones(len(self.price))
        stiffness = agents.costs.curvature(x) + T.get("prho", 1e-5) * self.stiffness
        damping = T.get("pdelta", 1e-10)
        system.factorise(np.where(held, 0.0, 1 / stiffness), (damping, damping * whole))
        for _ in range(T.get("psteps", 3)):
            gradient = np.where(held, 0.0, agents.costs.slope(point.x) - system.paid(point))
            point = moved(system, point, system.solve(point.x, gradient)[0], whole)
        system.shares = kept
        return Point(np.clip(point.x, agents.lower, agents.upper), point.prices, point.duals)


def moved(system: SchurSystem, point: Point, step: Point, length: Array) -> Point:
    """Step by each group's length, and charge the shares for it."""
    agents = system.agents
    assert agents.blocks is not None

    def scaled(by: Array, change: Array) -> Array:
        return np.where(by > 0, by * change, 0.0)

    dx = scaled(agents.part.spread(length), step.x)
    system.shares = system.shares - agents.supply(dx)
    return Point(
        point.x + dx,
        point.prices + scaled(length[:, None], step.prices),
        point.duals + scaled(length[agents.blocks.group[agents.blocks.node]], step.duals),
    )


class _Results:
    """The best audited point of each group."""

    def __init__(self, system: SchurSystem, tol: float, power: Array) -> None:
        self.system, self.tol, self.power = system, tol, power
        self.best = system.origin(np.zeros(len(system.agents.lower)))
        self.error = np.full(len(power), np.inf)  # over what `tol` allows

    @property
    def done(self) -> Mask:
        return self.error <= 1

    def offer(self, point: Point, start: Start, groups: Mask, polished: bool = False) -> None:
        system, at = self.system, Iterate(point.x, point.prices, point.duals)
        floors = 1e-6 * self.power, 1e-6 * start.mean
        error = audit(system.agents, system.mixer, self.tol, at, floors)
        better = groups & (error <= np.maximum(self.error, polished))
        self.best, self.error = self.blend(point, ~better), np.where(better, error, self.error)

    def blend(self, point: Point, best: Mask) -> Point:
        """`point`, with the best point's values in the groups `best`."""
        agents = self.system.agents
        assert agents.blocks is not None
        return Point(
            np.where(agents.part.spread(best), self.best.x, point.x),
            np.where(best[:, None], self.best.prices, point.prices),
            np.where(best[agents.blocks.group[agents.blocks.node]], self.best.duals, point.duals),
        )

    def iterate(self, point: Point, phase: str, best: Mask | None = None) -> Iterate:
        point = self.blend(point, self.done if best is None else best)
        return Iterate(point.x, point.prices, point.duals, phase)


def run_blocks(agents: Agents, mixer: Mixer, tol: float) -> Iterator[Iterate]:
    system = SchurSystem(agents, mixer)
    gain, needs = in_power(agents, mixer.network)
    power = typical_power(agents, mixer.network, gain, needs)
    results = _Results(system, tol, power)
    for _ in range(1 + RESTARTS):
        larger = yield from _cold(results, gain, power)
        if larger is None:
            return
        power = larger


def _cold(results: _Results, gain: Array, power: Array) -> Generator[Iterate, None, Array | None]:
    """Return a larger power to start again with, if the iterates outgrow this one."""
    system, tol, network = results.system, results.tol, results.system.mixer.network
    start = centred_start(system.agents, network, gain, power)
    newton = BlockNewton(system, start, gain)
    newton.active = ~results.done
    yield results.iterate(newton.point, "start")
    # What is left of the start's infeasibility, and of μ, whichever is more.
    left, progress = np.ones(len(power)), []
    due = np.full(len(power), np.inf)
    while newton.active.any():
        direction = newton.direction()
        signs = Direction(
            **{
                **vars(direction),
                "slack": direction.slack.copy(),
                "multiplier": direction.multiplier.copy(),
            }
        )
        length, (reached,) = newton.step(direction, [reach(newton.barrier, gain)])
        yield results.iterate(newton.point, "barrier")

        left = left * (1 - length)
        progress.append(np.maximum(left, direction.mean / start.mean))
        spent = ~(length > 0) | ~(direction.mean > 1e-22 * start.mean)
        if len(progress) > PATIENCE:
            spent |= ~(progress[-1] < progress[-1 - PATIENCE] / 2)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mean))
        wanted = np.minimum(tol * np.maximum(newton.money, 1e-6 * start.mean), due)
        if ((gap <= wanted) | spent)[newton.active].all():
            results.offer(newton.point, start, newton.active)
            results.offer(newton.polish(signs), start, newton.active, polished=True)
            newton.active, due = newton.active & ~results.done & ~spent, gap / 10
            known = np.isfinite(results.error) & ~newton.active
            yield results.iterate(newton.point, "finish", known)
        larger = outgrown(power, reached, network)
        if ((larger > power) & newton.active).any():
            return larger
    return None
