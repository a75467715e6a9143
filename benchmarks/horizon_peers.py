"""A grid over many hours, by central solvers. Each takes a case, load factors and a ramp share.

They share only the reader with the package, and work in per unit on PGLib's cases.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks import opf_peers as peers
from benchmarks.opf_peers import Arrays
from pyomo_dana.grid.data.case import Case

VIOLATION = 1e-6  # per unit
ADDED_PER_PERIOD = 20


def load_factors(hours: int) -> np.ndarray:
    """A daily, a weekly and a yearly cycle."""
    angle = 2 * np.pi * np.arange(hours)
    daily = 0.09 * np.sin((angle - 2 * np.pi * 9) / 24)
    return 0.86 + daily + 0.03 * np.sin(angle / 168) + 0.02 * np.cos(angle / 8760)


def _demand(case: Case, factors: np.ndarray) -> np.ndarray:
    """One row per hour. ``factors`` has one value per hour, or one per hour and load."""
    loads = case.loads
    power = np.where(loads.varies, factors.reshape(len(factors), -1), 1) * loads.power / peers.BASE
    return power @ sparse.eye_array(len(case.buses), format="csr")[loads.bus]


def _ramps(hour: Arrays, units: int, width: int, hours: int, ramp: float) -> tuple[Any, np.ndarray]:
    low, high = hour.lower[:units], hour.upper[:units]
    limited = np.flatnonzero((ramp * high < high - low) & (ramp > 0))
    change = sparse.eye_array(hours - 1, hours, k=1) - sparse.eye_array(hours - 1, hours)
    rows = sparse.kron(change, sparse.eye_array(width, format="csr")[limited])
    return sparse.csr_array(rows), np.tile(ramp * abs(high[limited]), hours - 1)


def angle_form(case: Case, factors: np.ndarray, ramp: float) -> Arrays:
    hour, hours = peers.power_flow(case), len(factors)
    shifts = np.tile(hour.least[len(case.buses) :], (hours, 1))
    sides = np.hstack([_demand(case, factors), shifts]).ravel()
    ramps, step = _ramps(hour, len(case.units), len(hour.c1), hours, ramp)
    laws = sparse.kron(sparse.eye_array(hours), hour.matrix)
    tiled = {name: np.tile(getattr(hour, name), hours) for name in ("c2", "c1", "lower", "upper")}
    matrix, least, most = (
        sparse.vstack([laws, ramps]),
        np.append(sides, -step),
        np.append(sides, step),
    )
    return replace(hour, **tiled, c0=hours * hour.c0, matrix=matrix.tocsc(), least=least, most=most)


class _Ptdf:
    """HiGHS over the units alone, with the power flow that finds the rows to add."""

    def __init__(self, case: Case, factors: np.ndarray) -> None:
        self.hour, self.units = hour, units = peers.power_flow(case), len(case.units)
        branches, self.demand = case.branches, _demand(case, factors)
        self.free = np.setdiff1d(np.arange(len(case.buses)), list(case.slacks))
        ends, x = peers.incidence(case)[:, self.free], branches.reactance[branches.closed]
        self.to_flow = sparse.diags_array(1 / x) @ ends
        self.factor = splu((ends.T @ self.to_flow).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        self.feeds = hour.matrix[:, :units].tocsr()[self.free]
        self.low, self.high = (v[units : units + len(x)] for v in (hour.lower, hour.upper))
        pushed = branches.shift[branches.closed] / x / peers.BASE
        self.unloaded = self.flows((pushed @ ends - self.demand[:, self.free]).T) - pushed

    def flows(self, injection: np.ndarray) -> np.ndarray:
        return (self.to_flow @ self.factor.solve(injection)).T

    def rows(self, branches: np.ndarray) -> np.ndarray:
        distinct, place = np.unique(branches, return_inverse=True)
        return (self.factor.solve(self.to_flow[distinct].toarray().T).T @ self.feeds)[place]

    def highs(self, hours: int) -> Any:
        import highspy

        solver, hour = highspy.Highs(), self.hour
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 1)
        lower, upper, c1 = (
            np.tile(v[: self.units], hours) for v in (hour.lower, hour.upper, hour.c1)
        )
        solver.addVars(len(c1), lower, upper)
        solver.changeColsCost(len(c1), np.arange(len(c1)), c1 / abs(c1).max())
        need = self.demand[:hours].sum(axis=1)
        _add(solver, sparse.kron(sparse.eye_array(hours), np.ones((1, self.units))), need, need)
        return solver

    def cost(self, p: np.ndarray) -> float:
        return float((p @ self.hour.c1[: self.units]).sum() + len(p) * self.hour.c0)


def _add(solver: Any, rows: Any, least: np.ndarray, most: np.ndarray) -> None:
    rows = sparse.csr_array(rows)
    solver.addRows(len(least), least, most, rows.nnz, rows.indptr, rows.indices, rows.data)


def _optimum(solver: Any) -> np.ndarray:
    solver.run()
    if solver.modelStatusToString(solver.getModelStatus()) != "Optimal":
        raise RuntimeError("HiGHS found no optimum")
    return np.array(solver.getSolution().col_value)


def highs_ptdf(case: Case, factors: np.ndarray, ramp: float) -> float:
    """The dual simplex method, warm, with each hour's worst violations added as PTDF rows."""
    grid, hours = _Ptdf(case, factors), len(factors)
    if grid.hour.c2.any():
        return math.nan
    solver, (ramps, step) = (
        grid.highs(hours),
        _ramps(grid.hour, grid.units, grid.units, hours, ramp),
    )
    _add(solver, ramps, -step, step)
    while True:
        p = _optimum(solver).reshape(hours, -1)
        flow = grid.unloaded + grid.flows(grid.feeds @ p.T)
        excess = (np.maximum(flow - grid.high, grid.low - flow) - VIOLATION) / (
            grid.high - grid.low
        )
        cut = np.partition(excess, -ADDED_PER_PERIOD, axis=1)[:, [-ADDED_PER_PERIOD]]
        hour, branch = np.nonzero((excess > 0) & (excess >= cut))
        if not len(hour):
            return grid.cost(p)
        columns = (grid.units * hour[:, None] + np.arange(grid.units)).ravel()
        rows = grid.rows(branch).ravel(), columns, grid.units * np.arange(len(hour) + 1)
        sides = (side[branch] - grid.unloaded[hour, branch] for side in (grid.low, grid.high))
        _add(solver, sparse.csr_array(rows, (len(hour), p.size)), *sides)


def highs_hourly(case: Case, factors: np.ndarray, most: np.ndarray | None = None) -> float:
    """One warm model for independent hours. ``most`` has each unit's maximum MW by hour."""
    grid = _Ptdf(case, factors)
    solver, every = grid.highs(1), grid.rows(np.arange(len(grid.low)))
    watched, dispatch, units = np.empty(0, int), [], np.arange(grid.units)
    for hour, (need, unloaded) in enumerate(
        zip(grid.demand.sum(axis=1), grid.unloaded, strict=True)
    ):
        low, high = grid.low - unloaded, grid.high - unloaded
        sides = np.append(need, low[watched]), np.append(need, high[watched])
        solver.changeRowsBounds(len(watched) + 1, np.arange(len(watched) + 1), *sides)
        if most is not None:
            solver.changeColsBounds(
                len(units), units, grid.hour.lower[units], most[hour] / peers.BASE
            )
        while True:
            flow = every @ (p := _optimum(solver))
            if not len(new := np.flatnonzero((flow > high + VIOLATION) | (flow < low - VIOLATION))):
                break
            _add(solver, every[new], low[new], high[new])
            watched = np.append(watched, new)
        dispatch.append(p)
    return grid.cost(np.array(dispatch))
