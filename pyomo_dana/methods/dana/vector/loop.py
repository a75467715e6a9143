"""The main loop for vector agents: when each group steps, polishes, stops and restarts."""

from collections.abc import Generator, Iterator

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.vector.dense import DenseSystem
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.newton import Tactic, VectorNewton
from pyomo_dana.methods.dana.vector.scaling import equilibrate
from pyomo_dana.methods.dana.vector.sparse import SparseSystem
from pyomo_dana.methods.dana.vector.stopping import audit
from pyomo_dana.problem.agents import Agents

PATIENCE = 12  # the number of iterations within which the infeasibility and μ must halve
# Alternatively, the infeasibility must shrink to this fraction within PATIENCE iterations. Under
# tight ramp limits, steps of a few percent can last for dozens of iterations while μ stays
# constant.
CLOSING = 0.8
LEAST_MU = 1e-26  # a fraction of the first μ: machine precision squared, with a margin
NO_COST = 1e-14  # a gap below this fraction of the first μ is tested even if the optimum costs 0
# After a failed test, the gap must fall by this factor before the next test.
RETEST = 10
# A group that stalls restarts with the next of these settings. The first suits most models. A large
# primal regularisation ρ suits variables far from zero, and small duals suit rows with no interior.
# `from_best` restarts near the best point so far, and `has_floor=False` resolves tiny costs beside
# a large penalty.
TACTICS = (
    Tactic(10, 1e-3, 1e-4, 1e-6, 3),
    Tactic(10, 1e-3, 1e-4, 1e-6, 3, has_floor=False),
    Tactic(10, 1e-1, 1e3, 1e3, 3),
    Tactic(10, 1e-1, 1e3, 1e3, 1e-5),
    Tactic(1e3, 1e-1, 1e6, 1, 3, from_best=True),
    Tactic(10, 1e-3, 1e-4, 1e-6, 1e-5, from_best=True),
    Tactic(1e3, 1e-5, 1e-6, 1e-9, 1e-2, from_best=True, has_floor=False),
)
# A group is not restarted if its first run left at least the fraction UNMET of the infeasibility,
# and its error is at least FAR_OFF. Such a group is probably infeasible.
UNMET, FAR_OFF = 1e-6, 1e-3


class _Results:
    """The best point of each group that the optimality test has seen."""

    def __init__(self, system: KktSystem, tol: float) -> None:
        self.system, self.tol = system, tol
        self.best = Point(np.zeros(len(system.agents.lower)), np.zeros(len(system.rows.row)))
        self.error = np.full(len(system.mixer.population), np.inf)  # relative to the tolerance

    @property
    def done(self) -> Mask:
        return self.error <= 1

    def offer(self, point: Point, groups: Mask) -> None:
        """Test `point`, and keep it in those of `groups` where it is the best so far."""
        error = audit(self.system, self.tol, point)
        better = groups & (error < self.error)
        self.best = self._choose(better, point, self.best)
        self.error = np.where(better, error, self.error)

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
    """Yield the iterates: a warm start if given, then each of `TACTICS` until all are done."""
    system = (DenseSystem if mixer.network.routes is None else SparseSystem)(agents, mixer)
    scaling, results = equilibrate(system), _Results(system, tol)
    groups = ~results.done
    if earlier:
        newton = VectorNewton(system, scaling, TACTICS[0], 0.0)
        newton.resume(earlier)
        yield from _descend(newton, results, groups)
    for tactic in TACTICS:
        if not (groups := groups & ~results.done).any():
            return
        newton = VectorNewton(system, scaling, tactic, results.best.x if tactic.from_best else 0.0)
        left = yield from _descend(newton, results, groups)
        if tactic is TACTICS[0]:
            groups = groups & ((left < UNMET) | (results.error * tol < FAR_OFF))


def _descend(
    newton: VectorNewton, results: _Results, going: Mask
) -> Generator[Iterate, None, Array]:
    """Run the barrier, and return the remaining fraction of each group's initial infeasibility.

    After a phase of slow progress the result is 1, because an infeasible group also progresses
    slowly, until δ absorbs its mismatch.
    """
    start = newton.start
    newton.active = going
    yield results.iterate(newton, "start")
    left, due = np.ones(len(going)), np.full(len(going), np.inf)
    recent, stalled = np.full((PATIENCE, 2, len(going)), np.inf), ~going
    was_slow = np.zeros_like(going)
    while going.any():
        direction = newton.direction()
        length, _ = newton.step(direction, [])
        yield results.iterate(newton, "barrier")

        active = newton.active
        left = left * (1 - length)
        progress = np.maximum(left, direction.mu / start.mu)
        progress_before, left_before = recent[0]
        halved = progress < progress_before / 2
        slow = active & ~halved & (left > UNMET) & (left < CLOSING * left_before)
        was_slow |= slow
        stalled |= active & ~((length > 0) & (direction.mu > LEAST_MU * start.mu) & (halved | slow))
        recent = np.where(active, np.concatenate([recent[1:], [[progress, left]]]), recent)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        small = np.maximum(results.tol * newton.cost_scale, NO_COST * start.mu)
        ready = active & (gap <= np.minimum(small, due))
        due = np.where(ready, gap / RETEST, due)
        newton.active = active & ~ready & ~stalled
        if not newton.active.any():
            results.offer(newton.polish(), going)
            if (going & ~results.done).any():
                results.offer(newton.point, going & ~results.done)
            newton.active = going = going & ~results.done & ~stalled
            yield results.iterate(newton, "finish")
    return np.where(was_slow, 1.0, left)
