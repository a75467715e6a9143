"""The symbolic structure of a model, which is cached between solves while it stays valid."""

import math
from operator import attrgetter, is_
from typing import Any

import numpy as np
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression

from pyomo_dana.linalg.arrays import Index, first_seen, widths
from pyomo_dana.plugin.read.components import Active
from pyomo_dana.plugin.read.numbers import Numbers
from pyomo_dana.plugin.read.walk import Walk, is_data

_expression = attrgetter("expr")


class Outline:
    """The terms of the constraints in order, with the objective as one more row.

    Pyomo's expressions are immutable, except for Params, variables and named Expressions. So an
    outline is valid while the same components have the very same expression objects.
    """

    def __init__(self, active: Active) -> None:
        self.constraints, self.objectives = active.constraints, active.objectives
        walk = Walk()
        low, high = self._walk_rows(walk)
        cost = self.objectives[0].expr if self.objectives else None
        walk.row(0.0 if cost is None else cost)
        self.holders = [*self.constraints, *self.objectives, *walk.named]
        self.held = list(map(_expression, self.holders))

        self.variables, column = numbered(walk.variables + walk.squared)
        linear = len(walk.variables)
        self.columns, self.square_columns = column[:linear], column[linear:]
        self.rows, self.square_rows, self.constant_rows = map(_rows, walk.ends)
        self.coefficients = Numbers(walk.coefficients)
        self.square_coefficients = Numbers(walk.square_coefficients)
        self.constants = Numbers(walk.constants)
        self.low, self.high = Numbers(low, -math.inf), Numbers(high, math.inf)
        self.others = walk.others

    def holds(self, active: Active) -> bool:
        """Return whether the outline is still valid for these components."""
        return (
            identical(active.constraints, self.constraints)
            and identical(active.objectives, self.objectives)
            and all(map(is_, map(_expression, self.holders), self.held))
        )

    def _walk_rows(self, walk: Walk) -> tuple[list[Any], list[Any]]:
        """Take each constraint's body as Pyomo does, since the dual's sign depends on it."""
        lows, highs = [], []
        self.variable_ends: list[tuple[Any, Any]] = []  # of ranges; they must be fixed
        for constraint in self.constraints:
            relation = constraint.expr
            kind = type(relation)
            if kind is RangedExpression:
                low, body, high = relation.args
                walk.row(body)
                if type(low) is not float or type(high) is not float:
                    self.variable_ends += [(constraint, e) for e in (low, high) if not is_data(e)]
            elif relation is None:
                low = high = None
                walk.row(0.0)
            else:
                left, right = relation.args
                if type(right) is float or is_data(right):
                    low, high = None, right
                    walk.row(left)
                elif is_data(left):
                    low, high = left, None
                    walk.row(right)
                else:
                    low, high = None, 0.0
                    walk.row(left, right)
                if kind is EqualityExpression:
                    low = high = low if high is None else high
            lows.append(low)
            highs.append(high)
        return lows, highs


def numbered(items: list[Any]) -> tuple[list[Any], Index]:
    """Return the distinct objects in order of appearance, and each item's index among them."""
    objects = np.fromiter(items, object, len(items))
    # The bytes of such an array are the addresses, and come five times as fast as from `id`.
    first, place = first_seen(np.frombuffer(objects.tobytes(), np.uintp))
    return objects[first].tolist(), place


def identical(ours: list[Any], theirs: list[Any]) -> bool:
    return ours is theirs or (len(ours) == len(theirs) and all(map(is_, ours, theirs)))


def _rows(ends: list[int]) -> Index:
    return np.arange(len(ends)).repeat(widths(np.array([0, *ends])))
