"""Converts a Pyomo expression tree to the shape of a curve."""

from collections.abc import Callable
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, value

from pyomo_dana.plugin.curves.shapes import FUNCTIONS, Shape
from pyomo_dana.plugin.read.numbers import number
from pyomo_dana.plugin.read.walk import is_data

VALVE = (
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


class Unknown(Exception):
    """An operation that is not supported in a curve."""


def unwrapped(node: Any) -> Any:
    """Look into named Expressions, and into the branch that a fixed condition picks."""
    while not is_data(node):
        if node.is_named_expression_type():
            node = node.expr
        elif isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            node = node.args[1 if value(node.args[0]) else 2]
        else:
            break
    return node


def shape_of(node: Any, data: list[float], leaf: Callable[[Any], Shape | None]) -> Shape:
    """Return an expression's tree, with its numbers moved to `data` so that like terms share it.

    `leaf` gives the shape of each part that stands for the curve's variable.
    """
    node = unwrapped(node)
    if is_data(node) or (node.is_variable_type() and node.fixed):
        data.append(number(node))
        return ("number", len(data) - 1)
    if (shape := leaf(node)) is not None:
        return shape
    name = next((sign for kind, sign in _OPERATORS if isinstance(node, kind)), None)
    if name is None:
        if is_fixed(node):
            return shape_of(number(node), data, leaf)
        name = node.getname()
        if not isinstance(node, nodes.UnaryFunctionExpression) or name not in FUNCTIONS:
            known = ", ".join(FUNCTIONS)
            raise Unknown(
                VALVE
                if name == "abs"
                else f"dana does not take {name}() of a variable. Use powers, {known}, abs, or "
                "a variable that lies above several lines."
            )
    return (name, *(shape_of(argument, data, leaf) for argument in node.args))
