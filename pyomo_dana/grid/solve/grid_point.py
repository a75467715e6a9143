"""A solution of the PTDF form, completed to one of the angle form by two power flows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dana.engine.verdict import blank_solution
from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.flow_limits import INTERFACE, SECURITY, FlowLimits, sides
from pyomo_dana.grid.formulation.ptdf import PtdfModel, PtdfPoint
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.to_engine import translate
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Solution


@dataclass(frozen=True)
class GridPoint:
    """All values and duals of the angle form. Tables by bus or branch have one row per period."""

    x: Array  # as in `PtdfPoint`
    duals: Array  # of the rows of the units' program, which include the bus balances
    angle: Array
    flow: Array
    overload: Array
    bus_duals: Array
    ohm_duals: Array
    limits: FlowLimits
    limit_duals: Array

    @classmethod
    def of(
        cls,
        model: PtdfModel,
        point: PtdfPoint,
        flows: tuple[Array, Array],
        limits: FlowLimits,
        limit_duals: Array,
    ) -> GridPoint:
        """Add the duals of the bus balances and of Ohm's law.

        The KKT conditions of the flows and angles are themselves a DC power flow. Its phase shifts
        are what the limits pay for the flows, and its angles are the LMPs' congestion components.
        """
        study, (angle, flow) = model.study, flows
        paid, supplied = limits.paid(limit_duals, len(flow)), study.island >= 0
        congestion, dual_flow = model.power_flow.solve(np.zeros(angle.shape), paid)
        bus_duals = np.where(supplied, point.energy.T[:, study.island] + congestion, 0.0)
        point.duals[model.balance[:, supplied]] = bus_duals[:, supplied]
        angle = angle + np.append(study.references[1], 0)[study.island]
        values = point.x, point.duals, angle, flow, point.overload
        return cls(*values, bus_duals, -dual_flow, limits, limit_duals)

    @property
    def security_duals(self) -> Array:
        """The duals of the contingency constraints, in the order in which they were added."""
        return self.limit_duals[self.limits.side == SECURITY]

    @property
    def interface_duals(self) -> Array:
        """The duals of the interfaces' limits, with one row per period."""
        return self.limit_duals[self.limits.side == INTERFACE].reshape(len(self.flow), -1)


@dataclass(frozen=True)
class InAngles:
    """What it takes to restate a solution of the PTDF form as the angle form would give it."""

    study: Study
    security: ContingencyConstraints
    point: GridPoint | None  # None if there is no dispatch

    def restated(self, solution: Solution) -> Solution:
        """Return ``solution`` with the problem, the variables and the duals of the angle form."""
        form, point = formulate(self.study, self.security), self.point
        program, translation = form.program, translate(form.program)
        if point is None:
            blank = blank_solution(translation.problem, Options(), solution.weights)
            x, prices, local = blank.x, blank.prices, blank.local_duals
            return replace(solution, problem=blank.problem, x=x, prices=prices, local_duals=local)
        # The units' variables and rows come first in both programs.
        first = program.variables["angle"].start
        x, duals = np.zeros(program.variables.size), np.zeros(program.rows.size)
        x[:first], duals[: len(point.duals)] = point.x.ravel()[:first], point.duals
        for name in program.variables.keys() & {"angle", "flow", "overload"}:
            x[program.variables[name].index] = getattr(point, name)[:, program.members[name].chosen]
        duals[program.rows["ohm"].index] = point.ohm_duals[:, self.study.live]
        if self.study.interfaces:
            duals[program.rows["interface"].index] = point.interface_duals
        if self.security:
            duals[program.rows["security"].index[0]] = point.security_duals
        for k, side in enumerate(sides(self.study)):
            if side.rows:
                own = point.limits.side == k
                column = np.cumsum(np.isfinite(side.upper))[point.limits.branch[own]] - 1
                rows = program.rows[side.rows].index[point.limits.period[own], column]
                duals[rows] = point.limit_duals[own]
        return translation.forth(solution, np.append(x, point.x.ravel()[first:]), duals)
