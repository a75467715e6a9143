"""Solves a window in the PTDF form, with the branch limits that its dispatches come to violate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dana.engine.diagnosis import is_undecided
from pyomo_dana.engine.verdict import blank_solution, certified
from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.formulation.branches import flow_limits, overloadable
from pyomo_dana.grid.formulation.flow_limits import FlowLimits, signed
from pyomo_dana.grid.formulation.ptdf import PtdfModel
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.forms import Answer, Form
from pyomo_dana.grid.solve.grid_certificate import certify_grid
from pyomo_dana.grid.solve.grid_point import GridPoint, InAngles
from pyomo_dana.grid.solve.infeasibility import explained
from pyomo_dana.grid.solve.monitoring import Monitor
from pyomo_dana.grid.solve.operating_point import (
    OperatingPoint,
    Values,
    duals_of,
    priced,
    values_of,
)
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index
from pyomo_dana.methods.dana.table.loop import MARGIN
from pyomo_dana.methods.dana.table.pooled import work
from pyomo_dana.problem.solution import Solution, Status
from pyomo_dana.problem.table import TableProblem

# Solves are rough until the new violations are at most this fraction of the monitored limits.
SETTLED = 0.05
# The angle form is the faster once a factorisation here takes this many floating-point operations
# per period and bus or branch. Below the second number, its time is negligible in any case.
MOST_WORK, LEAST_WORK = 1500, 5e6
# The angle form's factor fills in, which multiplies its work: by the first number per coupled
# period, up to the second, and by the third under contingency constraints.
FILL_PER_PERIOD, MOST_FILL, SECURITY_FILL = 3, 72, 20
# About this fraction of the violations that are not monitored yet will become rows.
LIKELY_ROWS = 0.5
# With no such violation few solves remain, so each may take this many times the work.
NEAR_THE_END = 3


class NeedsAngles(Exception):
    """The PTDF form gives this window up. The message is a clause that says why."""


class TooManyLimits(NeedsAngles):
    """So many limits are monitored that the angle form is faster."""


class PtdfForm(Form):
    """Each solve covers only the periods that have new limits or a rough dispatch."""

    def __init__(
        self, study: Study, runner: Runner, power_flow: DcPowerFlow, likely: Index | None
    ) -> None:
        """``likely`` has the kinds of limit that bound in the window before, if there was one."""
        self._study, self._runner, self._model = study, runner, PtdfModel(study, power_flow)
        self._point, self._monitor = self._model.blank(), Monitor(study, self._model.floor)
        self._limits = self._monitor.everywhere(np.empty(0, np.intp) if likely is None else likely)
        self._duals = np.zeros(len(self._limits))
        self._angle = np.zeros(self._model.demand.shape)
        self._flow = np.zeros(self._point.overload.shape)
        self._is_due, self._is_rough = np.ones(len(study.horizon), bool), likely is None
        self._security = ContingencyConstraints.join()
        self._blank = blank_solution(self._model.translation.problem, runner.options, "star")
        self._failure: Solution | None = None
        self._growth = 1.0  # the expected ratio of the final number of rows to the present one
        if study.interfaces:
            self._add(FlowLimits.of_interfaces(study))

    def binding(self) -> Index:
        """Return the kinds of branch limit that have a shadow price in some period."""
        return np.unique(self._limits.kind[(self._duals != 0) & (self._limits.side >= 0)])

    def solve(self, security: ContingencyConstraints) -> None:
        study, model = self._study, self._model
        if len(new := np.arange(len(self._security), len(security))):
            self._add(FlowLimits.of_outages(study, security.take(new)))
        self._security, self._is_due = security, self._is_due | model.is_coupled
        self._periods = periods = np.flatnonzero(self._is_due)
        own = np.flatnonzero(self._is_due[self._limits.period])
        limits = self._limits if len(own) == len(self._limits) else self._limits.take(own)
        problem = model.problem(limits, periods)
        if study.formulation == "auto" and work(problem, self._growth) > self._affordable(problem):
            raise TooManyLimits
        self._solution, found = self._runner.run_table(problem, self._blank, self._is_rough)
        self._ran_away = bool(found and found.ran_away)
        if found is None or not (found.is_done or found.ran_away or self._is_stopped):
            self._fail()
            return
        self._duals[own] = model.store(self._point, limits, periods, found[:3])
        self._angle[periods], self._flow[periods] = model.flows(self._point.x, periods)
        self._is_due &= self._is_rough or self._ran_away

    def add_violated_limits(self) -> bool:
        if self._failure or self._is_stopped:
            return False
        periods, tol = self._periods, MARGIN * self._runner.options.tol
        flow, overload = self._flow[periods], self._point.overload[periods]
        new, violations = self._monitor.violated(periods, flow, overload, tol)
        if self._ran_away and not len(new):
            raise NeedsAngles("no branch limit bounds its cost")
        self._is_rough &= bool(violations.sum() > SETTLED * len(self._limits))
        # The violations of a dispatch with no limits at all say little.
        left_out = max(violations.sum() - len(new), 0) if len(self._limits) else 0
        self._add(new)
        self._growth = 1 + LIKELY_ROWS * left_out / (len(self._limits) + 1)
        return bool(self._is_due.any())

    def answer(self) -> Answer:
        study, options = self._study, self._runner.options
        if self._failure:
            return Answer(self._failure, None, np.empty(0), InAngles(study, self._security, None))
        duals = signed(self._duals, self._limits.lower, self._limits.upper)
        point = GridPoint.of(
            self._model, self._point, (self._angle, self._flow), self._limits, duals
        )
        certificate = certify_grid(self._model, point, options.tol)
        solution = self._model.translation.forth(self._solution, point.x.ravel(), point.duals)
        solution = certified(solution, certificate, solution.x, options)
        if not (solution.solved or self._is_stopped):
            raise NeedsAngles(f"its dispatch fails the certificate ({certificate})")
        point = replace(point, flow=point.flow.clip(*flow_limits(study)) * study.live)
        in_angles = InAngles(study, self._security, point)
        state = self._state(point) if solution.solved else None
        return Answer(solution, state, point.security_duals, in_angles)

    @property
    def _is_stopped(self) -> bool:
        """Whether the last run ended at a limit that the user set, or by simulated faults."""
        return not is_undecided(self._solution, self._runner.options)

    def _affordable(self, problem: TableProblem) -> float:
        """Return the work of a factorisation at which the angle form is as fast."""
        size = problem.periods * (len(self._study.island) + len(self._study.live))
        fill = min(1 + FILL_PER_PERIOD * (problem.periods / problem.groups - 1), MOST_FILL)
        fill = max(fill, SECURITY_FILL if self._security else 1)
        return LEAST_WORK + MOST_WORK * size * fill * (NEAR_THE_END if self._growth == 1 else 1)

    def _add(self, new: FlowLimits) -> None:
        self._limits = FlowLimits.join([self._limits, new])
        self._duals = np.append(self._duals, np.zeros(len(new)))
        self._is_due[new.period] = True

    def _fail(self) -> None:
        """Keep a run that was stopped before it began, or whose infeasibility can be proved."""
        failed = self._solution
        if not self._is_stopped:
            failed = explained(self._study, self._runner, self._security, failed)
            if failed.status != Status.INFEASIBLE:
                raise NeedsAngles("its barrier did not converge")
        self._failure = failed

    def _state(self, point: GridPoint) -> OperatingPoint:
        study, model = self._study, self._model
        variables = values_of(model.program, model.variables(point.x).ravel())
        variables["angle"] = Values("bus", study.island >= 0, point.angle)
        variables["flow"] = Values("branch", study.live, point.flow)
        if study.rules.overload_price is not None:
            rating = study.case.branches.limit
            variables["overload"] = Values(
                "branch", overloadable(study, (-rating, rating)), point.overload
            )
        own = np.where(point.limits.side >= 0, point.limit_duals, 0.0)
        duals = duals_of(model.program, point.duals)
        if study.interfaces:
            duals["interface"] = point.interface_duals
        value = -point.limits.paid(own, model.periods)
        return priced(study, variables, point.bus_duals, value, duals)
