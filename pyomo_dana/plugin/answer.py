"""A solve's outcome in the model's terms, behind Pyomo's loader interface."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Suffix, TraversalStrategy
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dana.linalg.arrays import Index
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.compat import (
    NoDualsError,
    NoReducedCostsError,
    NoSolutionError,
    SolutionLoader,
    failure,
)
from pyomo_dana.plugin.form import Point
from pyomo_dana.plugin.read.model import Reading
from pyomo_dana.problem.solution import Solution

_OUTER_FIRST = TraversalStrategy.BreadthFirstSearch


class Answer(SolutionLoader):
    """The values, duals and reduced costs of a solve, for the model's components.

    `point` is None if there is nothing to load. Duals have the sign of the model's objective.
    Adding 0.0 to a result turns -0.0 into 0.0.
    """

    def __init__(self, model: Any, reading: Reading, solution: Solution, point: Point | None):
        self.model = model
        self.reading, self.solution, self.point = reading, solution, point

    def get_number_of_solutions(self) -> int:
        return int(self.point is not None)

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            values = self._values()
            StaleFlagManager.mark_all_as_stale()
            slots.set_values(self._free, values)
        else:
            for variable, value in self.get_vars(vars_to_load).items():
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        for name, suffixes in self.import_suffixes().items():
            for suffix in suffixes:
                suffix.clear()
            if found := self.suffix(name):
                suffixes[0].update(zip(*found, strict=True))

    def import_suffixes(self) -> dict[str, list[Any]]:
        """Return the model's import suffixes by name, with the outermost of each name first."""
        found: dict[str, list[Any]] = {}
        for suffix in self.model.component_objects(Suffix, active=True, descent_order=_OUTER_FIRST):
            if suffix.import_enabled():
                found.setdefault(suffix.local_name, []).append(suffix)
        return found

    def primal(self) -> tuple[list[Any], list[float]]:
        return self._free, self._values()

    def suffix(self, name: str) -> tuple[list[Any], list[float]] | None:
        """Return the components and values for a suffix, or None if dana does not fill it."""
        match name:
            case "dual":
                return self.reading.constraints, self._duals()
            case "slack":
                return self.reading.constraints, self._slacks()
            case "rc":
                return self._free, self._reduced_costs()
            case "ipopt_zL_out" | "ipopt_zU_out":  # the reduced cost, at the active bound
                side = self.reading.sense * (1 if name == "ipopt_zL_out" else -1)
                return self._free, [rc if side * rc > 0 else 0.0 for rc in self._reduced_costs()]
        return None

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(zip(self._free, self._values(), strict=True))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._by_row(self._duals(), cons_to_load)

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._by_row(self._slacks(), cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = ComponentMap(zip(self._free, self._reduced_costs(), strict=True))
        if vars_to_load is None:
            return costs
        return ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    @cached_property
    def _free_columns(self) -> Index:
        return np.flatnonzero(~self.reading.limits.fixed)

    @cached_property
    def _free(self) -> list[Any]:
        variables, free = self.reading.variables, self._free_columns
        return variables if len(free) == len(variables) else [variables[j] for j in free.tolist()]

    def _values(self) -> list[float]:
        return (self._point(NoSolutionError).x[self._free_columns] + 0.0).tolist()

    def _duals(self) -> list[float]:
        duals = self._point(NoDualsError).duals[: len(self.reading.constraints)]
        return (self.reading.sense * duals + 0.0).tolist()

    def _slacks(self) -> list[float]:
        """Return bound minus body, as for Gurobi and CPLEX. A range uses its farther bound."""
        form = self.reading.form
        body = form.activity(self._point(NoSolutionError).x)
        below, above = (np.where(np.isinf(end), 0.0, end - body) for end in (form.low, form.high))
        slacks = np.where(abs(above) > abs(below), above, below)
        return (slacks[: len(self.reading.constraints)] + 0.0).tolist()

    def _by_row(self, values: list[float], rows: Sequence[Any] | None) -> dict[Any, float]:
        every = dict(zip(self.reading.constraints, values, strict=True))
        return every if rows is None else {row: every[row] for row in rows}

    def _reduced_costs(self) -> list[float]:
        reading = self.reading
        with np.errstate(all="ignore"):
            costs = reading.form.reduced_costs(self._point(NoReducedCostsError))
        return (reading.sense * costs[self._free_columns] + 0.0).tolist()

    def _point(self, error: type[Exception]) -> Point:
        if self.point is None:
            raise failure(error, " ".join([*error().args, f"dana: {self.solution.message}"]))
        return self.point
