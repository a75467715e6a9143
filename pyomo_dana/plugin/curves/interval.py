"""Interval arithmetic on arrays, for the operations that curves use."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Interval:
    """Encloses a function's values over a cell. Where it may be undefined, both ends are NaN."""

    low: Array
    high: Array

    @classmethod
    def of(cls, value: Any) -> "Interval":
        return value if isinstance(value, Interval) else cls(value, value)

    def __add__(self, other: Any) -> "Interval":
        other = Interval.of(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Any) -> "Interval":
        ends = (other.low, other.high) if isinstance(other, Interval) else (other,)
        return _hull([ours * theirs for ours in (self.low, self.high) for theirs in ends])

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, power: Any) -> "Interval":
        has_zero = (self.low <= 0) & (self.high >= 0) & (power != 0)
        first, last = self.low**power, self.high**power
        return _hull([first, last, np.where(has_zero, np.where(power > 0, 0.0, np.nan), first)])

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any) -> "Interval":
        other = inputs[0] if inputs[-1] is self else inputs[-1]
        if function is np.add:
            return self + other
        if function is np.multiply:
            return self * other
        ends = _hull([function(self.low), function(self.high)])
        if function in (np.exp, np.log):
            return ends
        crest = {"sin": np.pi / 2, "cos": 0.0}[function.__name__]
        return Interval(
            np.where(self._contains_phase(crest + np.pi), -1.0, ends.low),
            np.where(self._contains_phase(crest), 1.0, ends.high),
        )

    def _contains_phase(self, phase: float) -> Mask:
        return np.ceil((self.low - phase) / (2 * np.pi)) * 2 * np.pi + phase <= self.high


def _hull(values: list[Array]) -> Interval:
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))
