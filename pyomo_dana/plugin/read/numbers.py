"""Coefficients and limits that may hold mutable Params, evaluated in bulk."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.expr import numeric_expr as nodes

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.plugin import slots

_PARAMS = {ParamData, ScalarParam}
_OPERATIONS: dict[type, Callable[..., Any]] = {
    nodes.NPV_ProductExpression: operator.mul,
    nodes.NPV_DivisionExpression: operator.truediv,
    nodes.NPV_NegationExpression: operator.neg,
    nodes.NPV_SumExpression: lambda *terms: sum(terms),
}
_DEPTH = 50  # deeper expressions go to Pyomo's walker, which needs no recursion


class Numbers:
    """A list of values: constants are converted once, Params at each call. None means `blank`."""

    def __init__(self, items: list[Any], blank: float = math.nan) -> None:
        floats = operator.countOf(map(type, items), float)  # twice as quick as making a set
        kinds = {float} if floats == len(items) else set(map(type, items))
        if type(None) in kinds:
            items = [blank if item is None else item for item in items]
        self.where: list[int] = []
        self.live: list[Any] = []
        if other := kinds - native_numeric_types - {type(None)}:
            self.where = [k for k, item in enumerate(items) if type(item) in other]
            self.live = [items[k] for k in self.where]
            items = [0.0 if type(item) in other else item for item in items]
        self.only_params = other <= _PARAMS
        self.plain = np.fromiter(items, float, len(items))

    def now(self) -> Array:
        """Return the current values, with NaN for any that cannot be evaluated."""
        result = self.plain.copy()
        if self.live:
            held = list(map(slots.param_value, self.live)) if self.only_params else self.live
            is_plain = set(map(type, held)) <= native_numeric_types
            result[self.where] = held if is_plain else [number(item) for item in self.live]
        return result


def number(item: Any) -> float:
    """Return the current value of an expression, or NaN if it cannot be evaluated."""
    try:
        return float(_value(item, _DEPTH))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _value(item: Any, depth: int) -> Any:
    """Evaluate arithmetic on Params, several times faster than Pyomo's `value`."""
    kind = type(item)
    if kind in native_numeric_types:
        return item
    if kind in _PARAMS and type(held := slots.param_value(item)) in native_numeric_types:
        return held
    if depth and kind in _OPERATIONS:
        return _OPERATIONS[kind](*[_value(part, depth - 1) for part in item.args])
    return value(item, exception=False)


def open_ends(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Replace bounds of magnitude 1e19 or more by infinity, as Ipopt does."""
    return np.where(lower <= -1e19, -np.inf, lower), np.where(upper >= 1e19, np.inf, upper)
