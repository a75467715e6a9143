"""When vector agents step, polish, stop and start again. Each group decides for itself."""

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

PATIENCE = 12  # iterations in which the infeasibility and μ must halve
# Or in which unmet rows must come this much closer: under tight ramps, steps of a few percent can
# last for dozens of iterations while μ stands still. That is a crawl.
CLOSING = 0.8
LEAST_MU = 1e-26  # of the first: the square of a float's precision, with some room
NO_COST = 1e-14  # of the first μ: a gap that is worth a test even if the optimum costs nothing
# After a failed test, the gap must fall this much before the next.
RETEST = 10
# A group that stalls starts again with the next of these. The first suits most models. A stiff ρ
# is for levels far from zero, small duals are for rows that leave no interior, and a start from
# the best point magnifies what is left to do. With no floor, tiny costs show beside a penalty paid.
TACTICS = (
    Tactic(10, 1e-3, 1e-4, 1e-6, 3),
    Tactic(10, 1e-3, 1e-4, 1e-6, 3, has_floor=False),
    Tactic(10, 1e-1, 1e3, 1e3, 3),
    Tactic(10, 1e-1, 1e3, 1e3, 1e-5),
    Tactic(1e3, 1e-1, 1e6, 1, 3, from_best=True),
    Tactic(10, 1e-3, 1e-4, 1e-6, 1e-5, from_best=True),
    Tactic(1e3, 1e-5, 1e-6, 1e-9, 1e-2, from_best=True, has_floor=False),
)
# It gives up if its first steps left this share of the infeasibility, and its errors are above the
# second figure: it is likely to have no dispatch.
UNMET, FAR_OFF = 1e-6, 1e-3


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
    """Return the share of each group's first infeasibility that its steps have left.

    After a crawl that is 1: a group with no dispatch crawls too, until δ takes up its mismatch.
    """
    start = newton.start
    newton.active = going
    yield results.iterate(newton, "start")
    left, due = np.ones(len(going)), np.full(len(going), np.inf)
    recent, spent = np.full((PATIENCE, 2, len(going)), np.inf), ~going
    crawled = np.zeros_like(going)
    while going.any():
        direction = newton.direction()
        length, _ = newton.step(direction, [])
        yield results.iterate(newton, "barrier")

        active = newton.active
        left = left * (1 - length)
        progress = np.maximum(left, direction.mu / start.mu)
        progress_before, left_before = recent[0]
        halved = progress < progress_before / 2
        crawls = active & ~halved & (left > UNMET) & (left < CLOSING * left_before)
        crawled |= crawls
        spent |= active & ~((length > 0) & (direction.mu > LEAST_MU * start.mu) & (halved | crawls))
        recent = np.where(active, np.concatenate([recent[1:], [[progress, left]]]), recent)
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        small = np.maximum(results.tol * newton.money, NO_COST * start.mu)
        ready = active & (gap <= np.minimum(small, due))
        due = np.where(ready, gap / RETEST, due)
        newton.active = active & ~ready & ~spent
        if not newton.active.any():
            results.offer(newton.polish(), going)
            if (going & ~results.done).any():
                results.offer(newton.point, going & ~results.done)
            newton.active = going = going & ~results.done & ~spent
            yield results.iterate(newton, "finish")
    return np.where(crawled, 1.0, left)
