"""The classes that older pickles of a Dispatch name. Loading converts them to the current ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.results import dispatch
from pyomo_dana.grid.solve.constraint_generation import StudySolution
from pyomo_dana.grid.solve.operating_point import OperatingPoint, Values
from pyomo_dana.grid.study.study import Study

Pairs = ContingencyConstraints


class State:
    """The former OperatingPoint, which had one array per family of variables."""


class Outcome:
    """The former StudySolution, with its former field names."""


class Dispatch(dispatch.Dispatch):
    """A Dispatch from an older pickle, which turns into a current Dispatch as it is loaded."""

    def __setstate__(self, stored: dict[str, Any]) -> None:
        study, old = stored["study"], stored["outcome"]
        _complete(study.case)
        state = _operating_point(study, old) if old.solution.solved else OperatingPoint.blank(study)
        outcome = StudySolution(old.solution, state, old.pairs, old.pair_prices, old.plain_cost)
        vars(self).update(stored, outcome=outcome)
        object.__setattr__(self, "__class__", dispatch.Dispatch)


def _complete(case: Any) -> None:
    """Add the fields that a case has gained. The kind of an element was the start of its key."""
    if "names" in vars(case):  # it is shared with a result that was loaded earlier
        return
    named = {unit.key: name for unit in case.units if (name := vars(unit).pop("name", ""))}
    vars(case).update(names=named, absent={})
    for table in (case.loads, case.branches):
        vars(table)["kind"] = np.array([key.partition(" ")[0] for key in table.keys], str)
    vars(case.loads)["kind"] = np.where(vars(case.loads).pop("varies"), "load", case.loads.kind)


def _operating_point(study: Study, old: Any) -> OperatingPoint:
    variables = {}
    for name, members in formulate(study, old.pairs).program.members.items():
        table = getattr(old.state, "output" if name == "p" else name)
        is_wide = table.shape[1] == len(members.chosen)
        variables[name] = Values.of(members, table[:, members.chosen] if is_wide else table)
    return OperatingPoint(variables, old.state.price, old.state.shadow)
