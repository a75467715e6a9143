"""Expands, with Pyomo's visitor, the expressions that the fast walk in `walk.py` does not handle.

It runs at every solve, since its result depends on current values and on which variables are fixed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.errors import DeveloperError, InvalidValueError
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_dana.errors import listed
from pyomo_dana.plugin.curves.shapes import Curves, Shape
from pyomo_dana.plugin.curves.terms import HINGE, SQUARE, NonlinearTerms
from pyomo_dana.plugin.read.joint import Joint, Linear, joined
from pyomo_dana.plugin.read.numbers import number
from pyomo_dana.plugin.read.tree import VALVE, Unknown, shape_of, unwrapped
from pyomo_dana.plugin.refusal import Obstacle

_JOINT = (
    "a nonlinear term joins several variables. dana takes that as a convex quadratic form, or as a "
    "function of one linear expression. Fix all but one variable, or use a global solver."
)
_INDEFINITE = (
    "products join several variables in an indefinite quadratic form, which is neither convex nor "
    "concave. Check the coefficients, fix one factor of each product, or use a global solver."
)


class _Recorder(OrderedVarRecorder):
    """Records only the variable that is visited, where Pyomo's records its whole component."""

    def add(self, variable: Any) -> None:
        self.var_order.setdefault(id(variable), len(self.var_order))
        self.var_map[id(variable)] = variable


class _Visitor(QuadraticRepnVisitor):
    """Applies an outer factor to the quadratic terms too. Pyomo 6.9.1, for one, drops it."""

    def finalizeResult(self, result: tuple[Any, Any]) -> Any:
        total = self.Result()
        total.append(result)  # as a term of a sum, all its parts get the factor
        return super().finalizeResult((result[0], total))


