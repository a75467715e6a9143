"""The DC optimal power flow of a case as sparse arrays, and the central solvers that take them.

It shares only the reader with the package. Powers are per unit, which suits the peers best.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_dana.grid.data.case import Case
from pyomo_dana.report.ipopt import QUADRATIC, TUNING

BASE = 100.0  # MW
TOLERANCE = 1e-8
TIME_LIMIT = 20.0  # seconds, for HiGHS and Ipopt
BRIDGE = 1e-6  # a branch that carries all but this share of a transfer across it has no detour


@dataclass(frozen=True)
class Arrays:
    """Minimise ``c2·x² + c1·x + c0`` with ``least ≤ matrix·x - squares·x² ≤ most``.

    The variables are outputs, flows and angles, and the rows are balances and Ohm's law.
    """

    c2: np.ndarray
    c1: np.ndarray
    c0: float
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csc_array
    least: np.ndarray
    most: np.ndarray
    squares: sparse.csc_array | None = None

    def cost(self, x: np.ndarray) -> float:
        return float(self.c2 @ x**2 + self.c1 @ x + self.c0)


def incidence(case: Case) -> sparse.csr_array:
    """A row for each closed branch."""
    branches, place = case.branches, sparse.eye_array(len(case.buses), format="csr")
    return place[branches.source[branches.closed]] - place[branches.target[branches.closed]]


def power_flow(case: Case, losses: bool = False) -> Arrays:
    """For PGLib's cases, which have one island and quadratic costs."""
    branches, buses, ends = case.branches, len(case.buses), incidence(case)
    x, shift, limit, least, most, r = (
        getattr(branches, name)[branches.closed]
        for name in ("reactance", "shift", "limit", "least_angle", "most_angle", "resistance")
    )
    columns = [(u.bus, u.lower, u.upper, u.cost.c2, u.cost.c1, u.cost.c0) for u in case.units]
    bus, p_min, p_max, c2, c1, c0 = np.array(columns).T
    feeds = sparse.eye_array(buses, format="csc")[:, bus.astype(int)]
    with np.errstate(divide="ignore"):
        low, high = np.sort([(least - shift) / x, (most - shift) / x], axis=0)
    angle_min, angle_max = np.full(buses, -np.inf), np.full(buses, np.inf)
    angle_min[list(case.slacks)] = angle_max[list(case.slacks)] = list(case.slacks.values())
    ohm = sparse.diags_array(-BASE * x)
    matrix = sparse.block_array([[feeds, -ends.T, None], [None, ohm, ends]], format="csc")
    sides = np.append(np.bincount(case.loads.bus, case.loads.power, buses) / BASE, shift)
    free, squares = np.zeros(len(x) + buses), None
    if losses:
        lost = (abs(ends.T) @ sparse.diags_array(BASE * r / 2)).tocoo()
        squares = sparse.csc_array((lost.data, (lost.row, lost.col + len(bus))), matrix.shape)
    return Arrays(
        np.append(c2 * BASE**2, free),
        np.append(c1 * BASE, free),
        c0.sum(),
        np.concatenate([p_min / BASE, np.maximum(low, -limit) / BASE, angle_min]),
        np.concatenate([p_max / BASE, np.minimum(high, limit) / BASE, angle_max]),
        matrix,
        sides,
        sides,
        squares,
    )


def all_pairs(case: Case, shed_price: float) -> Arrays:
    """With load that may be shed, and a row for every pair of outage and branch."""
    base, branches, ends = power_flow(case), case.branches, incidence(case)
    buses, count = len(case.buses), ends.shape[0]
    rest = ends[:, np.setdiff1d(np.arange(buses), list(case.slacks))]
    weighted = sparse.diags_array(1 / branches.reactance[branches.closed]) @ rest
    transfer = weighted @ spsolve((rest.T @ weighted).tocsc(), rest.T.toarray())
    detour = 1 - transfer.diagonal()
    branch, outage = np.nonzero(~np.eye(count, dtype=bool) & (abs(detour) > BRIDGE))
    flows = sparse.eye_array(count, len(base.c1), k=len(case.units), format="csr")
    factors = sparse.diags_array(transfer[branch, outage] / detour[outage])
    rating = branches.emergency[branches.closed][branch] / BASE
    loads = case.loads
    sheddable = np.bincount(loads.bus, loads.power.clip(0) * loads.varies, buses) / BASE
    blocks = [
        [base.matrix, sparse.eye_array(len(base.least), buses)],
        [flows[branch] + factors @ flows[outage], None],
    ]
    return replace(
        base,
        c2=np.append(base.c2, np.zeros(buses)),
        c1=np.append(base.c1, np.full(buses, shed_price * BASE)),
        lower=np.append(base.lower, np.zeros(buses)),
        upper=np.append(base.upper, sheddable),
        matrix=sparse.block_array(blocks, format="csc"),
        least=np.append(base.least, -rating),
        most=np.append(base.most, rating),
    )


# Each solver returns the cost, NaN without an optimum, and the CPU seconds that are not its own.


def by_piqp(a: Arrays) -> tuple[float, float]:
    import piqp

    solver, scale = piqp.SparseSolver(), abs(a.c1[a.c1 != 0]).mean()
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = TOLERANCE
    hessian = sparse.diags(2 * a.c2 / scale, format="csc")
    rows, is_equal = sparse.csr_matrix(a.matrix), a.least == a.most
    equalities = rows[is_equal].tocsc(), a.least[is_equal]
    ranges = rows[~is_equal].tocsc(), a.least[~is_equal], a.most[~is_equal]
    solver.setup(hessian, a.c1 / scale, *equalities, *ranges, a.lower, a.upper)
    solved = solver.solve() == piqp.PIQP_SOLVED
    return a.cost(solver.result.x) if solved else math.nan, 0.0


def by_highs(a: Arrays, seconds: float = TIME_LIMIT) -> tuple[float, float]:
    import highspy

    solver, size = highspy.Highs(), len(a.c1)
    for name, value in {"output_flag": False, "threads": 1, "time_limit": seconds}.items():
        solver.setOptionValue(name, value)
    rows, hessian = a.matrix.tocsr(), sparse.diags_array(2 * a.c2, format="csc")
    solver.addVars(size, a.lower, a.upper)
    solver.changeColsCost(size, np.arange(size), a.c1)
    solver.addRows(len(a.least), a.least, a.most, rows.nnz, rows.indptr, rows.indices, rows.data)
    if a.c2.any():
        solver.passHessian(size, hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
    solver.run()
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return a.cost(np.array(solver.getSolution().col_value)) if solved else math.nan, 0.0


def by_ipopt(a: Arrays) -> tuple[float, float]:
    """casadi's building of the derivatives is not Ipopt's work."""
    import casadi

    began = time.process_time()
    x = casadi.MX.sym("x", len(a.c1))
    rows = casadi.DM(sparse.csc_matrix(a.matrix)) @ x
    if a.squares is not None:
        rows -= casadi.DM(sparse.csc_matrix(a.squares)) @ x**2
    problem = {"x": x, "f": casadi.dot(a.c2, x**2) + casadi.dot(a.c1, x), "g": rows}
    options = {"print_level": 0, "sb": "yes", "max_cpu_time": TIME_LIMIT, **TUNING}
    options |= QUADRATIC if a.squares is None else {}
    solver = casadi.nlpsol("ipopt", "ipopt", problem, {"print_time": False, "ipopt": options})
    spared = time.process_time() - began
    found = solver(lbx=a.lower, ubx=a.upper, lbg=a.least, ubg=a.most)
    return float(found["f"]) + a.c0 if solver.stats()["success"] else math.nan, spared
