"""The fast walk over expressions: sums of constants, linear terms and multiples of squares.

Coefficients stay symbolic, and fixed variables stay variables, so the result remains valid when
either changes. Any other node is left for Pyomo's visitor.
"""

from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes

from pyomo_dana.plugin import slots

_VARIABLES = {VarData, ScalarVar}
_SUMS = {nodes.SumExpression, nodes.LinearExpression}
_MONOMIAL, _PRODUCT, _POWER = (
    nodes.MonomialTermExpression,
    nodes.ProductExpression,
    nodes.PowExpression,
)
_LONG = 20  # longer sums go through `slots.sift` first, which is three times as fast
_ONE = 1.0  # compared by identity, since comparing a Param with == builds an expression


def is_data(node: Any) -> bool:
    """Return whether a node is a number, or an expression of Params and units alone."""
    return type(node) in native_types or not node.is_potentially_variable()


class Walk:
    """Collects the terms of one row after another."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.coefficients: list[Any] = []
        self.squared: list[Any] = []
        self.square_coefficients: list[Any] = []
        self.constants: list[Any] = []
        self.others: list[tuple[int, Any, Any]] = []  # row, weight, node
        self.named: list[Any] = []  # the named Expressions that were looked into
        # After each row, the lengths of `variables`, `squared` and `constants`.
        self.ends: tuple[list[int], list[int], list[int]] = [], [], []

    def row(self, body: Any, minus: Any = None) -> None:
        """Collect the terms of `body - minus` as the next row."""
        if minus is None and type(body) in _VARIABLES:
            self.variables.append(body)
            self.coefficients.append(_ONE)
        else:
            pending = [] if minus is None else [((minus,), -1.0)]
            self._add(body.args if type(body) in _SUMS else (body,), _ONE, pending)
            while pending:
                self._add(*pending.pop(), pending)
        linear, squares, constants = self.ends
        linear.append(len(self.variables))
        squares.append(len(self.squared))
        constants.append(len(self.constants))

    def _add(self, terms: Any, weight: Any, pending: list[Any]) -> None:
        """Collect `weight` times each term. This is the hot loop, so common cases are inlined."""
        variables, coefficients = self.variables, self.coefficients
        squared, square_coefficients = self.squared, self.square_coefficients
        plain = weight is _ONE
        if plain and len(terms) > _LONG:
            sifted = slots.sift(terms)
            variables += sifted.variables
            coefficients += sifted.coefficients
            squared += sifted.squared
            square_coefficients += sifted.square_coefficients
            terms = sifted.others
        for node in terms:
            kind = type(node)
            if kind is _MONOMIAL:
                factor, variable = node.args
                variables.append(variable)
                coefficients.append(factor if plain else weight * factor)
            elif kind in _VARIABLES:
                variables.append(node)
                coefficients.append(weight)
            elif kind is _PRODUCT:
                factor, rest = node.args
                if type(rest) is _POWER and (type(factor) is float or is_data(factor)):
                    base, power = rest.args
                    if type(base) in _VARIABLES and type(power) in native_types and power == 2:
                        squared.append(base)
                        square_coefficients.append(factor if plain else weight * factor)
                        continue
                self._product(node, weight, pending)
            elif kind in _SUMS:
                pending.append((node.args, weight))
            elif kind is float or is_data(node):
                self.constants.append(node if plain else weight * node)
            else:
                self._rare(node, weight, pending)

    def _product(self, node: Any, weight: Any, pending: list[Any]) -> None:
        left, right = node.args
        for factor, rest in ((left, right), (right, left)):
            if is_data(factor):
                pending.append(((rest,), factor if weight is _ONE else weight * factor))
                return
        factor, variable = left.args if type(left) is _MONOMIAL else (_ONE, left)
        if variable is right and type(right) in _VARIABLES:
            self.squared.append(right)
            self.square_coefficients.append(factor if weight is _ONE else weight * factor)
        else:
            self.others.append((len(self.ends[0]), weight, node))

    def _rare(self, node: Any, weight: Any, pending: list[Any]) -> None:
        kind = type(node)
        if node.is_named_expression_type() and node.expr is not None:
            self.named.append(node)
            pending.append(((node.expr,), weight))
        elif kind is nodes.NegationExpression:
            pending.append((node.args, -weight))
        elif kind is nodes.DivisionExpression and is_data(node.args[1]):
            pending.append((node.args[:1], _quotient(weight, node.args[1])))
        elif kind is _POWER and _is_square(*node.args):
            self.squared.append(node.args[0])
            self.square_coefficients.append(weight)
        else:
            self.others.append((len(self.ends[0]), weight, node))


def _quotient(weight: Any, divisor: Any) -> Any:
    """Divide, numerically if possible. A division by zero stays symbolic, to be reported later."""
    if type(weight) in native_types and type(divisor) in (int, float) and divisor:
        return weight / divisor
    return nodes.NPV_DivisionExpression((weight, divisor))


def _is_square(base: Any, power: Any) -> bool:
    return type(base) in _VARIABLES and type(power) in native_types and power == 2
