"""Evaluates many terms of one shape at once, with their first two derivatives.

A shape is an expression tree of one variable, with placeholders for its numbers. A curve is a shape
together with the numbers.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_dana.linalg.arrays import Array

# ("x",), ("number", position), or an operation's name and the shapes of its arguments.
Shape = tuple[Any, ...]
# A value, its slope and its curvature, as arrays or as intervals. None is exactly zero.
Jet = tuple[Any, Any, Any]

FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "sinh", "cosh")


@dataclass(frozen=True, eq=False)
class Curves:
    """Smooth functions of one variable that have the same shape and differ in their numbers."""

    shape: Shape
    data: Array  # one row per number in the shape, and one column per term

    def take(self, terms: Array) -> "Curves":
        return Curves(self.shape, self.data[:, terms.astype(int)] if len(self.data) else self.data)

    def at(self, x: Any) -> Jet:
        with np.errstate(all="ignore"):
            value, slope, curvature = _jet(self.shape, self.data, x)
        return value, 0.0 if slope is None else slope, 0.0 if curvature is None else curvature

    def near(self, x: Array, order: int) -> Array:
        """Return the derivative of this `order`, or its one-sided limit, as for x log x at 0."""
        result = np.broadcast_to(self.at(x)[order], x.shape)
        for side in (1, -1):
            if not np.isfinite(result).all():
                result = np.where(np.isfinite(result), result, self.at(nudged(x, side))[order])
        return result


def nudged(x: Array, side: int) -> Array:
    """Return `x` moved by a few rounding errors, up for `side` 1 and down for -1."""
    return x + side * np.maximum(1e-40, 1e-15 * abs(x))


def _jet(shape: Shape, data: Array, x: Any) -> Jet:
    name, *arguments = shape
    if name == "x":
        return x, 1.0, None
    if name == "number":
        return data[arguments[0]], None, None
    jets = [_jet(argument, data, x) for argument in arguments]
    if name == "+":
        return reduce(_sum, jets)
    if name == "*":
        return _product(*jets)
    if name == "/":
        return _product(jets[0], _power(jets[1], -1.0))
    if name == "**":
        base, power = jets
        if power[1] is None:
            return _power(base, power[0])
        return _function("exp", _product(power, _function("log", base)))
    return _function(name, jets[0])


def _function(name: str, inner: Jet) -> Jet:
    u = inner[0]
    match name:
        case "neg":
            return _scaled(inner, -1.0)
        case "sqrt":
            return _power(inner, 0.5)
        case "log10":
            return _scaled(_function("log", inner), 1 / math.log(10))
        case "log":
            return _chain(inner, np.log(u), u**-1.0, -1.0 * u**-2.0)
        case "exp":
            value = np.exp(u)
            return _chain(inner, value, value, value)
        case "sin" | "cos":
            sine, cosine = np.sin(u), np.cos(u)
            value, slope = (sine, cosine) if name == "sin" else (cosine, -1.0 * sine)
            return _chain(inner, value, slope, -1.0 * value)
    falling = _scaled(_function("exp", _scaled(inner, -1.0)), 1.0 if name == "cosh" else -1.0)
    return _scaled(_sum(_function("exp", inner), falling), 0.5)


def _power(base: Jet, p: Any) -> Jet:
    u, second = base[0], p * (p - 1)
    # Where a coefficient is zero, the exponent is set to zero, as the power might be infinite.
    slope, curvature = u ** ((p - 1) * (p != 0)), u ** ((p - 2) * (second != 0))
    return _chain(base, u**p, slope * p, curvature * second)


def _chain(inner: Jet, value: Any, slope: Any, curvature: Any) -> Jet:
    _, first, second = inner
    if first is None:
        return value, None, None
    return value, slope * first, _plus(curvature * first**2.0, _times(slope, second))


def _sum(f: Jet, g: Jet) -> Jet:
    return f[0] + g[0], _plus(f[1], g[1]), _plus(f[2], g[2])


def _product(f: Jet, g: Jet) -> Jet:
    slope = _plus(_times(f[1], g[0]), _times(f[0], g[1]))
    outer = _plus(_times(f[2], g[0]), _times(f[0], g[2]))
    return f[0] * g[0], slope, _plus(outer, _times(2.0, _times(f[1], g[1])))


def _scaled(jet: Jet, factor: float) -> Jet:
    return _product(jet, (factor, None, None))


def _plus(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else a + b


def _times(a: Any, b: Any) -> Any:
    return None if a is None or b is None else a * b
