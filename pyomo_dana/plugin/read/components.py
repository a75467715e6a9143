"""Lists a model's active components, and reads its variables' limits."""

import math
from dataclasses import dataclass, field
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np
from pyomo.core.base import Block, Constraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.kernel.block import IBlock

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array, Index, Mask, first_seen
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.read.numbers import Numbers, open_ends
from pyomo_dana.plugin.refusal import Obstacle

_CROSSING = 1e-11  # bounds that cross by this much (relative, or absolute near 0) are made equal
_PIECEWISE = (
    "a Piecewise that needs binaries or SOS sets. Give a convex cost pw_constr_type='LB', or "
    "a concave benefit 'UB', without force_pw; any other curve needs a MILP solver."
)


@dataclass(eq=False)
class Active:
    """A model's active constraints and objectives, and its unsupported components."""

    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    obstacles: list[Obstacle] = field(default_factory=list)


def active_components(model: Any) -> Active:
    """Collect the active components of a model and of all its active blocks."""
    if isinstance(model, IBlock):
        raise InputError(
            "dana does not take models built with pyomo.kernel. Build the model with "
            "pyomo.environ, as a ConcreteModel."
        )
    if not isinstance(model, BlockData):
        raise InputError(
            f"dana takes a Pyomo ConcreteModel or Block, not a {type(model).__name__}. "
            "Build the model with pyomo.environ."
        )
    if not model.parent_component().is_constructed():
        raise InputError(f"The model {model.name} is abstract. Solve model.create_instance(data).")
    found, blocks, repeats = Active(), [model], False
    for block in blocks:
        for component in block.component_map().values():
            if not isinstance(component, ActiveComponent) or not component.active:
                continue
            if component.ctype is Suffix:
                continue
            if isinstance(component, MatrixConstraint):
                reason = "dana does not take a MatrixConstraint. Write its rows as a Constraint."
                found.obstacles.append(Obstacle(component.name, reason))
                continue
            repeats |= component.is_reference()
            members = list(filter(attrgetter("active"), slots.members(component)))
            if component.ctype is Constraint:
                found.constraints += members
            elif component.ctype is Objective:
                found.objectives += members
            elif component.ctype is Block:
                seen = set(map(id, blocks)) if repeats else set()
                blocks += [member for member in members if id(member) not in seen]
            elif members:
                found.obstacles.append(_unsupported(component))
    if repeats:
        found.constraints, found.objectives = (
            distinct(found.constraints),
            distinct(found.objectives),
        )
    if len(found.objectives) > 1:
        reason = "more than one objective is active. Call deactivate() on all but one."
        found.obstacles += [Obstacle(objective.name, reason) for objective in found.objectives]
    return found


def distinct(items: list[Any]) -> list[Any]:
    return list(dict(zip(map(id, items), items, strict=True)).values())


def _unsupported(component: Any) -> Obstacle:
    if component.ctype is SOSConstraint:
        return discrete(component, "an SOS set is not convex. Remove it, or use a MILP solver.")
    return Obstacle(
        component.name,
        f"dana does not take an active {component.ctype.__name__}. Deactivate it, or "
        "transform it into continuous variables and linear constraints.",
    )


def discrete(component: Any, reason: str) -> Obstacle:
    """Return the obstacle for a discrete component, naming the Piecewise that built it, if any."""
    block = component.parent_block()
    if isinstance(block, PiecewiseData):
        return Obstacle(block.name, _PIECEWISE)
    return Obstacle(component.name, reason)


@dataclass(frozen=True, eq=False)
class Limits:
    """The variables' limits, from their bounds and domains, or from their values if fixed."""

    lower: Array
    upper: Array
    fixed: Mask
    discrete: Mask


def read_limits(variables: list[Any]) -> Limits:
    """Return the current limits of the variables, and which are fixed or discrete."""
    # The public `bounds` asks each variable's domain anew, and takes ten times as long.
    lower = Numbers(list(map(slots.lower, variables)), -math.inf).now()
    upper = Numbers(list(map(slots.upper, variables)), math.inf).now()
    samples, which = _by_domain(variables)
    ends = [sample.domain.bounds() for sample in samples]
    lower = np.maximum(lower, Numbers([low for low, _ in ends], -math.inf).now()[which])
    upper = np.minimum(upper, Numbers([high for _, high in ends], math.inf).now()[which])
    lower, upper = open_ends(lower, upper)
    if (meet := lower > upper).any():  # as with an upper limit of 80 * (0.3 - 0.1 - 0.2)
        with np.errstate(invalid="ignore"):
            meet &= (lower - upper) / np.maximum(abs(upper), 1) <= _CROSSING
        lower[meet] = upper[meet] = np.where(abs(upper) < abs(lower), upper, lower)[meet]
    whole = np.array([not sample.is_continuous() for sample in samples], dtype=bool)[which]
    fixed = np.fromiter(map(slots.is_fixed, variables), bool, len(lower))
    if fixed.any():
        values = [variables[j].value for j in np.flatnonzero(fixed).tolist()]
        lower[fixed] = upper[fixed] = Numbers(values).now()
    return Limits(lower, upper, fixed, whole & ~fixed)


def _by_domain(variables: list[Any]) -> tuple[list[Any], Index]:
    """Return one variable per domain, and each variable's domain index (one index if all equal)."""
    domains = list(map(slots.domain, variables))
    if domains and all(map(is_, domains, repeat(domains[0]))):
        return variables[:1], np.zeros(1, dtype=int)
    first, which = first_seen(np.fromiter(map(id, domains), np.int64, len(domains)))
    return [variables[j] for j in first], which
