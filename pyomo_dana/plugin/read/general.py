"""The general path: Pyomo's visitor expands what the direct walk set aside.

It runs at every solve, since what it finds depends on values and on what is fixed.
"""

import math
from collections.abc import Callable
from typing import Any

from pyomo.common.errors import DeveloperError, InvalidValueError
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, value
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_dana.errors import listed
from pyomo_dana.plugin.curves.shapes import FUNCTIONS, Shape
from pyomo_dana.plugin.form import HINGE, SQUARE
from pyomo_dana.plugin.read.numbers import number
from pyomo_dana.plugin.read.walk import is_data
from pyomo_dana.plugin.refusal import Obstacle

_JOINT = (
    "a nonlinear term joins several variables. dana needs each unit's cost apart: fix all but "
    "one, or define their linear combination as a variable of its own, by an equality."
)
_VALVE = (
    "abs() of or inside a curve, such as a valve-point term, is not convex in general. Leave the "
    "term out, or use a global solver."
)
_OPERATORS = (
    (nodes.SumExpression, "+"),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.PowExpression, "**"),
    (nodes.NegationExpression, "neg"),
)


class _Unknown(Exception):
    """An operation that no curve may hold."""


class _Recorder(OrderedVarRecorder):
    """Records only the variable met, where Pyomo's own records all of its component."""

    def add(self, variable: Any) -> None:
        self.var_order.setdefault(id(variable), len(self.var_order))
        self.var_map[id(variable)] = variable


