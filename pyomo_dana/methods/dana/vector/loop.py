"""When vector agents step, polish, stop and start again. Each group decides for itself."""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.vector.dense import DenseSystem
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.newton import Tactic, VectorNewton
from pyomo_dana.methods.dana.vector.scaling import equilibrate
from pyomo_dana.methods.dana.vector.sparse import SparseSystem
from pyomo_dana.methods.dana.vector.stopping import audit
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Mask

PATIENCE = 12  # iterations in which the infeasibility and μ must halve
LEAST_MU = 1e-26  # of the first: the square of a float's precision, with some room
# After a failed test, the gap must fall this much before the next.
RETEST = 10
# A group that stalls with errors below this starts again with the next tactic. Farther off, it is
# likely to have no optimum.
NEAR = 0.1
TACTICS = Tactic(10, 1e-3, 1e-4), Tactic(1, 1e-5, 1e-6), Tactic(300, 1e-3, 1e-2)


class _Results:
    """The best audited point of each group."""

    def __init__(self, system: KktSystem, tol: float) -> None:
        self.system, self.tol = system, tol
        self.best = Point(np.zeros(len(system.agents.lower)), np.zeros(len(system.rows.row)))
        self.error = np.full(len(system.mixer.population), np.inf)  # over what `tol` allows

    @property
    def done(self) -> Mask:
        return self.error <= 1

    def offer(self, point: Point, groups: Mask) -> None:
        error = audit(self.system, self.tol, point)
        better = groups & (error < self.error)
        self.best = self._choose(better, point, self.best)
        self.error = np.where(better, error, self.error)

    def iterate(self, newton: VectorNewton, phase: str) -> Iterate:
        point = self._choose(np.isfinite(self.error) & ~newton.active, self.best, newton.point)
        return Iterate(point.x, newton.price, point.y, phase)

    def _choose(self, groups: Mask, one: Point, other: Point) -> Point:
        """`one` in `groups`, and `other` in the rest."""
        if groups.all() or not groups.any():
            return one if groups.all() else other
        x = np.where(self.system.agents.part.spread(groups), one.x, other.x)
        return Point(x, np.where(groups[self.system.rows.group], one.y, other.y))


def run_vectors(
    agents: Agents, mixer: Mixer, tol: float, earlier: Iterate | None
) -> Iterator[Iterate]:
    system = (DenseSystem if mixer.network.routes is None else SparseSystem)(agents, mixer)
    scaling, results = equilibrate(system), _Results(system, tol)
    attempts, cold_runs = [(TACTICS[0], earlier)] if earlier else [], 0
    for tactic, warm in [*attempts, *((tactic, None) for tactic in TACTICS)]:
        groups = ~results.done & (cold_runs == 0 or results.error * tol < NEAR)
        if not groups.any():
            return
        cold_runs += warm is None
        newton = VectorNewton(system, scaling, tactic)
        if warm:
            newton.resume(warm)
        yield from _descend(newton, results, groups)


def _descend(newton: VectorNewton, results: _Results, going: Mask) -> Iterator[Iterate]:
    start = newton.start
    newton.active = going
    yield results.iterate(newton, "start")
    left, due = np.ones(len(going)), np.full(len(going), np.inf)
    recent, spent = np.full((PATIENCE, len(going)), np.inf), ~going
    while going.any():
        direction = newton.direction()
        length, _ = newton.step(direction, [])
        yield results.iterate(newton, "barrier")

        active = newton.active
        left = left * (1 - length)
        progress = np.maximum(left, direction.mu / start.mu)
        stalled = (
            ~(length > 0) | ~(direction.mu > LEAST_MU * start.mu) | ~(progress < recent[0] / 2)
        )
        spent |= active & stalled
        recent = np.where(active, np.vstack([recent[1:], progress]), recent)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        ready = active & (gap <= np.minimum(results.tol * newton.money, due))
        due = np.where(ready, gap / RETEST, due)
        newton.active = active & ~ready & ~spent
        if not newton.active.any():
            results.offer(newton.polish(), going)
            if (going & ~results.done).any():
                results.offer(newton.point, going & ~results.done)
            newton.active = going = going & ~results.done & ~spent
            yield results.iterate(newton, "finish")
