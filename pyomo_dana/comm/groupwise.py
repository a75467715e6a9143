"""Arithmetic on agreed values, with one value per group.

The values are an array, or a NumPy scalar if there is a single group. Scalar arithmetic gives the
same result in a tenth of the time. NumPy's functions would lose that gain, and these keep it.
"""

from typing import Any

import numpy as np

Each = Any  # one number or truth value for each group


def each(values: Any) -> Each:
    """Convert an array whose last axis runs over the groups to `Each`. Scalars are unchanged."""
    if type(values) is np.ndarray and values.shape[-1:] == (1,):
        return values.T[0]
    return values


def where(condition: Each, one: Each, other: Each) -> Each:
    """Return `np.where(condition, one, other)`, as a scalar if `condition` is one."""
    if type(condition) is np.ndarray:
        return np.where(condition, one, other)
    chosen = one if condition else other
    # A Python float raises on division by 0.
    return np.float64(chosen) if type(chosen) is float else chosen


def greater(one: Each, other: Each) -> Each:
    """Return the maximum. A NaN propagates, as in `np.maximum`."""
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.maximum(one, other)
    return where(one >= other or one != one, one, other)


def lesser(one: Each, other: Each) -> Each:
    """Return the minimum. A NaN propagates, as in `np.minimum`."""
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.minimum(one, other)
    return where(one <= other or one != one, one, other)


def clipped(value: Each, low: Each, high: Each) -> Each:
    return lesser(greater(value, low), high)


def finite(value: Each) -> Each:
    return abs(value) < np.inf


def some(mask: Each) -> bool:
    return bool(mask.any() if type(mask) is np.ndarray else mask)


def every(mask: Each) -> bool:
    return bool(mask.all() if type(mask) is np.ndarray else mask)
