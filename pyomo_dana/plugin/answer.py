"""A solve's outcome in the model's terms, behind Pyomo's loader interface."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dana.plugin.form import Point
from pyomo_dana.plugin.read.model import Reading
from pyomo_dana.problem.solution import Solution


class Answer(SolutionLoader):
    """`point` is None where there is nothing to load. Duals are in the user's sense.

    Adding 0.0 turns -0.0 into the 0.0 that a user expects to read.
    """

    def __init__(self, model: Any, reading: Reading, solution: Solution, point: Point | None):
        self._pyomo_model = model
        self.reading, self.solution, self.point = reading, solution, point

    def get_number_of_solutions(self) -> int:
        return int(self.point is not None)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None:
            return super().load_vars(vars_to_load)
        values = self._values()
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        # What set_value(value, skip_validation=True) does with a float, in a quarter of the time.
        for variable, value in zip(self._free, values, strict=True):
            variable._value, variable._stale = value, fresh
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_import_suffixes(self) -> None:
        """As Pyomo's own, without a map in between."""
        suffixes = self._collect_and_clear_import_suffixes()
        for name, members, values in (
            ("dual", self.reading.constraints, self._duals),
            ("rc", self._free, self._reduced_costs),
        ):
            if name in suffixes:
                suffixes[name].update(zip(members, values(), strict=True))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(zip(self._free, self._values(), strict=True))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = dict(zip(self.reading.constraints, self._duals(), strict=True))
        return duals if cons_to_load is None else {row: duals[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = ComponentMap(zip(self._free, self._reduced_costs(), strict=True))
        if vars_to_load is None:
            return costs
        return ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    @cached_property
    def _free(self) -> list[Any]:
        variables, fixed = self.reading.variables, self.reading.limits.fixed
        return [variables[j] for j in np.flatnonzero(~fixed).tolist()] if fixed.any() else variables

    def _values(self) -> list[float]:
        return (self._point(NoSolutionError).x[~self.reading.limits.fixed] + 0.0).tolist()

    def _duals(self) -> list[float]:
        return (self.reading.sense * self._point(NoDualsError).duals + 0.0).tolist()

    def _reduced_costs(self) -> list[float]:
        reading = self.reading
        with np.errstate(all="ignore"):
            costs = reading.form.reduced_costs(self._point(NoReducedCostsError))
        return (reading.sense * costs[~reading.limits.fixed] + 0.0).tolist()

    def _point(self, error: type[Exception]) -> Point:
        if self.point is None:
            raise error(f"{error().args[0]} dana: {self.solution.message}")
        return self.point
