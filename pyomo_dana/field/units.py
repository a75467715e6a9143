"""An agent's own units, and its data for one step."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dana.errors import DispatchWarning, InputError, listed, suggest
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.io.spreadsheet.sheet import is_frame
from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.dispatch import DispatchProblem

MOST_MW = 1e12  # far beyond any fleet, and small enough that no sum of squares overflows
_FORMS = "a table of units, or what DispatchProblem.quadratic or DispatchProblem.smooth returns"


class Units:
    """The units of one agent. An agent with none only has a demand, and passes messages on."""

    def __init__(self, given: Any) -> None:
        problem = _problem(given)
        self.names = [] if given is None else [problem.name(j) for j in range(problem.size)]
        self.problem = replace(problem, agent=np.zeros(problem.size, np.intp))
        is_limited = (abs(problem.lower) <= MOST_MW) & (abs(problem.upper) <= MOST_MW)
        if unlimited := [name for name, ok in zip(self.names, is_limited, strict=False) if not ok]:
            raise InputError(
                f"A device has limits. Give {listed(unlimited)} a minimum and a maximum."
            )

    def at(self, demand: Any, lower: Any, upper: Any) -> Agents:
        """Return the data of a step. Units that the limits leave out keep their own."""
        problem, one = self.problem, Labels.single(self.problem.size)
        low = self._limits("lower", lower, problem.lower)
        high = self._limits("upper", upper, problem.upper)
        for j in np.flatnonzero(low > high).tolist():
            raise InputError(
                f"{self.names[j]} has a lower limit of {low[j]:g} and an upper limit of "
                f"{high[j]:g}. Give both, with the lower at or below the upper."
            )
        return Agents(problem.costs, low, high, one, one, np.array([_megawatts("demand", demand)]))

    def _limits(self, side: str, given: Any, own: Array) -> Array:
        if given is None:
            return own
        if not (isinstance(given, Mapping) or hasattr(given, "to_dict")):
            raise InputError(f"{side} must give MW by unit, and is {given!r:.40}.")
        limits = own.copy()
        for name, value in given.items():
            if str(name) not in self.names:
                hint = suggest(str(name), self.names) or f" Its units are {listed(self.names)}."
                raise InputError(f"This agent has no unit {name!r:.60}.{hint}")
            limits[self.names.index(str(name))] = _megawatts(f"{side} of {name}", value)
        return limits


def _megawatts(what: str, value: Any) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and -MOST_MW <= value <= MOST_MW):
        raise InputError(f"The {what} must be a finite number of MW, and is {value!r:.40}.")
    return float(value)


def _problem(given: Any) -> DispatchProblem:
    if given is None:
        return DispatchProblem.quadratic(lower=[0], upper=0, demand=0)
    if isinstance(given, DispatchProblem):
        if len(given.rows) != 1 or given.rows.terms or (given.rows.matrix.toarray() != 1).any():
            raise InputError(f"An agent's units share one plain balance. Give {_FORMS}.")
        return given
    case = read_case(given) if is_frame(given) or isinstance(given, str | os.PathLike) else None
    if case is None or case.slacks or case.loads.keys or not case.units:
        raise InputError(f"An agent needs {_FORMS}, with a unit in service; or None for no unit.")
    notes, units = list(case.notes), case.units
    if any(unit.ramp < math.inf for unit in units):
        notes.append("An agent does not use ramp limits. Narrow lower and upper at each step.")
    for note in notes:
        warnings.warn(note, DispatchWarning, stacklevel=4)
    c2, c1, lower, upper = np.array([(u.cost.c2, u.cost.c1, u.lower, u.upper) for u in units]).T
    names = [unit.key for unit in units]
    return DispatchProblem.quadratic(c2=c2, c1=c1, lower=lower, upper=upper, demand=0, names=names)
