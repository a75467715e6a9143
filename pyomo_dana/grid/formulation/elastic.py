"""The models that explain an infeasible study. In each of them, generation costs nothing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.formulation.branches import flow_limits
from pyomo_dana.grid.formulation.compose import Formulation, formulate
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.study.study import Study

# One MW of imbalance costs as much as this many MW of overload. So the optimum overloads branches
# wherever that would suffice, and reports an imbalance only where it would not.
_IMBALANCE_PRICE = 1000.0

AnyStudy = TypeVar("AnyStudy", bound=Study)


def costless(study: AnyStudy, **rules: Any) -> AnyStudy:
    """Return ``study`` with free generation, and with these changes to its rules."""
    units = [replace(unit, cost=Cost()) for unit in study.case.units]
    case = replace(study.case, units=units)
    reserves = study.reserves and replace(study.reserves, price=0 * study.reserves.price)
    horizon, own = replace(study.horizon, prices=None), replace(study.rules, **rules)
    return replace(study, case=case, horizon=horizon, rules=own, reserves=reserves)


def least_reserve_shortfall(study: Study, security: ContingencyConstraints) -> Formulation:
    """Minimise the MW by which the reserves fall short of their requirements."""
    names = (name for name in ("shed_price", "overload_price") if getattr(study.rules, name))
    form = formulate(costless(study, **dict.fromkeys(names, 0.0)), security)
    form.program.relax(form.program.rows["reserve_requirement"].index, 1.0)
    return form


def least_overload(study: Study, security: ContingencyConstraints) -> Formulation:
    """Minimise the MW by which flow limits are violated. The slack buses absorb any imbalance."""
    shed_price = None if study.rules.shed_price is None else 0.0
    free = costless(study, shed_price=shed_price, overload_price=1.0, secure=bool(security))
    unlimited = np.full(len(study.live), np.inf)
    branches = replace(study.case.branches, least_angle=-unlimited, most_angle=unlimited)
    free = replace(free, case=replace(free.case, branches=branches))
    form = formulate(free, security, soft=flow_limits(study))
    form.program.relax(form.balance[:, list(study.held_angles)], _IMBALANCE_PRICE)
    if study.interfaces:
        form.program.relax(form.program.rows["interface"].index, 1.0)
    return form


def least_shedding(study: Study, security: ContingencyConstraints) -> Formulation:
    """Minimise the MW of load that must be shed to keep the flows within their limits."""
    overload_price = None if study.rules.overload_price is None else 0.0
    return formulate(costless(study, shed_price=1.0, overload_price=overload_price), security)