class Expansion:
    """The entries to add to those of an `Outline`. New variables are appended to `variables`."""

    def __init__(self, variables: list[Any], row_name: Callable[[int], str]) -> None:
        self.variables, self.row_name = list(variables), row_name
        self.position = dict(zip(map(id, variables), range(len(variables)), strict=True))
        self.recorder = _Recorder({}, {}, None)
        self.visitor = _Visitor({}, var_recorder=self.recorder)
        self.constants: list[tuple[int, float]] = []
        self.linear: list[tuple[int, int, float]] = []
        self.terms: list[
            tuple[int, int, float, int, float]
        ] = []  # as the fields of `NonlinearTerms`
        self.shapes: dict[Shape, tuple[int, list[list[float]]]] = {}  # each one's kind and data
        self.joint = Joint()
        self.obstacles: list[Obstacle] = []

    def add(self, row: int, weight: float, node: Any) -> None:
        """Add `weight * node` to a row. A term that cannot be evaluated adds a NaN constant."""
        if weight == 0:
            return
        try:
            if type(node) is nodes.ProductExpression:
                left, right = map(_monomial, node.args)
                if left and right and (factor := weight * left[0] * right[0]):
                    return self._product(
                        row, factor, self._column_of(left[1]), self._column_of(right[1])
                    )
            if _is_square(node) and (base := self._linear(node.args[0])) and len(base.slopes) > 1:
                return self.joint.squares.append((row, _finite(weight), base))
            found = None if isinstance(node, nodes.UnaryFunctionExpression) else self._visit(node)
            if found is None or found.nonlinear is not None:
                # From the node as written: the visitor multiplies out squares, and loses digits.
                return self._nonlinear(row, weight, node)
            weight *= float(found.multiplier)
            self.constants.append((row, weight * float(found.constant)))
            for key, factor in found.linear.items():
                self.linear.append((row, self._column(key), weight * float(factor)))
            for keys, factor in (found.quadratic or {}).items():
                self._product(row, weight * float(factor), *map(self._column, keys))
        except (InvalidValueError, ArithmeticError, TypeError, ValueError):
            self.constants.append((row, math.nan))

    def finish(self, terms: NonlinearTerms) -> NonlinearTerms:
        """Return the outline's terms together with those found here, each of one variable."""
        old = terms.row, terms.column, terms.weight, terms.kind, terms.datum
        curves = tuple(Curves(shape, np.array(data).T) for shape, (_, data) in self.shapes.items())
        terms = replace(NonlinearTerms(*joined(old, self.terms)), curves=curves)
        if not self.joint.products and not self.joint.squares:
            return terms
        terms, indefinite = self.joint.separate(terms, len(self.variables))
        for row, columns in indefinite:
            variables = [self.variables[j] for j in columns]
            self.obstacles.append(self._obstacle(row, variables, _INDEFINITE))
        for row, weight, (slopes, constant) in self.joint.multiplied_out:
            self.constants.append((row, weight * constant**2))
            self.linear += [(row, j, 2 * weight * constant * a) for j, a in slopes.items()]
        return terms

    def _product(self, row: int, weight: float, i: int, j: int) -> None:
        if i == j:
            self.terms.append((row, i, weight, SQUARE, 0.0))
        elif weight:
            self.joint.products.append((row, i, j, _finite(weight)))

    def _visit(self, node: Any) -> Any:
        try:
            return self.visitor.walk_expression(node)
        except DeveloperError:  # an operation that the visitor lacks, such as max
            return None

    def _linear(self, node: Any) -> Linear | None:
        found = self._visit(node)
        if found is None or found.quadratic or found.nonlinear is not None:
            return None
        factor = float(found.multiplier)
        slopes = {key: _finite(factor * float(a)) for key, a in found.linear.items()}
        constant = _finite(factor * float(found.constant))
        return Linear({self._column(key): a for key, a in slopes.items() if a}, constant)

    def _column(self, key: int) -> int:
        if key not in self.position:
            self.position[key] = len(self.variables)
            self.variables.append(self.recorder.var_map[key])
        return self.position[key]

    def _column_of(self, variable: Any) -> int:
        if id(variable) not in self.position:
            self.recorder.add(variable)
        return self._column(id(variable))

    def _obstacle(self, row: int, variables: list[Any], reason: str) -> Obstacle:
        return Obstacle(f"{self.row_name(row)} ({listed((v.name for v in variables), 3)})", reason)

    def _nonlinear(self, row: int, weight: float, node: Any) -> None:
        """Take sums and constant factors apart, down to terms of one variable."""
        if (inner := unwrapped(node)) is not node:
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
        try:
            if isinstance(node, nodes.AbsExpression):
                self._absolute(row, weight, node.args[0])
            else:
                self._curve(row, weight, node)
        except Unknown as reason:
            free = list(identify_variables(node, include_fixed=False))
            self.obstacles.append(self._obstacle(row, free, str(reason)))

    def _curve(self, row: int, weight: float, node: Any) -> None:
        data: list[float] = []
        met: dict[int, Any] = {}

        def variable(part: Any) -> Shape | None:
            if not part.is_variable_type():
                return None
            met[id(part)] = part
            return ("x",)

        shape = shape_of(node, data, variable)
        if not met or not all(map(math.isfinite, data)):
            return self.constants.append((row, math.nan if met else weight * number(node)))
        for each in met.values():
            self.recorder.add(each)
        if len(met) == 1:
            column = self._column(*met)
        else:
            column, shape, data = self._of_one_expression(node)
        kind, group = self.shapes.setdefault(shape, (len(self.shapes), []))
        self.terms.append((row, column, weight, kind, len(group)))
        group.append(data)

    def _of_one_expression(self, node: Any) -> tuple[int, Shape, list[float]]:
        """Read a curve whose linear parts are all affine functions of one linear expression."""
        data: list[float] = []
        found: list[tuple[int, Linear]] = []  # that expression's column, and what it stands for

        def multiple(part: Any) -> Shape | None:
            linear = self._linear(part)
            if linear is None:
                return None
            if not linear.slopes:
                return shape_of(linear.constant, data, multiple)
            if not found and len(linear.slopes) == 1:
                (column,) = linear.slopes
                found.append((column, Linear({column: 1.0})))
            elif not found:
                column = self.joint.column(linear)[0]
                found.append((column, self.joint.lifted[~column]))
            if (fit := linear.over(found[0][1])) is None:
                raise Unknown(_JOINT)
            data.extend(fit)
            return "+", ("*", ("number", len(data) - 2), ("x",)), ("number", len(data) - 1)

        shape = shape_of(node, data, multiple)
        if not found:
            raise Unknown(_JOINT)
        return found[0][0], shape, data

    def _absolute(self, row: int, weight: float, inside: Any) -> None:
        """|a x + b| = |a| (2 max(0, x - knot) - (x - knot))."""
        linear = self._linear(inside)
        if linear is None:
            raise Unknown(VALVE)
        if len(linear.slopes) > 1:
            linear = Linear(dict([self.joint.column(linear)]))
        if not linear.slopes:
            self.constants.append((row, weight * abs(linear.constant)))
        for column, a in linear.slopes.items():
            knot, size = -linear.constant / a, weight * abs(a)
            self.terms.append((row, column, 2 * size, HINGE, knot))
            self.linear.append((row, column, -size))
            self.constants.append((row, size * knot))


def _monomial(node: Any) -> tuple[float, Any] | None:
    """Return (factor, free variable), or None. Their products (Kron's formula) skip the visitor."""
    factor, variable = node.args if type(node) is nodes.MonomialTermExpression else (1.0, node)
    return (number(factor), variable) if type(variable) is VarData and not variable.fixed else None


def _is_square(node: Any) -> bool:
    is_power = isinstance(node, nodes.PowExpression)
    return is_power and is_fixed(node.args[1]) and number(node.args[1]) == 2


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(number)
    return number
