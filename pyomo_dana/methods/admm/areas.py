"""ADMM by areas: each area solves its own program, and neighbours agree on shared rows' duals.

On a grid, the shared rows are the power balance and Ohm's law at the tie lines, so this is
consensus on the ties' flows and angles. The scaling and the optimality test are those of the
default method.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.admm.subproblem import Subproblem
from pyomo_dana.methods.admm.ties import Ties
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.vector.dense import DenseSystem
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.scaling import Scaling, equilibrate
from pyomo_dana.methods.dana.vector.sparse import SparseSystem
from pyomo_dana.methods.dana.vector.stopping import audit
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.costs import sample_points

MOST_ITERATIONS = 10_000  # unless max_iter is given
# The default penalty is this fraction of the units' range divided by their marginal cost. The best
# values for the PGLib grids lie around it.
PENALTY_SHARE = 0.03
TRIPS_PER_TEST = 4  # each trip goes up and down the spanning tree


def run_areas(
    agents: Agents, network: Network, options: Options, start: Iterate | None
) -> Iterator[Iterate]:
    """Yield the iterates of ADMM for vector agents."""
    mixer = Mixer(network, "exact")
    system = (DenseSystem if network.routes is None else SparseSystem)(agents, mixer)
    rows, scaling = system.rows, equilibrate(system)
    ties = Ties(rows, network)
    penalty = _penalty(agents, network, scaling) if isinstance(options.step, str) else options.step
    # A relay node does not know a row's unit of measure, so the tables are in units of power.
    c = (np.zeros(len(mixer.population)) + penalty)[network.group, None]
    proximal = np.where(ties.takes_part, 2 * c * ties.degree, np.inf)
    row_proximal, rhs = np.zeros(len(rows.row)), rows.share / scaling.row
    row_proximal[ties.shared] = proximal[ties.cell]
    areas = _Areas(system, scaling, row_proximal)

    x, y = np.clip(0.0, agents.lower, agents.upper), np.zeros(len(rhs))
    if start is not None and start.duals is not None:
        y = np.nan_to_num(start.duals)
    prices, local_rhs = ties.table((y * scaling.row)[ties.shared]), ties.table(rhs[ties.shared])
    no_price = np.full(len(mixer.population), np.nan)
    test_rounds = max(2 * TRIPS_PER_TEST * network.setup.radius, 1)
    due = test_rounds
    yield Iterate(x, no_price, y)
    for iteration in itertools.count(1):
        correction = c * ties.disagreement(prices)
        local_rhs -= correction
        # This update is for relay nodes; a holder's prices come from its program.
        prices = prices + (local_rhs - correction) / proximal
        rhs[ties.shared] = (np.where(ties.takes_part, proximal, 0) * prices)[ties.cell]
        x, y = areas.solve(rhs)
        prices[ties.cell] = (y * scaling.row)[ties.shared]
        done = options.max_iter is None and iteration >= MOST_ITERATIONS
        if iteration >= due:
            # This spacing makes the rounds spent on tests equal to those lost by testing late.
            due = iteration + math.ceil(math.sqrt(2 * test_rounds * iteration))
            failed = network.agree(most=[areas.failed])[0] > 0
            y = system.totals((rows.weight * y)[:, None], options.tol)[0][:, 0]
            done |= bool((failed | (audit(system, options.tol, Point(x, y))[0] <= 1)).all())
        yield Iterate(x, no_price, y)
        if done:
            return


class _Areas:
    """The subproblems of the nodes in this process, each over its own variables and rows."""

    def __init__(self, system: KktSystem, scaling: Scaling, proximal: Array) -> None:
        agents, rows, gain = system.agents, system.rows, scaling.gain
        matrix = sparse.diags_array(1 / scaling.row) @ rows.own.matrix
        matrix = sparse.csr_array(matrix @ sparse.diags_array(1 / gain))
        hessian, cost = 2 * agents.costs.c2 / gain**2, agents.costs.c1 / gain
        limits = np.array([agents.lower, agents.upper]) * gain
        self._scaling, self._programs = scaling, []
        self._x, self._y = np.clip(0.0, *limits), np.zeros(len(proximal))
        self.failed = np.zeros(len(agents.demand))  # 1 where the last solve found no optimum
        for node in np.unique(agents.node_of).tolist():
            own, held = np.flatnonzero(agents.node_of == node), np.flatnonzero(rows.node == node)
            block = matrix[held][:, own]
            program = Subproblem(hessian[own], cost[own], limits[:, own], block, proximal[held])
            self._programs.append((node, own, held, program))

    def solve(self, rhs: Array) -> Point:
        for node, own, held, program in self._programs:
            found = program.solve(rhs[held])
            self.failed[node] = found is None
            if found is not None:
                self._x[own], self._y[held] = found
        return Point(self._x / self._scaling.gain, self._y / self._scaling.row)


def _penalty(agents: Agents, network: Network, scaling: Scaling) -> Array:
    """Return each group's default penalty, in power per unit of price."""
    slope = abs(agents.costs.slope(sample_points(agents.lower, agents.upper, 0.5))) / scaling.gain
    room = (agents.upper - agents.lower) * scaling.gain
    is_unit = (slope > 0) & (room > 0) & np.isfinite(room)
    sums = [agents.node_sum(np.where(is_unit, values, 0.0)) for values in (room, slope)]
    rooms, slopes = network.agree(total=sums)
    return np.where(slopes > 0, PENALTY_SHARE * rooms / slopes, 1.0)
