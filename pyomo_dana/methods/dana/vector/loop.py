"""The main loop for vector agents: when each group steps, polishes, stops and restarts."""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.linalg.arrays import Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.vector.dense import DenseSystem
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.newton import VectorNewton
from pyomo_dana.methods.dana.vector.scaling import equilibrate
from pyomo_dana.methods.dana.vector.sparse import SparseSystem
from pyomo_dana.methods.dana.vector.stopping import audit
from pyomo_dana.problem.agents import Agents

PATIENCE = 12  # the number of iterations within which the infeasibility and μ must halve
# Alternatively, the infeasibility must shrink to this fraction within PATIENCE iterations. Under
# tight ramp limits, steps of a few percent can last for dozens of iterations while μ stays
# constant.
CLOSING = 0.8
MET = 1e-6  # the rows count as met below this fraction of the initial infeasibility
NEARLY_FEASIBLE = 1e-3  # the largest relative violation of a row with which a group restarts
# A gap below this fraction of the costs is only rounding. An unbounded problem soon gets there.
LEAST_GAP = 1e-18
LEAST_MU = 1e-26  # a fraction of the first μ: machine precision squared, with a margin
NO_COST = 1e-14  # a gap below this fraction of the first μ is tested even if the optimum costs 0
# After a failed test, the gap must fall by this factor before the next test.
RETEST = 10
# The duals are damped beyond this many times the highest marginal cost.
LARGEST_DUAL = 5.0
# Where rows leave no interior, the duals are not unique, and settle near the highest marginal cost.
# If that is a penalty, their rounding errors can exceed a small optimum. So a group that stalls
# restarts once, with duals that grow only as far as they must.
LARGEST_DUAL_IN_RESTART = 1e-5
# Congestion can instead need prices far above every cost, and damping them jams the barrier early.
# So a group that stalls above this fraction of its first μ restarts with the second bound.
JAMMED_MU, LARGEST_DUAL_AFTER_JAM = 1e-6, 1e4


class _Results:
    """Each group's best point so far, or its proof of infeasibility."""

    def __init__(self, system: KktSystem, tol: float) -> None:
        self.system, self.tol = system, tol
        self.best = Point(np.zeros(len(system.agents.lower)), np.zeros(len(system.rows.row)))
        self.error = np.full(len(system.mixer.population), np.inf)  # relative to the tolerance
        self.was_near = np.zeros(len(self.error), bool)  # whether a point was nearly feasible

    @property
    def done(self) -> Mask:
        return self.error <= 1

    def offer(self, point: Point, groups: Mask) -> None:
        """Test `point`, and keep it in those of `groups` where it is the best so far."""
        error, violation = audit(self.system, self.tol, point)
        self.was_near |= groups & (violation < NEARLY_FEASIBLE)
        better = groups & (error < self.error)
        self.best = self._choose(better, point, self.best)
        self.error = np.where(better, error, self.error)

    def concede(self, proof: Point, groups: Mask) -> None:
        """End `groups` as infeasible. In place of their duals, they report the ray in `proof`."""
        self.best = self._choose(groups, proof, self.best)
        self.error = np.where(groups, 0.0, self.error)

    def iterate(self, newton: VectorNewton, phase: str) -> Iterate:
        point = self._choose(np.isfinite(self.error) & ~newton.active, self.best, newton.point)
        return Iterate(point.x, newton.price, point.y, phase)

    def _choose(self, groups: Mask, one: Point, other: Point) -> Point:
        """Return `one` in `groups`, and `other` in the remaining groups."""
        if groups.all() or not groups.any():
            return one if groups.all() else other
        x = np.where(self.system.agents.part.spread(groups), one.x, other.x)
        return Point(x, np.where(groups[self.system.rows.group], one.y, other.y))


def run_vectors(
    agents: Agents, mixer: Mixer, tol: float, earlier: Iterate | None
) -> Iterator[Iterate]:
    """Yield the iterates: a warm start if given, then a cold start, and at most one restart."""
    system = (DenseSystem if mixer.network.routes is None else SparseSystem)(agents, mixer)
    scaling, results = equilibrate(system), _Results(system, tol)
    if earlier:
        newton = VectorNewton(system, scaling, LARGEST_DUAL, tol)
        newton.resume(earlier)
        yield from _descend(newton, results, ~results.done)
    if results.done.all():
        return
    newton = VectorNewton(system, scaling, LARGEST_DUAL, tol)
    yield from _descend(newton, results, ~results.done)
    is_jammed = newton.mu > JAMMED_MU * newton.start.mu
    if (again := ~results.done & (results.was_near | is_jammed)).any():
        largest = np.where(is_jammed, LARGEST_DUAL_AFTER_JAM, LARGEST_DUAL_IN_RESTART)
        newton = VectorNewton(system, scaling, largest, tol)
        yield from _descend(newton, results, again)


def _descend(newton: VectorNewton, results: _Results, going: Mask) -> Iterator[Iterate]:
    """Run the barrier until each group is optimal, shown to be infeasible, or stalled."""
    start = newton.start
    newton.active = going
    yield results.iterate(newton, "start")
    left, due = np.ones(len(going)), np.full(len(going), np.inf)
    recent, stalled = np.full((PATIENCE, 2, len(going)), np.inf), ~going
    while going.any():
        direction = newton.direction()
        length, _ = newton.step(direction, [])
        yield results.iterate(newton, "barrier")

        active = newton.active
        left = left * (1 - length)
        progress = np.maximum(left, direction.mu / start.mu)
        progress_before, left_before = recent[0]
        halved = progress < progress_before / 2
        slow = active & ~halved & (left > MET) & (left < CLOSING * left_before)
        has_gap = (direction.mu > LEAST_MU * start.mu) & (
            newton.gap > LEAST_GAP * newton.cost_scale
        )
        stalled |= active & ~((length > 0) & has_gap & (halved | slow))
        recent = np.where(active, np.concatenate([recent[1:], [[progress, left]]]), recent)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        small = np.maximum(results.tol * newton.cost_scale, NO_COST * start.mu)
        ready = active & (gap <= np.minimum(small, due))
        due = np.where(ready, gap / RETEST, due)
        newton.active = active & ~ready & ~stalled
        if not newton.active.any():
            results.concede(Point(newton.point.x, newton.ray), going & newton.is_infeasible)
            if (going := going & ~results.done).any():
                results.offer(newton.polish(), going)
            if (going & ~results.done).any():
                results.offer(newton.point, going & ~results.done)
            newton.active = going = going & ~results.done & ~stalled
            yield results.iterate(newton, "finish")
