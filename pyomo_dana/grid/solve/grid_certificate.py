"""The certificate of the PTDF form: the angle form's KKT conditions, checked on the whole grid.

It uses the branches' own data and no PTDF, so it also checks the power flows. Islands that no DC
line joins, and independent periods, are each tested on their own scale.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_dana.grid.data.topology import components, sum_by
from pyomo_dana.grid.formulation.flow_limits import HARD, finite_size, limit_scale, sides
from pyomo_dana.grid.formulation.ptdf import PtdfModel
from pyomo_dana.grid.solve.grid_point import GridPoint
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.certificate import Certificate
from pyomo_dana.problem.optimality import (
    Extremes,
    Position,
    Scales,
    extremes,
    gap_scale,
    gap_scale_terms,
)

TINY = np.finfo(float).tiny


def certify_grid(model: PtdfModel, point: GridPoint, tol: float) -> Certificate:
    """Measure the violations and the duality gap of ``point``."""
    check = _Check(model, point, tol)
    with np.errstate(all="ignore"):
        check.units()
        check.local_rows()
        check.network()
        check.flow_limits()
        return check.certificate()


class _Check:
    """Collects the worst relative residual, and the gap's terms by period and part of the grid."""

    def __init__(self, model: PtdfModel, point: GridPoint, tol: float) -> None:
        self.model, self.point, self.tol = model, point, tol
        self.study = study = model.study
        ends = [study.island[[u.bus, u.link.bus]] for u in study.case.units if u.link]
        near, far = np.array(ends, np.intp).reshape(-1, 2).T
        links = sparse.csr_matrix((np.ones(len(near)), (near, far)), (study.islands,) * 2)
        self.of_bus = components(links)[study.island]
        self.of_branch = self.of_bus[study.case.branches.source]
        buses = {
            "bus": np.arange(len(study.island)),
            "unit": np.array([u.bus for u in study.case.units]),
        }
        members = model.program.members.values()
        self.of_variable = self.of_bus[np.concatenate([buses[m.axis][m.chosen] for m in members])]
        self.gap, self.scale = np.zeros((2, model.periods, self.of_bus.max() + 1))
        self.residuals = [0.0]
        self.overload_price = (study.rules.overload_price or 0.0) * study.horizon.hours

    def units(self) -> None:
        """Add what each unit could gain by answering the LMPs and its own duals differently."""
        model, duals, x = self.model, self.point.duals, self.point.x.ravel()
        problem = model.translation.problem
        matrix = model.program.matrix
        origin = model.translation.origin
        limits, paid = (problem.lower, problem.upper), (duals @ matrix)[origin]
        # A contingency constraint of a generator pays its output directly.
        direct = self.point.limits.paid(self.point.limit_duals, model.periods, True).T.ravel()
        direct = np.append(direct, np.zeros(matrix.shape[1] - len(direct)))[origin]
        paid, size = paid + direct, (abs(duals) @ abs(matrix))[origin] + abs(direct)
        position = Position(problem.costs, limits, x, paid, size)
        least = (own.min(keepdims=True) for own in extremes(problem.costs, limits, x))
        self.scales, values = Scales.of(Extremes(*least)), problem.costs.value(x)
        self.cost = values.sum() + problem.costs.constant
        self.outside = max((problem.lower - x).max(), (x - problem.upper).max(), 0.0)
        part = self.of_variable[origin[:: model.periods] // model.periods]
        shape = self.point.x.shape
        self.gap += self._by_part(position.gaps(self.scales, self.tol).reshape(shape).T, part)
        self.scale += self._by_part(gap_scale_terms(values, x, paid).reshape(shape).T, part)

    def local_rows(self) -> None:
        """Check the ramp limits, the stores' equations and the reserves."""
        model, program = self.model, self.model.program
        if program.rows.size == len(program.rows["bus_balance"]):
            return
        own = slice(len(program.rows["bus_balance"]), None)
        matrix = program.matrix[own]
        x = model.variables(self.point.x).ravel()
        duals = self.point.duals[own]
        lower, upper = (program.rows.column(side)[own] for side in ("lower", "upper"))
        size = np.maximum(np.maximum(abs(matrix) @ abs(x), finite_size(lower, upper)), model.floor)
        first = np.append(matrix.indices, 0)[matrix.indptr[:-1]]  # a row may be empty
        variable, period = np.divmod(first, model.periods)
        terms = self._rows(matrix @ x, lower, upper, duals, size)
        np.add.at(self.gap, (period, self.of_variable[variable]), terms)

    def network(self) -> None:
        """Check the laws of Kirchhoff and Ohm, and the stationarity in the flows and the angles."""
        model, point, study = self.model, self.point, self.study
        branches, live = study.case.branches, np.flatnonzero(study.live)
        ends = np.append(branches.source[live], branches.target[live])
        signs, shape = np.repeat([1.0, -1.0], len(live)), (len(study.live), len(study.island))
        incidence = sparse.csr_array((signs, (np.tile(live, 2), ends)), shape)
        reactance, shift = (
            np.where(study.live, v, 0) for v in (branches.reactance, branches.shift)
        )

        kirchhoff = abs(model.injection(point.x) - point.flow @ incidence)
        ohm = abs(point.angle @ incidence.T - reactance * point.flow - shift)
        paid = point.limits.paid(point.limit_duals, model.periods)
        by_flow = abs(point.bus_duals @ incidence.T + reactance * point.ohm_duals - paid)
        by_angle = abs(point.ohm_duals @ incidence)
        by_angle[:, list(study.held_angles)] = 0

        price = _largest(point.bus_duals) + _largest(paid) + TINY
        # A reactance converts prices to the unit of Ohm's duals, and MW to radians.
        ohm_price = _largest(point.ohm_duals) + price / (abs(reactance).max(initial=0) or 1.0)
        angle = _largest(point.angle) + abs(shift).max(initial=0) + TINY
        self.residuals += [
            (kirchhoff / model.island_size.T[:, study.island]).max(),
            *(
                (_largest(e) / s).max()
                for e, s in ((ohm, angle), (by_flow, price), (by_angle, ohm_price))
            ),
        ]
        by_bus = kirchhoff * abs(point.bus_duals) + by_angle * abs(point.angle)
        by_branch = ohm * abs(point.ohm_duals) + by_flow * abs(point.flow)
        self.gap += self._by_part(by_bus, self.of_bus) + self._by_part(by_branch, self.of_branch)

    def flow_limits(self) -> None:
        """Check every branch's limits, the monitored rows' duals, and the price of overloads."""
        point, limits, floor = self.point, self.point.limits, self.model.floor
        for sign, lower, upper, rows in sides(self.study):
            flow = sign * point.flow - point.overload if rows else point.flow
            for bound, excess in (
                (lower, lower - flow.min(axis=0)),
                (upper, flow.max(axis=0) - upper),
            ):
                self.residuals.append((excess / limit_scale(bound, floor)).max(initial=0))
        is_soft = limits.relaxed != HARD
        relaxed = limits.period[is_soft], limits.relaxed[is_soft]
        activity = limits.values(point.flow, self.model.outputs(point.x))
        size = np.maximum(limits.size, floor)
        activity[is_soft] -= point.overload[relaxed]
        terms = self._rows(activity, limits.lower, limits.upper, point.limit_duals, size)
        np.add.at(self.gap, (limits.period, self.of_branch[limits.branch]), terms)
        if price := self.overload_price:
            reduced = np.full(point.overload.shape, price)
            np.add.at(reduced, relaxed, point.limit_duals[is_soft])
            self.residuals.append(-reduced.min(initial=0) / price)
            self.outside = max(self.outside, -point.overload.min(initial=0))
            self.gap += self._by_part(abs(reduced) * point.overload, self.of_branch)
            self.scale += self._by_part(price * point.overload, self.of_branch)
            self.cost += price * point.overload.sum()

    def certificate(self) -> Certificate:
        gap, scale = self.gap, self.scale
        if self.model.is_coupled:
            gap, scale = gap.sum(axis=0), scale.sum(axis=0)
        relative, worst = (gap / gap_scale(scale, self.scales)).max(), np.max(self.residuals)
        figures = self.cost, self.cost - gap.sum(), relative, worst, self.outside
        cost, bound, relative, worst, outside = map(float, figures)
        return Certificate(cost, bound, relative, worst, outside)

    def _rows(
        self, activity: Array, lower: Array, upper: Array, duals: Array, size: Array
    ) -> Array:
        """Record the rows' violation, and return their complementarity: dual × slack."""
        self.residuals.append(
            (np.maximum(lower - activity, activity - upper) / size).max(initial=0)
        )
        side = np.where(duals > 0, lower, upper)
        return np.where(duals == 0, 0.0, abs(duals * (activity - side)))

    def _by_part(self, values: Array, part: Index) -> Array:
        count = self.gap.shape[1]
        return values.sum(axis=1, keepdims=True) if count == 1 else sum_by(part, values, count)


def _largest(table: Array) -> Array:
    """Return the largest magnitude in each period."""
    return abs(table).max(axis=1, initial=0)
