"""The PTDF form: the units' program, with flows as dense rows in place of variables.

A power transfer distribution factor (PTDF) is the flow that one MW at a bus causes on a branch, if
the island's reference bus takes it. The rows come from the same laws as those of the angle form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.formulation.compose import formulate_injections
from pyomo_dana.grid.formulation.flow_limits import HARD, FlowLimits, finite_size, signed
from pyomo_dana.grid.formulation.to_engine import translate
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.table import OPERATOR, TableProblem, TableRows
from pyomo_dana.problem.tolerances import FLOOR_SHARE

_SIDES = 8  # more than the values that `FlowLimits.side` takes


@dataclass(frozen=True)
class PtdfPoint:
    """The values and duals of the PTDF form. Each solve overwrites those of its periods."""

    x: Array  # one row per segment of the program's variables, and one column per period
    energy: Array  # the dual of each island's balance, by period
    duals: Array  # of the program's rows; those of the bus balances are filled in last
    overload: Array  # one row per period, and one column per branch


class PtdfModel:
    """One window of a study, from which a `TableProblem` is made for any set of flow limits."""

    def __init__(self, study: Study, power_flow: DcPowerFlow) -> None:
        self.study, self.power_flow, self.periods = study, power_flow, len(study.horizon)
        form = formulate_injections(study)
        program = form.program
        self.program, self.balance = program, form.balance
        self.translation = translate(program, for_engine=False)
        problem, periods = self.translation.problem, self.periods
        self.lower, self.upper = (v.reshape(-1, periods) for v in (problem.lower, problem.upper))
        self._origin = self.translation.origin[::periods] // periods
        self.is_coupled = any(len(program.rows.get(name, ())) for name in ("ramp", "stored"))

        supplied = np.flatnonzero(study.island >= 0)
        self._side, self._top = (program.rows.column(side) for side in ("lower", "upper"))
        self.demand = np.zeros(self.balance.shape)
        self.demand[:, supplied] = self._side[self.balance[:, supplied]]
        self.feeds = (
            _one_hot(supplied, len(study.island)) @ self._terms(self.balance[-1, supplied])[0]
        )
        islands = _one_hot(study.island[supplied], study.islands, supplied, len(study.island))
        self.floor = FLOOR_SHARE * (abs(self.demand).max() or 1.0)  # the least scale of a row
        self.island_size = np.maximum(islands @ abs(self.demand.T), self.floor)

        self._choose_outputs()
        self._table = np.vstack(
            [
                (islands @ self.feeds)[:, self._outputs].toarray(),
                self._now[:, self._outputs].toarray(),
            ]
        )
        self._taps = self.feeds[:, self._outputs].T.tocsr()
        self._fixed = self.lower.copy()
        self._fixed[self._segments] = 0
        self._need = -islands @ self.injection(self._fixed).T
        self._fixed_flow: Array | None = None
        self._factors: dict[int, Array] = {}  # the outputs' PTDFs, by branch

    def blank(self) -> PtdfPoint:
        """Return a point with the fixed variables at their values, and zeros elsewhere."""
        study, duals = self.study, np.zeros(self.program.rows.size)
        overload = np.zeros((self.periods, len(study.live)))
        return PtdfPoint(self._fixed.copy(), np.zeros(self._need.shape), duals, overload)

    def variables(self, x: Array) -> Array:
        """Add up the segments ``x`` of each of the program's variables."""
        return x if len(x) == self.feeds.shape[1] else self._adder @ x

    def outputs(self, x: Array) -> Array:
        """Return the units' outputs, with one row per period."""
        return self.variables(x)[: len(self.study.case.units)].T

    def injection(self, x: Array, periods: Index | slice = slice(None)) -> Array:
        """Return the net injection of each bus, with one row for each of ``periods``."""
        return (self.feeds @ self.variables(x[:, periods])).T - self.demand[periods]

    def flows(self, x: Array, periods: Index | slice = slice(None)) -> tuple[Array, Array]:
        """Return the angles and flows of a DC power flow, with one row for each of ``periods``."""
        shift = np.where(self.study.live, self.study.case.branches.shift, 0)
        return self.power_flow.solve(self.injection(x, periods), shift)

    def problem(self, limits: FlowLimits, periods: Index) -> TableProblem:
        """Return the problem of ``periods``, which must include those of all ``limits``."""
        relaxed, position = _relaxed(limits), np.searchsorted(periods, limits.period)
        upper = np.zeros((len(relaxed), len(periods)))
        is_soft = limits.relaxed != HARD
        upper[np.searchsorted(relaxed, limits.relaxed[is_soft]), position[is_soft]] = np.inf

        costs, outputs, count = self.translation.problem.costs, len(self._outputs), len(self.lower)
        price = (self.study.rules.overload_price or 0.0) * self.program.hours
        costs = costs.padded(len(relaxed) * self.periods)
        costs.c1[self.lower.size :] = price
        first, further = self._segments[:outputs], self._segments[outputs:]
        segments = np.concatenate([first, count + np.arange(len(relaxed)), further])
        fixed = np.append(self._fixed, np.zeros(len(relaxed) * self.periods))
        constant = costs.total(fixed) * len(periods) / self.periods  # for the history alone
        costs = costs.take((segments[:, None] * self.periods + periods).ravel(), fixed)

        place = np.zeros(count, np.intp)
        place[self._outputs] = np.arange(outputs)
        agent = self.program.variables.column("agent")[:: self.periods][self._outputs]
        return TableProblem(
            replace(costs, constant=constant),
            np.vstack([self.lower[:, periods], np.zeros(upper.shape)])[segments],
            np.vstack([self.upper[:, periods], upper])[segments],
            np.append(np.arange(outputs + len(relaxed)), place[self._origin[further]]),
            np.append(agent, np.full(len(relaxed), OPERATOR)),
            self._ramp,
            self._rows(limits, periods),
        )

    def store(
        self,
        point: PtdfPoint,
        limits: FlowLimits,
        periods: Index,
        answer: tuple[Array, Array, Array],
    ) -> Array:
        """Put the ``answer`` to `problem` into ``point``, and return the duals of ``limits``."""
        (x, duals, ramp_duals), outputs, relaxed = answer, len(self._outputs), _relaxed(limits)
        overloads = slice(outputs, outputs + len(relaxed))
        point.x[np.ix_(self._segments, periods)] = np.delete(x, overloads, axis=0)
        point.overload[periods] = 0
        point.overload[np.ix_(periods, relaxed)] = x[overloads].T
        balances = self.study.islands * len(periods)
        point.energy[:, periods] = duals[:balances].reshape(-1, len(periods))
        point.duals[self._ramp_rows.ravel()] = ramp_duals.ravel()
        own = self._local_rows[np.isin(self._local_period, periods)]
        point.duals[own] = signed(
            duals[balances : balances + len(own)], self._side[own], self._top[own]
        )
        return duals[len(duals) - len(limits) :]

    @cached_property
    def _adder(self) -> sparse.csr_array:
        return _one_hot(self._origin, self.feeds.shape[1])

    def _terms(self, rows: Index) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Split the last period's ``rows`` into their terms of that period and the one before."""
        terms = self.program.matrix[rows].tocoo()
        column, period = np.divmod(terms.col, self.periods)
        shape = len(rows), self.program.variables.size // self.periods
        now, before = (
            sparse.csr_array((terms.data[own], (terms.row[own], column[own])), shape)
            for own in (period == self.periods - 1, period < self.periods - 1)
        )
        return now, before

    def _choose_outputs(self) -> None:
        """Find the ramp limits that can bind, the other local rows, and the variables to keep."""
        periods, families = self.periods, self.program.rows
        lower, upper = self.variables(self.lower), self.variables(self.upper)
        local = [f.index.T for name, f in families.items() if name not in ("bus_balance", "ramp")]
        ramp_rows, ramped = np.empty((0, periods - 1), np.intp), np.empty(0, np.intp)
        step = np.empty(0)
        if "ramp" in families and len(families["ramp"]):
            ramp_rows = families["ramp"].index.T
            step, ramped = -self._side[ramp_rows[:, 0]], self._terms(ramp_rows[:, -1])[0].indices
            low, high = lower[ramped], upper[ramped]
            widest = np.maximum(high[:, 1:] - low[:, :-1], high[:, :-1] - low[:, 1:]).max(axis=1)
            local.append(ramp_rows[step == 0])  # with no room to move, it is an equality
            binds = (step > 0) & (widest > step)
            ramp_rows, step, ramped = ramp_rows[binds], step[binds], ramped[binds]
        self._ramp_rows, self._ramp = ramp_rows, step
        by_kind = [rows for family in local for rows in family]
        self._local_rows = np.concatenate([np.empty(0, np.intp), *by_kind])
        lengths = np.array([len(rows) for rows in by_kind], np.intp)
        self._local_kind = np.repeat(np.arange(len(by_kind)), lengths)
        self._local_period = np.arange(lengths.sum()) - np.repeat(
            lengths.cumsum() - periods, lengths
        )
        self._now, self._before = self._terms(np.array([rows[-1] for rows in by_kind], np.intp))
        moves = (upper - lower).max(axis=1) > 0
        moves[self._now.indices] = moves[self._before.indices] = True
        moves[ramped] = False
        self._outputs = np.append(ramped, np.flatnonzero(moves))
        further = np.arange(len(lower), len(self.lower))
        self._segments = np.append(
            self._outputs, further[np.isin(self._origin[further], self._outputs)]
        )

    def _rows(self, limits: FlowLimits, periods: Index) -> TableRows:
        """Return the islands' balances, the units' other rows, and then the flow limits."""
        islands, relaxed = self.study.islands, _relaxed(limits)
        identity = limits.kind * _SIDES + limits.side
        _, example, kind = np.unique(identity, return_index=True, return_inverse=True)
        kinds, top, outputs = limits.take(example), len(self._table), len(self._outputs)
        table = np.zeros((top + len(kinds), outputs + len(relaxed)))
        table[:top, :outputs] = self._table
        offset = np.zeros(0)
        if len(limits):
            table[top:, :outputs] = self._weighted_factors(kinds)
            table[top:, outputs:] -= kinds.relaxed[:, None] == relaxed
            if self._fixed_flow is None:
                self._fixed_flow = self.flows(self._fixed)[1]
            offset = limits.values(self._fixed_flow, self.outputs(self._fixed))
        before = self._before[:, self._outputs].tocoo()
        lagged = sparse.csr_array((before.data, (islands + before.row, before.col)), table.shape)
        is_own = np.isin(self._local_period, periods)
        need, local = self._need[:, periods].ravel(), self._local_rows[is_own]
        local_sides = self._side[local], self._top[local]
        own_periods = np.tile(periods, islands), self._local_period[is_own]
        own_kinds = np.repeat(np.arange(islands), len(periods)), islands + self._local_kind[is_own]
        sizes = self.island_size[:, periods].ravel(), finite_size(*local_sides), limits.size
        return TableRows(
            table,
            lagged,
            islands,
            np.searchsorted(periods, np.concatenate([*own_periods, limits.period])),
            np.concatenate([*own_kinds, top + kind]),
            np.concatenate([need, local_sides[0], limits.lower - offset]),
            np.concatenate([need, local_sides[1], limits.upper - offset]),
            np.maximum(np.concatenate(sizes), self.floor),
        )

    def _weighted_factors(self, kinds: FlowLimits) -> Array:
        """Return each row's weighted sum of its branches' PTDFs, plus its own terms of outputs."""
        branches = np.unique(kinds.on_flows.indices).tolist()
        if new := [branch for branch in branches if branch not in self._factors]:
            factors = self._taps @ self.power_flow.ptdf(np.array(new))
            self._factors.update(zip(new, factors.T, strict=True))
        known = np.array([self._factors[b] for b in branches]).reshape(
            len(branches), len(self._outputs)
        )
        table = kinds.on_flows[:, branches] @ known
        if kinds.on_outputs.nnz:
            is_unit = self._outputs < kinds.on_outputs.shape[1]
            table[:, is_unit] += kinds.on_outputs[:, self._outputs[is_unit]].toarray()
        return table


def _relaxed(limits: FlowLimits) -> Index:
    """Return the branches that need an overload variable."""
    return np.unique(limits.relaxed[limits.relaxed != HARD])


def _one_hot(
    rows: Index, height: int, columns: Index | None = None, width: int | None = None
) -> sparse.csr_array:
    """Return a matrix with a 1 in each of ``rows``; by default, one in each column."""
    columns = np.arange(len(rows)) if columns is None else columns
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, width or len(rows)))