class Expansion:
    """Entries to add to an outline's. `variables` grows by those that only they hold."""

    def __init__(self, variables: list[Any], row_name: Callable[[int], str]) -> None:
        self.variables, self.row_name = list(variables), row_name
        self.position = dict(zip(map(id, variables), range(len(variables)), strict=True))
        self.recorder = _Recorder({}, {}, None)
        self.visitor = QuadraticRepnVisitor({}, var_recorder=self.recorder)
        self.constants: list[tuple[int, float]] = []
        self.linear: list[tuple[int, int, float]] = []
        self.terms: list[tuple[int, int, float, int, float]] = []  # as the fields of `Terms`
        self.shapes: dict[Shape, tuple[int, list[list[float]]]] = {}  # each one's kind and data
        self.joint: dict[tuple[int, int, int], float] = {}
        self._obstacles: list[Obstacle] = []

    def add(self, row: int, weight: float, node: Any) -> None:
        if weight == 0:
            return
        try:
            is_function = isinstance(node, nodes.UnaryFunctionExpression)
            try:
                found = None if is_function else self.visitor.walk_expression(node)
            except DeveloperError:  # an operation that the visitor lacks, such as max
                found = None
            if found is None or found.nonlinear is not None:
                # From the node as written: the visitor multiplies out squares, and loses digits.
                return self._nonlinear(row, weight, node)
            weight *= float(found.multiplier)
            self.constants.append((row, weight * float(found.constant)))
            for key, factor in found.linear.items():
                self.linear.append((row, self._column(key), weight * float(factor)))
            for keys, factor in (found.quadratic or {}).items():
                i, j = sorted(map(self._column, keys))
                if i == j:
                    self.terms.append((row, i, weight * float(factor), SQUARE, 0.0))
                else:
                    self.joint[row, i, j] = self.joint.get((row, i, j), 0) + weight * float(factor)
        except (InvalidValueError, ArithmeticError, TypeError, ValueError):
            self.constants.append((row, math.nan))

    @property
    def obstacles(self) -> list[Obstacle]:
        return self._obstacles + [
            self._obstacle(row, [self.variables[i], self.variables[j]], _JOINT)
            for (row, i, j), factor in self.joint.items()
            if factor
        ]

    def _column(self, key: int) -> int:
        if key not in self.position:
            self.position[key] = len(self.variables)
            self.variables.append(self.recorder.var_map[key])
        return self.position[key]

    def _obstacle(self, row: int, variables: list[Any], reason: str) -> Obstacle:
        return Obstacle(f"{self.row_name(row)} ({listed((v.name for v in variables), 3)})", reason)

    def _nonlinear(self, row: int, weight: float, node: Any) -> None:
        """Take sums and constant factors apart, down to terms of one variable."""
        if (inner := _unwrapped(node)) is not node:
            self.add(row, weight, inner)
        elif isinstance(node, nodes.SumExpression):
            for term in node.args:
                self.add(row, weight, term)
        elif isinstance(node, nodes.NegationExpression):
            self.add(row, -weight, node.args[0])
        elif isinstance(node, nodes.ProductExpression) and any(map(is_fixed, node.args)):
            factor, rest = node.args if is_fixed(node.args[0]) else node.args[::-1]
            self.add(row, weight * number(factor), rest)
        elif isinstance(node, nodes.DivisionExpression) and is_fixed(node.args[1]):
            self.add(row, weight / number(node.args[1]), node.args[0])
        else:
            self._term(row, weight, node)

    def _term(self, row: int, weight: float, node: Any) -> None:
        data: list[float] = []
        met: dict[int, Any] = {}
        is_abs = isinstance(node, nodes.AbsExpression)
        try:
            shape = () if is_abs else _shape(node, data, met)
            if is_abs:
                self._absolute(row, weight, node.args[0])
            elif len(met) > 1:
                raise _Unknown(_JOINT)
            elif not met or not all(map(math.isfinite, data)):
                self.constants.append((row, math.nan if met else weight * number(node)))
            else:
                self.recorder.var_map.update(met)
                kind, group = self.shapes.setdefault(shape, (len(self.shapes), []))
                self.terms.append((row, self._column(*met), weight, kind, len(group)))
                group.append(data)
        except _Unknown as reason:
            free = list(identify_variables(node, include_fixed=False))
            self._obstacles.append(self._obstacle(row, free, str(reason)))

    def _absolute(self, row: int, weight: float, inside: Any) -> None:
        """|a x + b| = |a| (2 max(0, x - knot) - (x - knot))."""
        found = self.visitor.walk_expression(inside)
        if found.quadratic or found.nonlinear is not None:
            raise _Unknown(_VALVE)
        slopes = {key: float(a) for key, a in found.linear.items() if float(a)}
        if len(slopes) > 1:
            raise _Unknown(_JOINT)
        if not slopes:
            self.constants.append((row, weight * abs(float(found.constant))))
        for key, a in slopes.items():
            column, knot, size = self._column(key), -float(found.constant) / a, weight * abs(a)
            self.terms.append((row, column, 2 * size, HINGE, knot))
            self.linear.append((row, column, -size))
            self.constants.append((row, size * knot))


def _unwrapped(node: Any) -> Any:
    """Look into named Expressions, and into the branch that a fixed condition picks."""
    while not is_data(node):
        if node.is_named_expression_type():
            node = node.expr
        elif isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            node = node.args[1 if value(node.args[0]) else 2]
        else:
            break
    return node


def _shape(node: Any, data: list[float], met: dict[int, Any]) -> Shape:
    """An expression's tree with its numbers moved to `data`, so that like terms share it."""
    node = _unwrapped(node)
    if is_data(node) or (node.is_variable_type() and node.fixed):
        data.append(number(node))
        return ("number", len(data) - 1)
    if node.is_variable_type():
        met[id(node)] = node
        return ("x",)
    name = next((sign for kind, sign in _OPERATORS if isinstance(node, kind)), None)
    if name is None:
        if is_fixed(node):
            return _shape(number(node), data, met)
        name = node.getname()
        if not isinstance(node, nodes.UnaryFunctionExpression) or name not in FUNCTIONS:
            known = ", ".join(FUNCTIONS)
            raise _Unknown(
                _VALVE
                if name == "abs"
                else f"dana does not take {name}() of a variable. Use powers, {known}, abs, or "
                "a variable that lies above several lines."
            )
    return (name, *(_shape(argument, data, met) for argument in node.args))
